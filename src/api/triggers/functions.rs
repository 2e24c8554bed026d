//! The trigger functions that `sql/install/40_triggers.sql` declares for tables.

use pgrx::{pg_extern, pg_sys};

use super::row_write::RowWrite;
use super::{after, before, writers};
use crate::pg::relation::Relation;
use crate::pg::report::or_raise;
use crate::pg::roles;
use crate::pg::trigger::{Operation, TriggerCall};
use crate::store::changed_facts::{self, RowOfRights};
use crate::store::context::CheckContext;
use crate::store::pending::{self, Stage};
use crate::store::registry::Registry;
use crate::store::stamp::{self, Change, Scope};

/// `rights._before`.
#[pg_extern(sql = false)]
fn before_row(fcinfo: pg_sys::FunctionCallInfo) -> TriggerCall {
    or_raise(|| {
        let mut trigger = TriggerCall::of(fcinfo.into())?.expect_before_row()?;
        if let Some(write) = RowWrite::of(&trigger)? {
            before::run(&write, &mut trigger)?;
        }
        Ok(trigger)
    })
}

/// `rights._after`.
#[pg_extern(sql = false)]
fn after_row(fcinfo: pg_sys::FunctionCallInfo) -> TriggerCall {
    or_raise(|| {
        let trigger = TriggerCall::of(fcinfo.into())?.expect_after_row()?;
        if let Some(write) = RowWrite::of(&trigger)? {
            after::run(write, &trigger)?;
        }
        Ok(trigger)
    })
}

/// `rights._statement`. It fires before and after a TRUNCATE, and after an UPDATE of a partitioned
/// table.
#[pg_extern(sql = false)]
fn on_statement(fcinfo: pg_sys::FunctionCallInfo) -> TriggerCall {
    or_raise(|| {
        let trigger = TriggerCall::of(fcinfo.into())?;
        let (registry, is_before) = (Registry::get()?, trigger.is_before());
        let trigger = trigger.expect_statement()?;
        let Some(bound_relation) = registry.bound_relation(trigger.table()) else {
            return Ok(trigger);
        };
        let (stored, table) = (&bound_relation.binding.stored, &bound_relation.binding.table);
        match trigger.operation() {
            // PostgreSQL applies no policy to a TRUNCATE.
            Operation::Truncate if is_before => {
                if stored.active
                    && stored.enforce
                    && roles::row_security_applies(bound_relation.relation)
                {
                    let context = CheckContext::now()?;
                    let action = format!("truncate \"{}\"", table.name);
                    context
                        .identity()
                        .actor(&context.reader)
                        .needs_administrator(&action)
                        .map_err(|error| {
                            error.hint(
                                "Use DELETE, which removes only the rows that the user may delete.",
                            )
                        })?;
                }
            }
            Operation::Truncate => {
                stamp::note_change(&registry.schema, Scope::Rows);
                writers::purge_missing_rows(&registry, table)?;
            }
            // The statement's last row may have left its partition without arriving in another.
            Operation::Update if !is_before => {
                if let Some(never_arrived) = pending::take(Stage::MovedOutOfPartition, table) {
                    writers::purge_row(&registry, &never_arrived)?;
                }
            }
            Operation::Insert | Operation::Update | Operation::Delete => {}
        }
        Ok(trigger)
    })
}

/// `rights._changed`, on the extension's own tables. It stamps the writes that do not come through a
/// [`Writer`](crate::store::Writer), such as those of a restore or a subscription.
#[pg_extern(sql = false)]
fn stamp_change(fcinfo: pg_sys::FunctionCallInfo) -> TriggerCall {
    or_raise(|| {
        let (trigger, registry) = (TriggerCall::of(fcinfo.into())?, Registry::get()?);
        if trigger.table() == registry.schema.stamp {
            stamp::restamp_all(&registry.schema);
        } else if let (None, None) = trigger.rows() {
            Change::EVERYTHING.note(&registry.schema);
        } else {
            let ((old, new), table) = (trigger.rows(), Relation::read(trigger.table()));
            let rows = [&old, &new].map(|row| row.as_ref().map(RowOfRights::Stored));
            changed_facts::of_rights(&registry.schema, &table, rows).note(&registry.schema);
        }
        Ok(trigger)
    })
}

/// `rights._binding`. It does nothing: its trigger exists only to store a table's binding.
#[pg_extern(sql = false)]
fn hold_binding(fcinfo: pg_sys::FunctionCallInfo) -> TriggerCall {
    or_raise(|| TriggerCall::of(fcinfo.into()))
}
