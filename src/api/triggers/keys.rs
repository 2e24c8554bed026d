//! Making sure that a key names one row, so that the entries, links and children of one row never
//! pass to another.
//!
//! Entries are removed or moved in a row's AFTER trigger, at the end of the statement. Before that a
//! user's own function can run, in `RETURNING` for example, and take the key that has just become
//! free. So a key is checked before its row is stored as well as afterwards.

use super::row_write::RowWrite;
use crate::engine::authorize::Actor;
use crate::engine::{Facts, integrity};
use crate::flow::{CONTINUE, STOP};
use crate::model::{Code, Column, Error, Ref, Result, Row};
use crate::pg::snapshot::Snapshot;
use crate::pg::tuple::Tuple;
use crate::pg::{backend, report};
use crate::store::context::CheckContext;
use crate::store::registry::Registry;
use crate::store::{Reader, Writer, leftovers, own_work, pending};

fn duplicate_key(row: &Row) -> Error {
    Error::new(
        Code::DuplicateKey,
        format!("duplicate key in the protected table \"{}\"", row.table.name),
    )
    .detail(format!("There is already a row {}.", row.reference()))
    .hint("Choose another key. It must be unique across all partitions.")
}

/// Notes that a row gives up its key, or a value that children point to, if it does. `new` is None for a
/// delete. Each step of a write calls this, since a generated column or a trigger may change them late.
pub fn note_released(old: &Row, new: Option<&Row>) {
    if new.is_none_or(|new| old.key != new.key || old.referenced != new.referenced) {
        pending::release_key(&old.table);
        own_work::note_removal();
    }
}

/// Whether the running statement has taken this key from another row, whose entries are still stored
/// under it.
pub(super) fn is_freed_by_statement(write: &RowWrite, row: &Row) -> bool {
    let (registry, binding) = (&write.registry, &write.bound_relation.binding);
    pending::has_released_keys(&row.table)
        && registry.has_tuple_with(
            binding,
            &Snapshot::latest_but_statement(),
            (Column::Key, &row.key),
        )
}

/// From the BEFORE trigger of a row that gets a new key: see [`leftovers`].
pub(super) fn hide_leftovers(write: &RowWrite, row: &Row) -> Result<()> {
    // The key may have been freed by this statement, or by one whose trigger runs this one.
    let may_be_freed = pending::has_released_keys(&row.table)
        && row.table.has_key()
        && (own_work::has_removed() || backend::trigger_depth() > 1)
        && !backend::is_replica();
    if may_be_freed {
        let (reader, target) = (Reader::latest()?, row.reference());
        if is_anything_stored_about(&reader, &target) && reader.stored_row(&target).is_none() {
            leftovers::hide(&write.registry.schema, target);
        }
    }
    Ok(())
}

/// Refuses a key that another row has. This is for a partitioned table, in which there may be no
/// unique index to refuse it.
pub(super) fn check_unique_before_write(write: &RowWrite, row: &Row, tuple: &Tuple) -> Result<()> {
    let registry = &write.registry;
    if !registry.has_unique_key(&write.bound_relation.binding)
        && registry.has_other_row(&write.bound_relation, &row.key, tuple)
    {
        return Err(duplicate_key(row));
    }
    Ok(())
}

/// Refuses a key that two rows now have, in either of two cases:
///
/// - Without a unique index, two concurrent writers may each have found the key unused.
/// - The transaction's snapshot may still show a deleted row that had the key. The write check
///   catches that earlier, but does not run for every role.
pub(super) fn check_unique_after_write(write: &RowWrite, row: &Row) -> Result<()> {
    let (registry, binding) = (&write.registry, &write.bound_relation.binding);
    let is_duplicated_in = |snapshot: Snapshot| {
        let mut rows = 0;
        let _ = registry.rows_with(binding, &snapshot, (Column::Key, &row.key), &mut |_| {
            rows += 1;
            CONTINUE
        });
        rows > 1
    };
    if !registry.has_unique_key(binding) && is_duplicated_in(Snapshot::AfterWriters) {
        return Err(duplicate_key(row));
    }
    if Snapshot::of_transaction().is_some_and(is_duplicated_in) {
        return Err(report::lost_race());
    }
    Ok(())
}

/// For the write check: refuses a new key through which the row would take over an earlier row's
/// entries or links, or become the parent of existing rows. A manager of rights may do the latter.
///
/// It reads the latest state, since the statement's snapshot may still show the earlier row.
pub fn check_inherits_nothing(context: &CheckContext, actor: Actor<'_>, row: &Row) -> Result<()> {
    let (target, registry) = (row.reference(), &context.reader.registry);
    if registry.is_outdated(&target, false) {
        return Err(report::lost_race());
    }
    let has_released_keys = pending::has_released_keys(&row.table);
    if !has_released_keys && context.reader.facts().tables_below(&target.kind).next().is_none() {
        return Ok(());
    }
    let reader = Reader::latest()?;
    let has_children_in = |reader: &Reader| integrity::named_by_rows(reader, &target).is_some();
    let has_children = has_children_in(&reader);
    // Children that are gone still count while the transaction's snapshot shows them.
    let had_children =
        !has_children && Reader::of_transaction()?.as_ref().is_some_and(has_children_in);
    let has_leftovers = has_released_keys
        && !Writer::is_subscriber(registry)
        && is_anything_stored_about(&reader, &target);
    // If a row has the key now, the write takes nothing over: it fails, or becomes an update.
    if !(has_children || had_children || has_leftovers) || is_key_taken(registry, row) {
        return Ok(());
    }
    if has_leftovers {
        return Err(Error::new(Code::Denied, format!("permission denied for {target}"))
            .detail("The entries or links of the row that had this key go only when its statement ends.")
            .hint("Take the key in a later statement."));
    }
    actor.may_adopt().map_err(|error| if has_children { error } else { report::lost_race() })
}

/// For a row that has just been stored: whether the transactions that have committed since the statement
/// began have left rows that name its key as their parent, and no row with that key.
pub fn was_left_with_children(context: &CheckContext, row: &Row) -> Result<bool> {
    let (registry, facts) = (&context.reader.registry, context.reader.facts());
    let Some(binding) = registry.binding_named(&row.table.name) else { return Ok(false) };
    let target = row.reference();
    if !row.table.has_key() || facts.tables_below(&target.kind).next().is_none() {
        return Ok(false);
    }
    let is_free = |snapshot| !registry.has_tuple_with(binding, &snapshot, (Column::Key, &row.key));
    Ok(Snapshot::ahead_of_statement().is_some_and(is_free)
        && Reader::ahead_of_statement()?
            .is_some_and(|latest| integrity::named_by_rows(&latest, &target).is_some()))
}

fn is_anything_stored_about(reader: &Reader, row: &Ref) -> bool {
    !reader.entries(row, None).is_empty()
        || !reader.containers(row).is_empty()
        || reader.members(row, &mut |_| STOP).is_break()
        || reader.node(row).is_some()
}

fn is_key_taken(registry: &Registry, row: &Row) -> bool {
    let Some(binding) = registry.binding_named(&row.table.name) else { return false };
    registry
        .rows_with(binding, &Snapshot::AfterWriters, (Column::Key, &row.key), &mut |_| STOP)
        .is_break()
}
