//! Writing one row of the extension's own tables.
//!
//! A write runs no SQL, so it needs no privilege and no plan, and no user's search path is
//! involved. But it does not go straight to the heap either, because an administrator or a tool
//! such as pg_repack may have added indexes, constraints or triggers to the table. It calls the
//! executor's functions for logical replication (`ExecSimpleRelationInsert` and its relatives),
//! which honour all of those. Triggers run as the current user, as they do for a write through a
//! view.
//!
//! Those functions leave out statement triggers and transition tables. For a table that has
//! triggers, `ExecutorWrite::write_with_triggers` adds both, in the order of a `ModifyTable` node.
//!
//! The extension's own trigger on these tables is there to notice writes by SQL, so it is switched
//! off for a write from here. Usually no other trigger remains, and the write skips all work for
//! triggers.

mod executor_write;
mod modification;

use std::panic::AssertUnwindSafe;

use pgrx::pg_sys::Oid;
use pgrx::pg_sys::panic::CaughtError;
use pgrx::{PgSqlErrorCode, PgTryBuilder};

use self::executor_write::ExecutorWrite;
pub use self::modification::{Field, Modification};
use super::catalogs;
use super::memory::Scratch;
use super::relation::Relation;
use super::report::{lost_race, raise};
use crate::model::{Code, Error};

impl Relation {
    /// Writes one row. The triggers that call the function `own_trigger` do not fire.
    ///
    /// A duplicate primary key means that another transaction wrote the same row first, and is
    /// raised as [`lost_race`].
    ///
    /// # Requirements
    /// The table was opened with [`Relation::write`]. The fields have the order and the types of
    /// its columns, which `store::schema` has checked. A row to update or delete is one of this
    /// table's, and a lock keeps other transactions from writing it.
    pub fn modify(&self, modification: Modification<'_>, own_trigger: Oid) {
        let _scratch = Scratch::enter();
        let write =
            AssertUnwindSafe(|| ExecutorWrite::begin(self, own_trigger, modification).run());
        let is_written = PgTryBuilder::new(write)
            .catch_when(PgSqlErrorCode::ERRCODE_UNIQUE_VIOLATION, |caught| match &caught {
                CaughtError::PostgresError(error) if names_primary_key(error.message()) => {
                    raise(&lost_race())
                }
                // An administrator has added this unique index, and a retry would violate it again.
                _ => caught.rethrow(),
            })
            .execute();
        if !is_written {
            let name = catalogs::relation_name(self.rd_id).unwrap_or_default();
            let error =
                Error::new(Code::State, format!("a trigger on rights.{name} cancelled a write"))
                    .hint("Have that trigger return its row, or make it an AFTER trigger.");
            raise(&error.hint("A BEFORE trigger on a table of pg_rights must return its row."));
        }
    }
}

/// Whether an error message, in whatever language, names the primary key of one of the tables.
fn names_primary_key(message: &str) -> bool {
    const PRIMARY_KEYS: [&str; 5] = [
        "_node_by_ref",
        "_link_by_container",
        "_entry_by_id",
        "_definition_by_name",
        "_history_by_id",
    ];
    let mut words = message.split(|letter: char| !letter.is_alphanumeric() && letter != '_');
    words.any(|word| PRIMARY_KEYS.contains(&word))
}
