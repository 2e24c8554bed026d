//! The global allocator. It counts the library's own memory, so that the library can raise an ERROR
//! before that memory runs out.
//!
//! When an allocation fails, Rust aborts the process, and the postmaster then ends every session.
//! An allocator may neither unwind nor raise an ERROR, so the library has to stop earlier, at a
//! point where an error is safe. It finds out whether there is room by *probing*: it maps that much
//! memory and unmaps it again, without touching a page. There are three lines of defence:
//!
//! - [`checkpoint`] runs in every long loop. Whenever the library has grown, it makes sure that the
//!   process could still allocate as much again, which covers a copy or a growing collection.
//! - [`ensure_room`] runs before a step that builds much more than it is given, such as parsing
//!   JSON.
//! - An allocation may fail all the same, because PostgreSQL has used the room meanwhile. The
//!   allocator then gives up a small reserve and tries again. That is meant to last until the next
//!   checkpoint, which raises the ERROR unless it can map a new reserve.
//!
//! If even that is not enough, the session ends with FATAL, which leaves the other sessions
//! running.

use std::alloc::{GlobalAlloc, Layout, System};
use std::ffi::c_void;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicPtr, AtomicUsize};

use super::report;
use crate::model::{Code, Error, Result};

/// Roughly the bytes that the system's allocator adds to each block.
const BLOCK_OVERHEAD: usize = 16;
const RESERVE_BYTES: usize = 4 << 20;
/// Less than this is not worth a probe, because the reserve covers it.
const MIN_PROBE_BYTES: usize = 1 << 20;

// A backend has one thread, so these are only loaded and stored, which costs less than `fetch_add`.
static HELD: AtomicUsize = AtomicUsize::new(0);
/// The size of the largest block that was allocated in this transaction.
static LARGEST_BLOCK: AtomicUsize = AtomicUsize::new(0);
/// A checkpoint probes again once more than this is held.
static NEXT_PROBE_AT: AtomicUsize = AtomicUsize::new(0);
/// A mapping of `RESERVE_BYTES` that is never used. Null before the first probe, and once given up.
static RESERVE: AtomicPtr<c_void> = AtomicPtr::new(std::ptr::null_mut());
static IS_EXHAUSTED: AtomicBool = AtomicBool::new(false);

struct CountingAllocator;

#[cfg_attr(not(test), global_allocator)]
#[cfg_attr(test, allow(dead_code, reason = "it calls PostgreSQL, which unit tests run without"))]
static ALLOCATOR: CountingAllocator = CountingAllocator;

fn count(added: usize, removed: usize) {
    HELD.store(HELD.load(Relaxed).wrapping_add(added).wrapping_sub(removed), Relaxed);
    LARGEST_BLOCK.store(LARGEST_BLOCK.load(Relaxed).max(added), Relaxed);
}

#[inline]
fn allocate_or_retry(allocate: impl Fn() -> *mut u8) -> *mut u8 {
    let block = allocate();
    if block.is_null() { retry_without_reserve(&allocate) } else { block }
}

#[cold]
fn retry_without_reserve(allocate: &dyn Fn() -> *mut u8) -> *mut u8 {
    let reserve = RESERVE.swap(std::ptr::null_mut(), Relaxed);
    // SAFETY: `RESERVE` held null or a mapping of `RESERVE_BYTES`, and the swap took its only
    // pointer.
    unsafe { unmap(reserve, RESERVE_BYTES) };
    NEXT_PROBE_AT.store(0, Relaxed);
    let block = allocate();
    if block.is_null() {
        IS_EXHAUSTED.store(true, Relaxed);
        report::end_session_out_of_memory();
    }
    block
}

// SAFETY: each method passes its arguments to `System` unchanged and returns its result, so it
// keeps the promises that `System` keeps. None of them unwinds.
unsafe impl GlobalAlloc for CountingAllocator {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        count(layout.size() + BLOCK_OVERHEAD, 0);
        // SAFETY: the caller of `alloc` guarantees that `layout` is not empty.
        allocate_or_retry(|| unsafe { System.alloc(layout) })
    }

    unsafe fn dealloc(&self, block: *mut u8, layout: Layout) {
        count(0, layout.size() + BLOCK_OVERHEAD);
        // SAFETY: the caller guarantees that `block` came from this allocator, and so from
        // `System`, with this `layout`.
        unsafe { System.dealloc(block, layout) }
    }

    unsafe fn realloc(&self, block: *mut u8, layout: Layout, size: usize) -> *mut u8 {
        count(size, layout.size());
        // SAFETY: the caller guarantees that `block` came from `System` with this `layout`, and
        // that `size` is valid. A failed attempt leaves the block as it is, so it can be tried
        // again.
        allocate_or_retry(|| unsafe { System.realloc(block, layout, size) })
    }
}

/// Maps memory, which counts against the process's limits although no page is touched. Returns null
/// if the limits do not allow that much.
fn map(bytes: usize) -> *mut c_void {
    let (protection, flags) =
        (libc::PROT_READ | libc::PROT_WRITE, libc::MAP_PRIVATE | libc::MAP_ANONYMOUS);
    // SAFETY: the kernel chooses the address, so the new mapping replaces no existing one.
    let start = unsafe { libc::mmap(std::ptr::null_mut(), bytes, protection, flags, -1, 0) };
    if start == libc::MAP_FAILED { std::ptr::null_mut() } else { start }
}

/// # Safety
/// `start` is what [`map`] returned for `bytes`, and is not used again.
unsafe fn unmap(start: *mut c_void, bytes: usize) {
    if !start.is_null() {
        // SAFETY: the caller guarantees that this is a whole mapping, which nothing uses.
        unsafe { libc::munmap(start, bytes) };
    }
}

/// The bytes that the library has allocated and not freed.
pub fn held() -> usize {
    HELD.load(Relaxed)
}

/// Whether the session is ending in the middle of an allocation. The library's state may then be
/// half changed, so the callbacks that run during the exit must not touch it.
pub fn is_exhausted() -> bool {
    IS_EXHAUSTED.load(Relaxed)
}

/// Refuses unless the process can allocate that much more.
#[inline]
pub fn ensure_room(bytes: usize) -> Result<()> {
    if bytes < MIN_PROBE_BYTES { Ok(()) } else { probe(bytes) }
}

#[cold]
fn probe(bytes: usize) -> Result<()> {
    if RESERVE.load(Relaxed).is_null() {
        RESERVE.store(map(RESERVE_BYTES), Relaxed);
    }
    let room = map(bytes);
    // SAFETY: `room` was just mapped with this length, and is only compared with null afterwards.
    unsafe { unmap(room, bytes) };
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
    if held() > NEXT_PROBE_AT.load(Relaxed) {
        probe_for_growth();
    }
}

#[cold]
fn probe_for_growth() {
    let step = MIN_PROBE_BYTES.max(held() / 8);
    // A hash table that grows allocates twice its size before it frees anything.
    report::or_raise(|| probe(step + held().max(2 * LARGEST_BLOCK.load(Relaxed))));
    NEXT_PROBE_AT.store(held() + step, Relaxed);
}

/// Resets the measures of growth. The transaction has freed what its statements built, so the next
/// one must not rely on the room that was found for them.
pub fn end_transaction() {
    LARGEST_BLOCK.store(0, Relaxed);
    NEXT_PROBE_AT.store(NEXT_PROBE_AT.load(Relaxed).min(held() + MIN_PROBE_BYTES), Relaxed);
}

/// Returns freed pages to the operating system. glibc would otherwise keep them.
pub fn give_back() {
    // SAFETY: `malloc_trim` takes no pointer, and releases only memory that is already free.
    #[cfg(target_env = "gnu")]
    unsafe {
        libc::malloc_trim(0)
    };
}
