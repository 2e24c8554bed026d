//! The executor's node for a custom scan of one table.

use std::ffi::CStr;

use pgrx::pg_sys::{self, CustomScanState, Oid, TupleTableSlot};

use super::slot::ResultSlot;
use crate::pg::memory::InContext;
use crate::pg::plan::{Expr, NodeRef};

// Declared again, to be called without pgrx's guard.
unsafe extern "C-unwind" {
    fn MemoryContextReset(context: pg_sys::MemoryContext);
}

/// A node's memory context for what is needed only while one row is looked at.
#[derive(Clone, Copy)]
pub(super) struct RowMemory(pub(super) pg_sys::MemoryContext);

impl RowMemory {
    /// # Safety
    /// The node has not ended, and nothing that was allocated in the context is used again.
    #[inline(always)]
    pub(super) unsafe fn reset(self) {
        // SAFETY: the caller guarantees that the context is live and unused. Resetting raises no error.
        unsafe {
            if !(*self.0).isReset {
                MemoryContextReset(self.0);
            }
        }
    }
}

/// A node that has begun. It, its plan, its open table and its slots last for `'q`.
#[derive(Clone, Copy)]
pub struct ScanNode<'q> {
    state: NodeRef<'q, CustomScanState>,
    // The node's own fields for the next two are overwritten while a child runs. See `ChildPlans`.
    table: pg_sys::Relation,
    table_slot: *mut TupleTableSlot,
    /// The `EXEC_FLAG_…` bits that it began with.
    flags: i32,
}

impl<'q> ScanNode<'q> {
    /// Sets the node up to read its table's own tuples. `ExecInitCustomScan` has prepared it for
    /// virtual tuples, so the slot, and the projection and filter that read the slot, are made
    /// anew.
    ///
    /// # Safety
    /// The arguments are those of `BeginCustomScan`, for a plan that `plan::CustomPath` or
    /// `plan::WrapperPath` made. `'q` ends no later than the execution of that plan.
    pub(super) unsafe fn begin(node: *mut CustomScanState, flags: i32) -> Self {
        // SAFETY: the executor has filled in the node, and opened the table that the plan names.
        let (scan, table) = unsafe { (&raw mut (*node).ss, (*node).ss.ss_currentRelation) };
        // SAFETY: these are the steps by which `ExecInitSeqScan` sets up the same fields.
        unsafe {
            let slot_kind = pg_sys::table_slot_callbacks(table);
            pg_sys::ExecInitScanTupleSlot((*scan).ps.state, scan, (*table).rd_att, slot_kind);
            pg_sys::ExecAssignScanProjectionInfo(scan);
            (*scan).ps.qual = pg_sys::ExecInitQual((*(*scan).ps.plan).qual, scan.cast());
        }
        // SAFETY: the node is live, and no other reference to it is held from here on.
        let scan = unsafe { &mut *scan };
        // The node may return a child's slot, so its parent must not count on one kind of slot.
        scan.ps.resultops = &raw const pg_sys::TTSOpsVirtual;
        scan.ps.resultopsset = true;
        scan.ps.resultopsfixed = false;
        let table_slot = scan.ss_ScanTupleSlot;
        // SAFETY: the node is in the query's memory context.
        Self { state: unsafe { NodeRef::from_ptr(node) }, table, table_slot, flags }
    }

    #[inline(always)]
    pub(super) fn as_ptr(self) -> *mut CustomScanState {
        self.state.as_ptr()
    }

    /// The fields that every plan node has. See [`NodeRef::fields`] for how long to keep them.
    #[inline(always)]
    pub(super) fn plan_state(&self) -> &pg_sys::PlanState {
        &self.state.fields().ss.ps
    }

    /// The state of the whole execution.
    #[inline(always)]
    pub(super) fn estate(self) -> NodeRef<'q, pg_sys::EState> {
        // SAFETY: every node that has begun points to its `EState`.
        unsafe { NodeRef::from_ptr(self.plan_state().state) }
    }

    pub(super) fn plan(self) -> NodeRef<'q, pg_sys::CustomScan> {
        // SAFETY: the plan of a `CustomScanState` is a `CustomScan`, and outlasts its execution.
        unsafe { NodeRef::from_ptr(self.plan_state().plan.cast()) }
    }

    #[inline(always)]
    pub(super) fn table(self) -> pg_sys::Relation {
        self.table
    }

    /// The node's own slot for the table's rows.
    #[inline(always)]
    pub(super) fn table_slot(self) -> *mut TupleTableSlot {
        self.table_slot
    }

    #[inline(always)]
    pub(super) fn row_memory(self) -> RowMemory {
        // SAFETY: a scan node always has its expression context.
        RowMemory(unsafe { (*self.plan_state().ps_ExprContext).ecxt_per_tuple_memory })
    }

    pub(super) fn snapshot(self) -> pg_sys::Snapshot {
        self.estate().fields().es_snapshot
    }

    pub(super) fn flags(self) -> i32 {
        self.flags
    }

    pub fn table_id(self) -> Oid {
        // SAFETY: the executor keeps the table open until the query ends.
        unsafe { (*self.table).rd_id }
    }

    /// The `private_data` of the custom path.
    pub fn private_data(self) -> Option<&'q [u8]> {
        let private = self.plan().fields().custom_private;
        // SAFETY: `custom_private` is a list of nodes.
        let node = unsafe { NodeRef::<pg_sys::Node>::from_list_at(private, 0) }?;
        let text = node.downcast::<pg_sys::String>()?.fields().sval;
        // SAFETY: a `String` node holds a C string, which lasts as long as the plan.
        Some(unsafe { CStr::from_ptr(text) }.to_bytes())
    }

    /// The `own_condition` of the custom path.
    pub fn own_condition(self) -> Option<Expr<'q>> {
        // SAFETY: `custom_exprs` is a list of expressions.
        unsafe { Expr::from_list_at(self.plan().fields().custom_exprs, 0) }
    }

    /// The `own_value` of the custom path.
    pub(super) fn own_value(self) -> Option<Expr<'q>> {
        // SAFETY: `custom_exprs` is a list of expressions.
        unsafe { Expr::from_list_at(self.plan().fields().custom_exprs, 1) }
    }

    /// Whether the node's parent may read it backward, as a SCROLL cursor does.
    pub fn may_scan_backward(self) -> bool {
        self.flags & pg_sys::EXEC_FLAG_BACKWARD as i32 != 0
    }

    /// Whether the plan was started by EXPLAIN, or with the instrumentation that EXPLAIN prints.
    pub fn is_explained(self) -> bool {
        self.estate().fields().es_instrument != 0
            || self.flags & pg_sys::EXEC_FLAG_EXPLAIN_ONLY as i32 != 0
    }

    /// Whether this is EvalPlanQual's copy of the node, and the executor supplies the one row of
    /// the table that is to be checked again. `ExecScan` then reads nothing from the table.
    #[inline(always)]
    pub fn is_rechecking_row(self) -> bool {
        // SAFETY: `es_epq_active` is null, or the state of the recheck that is running.
        let Some(recheck) = (unsafe { self.estate().fields().es_epq_active.as_ref() }) else {
            return false;
        };
        let position = self.plan().fields().scan.scanrelid as usize - 1;
        // SAFETY: the three arrays have an item for each entry of the range table.
        unsafe {
            *recheck.relsubs_done.add(position)
                || !(*recheck.relsubs_slot.add(position)).is_null()
                || !(*recheck.relsubs_rowmark.add(position)).is_null()
        }
    }

    /// If the node has no filter and no output columns, as under `count(*)`, stores the row without
    /// columns that [`Self::empty_row`] returns.
    pub fn prepare_empty_row(self) {
        let slot = self.plan_state().ps_ResultTupleSlot;
        let has_filter = !self.plan_state().qual.is_null();
        let has_columns = !self.plan().fields().scan.plan.targetlist.is_null();
        if has_filter || has_columns || slot.is_null() {
            return;
        }
        // SAFETY: it is the node's own result slot.
        unsafe { pg_sys::ExecStoreAllNullTuple(slot) };
    }

    /// The row that [`Self::prepare_empty_row`] has stored. It can be returned any number of times.
    #[inline(always)]
    pub fn empty_row(self) -> ResultSlot<'q> {
        // SAFETY: it is null or the node's own result slot.
        unsafe { ResultSlot::new(self.plan_state().ps_ResultTupleSlot) }
    }

    /// Runs `body` in the memory context that lasts as long as the query.
    pub fn in_query_memory<T>(self, body: impl FnOnce() -> T) -> T {
        // SAFETY: that context lasts for `'q`, and so beyond this call.
        let _entered = unsafe { InContext::enter(self.estate().fields().es_query_cxt) };
        body()
    }
}
