//! Creating and dropping the triggers on a protected table. What they do is in
//! [`crate::api::triggers`]. Existing databases have them under these names.

use pgrx::pg_sys::Oid;

use super::own_ddl::{OwnDdlGuard, drop_existing, run_as_owner};
use super::requirements::is_partitioned;
use crate::model::{Result, json};
use crate::pg::sql::{self, identifier, literal, qualified};
use crate::store::binding::Binding;

const BINDING: &str = "pg_rights_binding";
const BEFORE_ROW: &str = "pg_rights_before";
/// It sorts before [`AFTER_ROW`], and so fires first.
pub const ADDED_ROW: &str = "pg_rights_added";
const AFTER_ROW: &str = "pg_rights_after";
const BEFORE_STATEMENT: &str = "pg_rights_truncate";
const AFTER_STATEMENT: &str = "pg_rights_truncated";

pub(super) fn create_binding_and_row_triggers(binding: &Binding) -> Result<()> {
    let table = binding.relation;
    let columns: Vec<String> = (0..binding.trigger_columns.len())
        .filter_map(|position| binding.trigger_column_name(position))
        .map(identifier)
        .collect();
    let of_columns =
        if columns.is_empty() { String::new() } else { format!(" OF {}", columns.join(", ")) };
    let argument = literal(json::write(&binding.stored).to_string());
    // Only a superuser may execute `rights._binding`, so that a table's owner cannot forge a binding.
    sql::define_as_superuser(&format!(
        "CREATE TRIGGER {BINDING} BEFORE UPDATE{of_columns} ON {} FOR EACH STATEMENT EXECUTE FUNCTION rights._binding({argument})",
        qualified(table)
    ))?;
    create(table, BEFORE_ROW, "BEFORE INSERT OR UPDATE OR DELETE", "ROW", "_before")?;
    let unless_done = "ROW WHEN (NOT rights._add_now(NEW.tableoid, NEW.ctid))";
    create(table, ADDED_ROW, "AFTER INSERT", unless_done, "_added")?;
    create(table, AFTER_ROW, "AFTER INSERT OR UPDATE OR DELETE", "ROW", "_after")
}

pub(super) fn drop_binding_and_row_triggers(table: Oid) -> Result<()> {
    let names = [BINDING, BEFORE_ROW, ADDED_ROW, AFTER_ROW];
    drop_existing(table, "TRIGGER", &names, &trigger_names(table)?)
}

pub(super) fn create_statement_triggers(relation: Oid) -> Result<()> {
    create(relation, BEFORE_STATEMENT, "BEFORE TRUNCATE", "STATEMENT", "_statement")?;
    // Only an update of a partitioned table can move a row out of its partition.
    let events =
        if is_partitioned(relation) { "AFTER TRUNCATE OR UPDATE" } else { "AFTER TRUNCATE" };
    create(relation, AFTER_STATEMENT, events, "STATEMENT", "_statement")
}

pub(super) fn drop_statement_triggers(relation: Oid) -> Result<()> {
    let existing = trigger_names(relation)?;
    drop_existing(relation, "TRIGGER", &[BEFORE_STATEMENT, AFTER_STATEMENT], &existing)
}

/// Makes pg_rights' enabled triggers on a table fire on replicas again. `ENABLE TRIGGER ALL`, which
/// ends a data-only restore, sets them to PostgreSQL's default, in which they do not.
pub fn enable_always(table: Oid) -> Result<()> {
    let _own_ddl = OwnDdlGuard::enter();
    let not_on_replicas =
        "SELECT tgname::text FROM pg_trigger WHERE tgrelid = $1 AND tgenabled = 'O' AND tgfoid IN (
                'rights._before'::regproc, 'rights._added'::regproc, 'rights._after'::regproc,
                'rights._statement'::regproc, 'rights._changed'::regproc)";
    for name in sql::column(not_on_replicas, &[table.into()])? {
        let (on, name) = (qualified(table), identifier(name));
        run_as_owner(table, &format!("ALTER TABLE {on} ENABLE ALWAYS TRIGGER {name}"))?;
    }
    Ok(())
}

/// Creates a trigger that fires on replicas too. `level` is `ROW` or `STATEMENT`, with any condition.
fn create(table: Oid, name: &str, events: &str, level: &str, function: &str) -> Result<()> {
    let on = qualified(table);
    run_as_owner(
        table,
        &format!(
            "CREATE TRIGGER {name} {events} ON {on} FOR EACH {level} EXECUTE FUNCTION rights.{function}()"
        ),
    )?;
    run_as_owner(table, &format!("ALTER TABLE {on} ENABLE ALWAYS TRIGGER {name}"))
}

fn trigger_names(table: Oid) -> Result<Vec<String>> {
    sql::column("SELECT tgname::text FROM pg_trigger WHERE tgrelid = $1", &[table.into()])
}
