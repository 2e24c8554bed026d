//! Before a row is written: filling in a new row, and noting an old one for the write check.

use super::{Write, collection_for, keys};
use crate::api::change::visibility;
use crate::engine::models::levels;
use crate::engine::models::realms::create_in;
use crate::model::{Column, Error, Key, Model, Result, Row};
use crate::pg::trigger::{Operation, TriggerCall};
use crate::store::context::CheckContext;
use crate::store::pending::{self, Stage};
use crate::store::{Reader, settings};

pub fn run(write: &Write, trigger: &mut TriggerCall) -> Result<()> {
    let table = &write.bound_relation.binding.table;
    write.stamp(trigger);
    let [old_key, new_key] = [&write.old, &write.new].map(|row| row.as_ref().map(|row| &row.key));
    if old_key.is_some() && old_key != new_key {
        pending::release_key(table);
    }
    if let (Some(new), (_, Some(tuple))) =
        (write.new.as_ref().filter(|_| old_key != new_key), trigger.rows())
    {
        keys::check_unused(write, new, &tuple)?;
    }
    match (trigger.operation(), &write.old, &write.new) {
        (Operation::Update, Some(old), new) => {
            pending::note(Stage::Updating, old.clone());
            // The AFTER trigger of another row of this statement may hand visibility down past this
            // one, and must then see each child that was put under it.
            if new.as_ref().is_some_and(|new| new.visibility() < old.visibility())
                && write.follows_rules()
            {
                visibility::lock_restricted(&write.registry, &old.reference());
            }
            match new {
                Some(new) if new.parent != old.parent && write.follows_rules() => {
                    restrict_visibility(write, trigger, new, false)
                }
                _ => Ok(()),
            }
        }
        // An update that moves a row to another partition goes on as a delete and an insert.
        (Operation::Delete, Some(old), _)
            if pending::updating(table, true).as_ref() == Some(old) =>
        {
            pending::note(Stage::MovingPartition, old.clone());
            Ok(())
        }
        (Operation::Insert, _, new)
            if pending::take(Stage::MovingPartition, table).is_none() && write.follows_rules() =>
        {
            // A later trigger may yet give the row its key.
            let keyless = || {
                trigger.rows().1.map(|tuple| {
                    write
                        .bound_relation
                        .binding
                        .row_with_key(&write.bound_relation.values(&tuple), Key::Int(0))
                })
            };
            let Some(new) = new.as_deref().cloned().or_else(keyless) else { return Ok(()) };
            match table.model {
                Model::Realms if write.is_enforced() => fill(write, trigger, &new),
                _ => restrict_visibility(write, trigger, &new, true),
            }
        }
        _ => Ok(()),
    }
}

fn set(write: &Write, trigger: &mut TriggerCall, column: Column, value: &Key) -> Result<()> {
    let (Some(number), Some(its)) =
        (write.bound_relation.number(column), write.bound_relation.binding.key_type(column))
    else {
        return Ok(());
    };
    if !its.can_hold(value.view()) {
        let name = write.bound_relation.binding.column_name(column).unwrap_or_default();
        return Err(Error::invalid(format!(
            "the column \"{name}\" cannot hold the key \"{value}\""
        )));
    }
    trigger.set(number, &value.to_string());
    Ok(())
}

/// A new row belongs to its creator, or to the owner of the collection that it is made in.
fn fill(write: &Write, trigger: &mut TriggerCall, new: &Row) -> Result<()> {
    let lacks_owner = new.table.has(Column::Owner) && new.owner.is_none();
    if !lacks_owner && settings::text(&settings::CREATE_IN).is_none() {
        return Ok(());
    }
    let context = CheckContext::now()?;
    let reader = context.reader.facts();
    let owner = match collection_for(&context.reader, &new.table)? {
        Some(collection) => {
            if let Some(pool) =
                create_in::create_object(reader, &collection).pool_id.filter(|_| new.pool.is_none())
            {
                set(write, trigger, Column::Pool, &pool)?;
            }
            reader.owner(&collection)
        }
        None => context.identity.creator().filter(|_| lacks_owner).cloned(),
    };
    owner.map_or(Ok(()), |owner| set(write, trigger, Column::Owner, &owner.key))
}

/// Done here so that RETURNING shows it. The AFTER trigger sees to the descendants, and to
/// parents that the same statement writes.
fn restrict_visibility(
    write: &Write,
    trigger: &mut TriggerCall,
    new: &Row,
    inserting: bool,
) -> Result<()> {
    if new.visibility.is_none() {
        return Ok(());
    }
    let reader = Reader::of_statement()?;
    let mut parents =
        if inserting { levels::parents::default_parents(&reader, new) } else { Vec::new() };
    parents.extend(new.parent());
    let limit = levels::visibility::strictest_of(&reader, &parents);
    if limit < new.visibility() {
        set(write, trigger, Column::Visibility, &Key::new(limit.name()))
    } else {
        Ok(())
    }
}
