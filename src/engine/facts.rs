//! What the engine can ask about the stored state.

use std::cell::Cell;
use std::ops::ControlFlow;
use std::rc::Rc;

use super::Principals;
use crate::model::{
    Catalog, Column, Entry, Key, Kind, Node, Preset, Ref, Row, Settings, Table, Time,
};

/// What a visitor answers.
pub type Flow<T = ()> = ControlFlow<(), T>;
pub const GO_ON: Flow = Flow::Continue(());
pub const STOP: Flow = Flow::Break(());

/// One consistent state. Lists that can be long go to a visitor, which may stop early.
pub trait Facts {
    fn clock(&self) -> &Clock;
    fn catalog(&self) -> Rc<Catalog>;
    fn preset(&self, name: &Key) -> Option<Preset>;
    fn tables(&self) -> &[Rc<Table>];

    fn node(&self, target: &Ref) -> Option<Rc<Node>>;
    fn nodes(&self, kind: &Kind, visit: &mut dyn FnMut(Ref, &Node) -> Flow) -> Flow;
    /// The nodes directly below `parent`, each with its private flag.
    fn children(&self, parent: &Ref) -> Rc<[(Ref, bool)]>;
    /// The collections, users and groups that `owner` owns.
    fn owned_by(&self, owner: &Ref) -> Vec<Ref>;

    /// The entries on `target`: at least those for `among`, or all.
    fn entries(&self, target: &Ref, among: Option<&Principals>) -> Rc<[Entry]>;
    /// False only if those principals are sure to have no entry on any target of that kind.
    fn may_have_entries(&self, among: &Principals, kind: &Kind) -> bool;
    /// The entries for `who` on targets of one kind.
    fn entries_for(&self, who: &Ref, kind: &Kind, visit: &mut dyn FnMut(&Entry) -> Flow) -> Flow;

    /// What `member` is linked into.
    fn containers(&self, member: &Ref) -> Rc<[Ref]>;
    fn members(&self, container: &Ref, visit: &mut dyn FnMut(Ref) -> Flow) -> Flow;
    /// The container of each link whose container is of that kind.
    fn containers_of_kind(&self, kind: &Kind, visit: &mut dyn FnMut(Ref) -> Flow) -> Flow;

    fn row(&self, row: &Ref) -> Option<Rc<Row>>;
    /// What the parent column of a stored row names.
    fn parent_of(&self, row: &Ref) -> Option<Ref>;
    /// Whether any row has `value` in `column`, even one whose key is NULL.
    fn is_in_use(&self, table: &Table, column: Column, value: &Key) -> bool;
    /// The rows that have `value` in `column`.
    fn rows_with(
        &self,
        table: &Table,
        column: Column,
        value: &Key,
        visit: &mut dyn FnMut(Rc<Row>) -> Flow,
    ) -> Flow;
}

impl dyn Facts + '_ {
    /// The table whose rows are of that kind.
    pub fn table(&self, kind: &Kind) -> Option<&Rc<Table>> {
        let Kind::Row(name) = kind else { return None };
        self.tables().iter().find(|table| table.name == *name)
    }

    /// A table, the one that its parent column points into, and so on, each once.
    pub fn tables_from<'a>(&'a self, table: &'a Table) -> Vec<&'a Table> {
        let mut tables = vec![table];
        let parent = |table: &Table| self.table(&Kind::Row(table.parent_table.clone()?));
        while let Some(above) = tables
            .last()
            .and_then(|it| parent(it))
            .filter(|it| tables.iter().all(|known| known.name != it.name))
        {
            tables.push(above);
        }
        tables
    }

    /// The tables whose parent column points into the table of that kind.
    pub fn tables_below<'a>(&'a self, kind: &'a Kind) -> impl Iterator<Item = &'a Rc<Table>> {
        self.tables().iter().filter(move |table| {
            kind.is_row() && table.parent_table.as_deref() == Some(kind.name())
        })
    }

    pub fn settings(&self, target: &Ref) -> Option<Rc<Settings>> {
        self.node(target)?.settings.clone()
    }

    pub fn owner(&self, target: &Ref) -> Option<Ref> {
        self.node(target)?.owner.clone()
    }

    pub fn is_private(&self, target: &Ref) -> bool {
        self.node(target).is_some_and(|node| node.private)
    }

    pub fn all_members(&self, container: &Ref) -> Vec<Ref> {
        let mut members = Vec::new();
        let _ = self.members(container, &mut |member| {
            members.push(member);
            GO_ON
        });
        members
    }

    pub fn all_nodes(&self, kind: &Kind) -> Vec<Ref> {
        let mut nodes = Vec::new();
        let _ = self.nodes(kind, &mut |target, _| {
            nodes.push(target);
            GO_ON
        });
        nodes
    }

    /// The rows directly under `parent`, by their parent column or by a link.
    pub fn rows_under(&self, parent: &Ref) -> Vec<Ref> {
        let mut rows = self.all_members(parent);
        for table in self.tables_below(&parent.kind) {
            let _ = self.rows_with(table, Column::Parent, &parent.key, &mut |row| {
                rows.push(row.reference());
                GO_ON
            });
        }
        rows
    }
}

/// The time of a statement, and the span around it in which every answer so far is the same.
#[derive(Debug)]
pub struct Clock {
    now: Time,
    span: Cell<(Time, Time)>,
}

impl Clock {
    pub fn new(now: Time) -> Self {
        Self { now, span: Cell::new((Time::EARLIEST, Time::LATEST)) }
    }

    pub fn now(&self) -> Time {
        self.now
    }

    /// Whether `instant` has come.
    pub fn has_reached(&self, instant: Time) -> bool {
        let (first, last) = self.span.get();
        let reached = instant <= self.now;
        self.span.set(if reached {
            (first.max(instant), last)
        } else {
            (first, last.min(Time(instant.0 - 1)))
        });
        reached
    }

    /// Whether `instant` is over.
    pub fn has_passed(&self, instant: Time) -> bool {
        self.has_reached(Time(instant.0.saturating_add(1)))
    }

    /// The first and last instant of the span.
    pub fn span(&self) -> (Time, Time) {
        self.span.get()
    }

    /// A clock at the first instant after the span, if that ends.
    pub fn after_span(&self) -> Option<Self> {
        self.span().1.0.checked_add(1).map(Time).map(Self::new)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_window_includes_both_ends() {
        let clock = Clock::new(Time(10));
        assert!(clock.has_reached(Time(10)) && !clock.has_passed(Time(10)));
        assert_eq!(clock.span(), (Time(10), Time(10)));
    }
}
