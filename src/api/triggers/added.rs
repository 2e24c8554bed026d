//! Giving a new row what it brings, right after it is stored: its creator's entry and its links, or
//! the user, group, pool, membership or share that it stands for in a followed table.
//!
//! An AFTER trigger would be too late for the statement's later rows, for `RETURNING`, and for those
//! triggers of the application whose names sort first. So the trigger's WHEN condition does the work
//! (see [`NewRow`]), and the trigger then does not fire at all.
//!
//! The trigger does fire, in its turn, if the work must wait for that of an earlier row. For example,
//! a statement deletes row 7 and inserts another row 7. The entries on that key are removed only by the
//! AFTER trigger of the delete, which would take the new row's entry with them.

use std::rc::Rc;

use pgrx::{pg_extern, pg_sys};

use super::row_write::RowWrite;
use super::{keys, models};
use crate::model::{Result, Row};
use crate::pg::call::Call;
use crate::pg::catalogs;
use crate::pg::new_row::NewRow;
use crate::pg::report::or_raise;
use crate::pg::trigger::TriggerCall;
use crate::store::pending::{self, Stage};
use crate::store::registry::Registry;
use crate::store::{mirror_statement, own_work};

/// `rights._add_now(NEW.tableoid, NEW.ctid)`, in the condition of `pg_rights_added`. False if the work
/// is left to that trigger.
#[pg_extern(sql = false)]
fn add_now(fcinfo: pg_sys::FunctionCallInfo) -> bool {
    or_raise(|| {
        let (stored, registry) = (NewRow::of(fcinfo.into())?, Registry::get()?);
        let Some(bound_relation) = registry.bound_relation(stored.table) else { return Ok(true) };
        let table = bound_relation.binding.table.clone();
        let mut write = RowWrite { registry, bound_relation, old: None, new: None };
        if !write.model_rules_apply() || !models::may_give_to_new_row(&table) {
            return Ok(true);
        }
        stored.as_trigger(|tuple| {
            write.new = write.bound_relation.row(tuple).map(Rc::new);
            let has_moved = pending::take(Stage::ArrivingInPartition, &table).is_some();
            match &write.new {
                Some(row) if !has_moved => give_if_possible(&write, row),
                _ => Ok(true),
            }
        })
    })
}

fn give_if_possible(write: &RowWrite, row: &Row) -> Result<bool> {
    // If the key is in use twice, the statement may yet delete the other row.
    if keys::is_freed_by_statement(write, row)
        || keys::check_unique_after_write(write, row).is_err()
    {
        return Ok(false);
    }
    models::give_to_new_row(write, row)?;
    Ok(true)
}

/// `rights._added`.
#[pg_extern(sql = false)]
fn added_row(fcinfo: pg_sys::FunctionCallInfo) -> TriggerCall {
    or_raise(|| {
        let trigger = TriggerCall::of(fcinfo.into())?.expect_after_row()?;
        if let Some(write) = RowWrite::of(&trigger)?
            && let (None, Some(row)) = (&write.old, &write.new)
            && write.model_rules_apply()
        {
            keys::check_unique_after_write(&write, row)?;
            models::give_to_new_row(&write, row)?;
        }
        Ok(trigger)
    })
}

/// `rights._follow_now(NEW.tableoid, NEW.ctid, trigger_name)`, in the condition of that trigger of a
/// mirror. False if the trigger is left to fire in its turn.
#[pg_extern(sql = false)]
fn follow_now(fcinfo: pg_sys::FunctionCallInfo) -> bool {
    let call = Call::from(fcinfo);
    or_raise(|| {
        let (stored, name) = (NewRow::of(call)?, call.text(2)?);
        if own_work::has_removed() {
            return Ok(false);
        }
        let function = Registry::get()?.schema.follow_trigger;
        let triggers = catalogs::triggers_on(stored.table, function);
        let Some(trigger) = triggers.iter().find(|it| Some(it.name.as_str()) == name) else {
            return Ok(false);
        };
        stored.fire(trigger, function, c"now")?;
        // Trying the waiting steps has ended the statement there, though more rows may follow.
        mirror_statement::note_running();
        own_work::note_insert(stored.table);
        Ok(true)
    })
}

/// `rights._follow_later(removes)`, in the conditions of a mirror's triggers for updates and deletes.
/// It is always true. A role that calls it only puts off the work of its own statement.
#[pg_extern(sql = false)]
fn follow_later(removes: Option<bool>) -> bool {
    if removes != Some(false) {
        own_work::note_removal();
    }
    true
}
