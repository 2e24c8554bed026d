//! Writing a row that is its own pool: its pool column is the key by which `rights.follow_pools`
//! follows its table, as in a table of projects.
//!
//! The mirror makes such a row's pool only after the write. So the row is judged as if a new pool,
//! with no entries, stood under the parent already. A pool that has the key now counts for nothing,
//! or the writer could choose a key that authorizes the row.
//!
//! An unchecked mirror then moves pools and sets their flags as an administrator. So where a write makes
//! it do that, the rights are asked here, of the rows. Otherwise `write` would be enough to put a project,
//! with all that is in it, under a pool of one's own.

use std::rc::Rc;

use super::writes::may_place;
use crate::engine::authorize::{Actor, Readability, denied, denied_because};
use crate::engine::models::writes;
use crate::engine::{Clock, Facts, Principals, Target, integrity};
use crate::flow::{CONTINUE, Flow, STOP};
use crate::model::{Catalog, Column, Entry, Key, Kind, Node, Preset, Ref, Result, Row, Table};

/// The pool that the mirror will make of a row.
pub struct OwnPool {
    pub pool: Ref,
    pub parent: Ref,
    pub private: bool,
    pub unchecked: UncheckedChanges,
}

/// What a write makes an unchecked mirror do to the pools that exist. Empty for a checked one.
#[derive(Default)]
pub struct UncheckedChanges {
    /// Whether the row's pool gets another parent.
    pub moves: bool,
    pub changes_private: bool,
    /// The pools of the rows directly below the row's old path and its new one.
    pub displaced: Vec<Ref>,
}

pub fn may_insert(actor: Actor<'_>, row: Rc<Row>, own: &OwnPool) -> Result<Readability> {
    may_make_pool(actor, &row, own)?;
    may_displace(actor, &row, own)?;
    let facts = &WithNewPool::open(actor.facts, own);
    writes::may_insert(Actor { facts, ..actor }, row.clone())?;
    let facts = &WithNewPool::new(actor.facts, own, own.private);
    let will_read = Actor { facts, ..actor }.holds("read", &Target::Row(row));
    Ok(if will_read { Readability::AfterWrite } else { Readability::ByStoredRights })
}

/// A move takes what a new parent takes in any row: `acl`, and the right to create the row there.
pub fn may_update(
    actor: Actor<'_>,
    old: Rc<Row>,
    new: Rc<Row>,
    own: &OwnPool,
) -> Result<Readability> {
    let readability = if old.pool == new.pool {
        writes::may_update(actor, old.clone(), new.clone())?
    } else {
        may_rename(actor, old.clone(), new.clone(), own)?
    };
    if own.unchecked.moves || own.unchecked.changes_private {
        let hint = "The row is its own pool, so this changes who has rights on all that is in it.";
        actor.needs("acl", &Target::Row(old)).map_err(|error| error.hint(hint))?;
    }
    if own.unchecked.moves {
        may_make_pool(actor, &new, own)?;
    }
    may_displace(actor, &new, own)?;
    Ok(readability)
}

/// For the delete of a row in an unchecked tree of paths, whose children go to the next row above.
/// If its pool is private, that opens them as clearing the flag would.
pub fn may_leave_children(actor: Actor<'_>, row: Rc<Row>) -> Result<()> {
    let hint = "The row is a private pool, and deleting it would open the rows below it.";
    actor.needs("acl", &Target::Row(row)).map_err(|error| error.hint(hint))
}

/// Rows are judged one by one, so this cannot know whether the statement takes those rows along. The
/// refusal does not name them, since they may be hidden.
fn may_displace(actor: Actor<'_>, row: &Row, own: &OwnPool) -> Result<()> {
    let administers = |pool: &Ref| {
        let found = actor.facts.rows_with(&row.table, Column::Pool, &pool.key, &mut |other| {
            if actor.holds("acl", &Target::Row(other)) { STOP } else { CONTINUE }
        });
        found.is_break()
    };
    if actor.is_administrator() || own.unchecked.displaced.iter().all(administers) {
        return Ok(());
    }
    let why = format!(
        "{} lacks the right \"acl\" on a row that this path could give another parent.",
        actor.user.subject()
    );
    Err(denied_because(&row.reference(), why)
        .hint("With checked => true, rights.follow_pools judges only the pools that do move."))
}

/// Judges an update that changes the pool column. The row does not move by that: its pool gets a new
/// key, and keeps its entries. So this takes what a new key of the row takes.
fn may_rename(actor: Actor<'_>, old: Rc<Row>, new: Rc<Row>, own: &OwnPool) -> Result<Readability> {
    let before = Target::Row(old.clone());
    actor.needs("write", &before)?;
    actor.needs("acl", &before)?;
    may_make_pool(actor, &new, own)?;
    may_place(actor, &new)?;
    let under_old_keys = Row { key: old.key.clone(), pool: old.pool.clone(), ..(*new).clone() };
    writes::may_update(actor, old, Rc::new(under_old_keys))?;
    Ok(Readability::AfterWrite)
}

/// It takes `create` in the parent pool, whether or not the new one is private.
fn may_make_pool(actor: Actor<'_>, row: &Rc<Row>, own: &OwnPool) -> Result<()> {
    let facts = &WithNewPool::open(actor.facts, own);
    if !(Actor { facts, ..actor }).holds("create", &Target::Row(row.clone())) {
        return Err(denied(actor.user, "create", &own.parent));
    }
    // Rows that name a pool which does not exist would come with it, under the writer's parent.
    if actor.facts.node(&own.pool).is_none()
        && integrity::named_by_rows(actor.facts, &own.pool).is_some()
    {
        let hint = "Other rows already name this key as their pool.";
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
