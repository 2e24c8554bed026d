//! Which facts a write changes. This is the writers' half of what keeps the [cache](super::cache) right;
//! the readers' half is in `reader/facts.rs`.
//!
//! The facts are taken from the row as it was stored and as it will be, and not from what the writer
//! meant to do. So one rule serves the library's own writes, plain SQL, restores and subscriptions.

use super::schema::{Schema, entry, link, node};
use super::stamp::{Change, Fact, Scope};
use crate::model::{Ref, Row};
use crate::pg::modify::Field;
use crate::pg::relation::Relation;
use crate::pg::tuple::Tuple;

/// One version of a row of the tables of rights.
#[derive(Clone, Copy)]
pub enum RowOfRights<'a> {
    Stored(&'a Tuple),
    ToStore(&'a [Field<'a>]),
}

impl RowOfRights<'_> {
    /// None if the text is no reference, and `Some(None)` for NULL.
    fn reference(self, column: i16) -> Option<Option<Ref>> {
        let text = match self {
            Self::Stored(tuple) => tuple.bytes(column).map(str::from_utf8).transpose().ok()?,
            Self::ToStore(fields) => match fields.get(column as usize - 1)? {
                Field::Text(text) => *text,
                _ => return None,
            },
        };
        text.map(Ref::parse).transpose().ok()
    }

    fn flag(self, column: i16) -> bool {
        match self {
            Self::Stored(tuple) => tuple.flag(column),
            Self::ToStore(fields) => {
                matches!(fields.get(column as usize - 1), Some(Field::Flag(true)))
            }
        }
    }
}

/// For a write to one of the four tables of rights. `rows` are the old and the new row, as far as the
/// write has them.
pub fn of_rights(schema: &Schema, table: &Relation, rows: [Option<RowOfRights<'_>>; 2]) -> Change {
    // Such a trigger could store another row than the new one.
    if table.has_before_row_trigger_other_than(schema.changed) {
        return Change::EVERYTHING;
    }
    let listed = match table.rd_id {
        id if id == schema.node => of_node(rows),
        id if id == schema.entry => of_entry(rows),
        id if id == schema.link => of_link(rows),
        // Any filter may rest on a definition, and cached entries hold their presets' rights.
        _ => None,
    };
    listed.unwrap_or(Change::EVERYTHING)
}

fn of_node(rows: [Option<RowOfRights<'_>>; 2]) -> Option<Change> {
    let (mut change, mut places) = (Change::default(), Vec::new());
    for row in rows.into_iter().flatten() {
        let target = row.reference(node::REF)??;
        change.add(Fact::Node(&target));
        change.add(Fact::NodesOf(&target.kind));
        places.push((target, row.reference(node::PARENT)?, row.flag(node::PRIVATE)));
    }
    // A new label, owner or setting does not show in the list of the parent's children.
    if !matches!(&places[..], [old, new] if old == new) {
        for parent in places.iter().filter_map(|(_, parent, _)| parent.as_ref()) {
            change.add(Fact::Children(parent));
        }
    }
    Some(change)
}

fn of_entry(rows: [Option<RowOfRights<'_>>; 2]) -> Option<Change> {
    let mut change = Change::default();
    for row in rows.into_iter().flatten() {
        let (target, who) = (row.reference(entry::TARGET)??, row.reference(entry::WHO)??);
        change.add(Fact::Acl(&target));
        change.add(Fact::AclPart(&target, &who));
        change.add(Fact::EntriesFor(&who, &target.kind));
        change.add(Fact::EntriesIn(&who, Scope::of(&target)));
    }
    Some(change)
}

fn of_link(rows: [Option<RowOfRights<'_>>; 2]) -> Option<Change> {
    let mut change = Change::default();
    for row in rows.into_iter().flatten() {
        let container = row.reference(link::CONTAINER)??;
        change.add(Fact::Containers(&row.reference(link::MEMBER)??));
        change.add(Fact::Members(&container));
        change.add(Fact::LinksInto(&container.kind));
        // In a table that no parent column points into, a row comes and goes without a stamp. Its parent
        // is read only while rows are linked under it, so the links' stamps stand in.
        if container.kind.is_row() {
            change.add(Fact::Row(&container));
        }
    }
    Some(change)
}

/// For a write to a protected row on which other rows' rights can depend.
pub fn of_protected_row(rows: [Option<&Row>; 2]) -> Change {
    let mut change = Change::default();
    for row in rows.into_iter().flatten() {
        change.add(Fact::Row(&row.reference()));
        if let Some(parent) = &row.parent {
            change.add(Fact::RowsUnder(&row.table.name, parent));
        }
    }
    change
}
