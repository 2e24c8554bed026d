//! The event trigger: no change of a schema leaves a table open, or entries for a table that is gone.

use std::cell::RefCell;
use std::rc::Rc;

use foldhash::HashMap;
use pgrx::{pg_extern, pg_sys};

use super::after::cleanup_writer;
use crate::api::change::cleanup;
use crate::api::protect::equip;
use crate::model::{Code, Error, Result};
use crate::pg::event_trigger::DdlEvent;
use crate::pg::report::or_raise;
use crate::pg::{backend, catalogs, restricted, sql};
use crate::store::binding::Binding;
use crate::store::registry::Registry;
use crate::store::schema::Schema;
use crate::store::stamp::{self, Scope};

thread_local! {
    /// As it was when the command began, and so with what the command drops.
    static BEFORE: RefCell<Option<Rc<Registry>>> = const { RefCell::new(None) };
}

#[pg_extern(sql = false)]
fn on_event(fcinfo: pg_sys::FunctionCallInfo) {
    or_raise(|| {
        let ddl = DdlEvent::of(fcinfo.into())?;
        if ddl.is_refresh && ddl.event == "ddl_command_start" {
            restricted::expect_refresh();
        }
        if equip::is_running() {
            return Ok(());
        }
        let Some(now) = Registry::find() else { return refuse_on_protected_tables(&ddl) };
        let before = || BEFORE.with_borrow(Clone::clone).filter(|it| !Rc::ptr_eq(it, &now));
        match ddl.event.as_str() {
            "ddl_command_start" => BEFORE.set(Some(now)),
            "sql_drop" => before().map_or(Ok(()), |before| dropped(&before, &now, &ddl))?,
            _ => {
                before().map_or(Ok(()), |before| refuse_new_copies(&before, &now))?;
                altered(&now, &ddl)?;
            }
        }
        Ok(())
    });
}

/// The name by which a database of 0.1.0 calls [`on_event`] until it is updated. A connection that still
/// has the library of 0.1.0 lacks the new name, and so cannot change a schema unchecked afterwards.
#[pg_extern(sql = false)]
fn on_ddl(fcinfo: pg_sys::FunctionCallInfo) {
    on_event(fcinfo);
}

/// The tables that the command made or altered.
fn touched_tables() -> Result<Vec<pg_sys::Oid>> {
    let ids = sql::column(
        "SELECT objid::text FROM pg_event_trigger_ddl_commands() WHERE classid = 'pg_class'::regclass",
        &[],
    )?;
    Ok(ids.iter().filter_map(|id| Some(id.parse::<u32>().ok()?.into())).collect())
}

fn with_relatives(tables: &[pg_sys::Oid]) -> Vec<pg_sys::Oid> {
    tables.iter().copied().flat_map(catalogs::with_parents_and_children).collect()
}

/// Without its schema, as before an update, the library cannot protect a new partition or clean up
/// after a table.
fn refuse_on_protected_tables(ddl: &DdlEvent) -> Result<()> {
    let found = match ddl.event.as_str() {
        _ if backend::is_in_extension_script() => return Ok(()),
        "ddl_command_start" => return Ok(()),
        "sql_drop" => sql::column(
            "SELECT '' FROM pg_event_trigger_dropped_objects()
             WHERE object_type = 'trigger' AND address_names[3] IN ('pg_rights_binding', 'pg_rights_truncate')",
            &[],
        )?,
        _ => sql::column(
            "SELECT '' FROM pg_trigger WHERE tgrelid = ANY ($1) AND tgname = 'pg_rights_truncate'",
            &[with_relatives(&touched_tables()?).into()],
        )?,
    };
    if found.is_empty() { Ok(()) } else { Err(Schema::why_not_found()) }
}

/// A schema cloner, or an edited dump, makes a copy of a table with its triggers.
fn refuse_new_copies(before: &Registry, now: &Registry) -> Result<()> {
    let mut new = now.bad_bindings.iter().filter(|it| {
        it.original.is_some() && !before.bad_bindings.iter().any(|old| old.relation == it.relation)
    });
    new.next().map_or(Ok(()), |copy| Err(copy.error()))
}

fn dropped(before: &Registry, now: &Registry, ddl: &DdlEvent) -> Result<()> {
    for binding in &before.bindings {
        let (was, is) = (
            before.table_and_partitions(binding.relation),
            now.table_and_partitions(binding.relation),
        );
        if now.binding_named(&binding.stored.name).is_none_or(|it| it.relation != binding.relation)
        {
            check_droppable(binding, now, ddl)?;
            cleanup_writer(now)?
                .map_or(Ok(()), |writer| cleanup::purge_table(&writer, &binding.table))?;
            stamp::note_change(&now.schema, Scope::Rows);
        } else if was != is && was.iter().any(|partition| !now.has_table(*partition)) {
            super::after::purge_missing_rows(now, &binding.table)?;
            stamp::note_change(&now.schema, Scope::Rows);
        }
    }
    Ok(())
}

fn check_droppable(binding: &Binding, now: &Registry, ddl: &DdlEvent) -> Result<()> {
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

fn altered(now: &Registry, ddl: &DdlEvent) -> Result<()> {
    let touched = touched_tables()?;
    // A table that gets a protected one as its parent or child is all that the command reports.
    let mut protected: HashMap<_, Vec<_>> = HashMap::default();
    for table in with_relatives(&touched).into_iter().filter(|table| now.has_table(*table)) {
        if let Some(bound_relation) = now.bound_relation(table) {
            protected.entry(bound_relation.binding.relation).or_default().push(table);
        }
    }
    for (table, among) in &protected {
        equip::check_fit(now.table_and_partitions(*table), among)?;
    }
    let ours = touched.iter().filter(|table| now.has_table(**table) || now.is_own_table(**table));
    for table in ours {
        if ddl.enables_triggers {
            catalogs::partition_tree(*table).into_iter().try_for_each(equip::fire_always)?;
        }
        // Rows may have come, gone or been rewritten, or been written while the triggers were off.
        // PostgreSQL announces that too, but only some time after the commit.
        Scope::EVERY.into_iter().for_each(|scope| stamp::note_change(&now.schema, scope));
    }
    let bound_relations = touched
        .iter()
        .filter(|_| ddl.changes_partitions)
        .filter_map(|table| now.bound_relation(*table));
    let mut bindings: Vec<_> =
        bound_relations.map(|bound_relation| bound_relation.binding.clone()).collect();
    bindings.dedup();
    for binding in bindings
        .iter()
        .filter(|it| catalogs::relation_kind(it.relation) == pg_sys::RELKIND_PARTITIONED_TABLE)
    {
        equip::equip_partitions(now, binding)?;
        if ddl.detaches && equip::release_partitions(now)? {
            super::after::purge_missing_rows(now, &binding.table)?;
        }
    }
    Ok(())
}
