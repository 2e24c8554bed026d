//! The stored state, and how it answers the engine. Where [`Facts`] leaves a choice, it behaves as
//! `store::Reader` does.

use std::collections::{BTreeMap, BTreeSet};
use std::rc::Rc;

use crate::engine::{Clock, Facts, Principals};
use crate::flow::{CONTINUE, Flow};
use crate::model::{Catalog, Column, Entry, Key, Kind, Node, Preset, Ref, Row, Table, Time};

/// The time in a new world.
pub const NOW: i64 = 100;

/// Reads a reference such as `pool:hr`.
pub fn reference(text: &str) -> Ref {
    Ref::parse(text).unwrap()
}

pub struct World {
    clock: Clock,
    pub(super) stored: Stored,
}

#[derive(Clone, Default)]
pub(super) struct Stored {
    pub catalog: Rc<Catalog>,
    pub presets: BTreeMap<Key, Preset>,
    pub tables: Vec<Rc<Table>>,
    pub nodes: BTreeMap<Ref, Rc<Node>>,
    pub acls: BTreeMap<Ref, Rc<[Entry]>>,
    /// Each is a container and one of its members.
    pub links: BTreeSet<(Ref, Ref)>,
    pub rows: BTreeMap<Ref, Rc<Row>>,
    pub last_entry_id: i64,
}

impl Default for World {
    fn default() -> Self {
        thread_local!(static BUILT_IN: Rc<Catalog> = Rc::new(Catalog::new([])));
        let stored = Stored { catalog: BUILT_IN.with(Rc::clone), ..Stored::default() };
        Self { clock: Clock::new(Time(NOW)), stored }
    }
}

impl Clone for World {
    fn clone(&self) -> Self {
        self.at(self.clock.now().0)
    }
}

impl World {
    /// The same stored state as a new statement sees it at that time, with a clock of its own.
    pub fn at(&self, time: i64) -> Self {
        Self { clock: Clock::new(Time(time)), stored: self.stored.clone() }
    }

    pub fn rows_of<'a>(&'a self, table: &'a Table) -> impl Iterator<Item = &'a Rc<Row>> {
        self.stored.rows.values().filter(|row| row.table.name == table.name)
    }

    fn entries_on_kind<'a>(&'a self, kind: &'a Kind) -> impl Iterator<Item = &'a Entry> {
        let acls = self.stored.acls.iter().filter(move |(target, _)| target.kind == *kind);
        acls.flat_map(|(_, acl)| acl.iter())
    }
}

impl Facts for World {
    fn clock(&self) -> &Clock {
        &self.clock
    }

    fn catalog(&self) -> Rc<Catalog> {
        self.stored.catalog.clone()
    }

    fn preset(&self, name: &Key) -> Option<Preset> {
        self.stored.presets.get(name).cloned()
    }

    fn tables(&self) -> &[Rc<Table>] {
        &self.stored.tables
    }

    fn node(&self, target: &Ref) -> Option<Rc<Node>> {
        self.stored.nodes.get(target).cloned()
    }

    fn nodes(&self, kind: &Kind, visit: &mut dyn FnMut(Ref, &Node) -> Flow) -> Flow {
        for (target, node) in self.stored.nodes.iter().filter(|(it, _)| it.kind == *kind) {
            visit(target.clone(), node)?;
        }
        CONTINUE
    }

    fn children(&self, parent: &Ref) -> Rc<[(Ref, bool)]> {
        let below = self.stored.nodes.iter().filter(|(_, it)| it.parent.as_ref() == Some(parent));
        below.map(|(child, node)| (child.clone(), node.private)).collect()
    }

    fn owned_by(&self, owner: &Ref) -> Vec<Ref> {
        let owned = self.stored.nodes.iter().filter(|(_, it)| it.owner.as_ref() == Some(owner));
        owned.map(|(target, _)| target.clone()).collect()
    }

    /// The whole ACL if it has an entry for one of the principals, and otherwise nothing. So a caller
    /// fails its tests whether it relies on getting the entries for others, or on not getting them.
    fn entries(&self, target: &Ref, principals: Option<&Principals>) -> Rc<[Entry]> {
        let is_asked_for = |entry: &Entry| principals.is_none_or(|it| it.contains(&entry.who));
        match self.stored.acls.get(target) {
            Some(acl) if acl.iter().any(is_asked_for) => acl.clone(),
            _ => Rc::default(),
        }
    }

    /// It is exact, so that the search takes every shortcut that it can.
    fn may_have_entries(&self, principals: &Principals, kind: &Kind) -> bool {
        self.entries_on_kind(kind).any(|entry| principals.contains(&entry.who))
    }

    fn entries_for(&self, who: &Ref, kind: &Kind, visit: &mut dyn FnMut(&Entry) -> Flow) -> Flow {
        self.entries_on_kind(kind).filter(|entry| entry.who == *who).try_for_each(visit)
    }

    fn containers(&self, member: &Ref) -> Rc<[Ref]> {
        let links = self.stored.links.iter().filter(|(_, its_member)| its_member == member);
        links.map(|(container, _)| container.clone()).collect()
    }

    fn members(&self, container: &Ref, visit: &mut dyn FnMut(Ref) -> Flow) -> Flow {
        for (_, member) in self.stored.links.iter().filter(|(it, _)| it == container) {
            visit(member.clone())?;
        }
        CONTINUE
    }

    fn containers_of_kind(&self, kind: &Kind, visit: &mut dyn FnMut(Ref) -> Flow) -> Flow {
        for (container, _) in self.stored.links.iter().filter(|(it, _)| it.kind == *kind) {
            visit(container.clone())?;
        }
        CONTINUE
    }

    fn row(&self, row: &Ref) -> Option<Rc<Row>> {
        self.stored.rows.get(row).cloned()
    }

    fn row_with(&self, table: &Table, values: &[(Column, Key)]) -> Option<Rc<Row>> {
        let has_all = |row: &&Rc<Row>| values.iter().all(|(it, key)| row.values(*it).contains(key));
        self.rows_of(table).find(has_all).cloned()
    }

    fn parent_of(&self, row: &Ref) -> Option<Ref> {
        self.stored.rows.get(row)?.parent()
    }

    fn is_in_use(&self, table: &Table, column: Column, value: &Key) -> bool {
        self.rows_of(table).any(|row| row.values(column).contains(value))
    }

    fn rows_with(
        &self,
        table: &Table,
        column: Column,
        value: &Key,
        visit: &mut dyn FnMut(Rc<Row>) -> Flow,
    ) -> Flow {
        let rows = self.rows_of(table).filter(|row| row.values(column).contains(value));
        rows.cloned().try_for_each(visit)
    }
}
