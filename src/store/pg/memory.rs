//! Memory: how much the library holds, and scratch space for PostgreSQL's own allocations.

use std::alloc::{GlobalAlloc, Layout, System};
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use pgrx::pg_sys;

static HELD: AtomicUsize = AtomicUsize::new(0);
/// About what the system's allocator adds to each block.
const OVERHEAD: usize = 16;

struct Counting;

#[global_allocator]
static ALLOCATOR: Counting = Counting;

/// Not an atomic sum, which costs more, and which a backend's one thread does not need.
fn count(added: usize, removed: usize) {
    HELD.store(HELD.load(Relaxed).wrapping_add(added).wrapping_sub(removed), Relaxed);
}

// SAFETY: every call goes to the system's allocator unchanged.
unsafe impl GlobalAlloc for Counting {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        count(layout.size() + OVERHEAD, 0);
        // SAFETY: the caller keeps the contract of `alloc`.
        unsafe { System.alloc(layout) }
    }

    unsafe fn dealloc(&self, block: *mut u8, layout: Layout) {
        count(0, layout.size() + OVERHEAD);
        // SAFETY: the caller keeps the contract of `dealloc`.
        unsafe { System.dealloc(block, layout) }
    }

    unsafe fn realloc(&self, block: *mut u8, layout: Layout, size: usize) -> *mut u8 {
        count(size, layout.size());
        // SAFETY: the caller keeps the contract of `realloc`.
        unsafe { System.realloc(block, layout, size) }
    }
}

/// The bytes that the library has allocated and not freed.
pub fn held() -> usize {
    HELD.load(Relaxed)
}

/// Has the system's allocator give back the pages that were freed, which glibc would keep.
pub fn give_back() {
    #[cfg(target_env = "gnu")]
    {
        unsafe extern "C" {
            safe fn malloc_trim(keep: usize) -> i32;
        }
        malloc_trim(0);
    }
}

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
