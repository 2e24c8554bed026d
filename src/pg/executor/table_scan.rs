//! A sequential scan of the node's table.

use std::ptr::null_mut;

use pgrx::pg_sys;

use super::guard::Unguarded;
use super::scan_node::ScanNode;
use super::shared_memory::SharedMemory;
use super::slot::TableRow;

// Declared again, to be called without pgrx's guard.
unsafe extern "C-unwind" {
    fn MemoryContextReset(context: pg_sys::MemoryContext);
}

/// Reads the table's rows into the node's own slot, under the query's snapshot.
pub struct TableScan<'q> {
    node: ScanNode<'q>,
    /// Null while no scan is open.
    scan: pg_sys::TableScanDesc,
}

impl<'q> TableScan<'q> {
    /// A scan that is not open yet, and so has no rows.
    pub fn new(node: ScanNode<'q>) -> Self {
        Self { node, scan: null_mut() }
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
        if !self.scan.is_null() {
            // SAFETY: the scan is open, and has no keys.
            unsafe { pg_sys::table_rescan(self.scan, null_mut()) };
        }
    }

    pub fn close(&mut self) {
        let scan = std::mem::replace(&mut self.scan, null_mut());
        if !scan.is_null() {
            // SAFETY: the scan was open, and nothing points to it any more.
            unsafe { pg_sys::table_endscan(scan) };
        }
    }

    /// Reads on, in the executor's present direction, until the node's slot holds a row that
    /// `passes`. False at the end of the table.
    ///
    /// `passes` runs guarded, in a memory context that is reset after each row. EXPLAIN ANALYZE
    /// counts the rows that it rejects as "Rows Removed by Filter".
    #[inline(always)]
    pub fn next_passing(
        &mut self,
        unguarded: &mut Unguarded,
        mut passes: impl FnMut(TableRow<'_>) -> bool,
    ) -> bool {
        let (node, scan, slot) = (self.node, self.scan, self.node.table_slot());
        // SAFETY: an open table has its access method.
        let read_next = unsafe { (*(*node.table()).rd_tableam).scan_getnextslot };
        let (Some(read_next), false) = (read_next, scan.is_null()) else { return false };
        // SAFETY: a scan node always has its expression context.
        let row_memory = unsafe { (*node.plan_state().ps_ExprContext).ecxt_per_tuple_memory };
        let direction = node.estate().fields().es_direction;
        let current_memory = &raw mut pg_sys::CurrentMemoryContext;
        // SAFETY: the scan is open, and the slot was made for its table. The token allows an error
        // to jump over this frame.
        while unsafe { read_next(scan, direction, slot) } {
            // SAFETY: `row_memory` is live. If there is an error, the abort sets the current
            // context.
            let outer_memory = unsafe { current_memory.replace(row_memory) };
            // SAFETY: the slot has just been filled. `passes` cannot keep the row, and without the
            // token it cannot read another.
            let row = unsafe { TableRow::new(slot) };
            let has_passed = unguarded.guarded(
                #[inline(always)]
                || passes(row),
            );
            // SAFETY: `outer_memory` was current a moment ago. Nothing uses `row_memory` any more.
            unsafe {
                current_memory.write(outer_memory);
                if !(*row_memory).isReset {
                    MemoryContextReset(row_memory);
                }
            }
            if has_passed {
                return true;
            }
            // SAFETY: `instrument` is null, or the node's own counters.
            if let Some(counters) = unsafe { node.plan_state().instrument.as_mut() } {
                counters.nfiltered1 += 1.0;
            }
        }
        false
    }
}
