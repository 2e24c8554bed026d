//! Looking ahead of a bitmap heap scan, to have its next pages loaded from disk and from memory.
//!
//! A user who sees little has about one row on each page. The scan then spends much of its time waiting
//! for memory: for the buffer's descriptor, the page's header, the line pointer and the tuple, each in
//! turn. PostgreSQL already walks ahead in the bitmap, to ask the kernel for the pages that are not in
//! its buffers. This takes the place of that walk, and for a page that is in a buffer, it also asks the
//! processor. It only gives hints, so it cannot change which rows the scan returns.
//!
//! Version 18 reads ahead by a stream, which is left alone.

use std::ptr::null_mut;

use pgrx::itemptr::item_pointer_get_block_number_no_check;
use pgrx::pg_sys::{self, BitmapHeapScanState, BlockNumber, PlanState, TupleTableSlot};

use crate::pg::ffi::global;
use crate::pg::memory::{prefetch, prefetch_tuple};
use crate::pg::plan::NodeRef;

// Declared again, to be called without pgrx's guard.
unsafe extern "C-unwind" {
    fn tbm_begin_iterate(bitmap: *mut pg_sys::TIDBitmap) -> *mut pg_sys::TBMIterator;
    fn tbm_iterate(iterator: *mut pg_sys::TBMIterator) -> *mut pg_sys::TBMIterateResult;
    fn tbm_end_iterate(iterator: *mut pg_sys::TBMIterator);
    fn PrefetchBuffer(
        table: pg_sys::Relation,
        fork: pg_sys::ForkNumber::Type,
        block: BlockNumber,
    ) -> pg_sys::PrefetchBufferResult;
}

/// The bounds on how many pages are asked for ahead. Between them, `effective_io_concurrency` decides.
const MIN_DISTANCE: usize = 6;
const MAX_DISTANCE: usize = 256;
/// How many pages ahead a tuple is asked for. Its line pointer has arrived by then.
const TUPLE_DISTANCE: usize = 2;

struct LookAhead {
    /// PostgreSQL's own function for the scan's next row.
    next_row: unsafe extern "C-unwind" fn(*mut PlanState) -> *mut TupleTableSlot,
    distance: usize,
    /// Null before the first row, and after the bitmap's last page.
    iterator: *mut pg_sys::TBMIterator,
    /// A ring of the pages that have been asked for. The scan has come to the first `reached` of the `asked`.
    pages: [AskedPage; MAX_DISTANCE],
    reached: usize,
    asked: usize,
}

#[derive(Clone, Copy)]
struct AskedPage {
    block: BlockNumber,
    /// The offset number of its first row in the bitmap.
    offset: pg_sys::OffsetNumber,
    /// The buffer that held it, or 0. It is not pinned, so it may hold another page by now.
    buffer: pg_sys::Buffer,
}

/// Has the bitmap heap scan that is `plan`, or that feeds it, look ahead.
///
/// The look-ahead moves only when the scan returns a row. So a scan with other conditions than the check,
/// which may reject most rows, keeps PostgreSQL's. So does a parallel scan, whose bitmap is shared.
///
/// # Safety
/// `plan` has been initialized and has not run. The current memory context lasts as long as it does.
pub(super) unsafe fn install(plan: NodeRef<'_, PlanState>) {
    let Some(scan) = plan.downcast::<BitmapHeapScanState>() else {
        // SAFETY: `lefttree` is null or the node's input.
        if let Some(input) = unsafe { NodeRef::from_nullable(plan.fields().lefttree) } {
            // SAFETY: the input was initialized with `plan`, and has not run either.
            unsafe { install(input) };
        }
        return;
    };
    // SAFETY: the node is live, and no other reference to it is held from here on.
    let scan = unsafe { &mut *scan.as_ptr() };
    // SAFETY: a node has its plan.
    if unsafe { (*scan.ss.ps.plan).parallel_aware } {
        return;
    }
    // SAFETY: a node has its plan, whose conditions are a list.
    let conditions = unsafe { (*scan.ss.ps.plan).qual.as_ref() }.map_or(0, |list| list.length);
    let (Some(next_row), 1, 1..) = (scan.ss.ps.ExecProcNodeReal, conditions, scan.prefetch_maximum)
    else {
        return;
    };
    let distance = (scan.prefetch_maximum as usize).clamp(MIN_DISTANCE, MAX_DISTANCE);
    // SAFETY: `palloc0` returns aligned memory of that size, and zeros are valid for the other fields. The
    // node has its expression context. That has a place for the values of aggregates, which no expression
    // of a scan reads, and a plan node has no other place for an extension's pointer.
    unsafe {
        let state = pg_sys::palloc0(size_of::<LookAhead>()).cast::<LookAhead>();
        (&raw mut (*state).next_row).write(next_row);
        (*state).distance = distance;
        (*scan.ss.ps.ps_ExprContext).ecxt_aggvalues = state.cast();
    }
    scan.prefetch_maximum = 0;
    scan.ss.ps.ExecProcNodeReal = Some(next_row_looking_ahead);
}

/// It is not guarded. It cannot panic, and owns nothing that an error would leave undropped.
///
/// # Safety
/// Only the executor calls this, for a node that [`install`] has set up.
unsafe extern "C-unwind" fn next_row_looking_ahead(node: *mut PlanState) -> *mut TupleTableSlot {
    let scan = node.cast::<BitmapHeapScanState>();
    // SAFETY: the node is a bitmap heap scan, and only this function uses its state. A scan that is not
    // initialized builds a new bitmap for its next row, and keeps that until it is rescanned.
    unsafe {
        let state = &mut *(*(*node).ps_ExprContext).ecxt_aggvalues.cast::<LookAhead>();
        let is_first = !(*scan).initialized;
        let row = (state.next_row)(node);
        if is_first {
            state.restart((*scan).tbm);
        }
        let present = (*scan).ss.ss_ScanTupleSlot;
        if u32::from((*present).tts_flags) & pg_sys::TTS_FLAG_EMPTY == 0 {
            let block = item_pointer_get_block_number_no_check((*present).tts_tid);
            state.move_past((*scan).ss.ss_currentRelation, block);
        }
        row
    }
}

impl LookAhead {
    /// # Safety
    /// `bitmap` is null, or complete and not shared. An error may jump over the caller's frames.
    unsafe fn restart(&mut self, bitmap: *mut pg_sys::TIDBitmap) {
        self.stop();
        (self.reached, self.asked) = (0, 0);
        if !bitmap.is_null() {
            // SAFETY: the bitmap no longer changes, and can have any number of iterators.
            self.iterator = unsafe { tbm_begin_iterate(bitmap) };
        }
    }

    fn stop(&mut self) {
        let iterator = std::mem::replace(&mut self.iterator, null_mut());
        if !iterator.is_null() {
            // SAFETY: this only frees the iterator, also if its bitmap has gone.
            unsafe { tbm_end_iterate(iterator) };
        }
    }

    /// The page that many places after the last that the scan has come to, if it has been asked for.
    fn ahead(&self, places: usize) -> Option<AskedPage> {
        let number = self.reached + places;
        self.pages.get(number % MAX_DISTANCE).copied().filter(|_| number < self.asked)
    }

    /// Takes note that the scan is at the page `present`, and asks for more pages.
    ///
    /// # Safety
    /// `table` is the scan's, and the iterator's bitmap is live. An error may jump over the caller's frames.
    #[inline(always)]
    unsafe fn move_past(&mut self, table: pg_sys::Relation, present: BlockNumber) {
        let reached_before = self.reached;
        while self.ahead(0).is_some_and(|page| page.block <= present) {
            self.reached += 1;
        }
        if self.reached == reached_before && self.reached < self.asked {
            return;
        }
        // The distance grows with the pages read, so that a scan that stops early has asked for few.
        let distance = self.distance.min(MIN_DISTANCE + self.reached);
        while !self.iterator.is_null() && self.asked - self.reached < distance {
            // SAFETY: the iterator is live. Its result is null, or lasts until the next call.
            match unsafe { tbm_iterate(self.iterator).as_ref() } {
                // SAFETY: the page is from the bitmap of this table.
                Some(page) if page.blockno > present => unsafe { self.ask_for(table, page) },
                Some(_) => {}
                None => self.stop(),
            }
        }
        if let Some(page) = self.ahead(TUPLE_DISTANCE) {
            page.prefetch_tuple();
        }
    }

    /// # Safety
    /// `page` is a result of `tbm_iterate` for the open `table`. An error may jump over the caller's frames.
    unsafe fn ask_for(&mut self, table: pg_sys::Relation, page: &pg_sys::TBMIterateResult) {
        // SAFETY: a positive count is that of the offsets which follow. A lossy page has none.
        let offset = if page.ntuples > 0 { unsafe { *page.offsets.as_ptr() } } else { 1 };
        // SAFETY: the table is open, and the block need not exist.
        let found =
            unsafe { PrefetchBuffer(table, pg_sys::ForkNumber::MAIN_FORKNUM, page.blockno) };
        let page = AskedPage { block: page.blockno, offset, buffer: found.recent_buffer };
        page.prefetch_header();
        if let Some(place) = self.pages.get_mut(self.asked % MAX_DISTANCE) {
            *place = page;
        }
        self.asked += 1;
    }
}

impl AskedPage {
    /// The start of its shared buffer, and the line pointer there. None if it was in no such buffer.
    fn in_memory(self) -> Option<(*const u8, *const pg_sys::ItemIdData)> {
        if self.buffer <= 0 {
            return None;
        }
        // SAFETY: it is the number of a shared buffer. A bitmap has only offsets that fit in a page.
        unsafe {
            let page = pg_sys::BufferGetBlock(self.buffer).cast::<pg_sys::PageHeaderData>();
            let items = (&raw const (*page).pd_linp).cast::<pg_sys::ItemIdData>();
            Some((page.cast(), items.add(usize::from(self.offset) - 1)))
        }
    }

    fn prefetch_header(self) {
        if let Some((page, item)) = self.in_memory() {
            let descriptors = global!(BufferDescriptors);
            prefetch(descriptors.wrapping_add(self.buffer as usize - 1).cast());
            prefetch(page);
            prefetch(item.cast());
        }
    }

    fn prefetch_tuple(self) {
        if let Some((page, item)) = self.in_memory() {
            // SAFETY: shared buffers are always mapped. Another process may be writing there, but whatever
            // is read only becomes the address of a prefetch.
            let offset = unsafe { item.read_volatile() }.lp_off();
            prefetch_tuple(page.wrapping_add(offset as usize));
        }
    }
}
