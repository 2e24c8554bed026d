//! Memory contexts, for what PostgreSQL allocates on the library's behalf. Rust's own memory is the
//! concern of [`allocator`](super::allocator).

use pgrx::pg_sys;

use super::ffi::global;

/// A temporary memory context. It is the current one while this guard lives, and is freed with it.
///
/// # Requirements
/// Guards are dropped in the reverse order of their making, as local variables are. Nothing that
/// PostgreSQL allocated meanwhile, such as a detoasted value, is used after the drop.
pub struct Scratch {
    own: pg_sys::MemoryContext,
    outer: pg_sys::MemoryContext,
}

impl Scratch {
    pub fn enter() -> Self {
        let outer = global!(CurrentMemoryContext);
        // SAFETY: a backend always has a current context to be the parent. The name is static, as
        // PostgreSQL requires, and the sizes are its defaults.
        let own = unsafe {
            pg_sys::AllocSetContextCreateInternal(
                outer,
                c"pg_rights".as_ptr(),
                pg_sys::ALLOCSET_DEFAULT_MINSIZE as _,
                pg_sys::ALLOCSET_DEFAULT_INITSIZE as _,
                pg_sys::ALLOCSET_DEFAULT_MAXSIZE as _,
            )
        };
        // SAFETY: `own` lives until `drop` has switched back to `outer`.
        unsafe { pg_sys::CurrentMemoryContext = own };
        Self { own, outer }
    }
}

impl Drop for Scratch {
    fn drop(&mut self) {
        // SAFETY: `outer` is the parent of `own`, and so outlives it.
        unsafe { pg_sys::CurrentMemoryContext = self.outer };
        // After an error, open scans may still point into `own`. It is then freed with its parent,
        // once the abort has released them.
        if !std::thread::panicking() {
            // SAFETY: `own` is no longer current, and by the requirements nothing in it is used
            // again.
            unsafe { pg_sys::MemoryContextDelete(self.own) };
        }
    }
}

/// Makes an existing memory context the current one while this guard lives.
pub struct InContext {
    outer: pg_sys::MemoryContext,
}

impl InContext {
    /// # Safety
    /// Both `context` and the context that is current now outlive the guard.
    pub unsafe fn enter(context: pg_sys::MemoryContext) -> Self {
        let outer = global!(CurrentMemoryContext);
        // SAFETY: the caller guarantees that `context` lives until `drop` has switched back.
        unsafe { pg_sys::CurrentMemoryContext = context };
        Self { outer }
    }
}

impl Drop for InContext {
    fn drop(&mut self) {
        // SAFETY: the caller of `enter` guarantees that `outer` still exists.
        unsafe { pg_sys::CurrentMemoryContext = self.outer }
    }
}

/// Asks the processor to start loading the memory at `address`, which need not be valid.
#[inline(always)]
pub(super) fn prefetch(address: *const u8) {
    #[cfg(target_arch = "x86_64")]
    // SAFETY: every x86-64 processor has the instruction, and it never faults.
    unsafe {
        use std::arch::x86_64::{_MM_HINT_T0, _mm_prefetch};
        _mm_prefetch::<_MM_HINT_T0>(address.cast());
    }
    #[cfg(not(target_arch = "x86_64"))]
    let _ = address;
}

/// The same for the header and the first columns of a heap tuple, which take two cache lines.
#[inline(always)]
pub(super) fn prefetch_tuple(header: *const u8) {
    prefetch(header);
    prefetch(header.wrapping_add(64));
}
