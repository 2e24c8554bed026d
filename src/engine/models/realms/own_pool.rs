//! Writing a row that is its own pool: its pool column is the key by which `rights.follow_pools`
//! follows its table, as in a table of projects.
//!
//! The mirror makes such a row's pool only after the write. So the row is judged as if a new pool,
//! with no entries, stood under the parent already. A pool that has the key now counts for nothing,
//! or the writer could choose a key that authorizes the row.

use std::rc::Rc;

use super::writes::may_place;
use crate::engine::authorize::{Actor, Readability};
use crate::engine::models::writes;
use crate::engine::{Clock, Facts, Principals, Target, integrity};
use crate::flow::Flow;
use crate::model::{Catalog, Column, Entry, Key, Kind, Node, Preset, Ref, Result, Row, Table};

/// The pool that the mirror will make of a row.
pub struct OwnPool {
    pub pool: Ref,
    pub parent: Ref,
    pub private: bool,
}

pub fn may_insert(actor: Actor<'_>, row: Rc<Row>, own: &OwnPool) -> Result<Readability> {
    may_make_pool(actor, &row, own)?;
    let facts = &WithNewPool::open(actor.facts, own);
    writes::may_insert(Actor { facts, ..actor }, row.clone())?;
    let facts = &WithNewPool::new(actor.facts, own, own.private);
    let will_read = Actor { facts, ..actor }.holds("read", &Target::Row(row));
    Ok(if will_read { Readability::AfterWrite } else { Readability::ByStoredRights })
}

/// Judges an update that changes the pool column. The row does not move by that: its pool gets a new
/// key, and keeps its entries. So this takes what a new key of the row takes.
pub fn may_rename(
    actor: Actor<'_>,
    old: Rc<Row>,
    new: Rc<Row>,
    own: &OwnPool,
) -> Result<Readability> {
    let before = Target::Row(old.clone());
    actor.needs("write", &before)?;
    actor.needs("acl", &before)?;
    may_make_pool(actor, &new, own)?;
    may_place(actor, &new)?;
    let under_old_keys = Row { key: old.key.clone(), pool: old.pool.clone(), ..(*new).clone() };
    Ok(match writes::may_update(actor, old, Rc::new(under_old_keys))? {
        Readability::Lost => Readability::Lost,
        Readability::ByStoredRights | Readability::AfterWrite => Readability::AfterWrite,
    })
}

/// It takes `create` in the parent pool, whether or not the new one is private.
fn may_make_pool(actor: Actor<'_>, row: &Rc<Row>, own: &OwnPool) -> Result<()> {
    let facts = &WithNewPool::open(actor.facts, own);
    let with_pool = Actor { facts, ..actor };
    if !with_pool.holds("create", &Target::Row(row.clone())) {
        may_place(actor, row)?;
        with_pool.meets_requirements("create", row)?;
        return Err(actor.lacks("create", &own.parent));
    }
    // Rows that name a pool which does not exist would come with it, under the writer's parent.
    if actor.facts.node(&own.pool).is_none()
        && integrity::named_by_rows(actor.facts, &own.pool).is_some()
    {
        let hint = "Other rows already name this key as their pool. Choose another key, or ask someone with that right to write the row, which takes them over.";
        return actor.needs_management().map_err(|error| error.hint(hint));
    }
    Ok(())
}

/// The facts with one more pool, for searches from a row in it. They go upward only, so the pool is
/// not listed among the nodes or the children of its parent.
struct WithNewPool<'a> {
    facts: &'a dyn Facts,
    pool: &'a Ref,
    node: Rc<Node>,
}

impl<'a> WithNewPool<'a> {
    fn new(facts: &'a dyn Facts, own: &'a OwnPool, private: bool) -> Self {
        let node = Node { parent: Some(own.parent.clone()), private, ..Node::default() };
        Self { facts, pool: &own.pool, node: Rc::new(node) }
    }

    /// With a pool that inherits all that its parent has.
    fn open(facts: &'a dyn Facts, own: &'a OwnPool) -> Self {
        Self::new(facts, own, false)
    }
}

impl Facts for WithNewPool<'_> {
    fn node(&self, target: &Ref) -> Option<Rc<Node>> {
        if target == self.pool { Some(self.node.clone()) } else { self.facts.node(target) }
    }

    fn entries(&self, target: &Ref, principals: Option<&Principals>) -> Rc<[Entry]> {
        if target == self.pool { Rc::default() } else { self.facts.entries(target, principals) }
    }

    fn clock(&self) -> &Clock {
        self.facts.clock()
    }

    fn catalog(&self) -> Rc<Catalog> {
        self.facts.catalog()
    }

    fn preset(&self, name: &Key) -> Option<Preset> {
        self.facts.preset(name)
    }

    fn tables(&self) -> &[Rc<Table>] {
        self.facts.tables()
    }

    fn nodes(&self, kind: &Kind, visit: &mut dyn FnMut(Ref, &Node) -> Flow) -> Flow {
        self.facts.nodes(kind, visit)
    }

    fn children(&self, parent: &Ref) -> Rc<[(Ref, bool)]> {
        self.facts.children(parent)
    }

    fn owned_by(&self, owner: &Ref) -> Vec<Ref> {
        self.facts.owned_by(owner)
    }

    fn may_have_entries(&self, principals: &Principals, kind: &Kind) -> bool {
        self.facts.may_have_entries(principals, kind)
    }

    fn entries_for(&self, who: &Ref, kind: &Kind, visit: &mut dyn FnMut(&Entry) -> Flow) -> Flow {
        self.facts.entries_for(who, kind, visit)
    }

    fn containers(&self, member: &Ref) -> Rc<[Ref]> {
        self.facts.containers(member)
    }

    fn members(&self, container: &Ref, visit: &mut dyn FnMut(Ref) -> Flow) -> Flow {
        self.facts.members(container, visit)
    }

    fn containers_of_kind(&self, kind: &Kind, visit: &mut dyn FnMut(Ref) -> Flow) -> Flow {
        self.facts.containers_of_kind(kind, visit)
    }

    fn row(&self, row: &Ref) -> Option<Rc<Row>> {
        self.facts.row(row)
    }

    fn row_with(&self, table: &Table, values: &[(Column, Key)]) -> Option<Rc<Row>> {
        self.facts.row_with(table, values)
    }

    fn parent_of(&self, row: &Ref) -> Option<Ref> {
        self.facts.parent_of(row)
    }

    fn is_in_use(&self, table: &Table, column: Column, value: &Key) -> bool {
        self.facts.is_in_use(table, column, value)
    }

    fn rows_with(
        &self,
        table: &Table,
        column: Column,
        value: &Key,
        visit: &mut dyn FnMut(Rc<Row>) -> Flow,
    ) -> Flow {
        self.facts.rows_with(table, column, value, visit)
    }
}
