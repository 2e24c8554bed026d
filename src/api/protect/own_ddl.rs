//! Running pg_rights' own DDL on a protected table.

use std::cell::Cell;

use pgrx::pg_sys::Oid;

use crate::model::Result;
use crate::pg::relation::Relation;
use crate::pg::sql::{self, qualified};

thread_local! {
    static IS_RUNNING: Cell<bool> = const { Cell::new(false) };
}

/// Whether the DDL that is running is pg_rights' own. The event trigger ignores that: it would
/// otherwise refuse the drop of a binding that is being replaced, for example.
pub fn is_running() -> bool {
    IS_RUNNING.get()
}

/// While a value of this type lives, [`is_running`] is true.
pub struct OwnDdlGuard {
    was_running: bool,
}

impl OwnDdlGuard {
    pub fn enter() -> Self {
        Self { was_running: IS_RUNNING.replace(true) }
    }
}

impl Drop for OwnDdlGuard {
    fn drop(&mut self) {
        IS_RUNNING.set(self.was_running);
    }
}

pub(super) fn run_as_owner(table: Oid, statement: &str) -> Result<()> {
    let owner = Relation::read(table).owner();
    sql::define(owner, statement)
}

/// Drops each of `names` that is among the `existing` ones. `object_type` is `TRIGGER` or `POLICY`.
pub(super) fn drop_existing(
    table: Oid,
    object_type: &str,
    names: &[&str],
    existing: &[String],
) -> Result<()> {
    for name in names {
        if existing.iter().any(|it| it == name) {
            run_as_owner(table, &format!("DROP {object_type} {name} ON {}", qualified(table)))?;
        }
    }
    Ok(())
}

/// The qualified name of `has_right`. It is in the schema that the extension was created in, while
/// the other functions are always in `rights`.
pub(super) fn has_right_name() -> Result<String> {
    let schema =
        "SELECT extnamespace::regnamespace::text FROM pg_extension WHERE extname = 'pg_rights'";
    Ok(format!("{}.has_right", sql::column(schema, &[])?.concat()))
}
