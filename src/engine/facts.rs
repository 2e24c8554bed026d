//! What the engine can ask about the stored state.

use std::rc::Rc;

use super::{Clock, Principals};
use crate::flow::{CONTINUE, Flow, STOP};
use crate::model::{
    Catalog, Column, Entry, ForeignKey, Key, Kind, Node, Preset, Ref, Row, Settings, Table,
};

/// One consistent state of the rights and the protected rows.
///
/// `store::Reader` implements it over the database under one snapshot, and the tests implement it
/// in memory. Lists that can be long go to a visitor, which may stop early.
pub trait Facts {
    fn clock(&self) -> &Clock;
    fn catalog(&self) -> Rc<Catalog>;
    fn preset(&self, name: &Key) -> Option<Preset>;
    /// The tables that are protected now.
    fn tables(&self) -> &[Rc<Table>];

    /// What is stored about a target beside its ACL, if anything is.
    fn node(&self, target: &Ref) -> Option<Rc<Node>>;
    /// Visits the stored nodes of one kind.
    fn nodes(&self, kind: &Kind, visit: &mut dyn FnMut(Ref, &Node) -> Flow) -> Flow;
    /// False only if no node of that kind is stored.
    fn may_have_nodes(&self, kind: &Kind) -> bool {
        self.nodes(kind, &mut |_, _| STOP).is_break()
    }
    /// The nodes directly below `parent`, each with its private flag.
    fn children(&self, parent: &Ref) -> Rc<[(Ref, bool)]>;
    /// The collections, users and groups that `owner` owns.
    fn owned_by(&self, owner: &Ref) -> Vec<Ref>;

    /// The entries on `target`. Given `principals`, it may leave out the entries for others, but
    /// the caller cannot rely on that.
    fn entries(&self, target: &Ref, principals: Option<&Principals>) -> Rc<[Entry]>;
    /// False only if these principals are sure to have no entry on any target of that kind.
    fn may_have_entries(&self, principals: &Principals, kind: &Kind) -> bool;
    /// Visits the entries for `who` on targets of one kind.
    fn entries_for(&self, who: &Ref, kind: &Kind, visit: &mut dyn FnMut(&Entry) -> Flow) -> Flow;

    /// The groups, collections or rows that `member` is linked into.
    fn containers(&self, member: &Ref) -> Rc<[Ref]>;
    /// Visits what is linked into `container`.
    fn members(&self, container: &Ref, visit: &mut dyn FnMut(Ref) -> Flow) -> Flow;
    /// Visits each container of that kind, once for each of its members.
    fn containers_of_kind(&self, kind: &Kind, visit: &mut dyn FnMut(Ref) -> Flow) -> Flow;
    /// False only if no container of that kind has a member.
    fn may_have_links_into(&self, kind: &Kind) -> bool {
        self.containers_of_kind(kind, &mut |_| STOP).is_break()
    }

    /// The bound values of a stored row.
    fn row(&self, row: &Ref) -> Option<Rc<Row>>;
    /// The stored row that has these values. None unless the columns are sure to be unique together.
    fn row_with(&self, table: &Table, values: &[(Column, Key)]) -> Option<Rc<Row>>;
    /// The row that the parent column of a stored row names.
    fn parent_of(&self, row: &Ref) -> Option<Ref>;
    /// Whether any row has `value` in `column`, even a row whose key is NULL.
    fn is_in_use(&self, table: &Table, column: Column, value: &Key) -> bool;
    /// Visits the rows that have `value` in `column`.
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
        self.table_called(name)
    }

    /// The table of that name in references.
    pub fn table_called(&self, name: &str) -> Option<&Rc<Table>> {
        self.tables().iter().find(|table| *table.name == *name)
    }

    /// The stored row that a foreign key points to, for these values of its columns.
    pub fn referenced_row(&self, foreign_key: &ForeignKey, values: &[Key]) -> Option<Rc<Row>> {
        let values: Vec<_> = foreign_key.referenced_columns().zip(values.iter().cloned()).collect();
        self.row_with(self.table_called(&foreign_key.table)?, &values)
    }

    /// The stored parent of a row of a child table.
    pub fn parent_row(&self, row: &Row) -> Option<Rc<Row>> {
        let foreign_key = &row.table.child.as_ref()?.parent;
        self.referenced_row(foreign_key, &row.points_to(foreign_key)?)
    }

    /// A table, the one that its parent column points into, and so on, each once. The list ends
    /// before a table of another model, from which no rights pass.
    pub fn table_and_ancestors<'a>(&'a self, table: &'a Table) -> Vec<&'a Table> {
        let parent_of = |table: &Table| self.table(&Kind::Row(table.parent_table.clone()?));
        let (mut tables, mut last) = (vec![table], table);
        while let Some(parent) = parent_of(last)
            && parent.model == table.model
            && tables.iter().all(|known| known.name != parent.name)
        {
            last = parent;
            tables.push(parent);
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
            CONTINUE
        });
        members
    }

    pub fn all_nodes(&self, kind: &Kind) -> Vec<Ref> {
        let mut nodes = Vec::new();
        let _ = self.nodes(kind, &mut |target, _| {
            nodes.push(target);
            CONTINUE
        });
        nodes
    }

    /// The rows directly under `parent`, by their parent column or by a link.
    pub fn rows_under(&self, parent: &Ref) -> Vec<Ref> {
        let mut rows = self.all_members(parent);
        for table in self.tables_below(&parent.kind) {
            let _ = self.rows_with(table, Column::Parent, &parent.key, &mut |row| {
                rows.push(row.reference());
                CONTINUE
            });
        }
        rows
    }
}
