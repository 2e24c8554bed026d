//! The AFTER trigger on each row: it removes or moves the row's entries and links, and then applies
//! the rules of the table's model.

use super::row_write::RowWrite;
use super::{keys, models, writers};
use crate::api::change::followed::settle;
use crate::api::change::{cleanup, followed_collections};
use crate::model::{Result, Row};
use crate::pg::trigger::{Operation, TriggerCall};
use crate::store::pending::{self, Stage};
use crate::store::{Reader, leftovers};

pub fn run(mut write: RowWrite, trigger: &TriggerCall) -> Result<()> {
    // An update that moves a row to another partition fires this trigger as a delete, and then as an
    // insert. The delete only notes the old row, and the insert is then treated as the update. If
    // the next event is no insert, a BEFORE trigger has skipped the insert and the row is deleted.
    let moved_out = pending::take(Stage::MovedOutOfPartition, &write.bound_relation.binding.table);
    if trigger.operation() == Operation::Insert {
        write.old = moved_out;
    } else if let Some(never_arrived) = moved_out {
        writers::purge_row(&write.registry, &never_arrived)?;
    }
    write.notify_caches(trigger);
    match (&write.old, &write.new) {
        (Some(old), _) if trigger.operation() == Operation::Delete && trigger.has_moved() => {
            pending::note(Stage::MovedOutOfPartition, old.clone());
            Ok(())
        }
        (Some(old), None) => after_delete(&write, old),
        (None, Some(new)) => after_insert(&write, trigger, new),
        (Some(old), Some(new)) if old != new => after_update(&write, old, new),
        _ => Ok(()),
    }
}

fn after_delete(write: &RowWrite, old: &Row) -> Result<()> {
    writers::purge_row(&write.registry, old)?;
    if write.model_rules_apply() { models::after_delete(write, old) } else { Ok(()) }
}

fn after_insert(write: &RowWrite, trigger: &TriggerCall, new: &Row) -> Result<()> {
    keys::check_unique_after_write(write, new)?;
    if write.model_rules_apply() {
        // The trigger for that may have been switched off or dropped.
        if !trigger.has_sibling(write.registry.schema.added) {
            models::give_to_new_row(write, new)?;
        }
        models::after_insert(new)?;
    }
    after_new_key(write, new)
}

/// Rows of followed tables may have been waiting for a row with this key.
fn after_new_key(write: &RowWrite, new: &Row) -> Result<()> {
    settle::after_new_row(|| new.reference())?;
    followed_collections::after_new_row(&write.registry, new)
}

/// After an update that changed a bound column.
fn after_update(write: &RowWrite, old: &Row, new: &Row) -> Result<()> {
    keys::note_released(old, Some(new));
    if old.key != new.key {
        keys::check_unique_after_write(write, new)?;
        leftovers::stop_hiding(&write.registry.schema, &old.reference());
        if let Some(writer) = writers::for_cleanup(&write.registry)? {
            let is_deleted = writers::is_already_deleted(&Reader::latest()?, new);
            let to = if is_deleted { None } else { Some(new.reference()) };
            cleanup::move_or_purge_row(&writer, &new.table, &old.reference(), to.as_ref())?;
        }
    }
    if write.model_rules_apply() {
        models::after_update(write, old, new)?;
    }
    if old.key == new.key { Ok(()) } else { after_new_key(write, new) }
}
