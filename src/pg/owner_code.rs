//! Running a statement on a user's table for an administrator, who may be more or less powerful than the
//! table's owner.
//!
//! Such a statement runs code that the owner wrote: triggers, rules, checks, generated columns and index
//! expressions. Neither of the two roles may gain the other's privileges by that.
//!
//! | Danger | Guard |
//! |---|---|
//! | the owner's code uses the caller's privileges, or the rights of the caller's user | it runs as the owner, in a security-restricted operation, where checks [ask as the owner](super::restricted) |
//! | it leaves a temporary table, a cursor or a deferred trigger for the caller to run | PostgreSQL refuses those in such an operation |
//! | it leaves a search path for the caller | its changes to settings are taken back |
//! | the caller's search path has it call the caller's functions | the path is fixed |
//! | it finds the caller's temporary table in place of its own | the statement is refused |

use std::cell::Cell;
use std::ffi::CStr;

use pgrx::pg_sys::{self, Oid};
use pgrx::spi::Spi;

use super::relation::Relation;
use super::sql::{self, failed};
use super::{catalogs, guc, roles};
use crate::model::{Code, Error, Result};

thread_local! {
    static IS_RUNNING: Cell<bool> = const { Cell::new(false) };
}

/// Whether the running code was reached from [`update`].
pub fn is_running() -> bool {
    IS_RUNNING.get()
}

/// Holds the earlier value of `IS_RUNNING`, and restores it even after an error.
struct Running(bool);

impl Drop for Running {
    fn drop(&mut self) {
        IS_RUNNING.set(self.0);
    }
}

/// Row-level security does not apply to the owner here, even if it is forced.
fn as_owner<T>(table: Oid, settings: &[(&CStr, &str)], body: impl FnOnce() -> T) -> T {
    let flags = pg_sys::SECURITY_NOFORCE_RLS | pg_sys::SECURITY_RESTRICTED_OPERATION;
    let owner = Relation::read(table).owner();
    roles::as_user(owner, flags, || guc::with_settings_taken_back(settings, body))
}

/// The first column, of type text, of a query on `table`.
pub fn column(table: Oid, statement: &str) -> Result<Vec<String>> {
    as_owner(table, &[], || sql::column(statement, &[]))
}

/// Runs a statement that updates `tables`, which all have one owner, with further `settings`.
pub fn update(tables: &[Oid], settings: &[(&CStr, &str)], statement: &str) -> Result<()> {
    let Some(first) = tables.first() else { return Ok(()) };
    let search_path = search_path(tables, Relation::read(*first).owner())?;
    let settings = [settings, &[(c"search_path", search_path.as_str())]].concat();
    let _running = Running(IS_RUNNING.replace(true));
    as_owner(*first, &settings, || Spi::run(statement).map_err(failed))
}

/// Triggers often leave the names of their own schema unqualified, so that is in the path. But the caller
/// must not be able to put anything there that would run with the privileges of an owner which it lacks.
fn search_path(tables: &[Oid], owner: Oid) -> Result<String> {
    let callers = [roles::current_user(), roles::session_user()];
    let weaker =
        Vec::from_iter(callers.into_iter().filter(|it| !roles::has_privileges_of(*it, owner)));
    let mut schemas = sql::column(
        "SELECT DISTINCT relnamespace::regnamespace::text FROM pg_class WHERE oid = ANY ($1)
         AND NOT EXISTS (SELECT FROM unnest($2) caller, pg_roles r
                         WHERE pg_has_role(caller, r.oid, 'MEMBER')
                           AND has_schema_privilege(r.oid, relnamespace, 'CREATE'))
         ORDER BY 1",
        &[tables.to_vec().into(), weaker.clone().into()],
    )?;
    schemas.insert(0, "pg_catalog".into());
    if !weaker.is_empty() {
        check_temporary_names(&schemas)?;
    }
    Ok(format!("{}, pg_temp", schemas.join(", ")))
}

/// No path leaves out `pg_temp`. So where the owner's code means a table or type outside `schemas`, it
/// would find the caller's temporary one of that name, and run its triggers or checks.
fn check_temporary_names(schemas: &[String]) -> Result<()> {
    let standing_in = sql::column(
        "SELECT name::text
         FROM (SELECT tableoid, relname, relnamespace FROM pg_class WHERE relkind <> 'i'
               UNION ALL SELECT tableoid, typname, typnamespace FROM pg_type) named (catalog, name, schema)
         WHERE pg_my_temp_schema() <> 0 AND NOT pg_is_other_temp_schema(schema)
         GROUP BY catalog, name
         HAVING count(*) > 1 AND bool_or(schema = pg_my_temp_schema())
            AND NOT bool_or(schema::regnamespace::text = ANY ($1))
         ORDER BY catalog DESC, name LIMIT 1",
        &[schemas.to_vec().into()],
    )?;
    let Some(name) = standing_in.first() else { return Ok(()) };
    Err(Error::new(
        Code::State,
        format!("the temporary \"{name}\" has the name of a permanent table or type"),
    )
    .detail("A trigger that runs as its table's owner could take the one for the other.")
    .hint("Rename or drop the temporary one, or make this call in a new connection."))
}

/// Runs `body` while the deferrable constraints on `tables`, and the foreign keys to them, are immediate,
/// since [`update`] can defer nothing. Afterwards each has the mode that it was declared with.
///
/// The checks that the transaction has put off so far run now, as the caller, as they would at the commit.
pub fn with_immediate_constraints(tables: &[Oid], body: impl FnOnce() -> Result<()>) -> Result<()> {
    let relations: Vec<Oid> = tables.iter().flat_map(|it| catalogs::partition_tree(*it)).collect();
    // SET CONSTRAINTS takes every constraint of that name in the schema.
    let constraints = sql::query(
        "SELECT format('%s.%I', connamespace::regnamespace, conname), bool_and(condeferred)::text
         FROM pg_constraint
         WHERE (connamespace, conname) IN (
                 SELECT connamespace, conname FROM pg_constraint
                 WHERE condeferrable AND (conrelid = ANY ($1) OR confrelid = ANY ($1)))
           AND has_schema_privilege(connamespace, 'USAGE')
         GROUP BY connamespace, conname HAVING bool_and(condeferrable)",
        &[relations.into()],
    )?;
    let set = |mode: &str, only_deferred: bool| {
        let chosen = constraints.iter().filter_map(|row| match row.as_slice() {
            [name, is_deferred] if !only_deferred || is_deferred == "true" => Some(name.as_str()),
            _ => None,
        });
        let names = Vec::from_iter(chosen).join(", ");
        if names.is_empty() {
            return Ok(());
        }
        Spi::run(&format!("SET CONSTRAINTS {names} {mode}")).map_err(failed)
    };
    set("IMMEDIATE", false)?;
    body()?;
    set("DEFERRED", true)
}
