//! Running the two children that `PlannerInfo::distance_paths` has planned.
//!
//! One row is the *current* one: the last that was read, from either child or from the rows that were
//! held back. Its slot has the node's output columns, then its TID, its distance, and whether that is
//! within the query's bounds.

use std::ffi::CStr;
use std::ptr::null_mut;

use pgrx::pg_sys::{self, TupleTableSlot};

use super::scan_node::ScanNode;
use super::slot::{self, ResultSlot};
use crate::pg::guc;
use crate::pg::plan::{Expr, NodeRef};

type PlanState<'q> = NodeRef<'q, pg_sys::PlanState>;

pub struct DistanceScans<'q> {
    node: ScanNode<'q>,
    by_index: PlanState<'q>,
    /// `by_index` itself, or the scan under it.
    index_scan: NodeRef<'q, pg_sys::IndexScanState>,
    has_searched: bool,
    sorted: PlanState<'q>,
    /// The node's expressions.
    numbers: Vec<*mut pg_sys::ExprState>,
    held: *mut pg_sys::Tuplestorestate,
    held_slot: *mut TupleTableSlot,
    /// Null if there is no current row.
    current: *mut TupleTableSlot,
}

#[derive(Clone, Copy)]
pub struct Neighbor {
    /// The row's block and offset.
    pub tid: (u32, u16),
    pub distance: Option<f64>,
    /// False if the query has a condition such as `distance < 0.3`, and the row fails it.
    pub is_within_bounds: bool,
}

impl<'q> DistanceScans<'q> {
    /// # Panics
    /// If the node has other children than those two, or an expression that is not a `bigint`.
    pub fn new(node: ScanNode<'q>) -> Self {
        let (estate, plan) = (node.estate().as_ptr(), *node.plan().fields());
        // A sort that may be read again would keep its rows, even for another bound.
        let rereading =
            pg_sys::EXEC_FLAG_REWIND | pg_sys::EXEC_FLAG_BACKWARD | pg_sys::EXEC_FLAG_MARK;
        let flags = node.flags() & !(rereading as i32);
        // SAFETY: `custom_plans` is a list of plans.
        let plans = unsafe { NodeRef::<pg_sys::Plan>::from_list(plan.custom_plans) };
        // SAFETY: the plans belong to this execution, and `custom_ps` is the list of their states.
        let begin = |plan: NodeRef<'q, pg_sys::Plan>| unsafe {
            let (state, node) = (pg_sys::ExecInitNode(plan.as_ptr(), estate, flags), node.as_ptr());
            (*node).custom_ps = pg_sys::lappend((*node).custom_ps, state.cast());
            PlanState::from_ptr(state)
        };
        let children: Vec<_> = plans.into_iter().map(begin).collect();
        let (&[by_index, sorted], Some(index_scan)) =
            (&children[..], children.first().copied().and_then(index_scan_inside))
        else {
            pgrx::error!("the plan of a search for nearest rows has been altered")
        };
        // SAFETY: the scan has not run yet. With this, it counts the rows that its filter drops.
        unsafe {
            let counters = &raw mut (*index_scan.as_ptr()).ss.ps.instrument;
            if (*counters).is_null() {
                let rows = pg_sys::InstrumentOption::INSTRUMENT_ROWS as i32;
                *counters = pg_sys::InstrAlloc(1, rows, false);
            }
        }
        // SAFETY: `custom_exprs` is a list of expressions without columns.
        let numbers = unsafe { Expr::from_list(plan.custom_exprs) }.into_iter().map(|expr| {
            assert!(expr.type_id() == pg_sys::INT8OID, "expected a bigint");
            // SAFETY: the expression is from this node's plan.
            unsafe { pg_sys::ExecInitExpr(expr.as_ptr(), node.as_ptr().cast()) }
        });
        // SAFETY: a node begins in the query's memory, where the store and the slot then are.
        let (held, held_slot) = unsafe {
            let columns = pg_sys::ExecGetResultType(by_index.as_ptr());
            let kind = &raw const pg_sys::TTSOpsMinimalTuple;
            let store = pg_sys::tuplestore_begin_heap(false, false, pg_sys::work_mem);
            (store, pg_sys::ExecInitExtraTupleSlot(estate, columns, kind))
        };
        let numbers = numbers.collect();
        Self {
            node,
            by_index,
            index_scan,
            has_searched: false,
            sorted,
            numbers,
            held,
            held_slot,
            current: null_mut(),
        }
    }

    /// The present values of the node's expressions, with None for NULL.
    pub fn numbers(&self) -> Vec<Option<i64>> {
        let context = self.node.plan_state().ps_ExprContext;
        let evaluate = |state: &*mut pg_sys::ExprState| {
            let mut is_null = false;
            // SAFETY: `new` made the state for this node, and it needs no row in `context`.
            let value = unsafe { pg_sys::ExecEvalExprSwitchContext(*state, context, &mut is_null) };
            (!is_null).then(|| value.value() as i64)
        };
        self.numbers.iter().map(evaluate).collect()
    }

    /// Begins a new search of the index, with `setting` in force, and reads its first row.
    pub fn start_index(&mut self, setting: Option<(&CStr, &str)>) -> Option<Neighbor> {
        self.current = null_mut();
        // An index may read its settings only as a scan begins, and not on a rescan.
        // SAFETY: the node is live, and begins a new scan if it has no descriptor.
        unsafe {
            let scan = (&raw mut (*self.index_scan.as_ptr()).iss_ScanDesc).replace(null_mut());
            if !scan.is_null() {
                pg_sys::index_endscan(scan);
            }
            if std::mem::replace(&mut self.has_searched, true) {
                pg_sys::ExecReScan(self.by_index.as_ptr());
            }
        }
        guc::with_settings(setting.as_slice(), || self.next_from_index())
    }

    pub fn next_from_index(&mut self) -> Option<Neighbor> {
        self.read(self.by_index)
    }

    /// How many of the index's rows have failed the conditions, in all searches so far.
    pub fn dropped_from_index(&self) -> f64 {
        // SAFETY: `new` saw to it that the scan has counters.
        let counters = unsafe { &*self.index_scan.fields().ss.ps.instrument };
        counters.nfiltered1 + counters.nfiltered2
    }

    /// Sorts the rows anew, and reads the first. With `max_rows`, no more than that may be read.
    pub fn start_sorted(&mut self, max_rows: Option<i64>) -> Option<Neighbor> {
        // SAFETY: the child is initialized and has not ended. A negative bound is none.
        unsafe {
            pg_sys::ExecReScan(self.sorted.as_ptr());
            pg_sys::ExecSetTupleBound(max_rows.unwrap_or(-1), self.sorted.as_ptr());
        }
        self.next_sorted()
    }

    pub fn next_sorted(&mut self) -> Option<Neighbor> {
        self.read(self.sorted)
    }

    /// Keeps a copy of the current row, for [`Self::next_held`].
    pub fn hold(&mut self) {
        if !self.current.is_null() {
            // SAFETY: the slot holds a row, and the store is open until `end`.
            unsafe { pg_sys::tuplestore_puttupleslot(self.held, self.current) };
        }
    }

    pub fn next_held(&mut self) -> Option<Neighbor> {
        let (forward, copy) = (true, true);
        // SAFETY: the store is open, and the slot is of the kind that it fills. It empties the
        // slot if there is no row.
        self.node.in_query_memory(|| unsafe {
            pg_sys::tuplestore_gettupleslot(self.held, forward, copy, self.held_slot)
        });
        self.make_current(self.held_slot)
    }

    pub fn forget_held(&mut self) {
        // SAFETY: the store is open, and no slot points into it.
        unsafe { pg_sys::tuplestore_clear(self.held) };
    }

    fn read(&mut self, child: PlanState<'q>) -> Option<Neighbor> {
        // SAFETY: the child is initialized, and has not ended.
        self.make_current(unsafe { pg_sys::ExecProcNode(child.as_ptr()) })
    }

    fn make_current(&mut self, row: *mut TupleTableSlot) -> Option<Neighbor> {
        self.current = null_mut();
        // SAFETY: it is null, or the slot of a child or of the store.
        if unsafe { row.as_ref() }.is_none_or(slot::is_empty) {
            return None;
        }
        self.current = row;
        let [tid, distance, is_within] = [0, 1, 2].map(|nth| self.column_count() + nth);
        // SAFETY: the slot holds a row with these three columns, and a stored row has a TID.
        unsafe {
            pg_sys::slot_getallattrs(row);
            let tid = *(*(*row).tts_values.add(tid)).cast_mut_ptr::<pg_sys::ItemPointerData>();
            let bits = (*(*row).tts_values.add(distance)).value();
            let type_id = pg_sys::SPI_gettypeid((*row).tts_tupleDescriptor, distance as i32 + 1);
            let value = match type_id {
                pg_sys::FLOAT4OID => f32::from_bits(bits as u32).into(),
                _ => f64::from_bits(bits as u64),
            };
            Some(Neighbor {
                tid: pgrx::itemptr::item_pointer_get_both(tid),
                distance: (!*(*row).tts_isnull.add(distance)).then_some(value),
                is_within_bounds: !*(*row).tts_isnull.add(is_within)
                    && (*(*row).tts_values.add(is_within)).value() != 0,
            })
        }
    }

    fn column_count(&self) -> usize {
        // SAFETY: a custom scan that has begun has the descriptor of its result.
        unsafe { (*self.node.plan_state().ps_ResultTupleDesc).natts as usize }
    }

    /// The current row, with the node's output columns. It lasts until another is read.
    pub fn current_row(&self) -> ResultSlot<'q> {
        let (result, scanned) = (self.node.plan_state().ps_ResultTupleSlot, self.node.table_slot());
        let (row, count) = (self.current, self.column_count());
        if row.is_null() {
            return ResultSlot::END;
        }
        // SAFETY: the result slot is virtual, and has the first `count` columns of the current row,
        // which `make_current` has unpacked.
        unsafe {
            pg_sys::ExecClearTuple(result);
            (*result).tts_values.copy_from((*row).tts_values, count);
            (*result).tts_isnull.copy_from((*row).tts_isnull, count);
            pg_sys::ExecStoreVirtualTuple(result);
        }
        // `WHERE CURRENT OF` takes the TID from the node's slot for the table.
        // SAFETY: nothing else uses that slot, and the TID follows the output columns.
        unsafe {
            pg_sys::ExecStoreAllNullTuple(scanned);
            (*scanned).tts_tid = *(*(*row).tts_values.add(count)).cast_mut_ptr();
            (*scanned).tts_tableOid = self.node.table_id();
            ResultSlot::new(result)
        }
    }

    /// Tells the children which parameters have changed. Each starts over when it is next started.
    pub fn rescan(&mut self) {
        self.current = null_mut();
        let changed = self.node.plan_state().chgParam;
        for child in [self.by_index, self.sorted] {
            // SAFETY: the child is initialized, and `changed` is null or the node's parameters.
            unsafe { pg_sys::UpdateChangedParamSet(child.as_ptr(), changed) };
        }
    }

    /// Nothing can be read afterwards.
    pub fn end(&mut self) {
        self.current = null_mut();
        // SAFETY: the executor ends a node once, and calls nothing else on it afterwards.
        unsafe {
            pg_sys::tuplestore_end(self.held);
            pg_sys::ExecEndNode(self.by_index.as_ptr());
            pg_sys::ExecEndNode(self.sorted.as_ptr());
        }
    }
}

/// A condition without columns puts a Result on top of the scan.
fn index_scan_inside(child: PlanState<'_>) -> Option<NodeRef<'_, pg_sys::IndexScanState>> {
    // SAFETY: `lefttree` is null or the node's input.
    let input = || unsafe { PlanState::from_nullable(child.fields().lefttree) };
    child.downcast().or_else(|| index_scan_inside(input()?))
}
