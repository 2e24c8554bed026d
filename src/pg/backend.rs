//! The circumstances that this backend is running in.

use std::cell::Cell;

use pgrx::{direct_function_call, pg_sys};

use super::ffi::{self, global};

/// Processes the invalidations that other sessions have sent. PostgreSQL does so when it takes a
/// new lock, which a statement that finds everything in our cache may never do.
pub fn accept_invalidations() {
    ffi::AcceptInvalidationMessages();
}

/// Whether the script of CREATE EXTENSION or ALTER EXTENSION UPDATE is running.
pub fn is_in_extension_script() -> bool {
    global!(creating_extension)
}

/// Whether the database may hold text that is not UTF-8.
pub fn allows_any_bytes() -> bool {
    ffi::GetDatabaseEncoding() != pg_sys::pg_enc::PG_UTF8 as i32
}

/// Whether `session_replication_role` is `replica`, as it is while a subscription applies changes.
pub fn is_replica() -> bool {
    global!(SessionReplicationRole) == pg_sys::SESSION_REPLICATION_ROLE_REPLICA as i32
}

thread_local! {
    /// The number of live [`TriggerDepthGuard`]s.
    static OWN_TRIGGER_DEPTH: Cell<i32> = const { Cell::new(0) };
}

/// How many triggers are running, one within another.
pub fn trigger_depth() -> i32 {
    // SAFETY: `pg_trigger_depth` takes no arguments and returns an int4.
    let fired_by_postgres = unsafe { direct_function_call(pg_sys::pg_trigger_depth, &[]) };
    fired_by_postgres.unwrap_or(0) + OWN_TRIGGER_DEPTH.get()
}

/// While a value of this type lives, [`trigger_depth`] counts one more trigger.
pub(super) struct TriggerDepthGuard(());

impl TriggerDepthGuard {
    pub fn enter() -> Self {
        OWN_TRIGGER_DEPTH.set(OWN_TRIGGER_DEPTH.get() + 1);
        Self(())
    }
}

impl Drop for TriggerDepthGuard {
    fn drop(&mut self) {
        OWN_TRIGGER_DEPTH.set(OWN_TRIGGER_DEPTH.get() - 1);
    }
}

/// The most backends that the server can have at once, workers included.
pub fn max_backends() -> usize {
    global!(MaxBackends) as usize
}
