//! Whether a role may execute a function. Each statement asks that, and the answer hardly ever changes.

use std::cell::Cell;

use pgrx::pg_guard;
use pgrx::pg_sys::{self, Datum, Oid, SysCacheIdentifier};

use super::compat;

/// The caches of the catalogs that the answer comes from. A database's owner is a member of the role
/// `pg_database_owner`.
const CACHES: [SysCacheIdentifier::Type; 4] = [
    SysCacheIdentifier::PROCOID,
    SysCacheIdentifier::AUTHOID,
    SysCacheIdentifier::AUTHMEMROLEMEM,
    SysCacheIdentifier::DATABASEOID,
];

/// A function, a role, and the count of changes when they were asked about.
type Question = (Oid, Oid, u64);

thread_local! {
    /// How often one of those has been invalidated.
    static CHANGES: Cell<u64> = const { Cell::new(0) };
    static LAST: Cell<Option<(Question, bool)>> = const { Cell::new(None) };
}

/// Call this once, as the library is loaded.
pub fn watch() {
    #[pg_guard]
    extern "C-unwind" fn on_change(_argument: Datum, _cache: i32, _hash: u32) {
        CHANGES.set(CHANGES.get() + 1);
    }
    for cache in CACHES {
        // SAFETY: PostgreSQL never unloads a library, so the function stays. It ignores its argument.
        unsafe {
            pg_sys::CacheRegisterSyscacheCallback(cache as i32, Some(on_change), Datum::null())
        }
    }
}

pub fn may_execute(function: Oid, role: Oid) -> bool {
    let question = (function, role, CHANGES.get());
    match LAST.get() {
        Some((asked, answer)) if asked == question => answer,
        _ => {
            let answer = compat::may_execute(function, role);
            LAST.set(Some((question, answer)));
            answer
        }
    }
}
