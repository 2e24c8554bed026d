//! Warning of a write that leaves a `levels` row without an owner, by taking it from under its parent.

use super::row_write::RowWrite;
use crate::api::change::managers::{LockOut, has_warned_enough, warn_of_losses};
use crate::engine::Facts;
use crate::flow::CONTINUE;
use crate::model::{Column, Ref, Result, Row};
use crate::store::Reader;
use crate::store::identity::Identity;

/// Once the row's entries and links are gone. Children that a foreign key's action has already deleted
/// need no look, and those that it has updated get theirs from [`after_update`].
pub fn after_delete(write: &RowWrite, old: &Row) -> Result<()> {
    if has_warned_enough() {
        return Ok(());
    }
    // The statement's own snapshot does not show what the statement has written.
    let before = Reader::of_statement()?;
    let mut children = before.facts().all_members(&old.reference());
    children.extend(still_naming(write, old)?);
    warn(&before, children)
}

pub fn after_update(write: &RowWrite, old: &Row, new: &Row) -> Result<()> {
    if has_warned_enough() {
        return Ok(());
    }
    let mut rows = if old.key == new.key { Vec::new() } else { still_naming(write, old)? };
    if old.parent != new.parent || old.objecttype != new.objecttype {
        rows.push(new.reference());
    }
    if rows.is_empty() { Ok(()) } else { warn(&Reader::of_statement()?, rows) }
}

/// The rows whose parent column has the key that `old` has given up. A table is passed over if each
/// such search would read all of it.
fn still_naming(write: &RowWrite, old: &Row) -> Result<Vec<Ref>> {
    let (registry, mut rows) = (&write.registry, Vec::new());
    for table in &registry.tables {
        if table.parent_table.as_ref() == Some(&old.table.name)
            && table.model == old.table.model
            && let Some(binding) = registry.binding_named(&table.name)
            && (registry.is_indexed(binding, Column::Parent)
                || registry.keeps_children_in_memory(binding, Column::Parent))
        {
            let _ = Reader::latest()?.rows_with(table, Column::Parent, &old.key, &mut |row| {
                rows.push(row.reference());
                CONTINUE
            });
        }
    }
    Ok(rows)
}

/// A writer who cannot be determined gets no warning, and no error because of one.
fn warn(before: &Reader, rows: Vec<Ref>) -> Result<()> {
    if rows.is_empty() {
        return Ok(());
    }
    match Identity::resolve(before) {
        Ok(identity) => warn_of_losses(before, &identity, rows, LockOut::Intended),
        Err(_) => Ok(()),
    }
}
