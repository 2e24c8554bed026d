//! Moving a sequential scan of a heap within its present page, without calling PostgreSQL.
//!
//! When such a scan comes to a page, PostgreSQL pins it, takes the predicate locks, and lists the
//! tuples that the snapshot shows in `rs_vistuples`. Then it returns them one by one, and all that it
//! keeps between two calls is `rs_cindex`, the place in that list of the last tuple. That is so from
//! version 15 to 18. Setting `rs_cindex` therefore skips tuples, and PostgreSQL goes on from there in
//! either direction.

use pgrx::pg_sys::{self, HeapScanDescData, ItemIdData, TupleTableSlot};

use crate::model::RowSet;
use crate::pg::{compat, memory};

// Declared again, to be called without pgrx's guard.
unsafe extern "C-unwind" {
    fn ExecStoreBufferHeapTuple(
        tuple: pg_sys::HeapTuple,
        slot: *mut TupleTableSlot,
        buffer: pg_sys::Buffer,
    ) -> *mut TupleTableSlot;
}

/// A run of visible tuples on the page that a scan is at. They are numbered from 0.
#[derive(Clone, Copy)]
pub(super) struct PageRows {
    scan: *mut HeapScanDescData,
    page: *mut pg_sys::PageHeaderData,
    /// The place of the first of them in `rs_vistuples`.
    first: usize,
    count: usize,
}

/// Whether `scan` is PostgreSQL's own scan of a heap, and lists the visible tuples of each page.
///
/// # Safety
/// `scan` is open.
pub(super) unsafe fn reads_heap_pages(scan: pg_sys::TableScanDesc) -> bool {
    // SAFETY: an open scan has its open table.
    let (flags, methods) = unsafe { ((*scan).rs_flags, (*(*scan).rs_rd).rd_tableam) };
    // SAFETY: it returns the address of a static struct.
    let heap_methods = unsafe { pg_sys::GetHeapamTableAmRoutine() };
    flags & pg_sys::ScanOptions::SO_ALLOW_PAGEMODE != 0 && std::ptr::eq(methods, heap_methods)
}

impl PageRows {
    /// The tuple that the scan has just returned, and as many of those after it as fit in a batch.
    ///
    /// # Safety
    /// `scan` [`reads_heap_pages`], and has just returned a tuple. The result is used only until
    /// PostgreSQL next moves, restarts or ends the scan.
    #[inline(always)]
    pub(super) unsafe fn from_present(scan: pg_sys::TableScanDesc) -> Self {
        let scan = scan.cast::<HeapScanDescData>();
        // SAFETY: the scan is one of a heap, and is at a tuple of a page that it keeps pinned.
        let (first, visible, page) = unsafe {
            let page = pg_sys::BufferGetBlock((*scan).rs_cbuf);
            ((*scan).rs_cindex as usize, (*scan).rs_ntuples as usize, page.cast())
        };
        Self { scan, page, first, count: (visible - first).min(RowSet::CAPACITY) }
    }

    #[inline(always)]
    pub(super) fn count(self) -> usize {
        self.count
    }

    /// The tuple's offset number, and its line pointer. The pin keeps both the pointer and the tuple
    /// from moving, so PostgreSQL too reads them without a lock.
    ///
    /// # Safety
    /// The page has that many visible tuples after the first of these.
    #[inline(always)]
    unsafe fn item(self, row: usize) -> (pg_sys::OffsetNumber, ItemIdData) {
        // SAFETY: the list has this place, and holds the offset numbers of line pointers on the page.
        unsafe {
            let visible = (&raw const (*self.scan).rs_vistuples).cast::<pg_sys::OffsetNumber>();
            let number = *visible.add(self.first + row);
            let items = (&raw const (*self.page).pd_linp).cast::<ItemIdData>();
            (number, *items.add(usize::from(number) - 1))
        }
    }

    /// # Safety
    /// As for [`Self::item`].
    #[inline(always)]
    pub(super) unsafe fn header(self, row: usize) -> *mut pg_sys::HeapTupleHeaderData {
        // SAFETY: the line pointer of a visible tuple holds its offset within the page.
        unsafe { self.page.byte_add(self.item(row).1.lp_off() as usize).cast() }
    }

    /// Has the table's statistics count these tuples as read. PostgreSQL has counted the first.
    pub(super) fn count_as_read(self) {
        // SAFETY: the scan and its table are open, and it has returned a row.
        unsafe { compat::count_rows_read((*self.scan).rs_base.rs_rd, self.count - 1) };
    }

    /// Has the processor load the page's visible tuples, if these are the first of them. It then waits
    /// for many at once.
    #[inline(always)]
    pub(super) fn prefetch(self) {
        // SAFETY: the scan is open.
        let visible = if self.first == 0 { unsafe { (*self.scan).rs_ntuples } } else { 0 };
        for row in 0..visible as usize {
            // SAFETY: the row is in the list of visible tuples.
            memory::prefetch_tuple(unsafe { self.header(row) }.cast());
        }
    }

    /// Has the scan go on after that tuple.
    ///
    /// # Safety
    /// `row` is below [`Self::count`].
    #[inline(always)]
    pub(super) unsafe fn move_to(self, row: usize) {
        // SAFETY: the scan is open, and that place is in its list of visible tuples.
        unsafe { (*self.scan).rs_cindex = (self.first + row) as _ };
    }

    /// Puts that tuple in `slot`, as `heap_getnextslot` would have.
    ///
    /// # Safety
    /// `row` is below [`Self::count`], and `slot` was made for the table. An error may jump over the
    /// caller's frames.
    #[inline(always)]
    pub(super) unsafe fn store(self, row: usize, slot: *mut TupleTableSlot) {
        // SAFETY: `rs_ctup` is where the scan keeps the tuple that it returns. It has the table's OID and
        // this page's block number from the first of these tuples.
        unsafe {
            let ((number, item), tuple) = (self.item(row), &raw mut (*self.scan).rs_ctup);
            (*tuple).t_data = self.page.byte_add(item.lp_off() as usize).cast();
            (*tuple).t_len = item.lp_len();
            (*tuple).t_self.ip_posid = number;
            ExecStoreBufferHeapTuple(tuple, slot, (*self.scan).rs_cbuf);
        }
    }
}
