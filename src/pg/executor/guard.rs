//! Code that calls PostgreSQL without pgrx's guard.

use std::panic::AssertUnwindSafe;

use pgrx::pg_sys;

/// Given to the methods of a scan that run once for each row, which pgrx does not guard.
///
/// pgrx wraps each call into PostgreSQL in a `sigsetjmp`, to turn an error into a Rust panic. That
/// costs about as much as a scan's own work on a row. So the wrappers that read a row call
/// PostgreSQL directly, and demand this token. An error then jumps straight over the Rust frames
/// between them and the executor.
///
/// The token is borrowed mutably while guarded code runs. Such code therefore cannot read another
/// row, or reset the memory of the row that it is looking at.
///
/// # Requirements
/// Outside [`Self::guarded`], a function that holds the token must:
///
/// - own no local value that needs dropping, since an error would skip the destructor;
/// - not panic, since no Rust frame above would catch the panic. That rules out every wrapper that
///   can raise an error and does not take the token.
pub struct Unguarded(());

impl Unguarded {
    /// # Safety
    /// The caller is a callback that PostgreSQL has called directly, without `#[pg_guard]`, and
    /// that owns nothing that needs dropping.
    #[inline(always)]
    pub(super) unsafe fn new() -> Self {
        Self(())
    }

    /// Runs ordinary Rust code, and turns its panic into an error of PostgreSQL's. This is nearly
    /// free unless there is a panic.
    #[inline(always)]
    pub fn guarded<T>(&mut self, body: impl FnOnce() -> T) -> T {
        // SAFETY: the error jumps over the frames between here and PostgreSQL. Those hold the
        // token, and so own nothing that needs dropping.
        unsafe { pg_sys::panic::pgrx_extern_c_guard(AssertUnwindSafe(body)) }
    }
}
