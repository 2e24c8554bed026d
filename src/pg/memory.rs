//! Memory contexts, for what PostgreSQL allocates on the library's behalf.

use pgrx::pg_sys;

/// While it lives, PostgreSQL allocates in a context that goes with it.
pub struct Scratch {
    own: pg_sys::MemoryContext,
    outer: pg_sys::MemoryContext,
}

impl Scratch {
    pub fn enter() -> Self {
        // SAFETY: there always is a current context, and these are the default sizes.
        unsafe {
            let outer = pg_sys::CurrentMemoryContext;
            let (least, first, most) = (
                pg_sys::ALLOCSET_DEFAULT_MINSIZE,
                pg_sys::ALLOCSET_DEFAULT_INITSIZE,
                pg_sys::ALLOCSET_DEFAULT_MAXSIZE,
            );
            let own = pg_sys::AllocSetContextCreateInternal(
                outer,
                c"pg_rights".as_ptr(),
                least as _,
                first as _,
                most as _,
            );
            pg_sys::CurrentMemoryContext = own;
            Self { own, outer }
        }
    }
}

impl Drop for Scratch {
    fn drop(&mut self) {
        // SAFETY: `outer` outlives its child. In an error the child goes with it, after the
        // abort has released whatever still points into it.
        unsafe {
            pg_sys::CurrentMemoryContext = self.outer;
            if !std::thread::panicking() {
                pg_sys::MemoryContextDelete(self.own);
            }
        }
    }
}

/// While it lives, PostgreSQL allocates in another context.
pub struct InContext(pg_sys::MemoryContext);

impl InContext {
    /// # Safety
    /// `context` outlives it.
    pub unsafe fn enter(context: pg_sys::MemoryContext) -> Self {
        // SAFETY: by the caller's promise.
        Self(unsafe { std::ptr::replace(&raw mut pg_sys::CurrentMemoryContext, context) })
    }
}

impl Drop for InContext {
    fn drop(&mut self) {
        // SAFETY: it was the current context before.
        unsafe { pg_sys::CurrentMemoryContext = self.0 }
    }
}
