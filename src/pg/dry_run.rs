//! Dry runs: making changes in a subtransaction that is always rolled back.

use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};

use pgrx::pg_sys;

use super::ffi::global;

/// Runs `body`, and undoes all that it wrote.
///
/// # Requirements
/// The result holds nothing that the rollback releases, such as an open relation or a snapshot.
pub fn rolled_back<T>(body: impl FnOnce() -> T) -> T {
    let (context, owner) = (global!(CurrentMemoryContext), global!(CurrentResourceOwner));
    // SAFETY: a subtransaction needs no name, and this one is ended below on every path. Beginning
    // it switches the memory context, and `context` is the caller's, which outlives this function.
    unsafe {
        pg_sys::BeginInternalSubTransaction(std::ptr::null());
        pg_sys::CurrentMemoryContext = context;
    }
    // An error must not leave the subtransaction open. A PL/pgSQL block that catches the error
    // would roll back this subtransaction in place of its own.
    let outcome = catch_unwind(AssertUnwindSafe(body));
    // SAFETY: the subtransaction from above is the innermost one. `context` and `owner` were
    // current before it began, so the rollback frees neither.
    unsafe {
        pg_sys::RollbackAndReleaseCurrentSubTransaction();
        pg_sys::CurrentMemoryContext = context;
        pg_sys::CurrentResourceOwner = owner;
    }
    outcome.unwrap_or_else(|error| resume_unwind(error))
}
