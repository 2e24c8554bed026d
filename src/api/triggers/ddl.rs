//! The event trigger: no change of a schema leaves a table open, or entries for a table that is gone.

use std::cell::RefCell;
use std::rc::Rc;

use pgrx::{pg_extern, pg_sys};

use super::after::cleaner;
use crate::api::change::cleanup;
use crate::api::protect::equip;
use crate::model::{Code, Error, Result};
use crate::store::binding::Binding;
use crate::store::pg::trigger::Ddl;
use crate::store::pg::{catalogs, sql};
use crate::store::raising;
use crate::store::registry::Registry;
use crate::store::stamp::{self, Scope};

thread_local! {
    /// As it was when the command began, and so with what the command drops.
    static BEFORE: RefCell<Option<Rc<Registry>>> = const { RefCell::new(None) };
}

#[pg_extern(sql = false)]
fn on_ddl(fcinfo: pg_sys::FunctionCallInfo) {
    raising(|| {
        let ddl = Ddl::of(fcinfo.into())?;
        let Some(now) = (!equip::is_running()).then(Registry::find).flatten() else {
            return Ok(());
        };
        match ddl.event.as_str() {
            "ddl_command_start" => BEFORE.set(Some(now)),
            "sql_drop" => BEFORE
                .with_borrow(Clone::clone)
                .map_or(Ok(()), |before| dropped(&before, &now, &ddl))?,
            _ if now.bindings.is_empty() && !ddl.enables_triggers => {}
            _ => altered(&now, &ddl)?,
        }
        Ok(())
    });
}

fn dropped(before: &Registry, now: &Registry, ddl: &Ddl) -> Result<()> {
    let lost_partition = |binding: &Binding| {
        catalogs::relation_kind(binding.relation) == pg_sys::RELKIND_PARTITIONED_TABLE
            && !before.relations.is_subset(&now.relations)
    };
    for binding in &before.bindings {
        if now.of_table(binding.relation).is_some() {
            if lost_partition(binding) {
                super::after::forget_missing_rows(now, &binding.table)?;
            }
        } else if now.named(&binding.stored.name).is_none() {
            check_droppable(binding, now, ddl)?;
            cleaner(now)?
                .map_or(Ok(()), |writer| cleanup::forget_table(&writer, &binding.table))?;
        }
    }
    Ok(())
}

fn check_droppable(binding: &Binding, now: &Registry, ddl: &Ddl) -> Result<()> {
    let name = &binding.stored.name;
    if catalogs::relation_name(binding.relation).is_some() {
        // `pg_restore --clean` drops the policies, then the triggers, then the table.
        if !ddl.is_drop_trigger || equip::has_policies(binding.relation)? {
            return Err(Error::new(Code::InUse, format!("cannot drop what the protection of \"{name}\" rests on"))
                .hint("First call rights.protect without that column, or rights.unprotect with keep_entries => false."));
        }
    } else if let Some(other) = now.pointing_into(name).next() {
        return Err(Error::new(
            Code::InUse,
            format!(
                "cannot drop \"{name}\", because the protected table \"{}\" points into it",
                other.name
            ),
        )
        .hint("Drop both, or first protect that table without its parent or refers column."));
    }
    Ok(())
}

fn altered(now: &Registry, ddl: &Ddl) -> Result<()> {
    equip::check_fit(now.relations.iter().copied().collect())?;
    let touched = sql::column(
        "SELECT objid::text FROM pg_event_trigger_ddl_commands() WHERE classid = 'pg_class'::regclass",
        &[],
    )?;
    let touched: Vec<pg_sys::Oid> =
        touched.iter().filter_map(|id| Some(id.parse::<u32>().ok()?.into())).collect();
    if ddl.enables_triggers {
        let schema = &now.schema;
        let is_ours = |table: &&_| {
            now.relations.contains(*table)
                || [schema.node, schema.link, schema.entry, schema.definition].contains(table)
        };
        for table in touched.iter().filter(is_ours) {
            catalogs::family(*table).into_iter().try_for_each(equip::fire_always)?;
            // Nothing that was written while they were off has left a stamp.
            Scope::ALL.into_iter().for_each(|scope| stamp::touch(schema, scope));
        }
    }
    let members =
        touched.iter().filter(|_| ddl.changes_partitions).filter_map(|table| now.member(*table));
    let mut bindings: Vec<_> = members.map(|member| member.binding.clone()).collect();
    bindings.dedup();
    for binding in bindings
        .iter()
        .filter(|it| catalogs::relation_kind(it.relation) == pg_sys::RELKIND_PARTITIONED_TABLE)
    {
        if equip::follow_partitions(now, binding)? {
            super::after::forget_missing_rows(now, &binding.table)?;
        }
    }
    Ok(())
}
