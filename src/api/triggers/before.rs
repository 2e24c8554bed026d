//! The BEFORE trigger on each row: it checks a new key, notes the old row for the write check, and
//! lets the model fill in columns.

use super::row_write::RowWrite;
use super::{keys, models, newer_rows};
use crate::model::{Key, Result};
use crate::pg::trigger::{Operation, TriggerCall};
use crate::store::own_work;
use crate::store::pending::{self, Stage};

pub fn run(write: &RowWrite, trigger: &mut TriggerCall) -> Result<()> {
    let table = &write.bound_relation.binding.table;
    write.notify_caches(trigger);
    let [old_key, new_key] = [&write.old, &write.new].map(|row| row.as_ref().map(|row| &row.key));
    if let Some(old) = &write.old {
        keys::note_released(old, write.new.as_deref());
    }
    if old_key != new_key
        && let (Some(new), (_, Some(tuple))) = (&write.new, trigger.rows())
    {
        keys::check_unique_before_write(write, new, &tuple)?;
    }
    let old_version = trigger.rows().0.map(|tuple| tuple.version(trigger.table()));
    newer_rows::check_child(write, trigger)?;
    match (trigger.operation(), &write.old) {
        (Operation::Insert, _) => before_insert(write, trigger)?,
        (Operation::Update, Some(old)) => {
            if let Some(new) = write.new.as_ref().filter(|new| new.key != old.key) {
                keys::hide_leftovers(write, new)?;
            }
            pending::note_updating(old.clone(), old_version);
            own_work::note_update(write.bound_relation.binding.relation);
            if let Some(new) = &write.new
                && write.model_rules_apply()
            {
                models::before_update(write, trigger, old, new)?;
            }
        }
        // A delete of the very row that is being updated means that the update moves the row to
        // another partition. An insert follows.
        (Operation::Delete, Some(old)) if pending::is_updating(table, old_version) => {
            pending::note(Stage::MovingPartition, old.clone());
        }
        _ => {}
    }
    Ok(())
}

fn before_insert(write: &RowWrite, trigger: &mut TriggerCall) -> Result<()> {
    let binding = &write.bound_relation.binding;
    if let Some(old) = pending::take(Stage::MovingPartition, &binding.table) {
        pending::note(Stage::ArrivingInPartition, old);
        return Ok(());
    }
    // An earlier row may have been skipped on its way into a partition.
    pending::take(Stage::ArrivingInPartition, &binding.table);
    if !write.model_rules_apply() {
        return Ok(());
    }
    own_work::note_insert(binding.relation);
    if let Some(new) = &write.new {
        keys::hide_leftovers(write, new)?;
        return models::before_insert(write, trigger, new);
    }
    // The key is NULL, but a later BEFORE trigger may still set it. So the other columns are filled
    // in all the same, with a placeholder for the key.
    let (_, Some(tuple)) = trigger.rows() else { return Ok(()) };
    let new = binding.row_with_key(&write.bound_relation.values(&tuple), Key::Int(0));
    models::before_insert(write, trigger, &new)
}
