//! Dry runs: making changes in a subtransaction that is always rolled back.

use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};

use pgrx::pg_sys;

/// Runs `body`, and undoes all that it wrote. What it returns must hold nothing of PostgreSQL's.
pub fn rolled_back<T>(body: impl FnOnce() -> T) -> T {
    // SAFETY: a function that may write may begin a subtransaction. It is ended below, and the
    // caller's memory context outlives it.
    let (context, owner) = unsafe {
        let outer = (pg_sys::CurrentMemoryContext, pg_sys::CurrentResourceOwner);
        pg_sys::BeginInternalSubTransaction(std::ptr::null());
        pg_sys::CurrentMemoryContext = outer.0;
        outer
    };
    // An error must not leave the subtransaction open, or its handler would end the wrong one.
    let outcome = catch_unwind(AssertUnwindSafe(body));
    // SAFETY: it is the innermost subtransaction, and both were current before it began.
    unsafe {
        pg_sys::RollbackAndReleaseCurrentSubTransaction();
        (pg_sys::CurrentMemoryContext, pg_sys::CurrentResourceOwner) = (context, owner);
    }
    outcome.unwrap_or_else(|error| resume_unwind(error))
}
