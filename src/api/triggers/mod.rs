//! The triggers on protected tables, on the extension's own, and on DDL.

mod after;
mod before;
mod ddl;
pub mod keys;

use std::rc::Rc;

use pgrx::{pg_extern, pg_sys};

use crate::engine::{Facts, integrity, models};
use crate::model::{Column, Kind, Ref, Result, Row, Table};
use crate::pg::report::or_raise;
use crate::pg::trigger::{Operation, TriggerCall};
use crate::pg::{backend, roles};
use crate::store::context::CheckContext;
use crate::store::pending::{self, Stage};
use crate::store::registry::{BoundRelation, Registry};
use crate::store::stamp::{self, Scope};
use crate::store::{Reader, children, settings};

/// The collection that this transaction's new rows of `table` go into.
pub fn collection_for(reader: &Reader, table: &Table) -> Result<Option<Ref>> {
    let Some(named) = settings::text(&settings::CREATE_IN)
        .filter(|_| models::features(table.model).rows_go_in_collections)
    else {
        return Ok(None);
    };
    let collection = Ref::parse(&named)?;
    if collection.kind != Kind::Collection
        || collection.is_root()
        || reader.node(&collection).is_none()
    {
        return Err(integrity::unknown(reader, &collection, false));
    }
    Ok(Some(collection))
}

/// A write to one row of a table that has a binding.
struct Write {
    registry: Rc<Registry>,
    bound_relation: Rc<BoundRelation>,
    old: Option<Rc<Row>>,
    new: Option<Rc<Row>>,
}

impl Write {
    fn of(trigger: &TriggerCall) -> Result<Option<Self>> {
        let registry = Registry::get()?;
        let Some(bound_relation) = registry.bound_relation(trigger.table()) else {
            // Entries would not follow their rows, and might pass to others once the table is mended.
            let damaged = registry.bad_binding(trigger.table()).filter(|it| it.original.is_none());
            return damaged.map_or(Ok(None), |it| Err(it.error()));
        };
        let (old, new) = trigger.rows();
        let [old, new] = [old, new].map(|tuple| bound_relation.row(&tuple?).map(Rc::new));
        Ok(Some(Self { registry, bound_relation, old, new }))
    }

    /// Stamps the write if what is cached about rows can depend on it.
    fn stamp(&self, trigger: &TriggerCall) {
        let (binding, schema) = (&self.bound_relation.binding, &self.registry.schema);
        let (table, before) = (&binding.table, trigger.is_before());
        let is_parent_table =
            || self.registry.tables.iter().any(|it| it.parent_table.as_ref() == Some(&table.name));
        let ties = |row: &Row| (row.key.clone(), row.parent.clone(), row.refers.clone());
        let matters = match (&self.old, &self.new) {
            (Some(old), Some(new)) if ties(old) == ties(new) => return,
            (Some(_), Some(_)) => true,
            _ => is_parent_table() || !table.refers.is_empty(),
        };
        if matters {
            if before { stamp::begin_row_write(schema) } else { stamp::end_row_write(schema) }
        }
        if table.has(Column::Parent) && trigger.operation() != Operation::Delete {
            // The index may have been dropped, concurrently, since the statement began.
            backend::accept_invalidations();
            if self.registry.is_indexed(binding, Column::Parent) {
                return;
            }
            stamp::ensure_stamped(schema, Scope::Children);
            if before {
                children::note_write(binding);
            }
            // Before the write, a later trigger may yet give the row its key.
            if self.new.is_some() || !before {
                children::add(binding, self.new.as_deref());
            }
        }
    }

    /// Whether the rules that go beyond clean-up apply. A replica takes rows as they come.
    fn follows_rules(&self) -> bool {
        self.bound_relation.binding.stored.active && !backend::is_replica()
    }

    /// Whether new rows get their creator.
    fn is_enforced(&self) -> bool {
        self.follows_rules() && self.bound_relation.binding.stored.enforce
    }
}

#[pg_extern(sql = false)]
fn before_row(fcinfo: pg_sys::FunctionCallInfo) -> TriggerCall {
    or_raise(|| {
        let mut trigger = TriggerCall::of(fcinfo.into())?.expect_before_row()?;
        Write::of(&trigger)?.map_or(Ok(()), |write| before::run(&write, &mut trigger))?;
        Ok(trigger)
    })
}

#[pg_extern(sql = false)]
fn after_row(fcinfo: pg_sys::FunctionCallInfo) -> TriggerCall {
    or_raise(|| {
        let trigger = TriggerCall::of(fcinfo.into())?.expect_after_row()?;
        Write::of(&trigger)?.map_or(Ok(()), |write| after::run(write, &trigger))?;
        Ok(trigger)
    })
}

/// Before and after a TRUNCATE, and after an UPDATE of a partitioned table.
#[pg_extern(sql = false)]
fn on_statement(fcinfo: pg_sys::FunctionCallInfo) -> TriggerCall {
    or_raise(|| {
        let trigger = TriggerCall::of(fcinfo.into())?;
        let (registry, before) = (Registry::get()?, trigger.is_before());
        let trigger = trigger.expect_statement()?;
        let Some(bound_relation) = registry.bound_relation(trigger.table()) else {
            return Ok(trigger);
        };
        let (stored, table) = (&bound_relation.binding.stored, &bound_relation.binding.table);
        match (before, trigger.operation()) {
            (true, Operation::Truncate)
                if stored.active
                    && stored.enforce
                    && roles::row_security_applies(bound_relation.relation) =>
            {
                let context = CheckContext::now()?;
                let what = format!("truncate \"{}\"", table.name);
                context.identity.actor(&context.reader).needs_administrator(&what)?;
            }
            (false, Operation::Truncate) => {
                stamp::note_change(&registry.schema, Scope::Rows);
                after::purge_missing_rows(&registry, table)?;
            }
            (false, Operation::Update) => pending::take(Stage::MovedOutOfPartition, table)
                .map_or(Ok(()), |row| after::forget(&registry, &row))?,
            _ => {}
        }
        Ok(trigger)
    })
}

/// On the extension's own tables, for what reaches them by SQL: a restore, or a subscription.
#[pg_extern(sql = false)]
fn stamp_change(fcinfo: pg_sys::FunctionCallInfo) -> TriggerCall {
    or_raise(|| {
        let (trigger, registry) = (TriggerCall::of(fcinfo.into())?, Registry::get()?);
        if trigger.table() == registry.schema.stamp {
            stamp::restamp_all(&registry.schema);
        } else {
            Scope::CACHED.into_iter().for_each(|scope| stamp::note_change(&registry.schema, scope));
        }
        Ok(trigger)
    })
}

/// The trigger that holds a binding does nothing.
#[pg_extern(sql = false)]
fn hold_binding(fcinfo: pg_sys::FunctionCallInfo) -> TriggerCall {
    or_raise(|| TriggerCall::of(fcinfo.into()))
}
