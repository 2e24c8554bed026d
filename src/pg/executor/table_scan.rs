//! A sequential scan of the node's table, which returns only the rows that a judge lets pass.
//!
//! Going forward through a heap, it shows the judge a batch of a page's rows at once. It then steps
//! from one row that was not denied to the next, so the others are never put in a slot. Going backward,
//! or with another access method, the judge gets each row by itself.

use std::ptr::null_mut;

use pgrx::pg_sys::{self, ScanDirection};

use super::guard::Unguarded;
use super::heap_batch::HeapBatch;
use super::heap_page::{self, PageRows};
use super::scan_node::{RowMemory, ScanNode};
use super::shared_memory::SharedMemory;
use super::slot::TableRow;
use crate::model::{RowSet, Verdicts};
use crate::pg::plan::NodeRef;

/// Decides which rows a [`TableScan`] returns. Its methods run guarded, in a memory context that is
/// reset afterwards.
pub trait RowJudge<'q> {
    fn verdicts(&mut self, batch: &HeapBatch<'q>) -> Verdicts;

    /// For a row that is undecided, or in no batch.
    fn passes(&mut self, row: TableRow<'_>) -> bool;
}

/// Reads the table's rows into the node's own slot, under the query's snapshot.
pub struct TableScan<'q> {
    node: ScanNode<'q>,
    estate: NodeRef<'q, pg_sys::EState>,
    /// Null while no scan is open.
    scan: pg_sys::TableScanDesc,
    reads_heap_pages: bool,
    /// The batch that the scan is within. It is dropped before PostgreSQL moves the scan.
    batch: Option<JudgedBatch>,
}

struct JudgedBatch {
    page: PageRows,
    /// The rows ahead that are allowed or undecided.
    ahead: RowSet,
    undecided: RowSet,
    /// The first row that has been neither returned nor counted as removed.
    next: usize,
}

/// The verdict on the row that a scan has stepped to.
enum Step {
    Allowed,
    Undecided,
}

impl<'q> TableScan<'q> {
    /// A scan that is not open yet, and so has no rows.
    pub fn new(node: ScanNode<'q>) -> Self {
        Self { node, estate: node.estate(), scan: null_mut(), reads_heap_pages: false, batch: None }
    }

    /// Makes the scan ready to be read. One that is already open, or parallel, is kept.
    pub fn open(&mut self) {
        let node = self.node;
        if self.scan.is_null() {
            // SAFETY: the table and the snapshot last as long as the query, and there are no keys.
            let begin =
                || unsafe { pg_sys::table_beginscan(node.table(), node.snapshot(), 0, null_mut()) };
            self.scan = node.in_query_memory(begin);
        }
        // SAFETY: the scan is open.
        self.reads_heap_pages = unsafe { heap_page::reads_heap_pages(self.scan) };
        // `table_scan_getnextslot` sets this for each row. `next_passing` bypasses that function.
        // SAFETY: the node's slot is live.
        unsafe { (*node.table_slot()).tts_tableOid = node.table_id() };
    }

    /// Replaces the scan with one that shares the table's pages among the processes of a parallel
    /// query.
    pub fn join_parallel(&mut self, shared: SharedMemory<'q>) {
        self.close();
        let (table, state) = (self.node.table(), shared.table_scan());
        // SAFETY: the leader has initialized `state` for a parallel scan of this table.
        let begin = || unsafe { pg_sys::table_beginscan_parallel(table, state) };
        self.scan = self.node.in_query_memory(begin);
    }

    /// Starts over, if the scan is open.
    pub fn rescan(&mut self) {
        self.forget_verdicts();
        if !self.scan.is_null() {
            // SAFETY: the scan is open, and has no keys.
            unsafe { pg_sys::table_rescan(self.scan, null_mut()) };
        }
    }

    pub fn close(&mut self) {
        self.forget_verdicts();
        self.reads_heap_pages = false;
        let scan = std::mem::replace(&mut self.scan, null_mut());
        if !scan.is_null() {
            // SAFETY: the scan was open, and nothing points to it any more.
            unsafe { pg_sys::table_endscan(scan) };
        }
    }

    /// Has the rows ahead judged again, because the judge may have changed its mind.
    #[inline(always)]
    pub fn forget_verdicts(&mut self) {
        self.batch = None;
    }

    /// Steps to the next row that passes, if the present batch says which that is. Otherwise it does
    /// nothing, and returns false. This is all that most rows take.
    #[inline(always)]
    pub fn next_allowed(&mut self, unguarded: &mut Unguarded) -> bool {
        let is_forward = self.direction() == ScanDirection::ForwardScanDirection;
        let is_allowed = |batch: &JudgedBatch| {
            batch.ahead.iter().next().is_some_and(|row| !batch.undecided.contains(row))
        };
        is_forward && self.batch.as_ref().is_some_and(is_allowed) && self.step(unguarded).is_some()
    }

    /// Reads on, in the executor's present direction, until the node's slot holds a row that passes.
    /// False at the end of the table.
    ///
    /// EXPLAIN ANALYZE counts the other rows as "Rows Removed by Filter".
    #[inline(always)]
    pub fn next_passing(
        &mut self,
        unguarded: &mut Unguarded,
        judge: &mut impl RowJudge<'q>,
    ) -> bool {
        let direction = self.direction();
        if !self.reads_heap_pages || direction != ScanDirection::ForwardScanDirection {
            return self.next_of_single_rows(unguarded, judge, direction);
        }
        loop {
            match self.step(unguarded) {
                Some(Step::Allowed) => return true,
                Some(Step::Undecided) if self.present_row_passes(unguarded, judge) => return true,
                Some(Step::Undecided) => {}
                None if self.start_batch(unguarded, judge) => {}
                None => return false,
            }
        }
    }

    #[inline(always)]
    fn direction(&self) -> ScanDirection::Type {
        self.estate.fields().es_direction
    }

    /// Puts the next row of the batch that was not denied in the node's slot. None if there is none.
    #[inline(always)]
    fn step(&mut self, _: &mut Unguarded) -> Option<Step> {
        let batch = self.batch.as_mut()?;
        let row = batch.ahead.pop_first()?;
        let step = if batch.undecided.contains(row) { Step::Undecided } else { Step::Allowed };
        count_removed(self.node, row - std::mem::replace(&mut batch.next, row + 1));
        // SAFETY: the row is one of the batch, and the slot was made for the table. The token allows an
        // error to jump over this frame.
        unsafe {
            batch.page.move_to(row);
            batch.page.store(row, self.node.table_slot());
        }
        Some(step)
    }

    /// Skips the rest of the present batch, and has the next one judged. False at the end of the table.
    #[inline(never)]
    fn start_batch(&mut self, unguarded: &mut Unguarded, judge: &mut impl RowJudge<'q>) -> bool {
        if let Some(JudgedBatch { page, next, .. }) = self.batch.take() {
            count_removed(self.node, page.count() - next);
            // SAFETY: a batch has at least one row, and the scan is within it.
            unsafe { page.move_to(page.count() - 1) };
        }
        if !self.read_row(unguarded, ScanDirection::ForwardScanDirection) {
            return false;
        }
        // SAFETY: the caller has seen that the scan reads heap pages, and it has just returned a row.
        let page = unsafe { PageRows::from_present(self.scan) };
        page.prefetch();
        page.count_as_read();
        let verdicts = in_row_memory(self.node, unguarded, |memory| {
            // SAFETY: without the token, the judge cannot move the scan off the page. It gets only a
            // reference, and `memory` is current until it returns.
            judge.verdicts(&unsafe { HeapBatch::new(page, memory) })
        });
        let ahead = verdicts.not_denied() & RowSet::first(page.count());
        self.batch = Some(JudgedBatch { page, ahead, undecided: verdicts.undecided, next: 0 });
        true
    }

    #[inline(never)]
    fn next_of_single_rows(
        &mut self,
        unguarded: &mut Unguarded,
        judge: &mut impl RowJudge<'q>,
        direction: ScanDirection::Type,
    ) -> bool {
        self.forget_verdicts();
        while self.read_row(unguarded, direction) {
            if self.present_row_passes(unguarded, judge) {
                return true;
            }
        }
        false
    }

    /// Has the table's access method put its next row in the node's slot. False if there is none.
    #[inline(always)]
    fn read_row(&mut self, _: &mut Unguarded, direction: ScanDirection::Type) -> bool {
        // SAFETY: an open table has its access method.
        let read_next = unsafe { (*(*self.node.table()).rd_tableam).scan_getnextslot };
        let (Some(read_next), false) = (read_next, self.scan.is_null()) else { return false };
        // SAFETY: the scan is open, and the slot was made for its table. The token allows an error
        // to jump over this frame.
        unsafe { read_next(self.scan, direction, self.node.table_slot()) }
    }

    /// Asks about the row that has just been put in the node's slot.
    #[inline(never)]
    fn present_row_passes(&self, unguarded: &mut Unguarded, judge: &mut impl RowJudge<'q>) -> bool {
        // SAFETY: the slot is filled. The judge cannot keep the row, and without the token it cannot read
        // another.
        let row = unsafe { TableRow::new(self.node.table_slot()) };
        let has_passed = in_row_memory(self.node, unguarded, |_| judge.passes(row));
        count_removed(self.node, usize::from(!has_passed));
        has_passed
    }
}

/// Runs `body` guarded, in the node's memory for one row, and then resets that.
#[inline(always)]
fn in_row_memory<T: Copy>(
    node: ScanNode<'_>,
    unguarded: &mut Unguarded,
    body: impl FnOnce(RowMemory) -> T,
) -> T {
    let (memory, current) = (node.row_memory(), &raw mut pg_sys::CurrentMemoryContext);
    // SAFETY: the context is live. If there is an error, the abort sets the current context.
    let outer = unsafe { current.replace(memory.0) };
    let result = unguarded.guarded(|| body(memory));
    // SAFETY: `outer` was current a moment ago. The node has been asked for another row, so its parent
    // is done with what was allocated for the last.
    unsafe {
        current.write(outer);
        memory.reset();
    }
    result
}

#[inline(always)]
fn count_removed(node: ScanNode<'_>, rows: usize) {
    // SAFETY: `instrument` is null, or the node's own counters.
    if let Some(counters) = unsafe { node.plan_state().instrument.as_mut() } {
        counters.nfiltered1 += rows as f64;
    }
}
