//! The library's own memory: how much it holds, and failing with an ERROR before it runs out.
//!
//! When an allocation fails, Rust aborts the process, and the postmaster then ends every session.
//! An allocator can neither unwind nor raise an ERROR, so the library has to stop earlier:
//!
//! - [`checkpoint`] runs in every long loop. Whenever the library has grown, it makes sure that the
//!   process could still allocate as much again, which covers a copy or a growing collection.
//! - [`ensure_room`] runs before a step that builds much more than it is given, such as parsing JSON.
//! - A small reserve is given up when an allocation fails all the same, because PostgreSQL has used
//!   the room. It lasts until the next checkpoint.
//!
//! If even that is not enough, the session ends with FATAL, which leaves the others running.

use std::alloc::{GlobalAlloc, Layout, System};
use std::ffi::c_void;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicPtr, AtomicUsize};

use super::report;
use crate::model::{Code, Error, Result};

/// About what the system's allocator adds to each block.
const OVERHEAD: usize = 16;
const RESERVE_BYTES: usize = 4 << 20;
/// Growth by less than this is left to the reserve.
const SMALL: usize = 1 << 20;

// A backend has one thread, so these are only loaded and stored, which costs less than an atomic sum.
static HELD: AtomicUsize = AtomicUsize::new(0);
/// The largest block of this transaction.
static LARGEST: AtomicUsize = AtomicUsize::new(0);
/// A checkpoint looks for room once more than this is held.
static CHECKED_UP_TO: AtomicUsize = AtomicUsize::new(0);
static RESERVE: AtomicPtr<c_void> = AtomicPtr::new(std::ptr::null_mut());
static IS_EXHAUSTED: AtomicBool = AtomicBool::new(false);

struct Counting;

#[cfg_attr(not(test), global_allocator)]
#[cfg_attr(test, allow(dead_code, reason = "it calls PostgreSQL, which unit tests run without"))]
static ALLOCATOR: Counting = Counting;

fn count(added: usize, removed: usize) {
    HELD.store(HELD.load(Relaxed).wrapping_add(added).wrapping_sub(removed), Relaxed);
    LARGEST.store(LARGEST.load(Relaxed).max(added), Relaxed);
}

#[inline]
fn or_from_reserve(allocate: impl Fn() -> *mut u8) -> *mut u8 {
    let block = allocate();
    if block.is_null() { from_reserve(&allocate) } else { block }
}

#[cold]
fn from_reserve(allocate: &dyn Fn() -> *mut u8) -> *mut u8 {
    unmap(RESERVE.swap(std::ptr::null_mut(), Relaxed), RESERVE_BYTES);
    CHECKED_UP_TO.store(0, Relaxed);
    let block = allocate();
    if block.is_null() {
        IS_EXHAUSTED.store(true, Relaxed);
        report::end_session_out_of_memory();
    }
    block
}

// SAFETY: every call goes to the system's allocator unchanged, and none unwinds.
unsafe impl GlobalAlloc for Counting {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        count(layout.size() + OVERHEAD, 0);
        // SAFETY: the caller keeps the contract of `alloc`.
        or_from_reserve(|| unsafe { System.alloc(layout) })
    }

    unsafe fn dealloc(&self, block: *mut u8, layout: Layout) {
        count(0, layout.size() + OVERHEAD);
        // SAFETY: the caller keeps the contract of `dealloc`.
        unsafe { System.dealloc(block, layout) }
    }

    unsafe fn realloc(&self, block: *mut u8, layout: Layout, size: usize) -> *mut u8 {
        count(size, layout.size());
        // SAFETY: the caller keeps the contract of `realloc`, and a failed try leaves the block as it is.
        or_from_reserve(|| unsafe { System.realloc(block, layout, size) })
    }
}

/// Takes that much of the process's allowance, without touching a page. Null if there is not as much.
fn map(bytes: usize) -> *mut c_void {
    let (access, kind) =
        (libc::PROT_READ | libc::PROT_WRITE, libc::MAP_PRIVATE | libc::MAP_ANONYMOUS);
    // SAFETY: a new mapping, at an address that the kernel chooses.
    let start = unsafe { libc::mmap(std::ptr::null_mut(), bytes, access, kind, -1, 0) };
    if start == libc::MAP_FAILED { std::ptr::null_mut() } else { start }
}

fn unmap(start: *mut c_void, bytes: usize) {
    if !start.is_null() {
        // SAFETY: both callers pass a mapping of `map` with its length, which nothing points into.
        unsafe { libc::munmap(start, bytes) };
    }
}

/// The bytes that the library has allocated and not freed.
pub fn held() -> usize {
    HELD.load(Relaxed)
}

/// Whether the session is ending in the middle of an allocation, so that the library's state must
/// not be touched.
pub fn is_exhausted() -> bool {
    IS_EXHAUSTED.load(Relaxed)
}

/// Refuses unless the process can allocate that much more.
#[inline]
pub fn ensure_room(bytes: usize) -> Result<()> {
    if bytes < SMALL { Ok(()) } else { probe(bytes) }
}

#[cold]
fn probe(bytes: usize) -> Result<()> {
    if RESERVE.load(Relaxed).is_null() {
        RESERVE.store(map(RESERVE_BYTES), Relaxed);
    }
    let room = map(bytes);
    unmap(room, bytes);
    if room.is_null() || RESERVE.load(Relaxed).is_null() {
        return Err(Error::new(Code::OutOfMemory, "out of memory")
            .detail(format!(
                "pg_rights holds {} MB, and needs room for {} MB more.",
                held() >> 20,
                bytes >> 20
            ))
            .hint("Pass less at a time, or let the server's processes use more memory."));
    }
    Ok(())
}

/// Raises an error if the statement was cancelled, or if memory is about to run out.
#[inline]
pub fn checkpoint() {
    pgrx::check_for_interrupts!();
    if held() > CHECKED_UP_TO.load(Relaxed) {
        look_for_room();
    }
}

#[cold]
fn look_for_room() {
    let step = SMALL.max(held() / 8);
    // A hash table that grows allocates twice its size before it frees anything.
    report::or_raise(|| probe(step + held().max(2 * LARGEST.load(Relaxed))));
    CHECKED_UP_TO.store(held() + step, Relaxed);
}

/// At the end of a transaction, which has freed what its statements built.
pub fn end_transaction() {
    LARGEST.store(0, Relaxed);
    CHECKED_UP_TO.store(CHECKED_UP_TO.load(Relaxed).min(held() + SMALL), Relaxed);
}

/// Has the system's allocator give back the pages that were freed, which glibc would keep.
pub fn give_back() {
    // SAFETY: it takes no pointer, and may be called at any time.
    #[cfg(target_env = "gnu")]
    unsafe {
        libc::malloc_trim(0)
    };
}
