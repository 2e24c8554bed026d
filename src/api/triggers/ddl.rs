//! The event trigger. It makes sure that no DDL command leaves rows unprotected, or leaves entries
//! behind for rows that are gone.
//!
//! - At `ddl_command_start` it keeps the registry, to compare with afterwards, and stamps a detach.
//! - At `sql_drop` it cleans up after a dropped table or partition, or refuses the drop.
//! - At `ddl_command_end` it refuses a table that can no longer be protected, and gives each new
//!   partition its policies and triggers. It also keeps the labels of [`enums`] that are keys.

use std::cell::RefCell;
use std::rc::Rc;

use foldhash::HashMap;
use pgrx::pg_extern;
use pgrx::pg_sys::{self, Oid};

use super::{enums, old_signatures, old_triggers, writers};
use crate::api::change::followed::load;
use crate::api::change::{self, cleanup, column_tags};
use crate::api::protect::{install, own_ddl, policies, requirements, table_triggers};
use crate::model::{Code, Error, Result};
use crate::pg::event_trigger::DdlEvent;
use crate::pg::report::or_raise;
use crate::pg::{backend, catalogs, restricted, sql};
use crate::store::binding::Binding;
use crate::store::registry::Registry;
use crate::store::schema::Schema;
use crate::store::stamp::{self, Scope};

thread_local! {
    /// The registry as it was when the command began. It still has the bindings that the command drops.
    static REGISTRY_AT_START: RefCell<Option<Rc<Registry>>> = const { RefCell::new(None) };
}

/// `rights._ddl`.
#[pg_extern(sql = false)]
fn on_event(fcinfo: pg_sys::FunctionCallInfo) {
    or_raise(|| {
        let ddl = DdlEvent::of(fcinfo.into())?;
        if ddl.is_refresh && ddl.event == "ddl_command_start" {
            restricted::expect_refresh();
        }
        let has_ended = ddl.event == "ddl_command_end";
        if has_ended && ddl.is_alter_type {
            return after_alter_type(&ddl);
        }
        if has_ended
            && ddl.is_create_trigger
            && let Some(schema) = Schema::find()
        {
            for trigger in touched(pg_sys::TriggerRelationId)? {
                enums::lock_for_new_trigger(&schema, trigger);
                if !own_ddl::is_running() {
                    old_triggers::renew(&schema, trigger)?;
                }
            }
        }
        if own_ddl::is_running() {
            return Ok(());
        }
        let Some(now) = Registry::find() else { return refuse_on_protected_tables(&ddl) };
        match ddl.event.as_str() {
            "ddl_command_start" => {
                old_signatures::accept(fcinfo.into());
                old_triggers::accept(fcinfo.into());
                if ddl.detaches {
                    stamp_detach(&now);
                }
                REGISTRY_AT_START.set(Some(now));
            }
            "sql_drop" => {
                if let Some(before) = registry_at_start_if_changed(&now) {
                    after_drop(&before, &now, &ddl)?;
                }
                if drops_followed_table()? {
                    load::release_dropped(|| writers::for_cleanup(&now))?;
                }
            }
            _ => {
                if let Some(before) = registry_at_start_if_changed(&now) {
                    refuse_new_copies(&before, &now)?;
                }
                after_create_or_alter(&now, &ddl)?;
            }
        }
        Ok(())
    });
}

/// The symbol by which a database at version 0.1.0 calls [`on_event`] until it is updated.
///
/// The update switches to the new symbol on purpose. A connection that still has the library of 0.1.0
/// loaded lacks that symbol, so its DDL fails instead of running unchecked.
#[pg_extern(sql = false)]
fn on_ddl(fcinfo: pg_sys::FunctionCallInfo) {
    on_event(fcinfo);
}

/// `DETACH PARTITION … CONCURRENTLY` takes the rows out of the table in a first transaction, which
/// commits long before `ddl_command_end`. So that transaction needs a stamp of its own.
fn stamp_detach(now: &Registry) {
    if now.bindings.iter().any(|binding| requirements::is_partitioned(binding.relation)) {
        stamp::note_change(&now.schema, Scope::Rows);
    }
}

fn registry_at_start_if_changed(now: &Rc<Registry>) -> Option<Rc<Registry>> {
    REGISTRY_AT_START.with_borrow(Clone::clone).filter(|before| !Rc::ptr_eq(before, now))
}

/// Whether the command may have dropped a table that `rights.follow_grants` has ever followed.
fn drops_followed_table() -> Result<bool> {
    let tables = "SELECT '' FROM pg_event_trigger_dropped_objects()
                  WHERE object_type = 'table' AND NOT is_temporary";
    Ok(!backend::is_in_extension_script() && !sql::column(tables, &[])?.is_empty())
}

/// The objects in that system catalog that the command created or altered.
fn touched(catalog: Oid) -> Result<Vec<Oid>> {
    let statement = "SELECT objid::text FROM pg_event_trigger_ddl_commands() WHERE classid = $1";
    let ids = sql::column(statement, &[catalog.into()])?;
    Ok(ids.iter().filter_map(|id| Some(id.parse::<u32>().ok()?.into())).collect())
}

fn with_parents_and_children(tables: &[Oid]) -> Vec<Oid> {
    tables.iter().copied().flat_map(catalogs::with_parents_and_children).collect()
}

/// Refuses DDL on protected tables while the library cannot use the extension's schema, as before
/// `ALTER EXTENSION … UPDATE`. It could neither protect a new partition nor clean up after a table.
fn refuse_on_protected_tables(ddl: &DdlEvent) -> Result<()> {
    if backend::is_in_extension_script() {
        return Ok(());
    }
    let our_triggers = match ddl.event.as_str() {
        "ddl_command_start" => return Ok(()),
        "sql_drop" => sql::column(
            "SELECT '' FROM pg_event_trigger_dropped_objects()
             WHERE object_type = 'trigger' AND address_names[3] IN ('pg_rights_binding', 'pg_rights_truncate')",
            &[],
        )?,
        _ => sql::column(
            "SELECT '' FROM pg_trigger WHERE tgrelid = ANY ($1) AND tgname = 'pg_rights_truncate'",
            &[with_parents_and_children(&touched(pg_sys::RelationRelationId)?).into()],
        )?,
    };
    if our_triggers.is_empty() { Ok(()) } else { Err(Schema::why_not_found()) }
}

/// Refuses a command that copied a binding to another table, as a tool that clones a schema or an
/// edited dump does. The two tables would share their entries.
fn refuse_new_copies(before: &Registry, now: &Registry) -> Result<()> {
    for bad in &now.bad_bindings {
        let is_copy = bad.original.is_some();
        if is_copy && !before.bad_bindings.iter().any(|old| old.relation == bad.relation) {
            return Err(bad.error());
        }
    }
    Ok(())
}

fn after_drop(before: &Registry, now: &Registry, ddl: &DdlEvent) -> Result<()> {
    for binding in &before.bindings {
        let relations_before = before.table_and_partitions(binding.relation);
        let relations_now = now.table_and_partitions(binding.relation);
        let is_binding_gone = now
            .binding_named(&binding.stored.name)
            .is_none_or(|it| it.relation != binding.relation);
        if is_binding_gone {
            check_binding_may_go(binding, now, ddl)?;
            if let Some(writer) = writers::for_cleanup(now)? {
                cleanup::purge_table(&writer, &binding.table)?;
                change::requirements::purge(&writer, &binding.table)?;
                column_tags::purge(&writer, binding)?;
            }
            stamp::note_change(&now.schema, Scope::Rows);
        } else if relations_before != relations_now
            && relations_before.iter().any(|partition| !now.has_table(*partition))
        {
            writers::purge_missing_rows(now, &binding.table)?;
            stamp::note_change(&now.schema, Scope::Rows);
        }
    }
    Ok(())
}

/// A binding may go together with its table, unless another protected table points into that. It may
/// not go while the table stays, as it would through `DROP COLUMN … CASCADE` on a bound column.
fn check_binding_may_go(binding: &Binding, now: &Registry, ddl: &DdlEvent) -> Result<()> {
    let name = &binding.stored.name;
    let table_still_exists = catalogs::relation_name(binding.relation).is_some();
    if table_still_exists {
        // The exception is for `pg_restore --clean`, which drops the policies, then the triggers,
        // and then the table.
        if !ddl.is_drop_trigger || policies::exist_on(binding.relation)? {
            return Err(Error::new(Code::InUse, format!("cannot drop what the protection of \"{name}\" rests on"))
                .hint("First call rights.protect without that column. For the key or the trigger, it takes rights.unprotect with keep_entries => false, which opens the table, and deletes all entries and links of its rows and objecttypes. Save rights.export() before that."));
        }
    } else if let Some(other) = now.pointing_into(name).next() {
        return Err(Error::new(
            Code::InUse,
            format!(
                "cannot drop \"{name}\", because the protected table \"{}\" points into it",
                other.name
            ),
        )
        .hint("First protect that table again without the column that points here. Unprotecting it instead opens all its rows to whoever may query it. If neither table is needed, drop both in one statement."));
    }
    Ok(())
}

fn after_alter_type(ddl: &DdlEvent) -> Result<()> {
    if ddl.renames_enum_value
        && let Some(registry) = Registry::find()
    {
        for type_id in touched(pg_sys::TypeRelationId)? {
            enums::check_may_rename_value(&registry, type_id)?;
        }
    }
    Ok(())
}

fn after_create_or_alter(now: &Registry, ddl: &DdlEvent) -> Result<()> {
    let touched = touched(pg_sys::RelationRelationId)?;
    check_still_protectable(now, &touched)?;
    for &table in &touched {
        if !now.has_table(table) && !now.is_own_table(table) {
            continue;
        }
        if ddl.enables_triggers {
            for relation in catalogs::partition_tree(table) {
                table_triggers::enable_always(relation)?;
            }
        }
        // The command may have added, removed or rewritten rows, or rows may have been written while
        // the triggers were off. PostgreSQL sends an invalidation too, but other connections get
        // that only some time after the commit.
        for scope in Scope::EVERY {
            stamp::note_change(&now.schema, scope);
        }
    }
    if ddl.changes_partitions {
        follow_partition_changes(now, ddl, &touched)?;
    }
    Ok(())
}

fn check_still_protectable(now: &Registry, touched: &[Oid]) -> Result<()> {
    // If a command makes a protected table the parent or child of another table, it reports only
    // that other table. So the parents and children of the reported tables are checked too.
    let mut to_check_by_table: HashMap<Oid, Vec<Oid>> = HashMap::default();
    for relation in with_parents_and_children(touched) {
        if now.has_table(relation)
            && let Some(bound_relation) = now.bound_relation(relation)
        {
            to_check_by_table.entry(bound_relation.binding.relation).or_default().push(relation);
        }
    }
    for (table, to_check) in &to_check_by_table {
        requirements::check_protectable(now.table_and_partitions(*table), to_check)?;
    }
    Ok(())
}

/// Protects the partitions that were created or attached, and cleans up after detached ones.
fn follow_partition_changes(now: &Registry, ddl: &DdlEvent, touched: &[Oid]) -> Result<()> {
    let bound_relations = touched.iter().filter_map(|table| now.bound_relation(*table));
    let mut bindings: Vec<_> = bound_relations.map(|it| it.binding.clone()).collect();
    bindings.dedup();
    for binding in &bindings {
        if !requirements::is_partitioned(binding.relation) {
            continue;
        }
        install::protect_new_partitions(now, binding)?;
        if ddl.detaches && install::release_detached_partitions(now)? {
            writers::purge_missing_rows(now, &binding.table)?;
        }
    }
    Ok(())
}
