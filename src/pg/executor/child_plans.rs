//! The children of a custom scan: other plans for the same table, of which one runs at a time.
//!
//! `WHERE CURRENT OF` finds a cursor's row by going down the plan to a scan of the table, and
//! reading that node's scan slot. It stops at a custom scan. So while a child runs, the custom
//! scan's node points to the slot of the scan inside that child.

use std::ptr::null_mut;

use pgrx::pg_sys::{self, NodeTag};

use super::guard::Unguarded;
use super::scan_node::ScanNode;
use super::slot::{self, ResultSlot, TableRow};
use crate::pg::plan::NodeRef;

type PlanState<'q> = NodeRef<'q, pg_sys::PlanState>;

/// A child is named by its position among the `children` of the custom path.
pub struct ChildPlans<'q> {
    node: ScanNode<'q>,
    children: Vec<Child<'q>>,
    running: Option<PlanState<'q>>,
    /// The scan inside the running child, if it is an index-only scan.
    index_only_scan: Option<NodeRef<'q, pg_sys::IndexOnlyScanState>>,
    /// The slot of the scan inside the running child, if that scan reads whole rows. Otherwise
    /// null.
    table_slot: *mut pg_sys::TupleTableSlot,
    /// Whether the node has been rescanned, so that a child may have run before.
    was_rescanned: bool,
}

struct Child<'q> {
    plan: NodeRef<'q, pg_sys::Plan>,
    /// The `EXEC_FLAG_…` bits to initialize it with.
    flags: i32,
    /// None until the child is needed.
    state: Option<PlanState<'q>>,
}

impl<'q> ChildPlans<'q> {
    /// The children at `forward_only` are never read backward, even if the node may be.
    pub fn new(node: ScanNode<'q>, forward_only: &[Option<usize>]) -> Self {
        // SAFETY: `custom_plans` is a list of plans.
        let plans = unsafe { NodeRef::from_list(node.plan().fields().custom_plans) };
        let children = plans.into_iter().enumerate().map(|(position, plan)| {
            let mut flags = node.flags();
            if forward_only.contains(&Some(position)) {
                flags &= !(pg_sys::EXEC_FLAG_BACKWARD as i32);
            }
            Child { plan, flags, state: None }
        });
        Self {
            node,
            children: children.collect(),
            running: None,
            index_only_scan: None,
            table_slot: null_mut(),
            was_rescanned: false,
        }
    }

    /// EXPLAIN shows only the children that are initialized. Otherwise each is when it first
    /// starts.
    pub fn initialize_all(&mut self) {
        for position in 0..self.children.len() {
            self.initialized(position);
        }
    }

    fn initialized(&mut self, position: usize) -> Option<PlanState<'q>> {
        let (node, child) = (self.node, self.children.get_mut(position)?);
        if child.state.is_none() {
            node.in_query_memory(|| {
                let (plan, estate) = (child.plan.as_ptr(), node.estate().as_ptr());
                // SAFETY: the plan belongs to this execution, and its state is made in the query's
                // memory.
                let state =
                    unsafe { PlanState::from_ptr(pg_sys::ExecInitNode(plan, estate, child.flags)) };
                #[cfg(not(feature = "pg18"))]
                // SAFETY: the state has just been initialized, in the query's memory.
                unsafe {
                    super::bitmap_prefetch::install(state);
                }
                child.state = Some(state);
                let node = node.as_ptr();
                // SAFETY: `custom_ps` is the node's list of its children's states.
                unsafe {
                    (*node).custom_ps = pg_sys::lappend((*node).custom_ps, state.as_ptr().cast())
                };
            });
        }
        child.state
    }

    fn states(&self) -> impl Iterator<Item = PlanState<'q>> {
        self.children.iter().filter_map(|child| child.state)
    }

    /// Makes a child the running one, and returns its first row. None if there is no such child.
    ///
    /// With `max_rows`, no more rows than that may be read, and a sort keeps only that many.
    pub fn start(&mut self, position: usize, max_rows: Option<i64>) -> Option<ResultSlot<'q>> {
        let child = self.initialized(position)?;
        if self.was_rescanned {
            // SAFETY: the child is initialized, and has not ended.
            unsafe { pg_sys::ExecReScan(child.as_ptr()) };
        }
        if let Some(max_rows) = max_rows {
            // SAFETY: the child is initialized, and has returned no row since it was last
            // rescanned.
            unsafe { pg_sys::ExecSetTupleBound(max_rows, child.as_ptr()) };
        }
        let scan = scan_inside(child);
        self.running = Some(child);
        self.index_only_scan = scan.and_then(NodeRef::downcast);
        self.table_slot = match scan {
            Some(scan) if self.index_only_scan.is_none() => scan.fields().ss_ScanTupleSlot,
            _ => null_mut(),
        };
        match scan {
            Some(scan) => self.show_to_cursor(self.node.table(), scan.fields().ss_ScanTupleSlot),
            // Without a table, `WHERE CURRENT OF` raises an error rather than take a wrong row.
            None => self.show_to_cursor(null_mut(), self.node.table_slot()),
        }
        Some(self.next_guarded())
    }

    /// Sets the two fields of the node that `WHERE CURRENT OF` reads.
    fn show_to_cursor(&self, table: pg_sys::Relation, slot: *mut pg_sys::TupleTableSlot) {
        // SAFETY: the node is live, and no other reference to it is held during these writes.
        let node = unsafe { &mut (*self.node.as_ptr()).ss };
        node.ss_currentRelation = table;
        node.ss_ScanTupleSlot = slot;
    }

    /// The running child's next row.
    #[inline(always)]
    pub fn next(&mut self, _: &mut Unguarded) -> ResultSlot<'q> {
        let Some(child) = self.running else { return ResultSlot::END };
        let Some(run) = child.fields().ExecProcNode else { return ResultSlot::END };
        // SAFETY: this is what `ExecProcNode` does, less the rescan for changed parameters, which
        // `start` has seen to. A child has the node's output columns. The token allows an error to
        // jump over this frame.
        let row = unsafe { ResultSlot::new(run(child.as_ptr())) };
        self.copy_tid_to_slot();
        row
    }

    /// As [`Self::next`], for guarded code.
    pub fn next_guarded(&mut self) -> ResultSlot<'q> {
        let Some(child) = self.running else { return ResultSlot::END };
        // SAFETY: the child is initialized and has not ended. It has the node's output columns.
        let row = unsafe { ResultSlot::new(pg_sys::ExecProcNode(child.as_ptr())) };
        self.copy_tid_to_slot();
        row
    }

    /// An index-only scan keeps its row's TID in its scan descriptor. `WHERE CURRENT OF` looks
    /// there only if it meets that scan itself. In a custom scan, it looks in the slot.
    #[inline(always)]
    fn copy_tid_to_slot(&self) {
        let Some(scan) = &self.index_only_scan else { return };
        // SAFETY: the descriptor is null until the scan is first read, and live from then on.
        if let Some(descriptor) = unsafe { scan.fields().ioss_ScanDesc.as_ref() } {
            // SAFETY: an initialized scan has its slot.
            unsafe { (*scan.fields().ss.ss_ScanTupleSlot).tts_tid = descriptor.xs_heaptid };
        }
    }

    /// Whether the running child's rows go through a sort, which reads all before it returns the first.
    pub fn is_sorting(&self) -> bool {
        self.running.is_some_and(|child| scan_inside(child).is_none())
    }

    /// Shows `inspect` the table's row behind the last row that the running child returned. None if
    /// the child has no such row, because it sorts, reads only an index, or is at its end.
    #[inline(always)]
    pub fn with_table_row<T>(&self, inspect: impl FnOnce(TableRow<'_>) -> T) -> Option<T> {
        // SAFETY: the slot is null, or that of the running child's scan.
        if unsafe { self.table_slot.as_ref() }.is_none_or(slot::is_empty) {
            return None;
        }
        // SAFETY: a bitmap heap scan and an index scan read into a slot of the table's own kind. It
        // holds a row, and the child cannot read on while `self` is borrowed.
        Some(inspect(unsafe { TableRow::new(self.table_slot) }))
    }

    /// As [`Self::with_table_row`], but if the child reads only an index, the row is fetched.
    pub fn with_fetched_row<T>(&self, inspect: impl FnOnce(TableRow<'_>) -> T) -> Option<T> {
        let Some(scan) = self.index_only_scan else { return self.with_table_row(inspect) };
        // SAFETY: the descriptor is null until the scan is first read, and live from then on.
        let mut tid = unsafe { scan.fields().ioss_ScanDesc.as_ref() }?.xs_heaptid;
        let (table, slot) = (self.node.table(), self.node.table_slot());
        let (snapshot, mut has_more) = (self.node.snapshot(), false);
        // The TID is that of the row's visible version if the child has looked that up. Otherwise it is
        // the index's, which may only lead to it.
        // SAFETY: the table is open, the snapshot is the statement's, and the node's own slot is of the
        // table's kind. The slot keeps a pin of its own, so its row outlasts the fetch.
        let is_found = unsafe {
            pg_sys::table_tuple_fetch_row_version(table, &mut tid, snapshot, slot) || {
                let fetch = pg_sys::table_index_fetch_begin(table);
                let is_found = pg_sys::table_index_fetch_tuple(
                    fetch,
                    &mut tid,
                    snapshot,
                    slot,
                    &mut has_more,
                    null_mut(),
                );
                pg_sys::table_index_fetch_end(fetch);
                is_found
            }
        };
        // SAFETY: the slot has just been filled, and nothing else uses it while a child runs.
        is_found.then(|| inspect(unsafe { TableRow::new(slot) }))
    }

    /// Marks the parameters of every subplan in the node and its children as changed, so that a
    /// hashed subplan builds its hash table again when it is next used.
    pub fn invalidate_subplans(&self) {
        // SAFETY: a `CustomScanState` begins with a `PlanState`.
        let own_state = unsafe { PlanState::from_ptr(self.node.as_ptr().cast()) };
        let mut unvisited: Vec<_> = [own_state].into_iter().chain(self.states()).collect();
        while let Some(state) = unvisited.pop() {
            // SAFETY: `subPlan` is a list of `SubPlanState`s.
            let subplans =
                unsafe { NodeRef::<pg_sys::SubPlanState>::from_list(state.fields().subPlan) };
            for subplan in subplans {
                let subplan = subplan.fields().planstate;
                // SAFETY: an initialized subplan has its state, and that has its plan.
                let mark = || unsafe {
                    pg_sys::UpdateChangedParamSet(subplan, (*(*subplan).plan).extParam);
                };
                self.node.in_query_memory(mark);
            }
            // SAFETY: `lefttree` is null or the node's input.
            if let Some(input) = unsafe { PlanState::from_nullable(state.fields().lefttree) } {
                unvisited.push(input);
            }
        }
    }

    /// Tells the children which parameters have changed. A child is rescanned when it next starts.
    pub fn rescan(&mut self) {
        let changed = self.node.plan_state().chgParam;
        if !changed.is_null() {
            for child in self.states() {
                // SAFETY: the child is initialized, and `changed` is the node's set of parameters.
                unsafe { pg_sys::UpdateChangedParamSet(child.as_ptr(), changed) };
            }
        }
        self.stop();
        self.was_rescanned = true;
    }

    /// Ends all children. None can be started afterwards.
    pub fn end(&mut self) {
        self.stop();
        for child in std::mem::take(&mut self.children) {
            if let Some(state) = child.state {
                // SAFETY: the child is initialized, and nothing here points to it any more.
                unsafe { pg_sys::ExecEndNode(state.as_ptr()) };
            }
        }
    }

    fn stop(&mut self) {
        self.running = None;
        self.index_only_scan = None;
        self.table_slot = null_mut();
        self.show_to_cursor(self.node.table(), self.node.table_slot());
    }
}

/// The scan whose slot holds the row that `child` has last returned. There is none under a sort,
/// which has read past that row.
fn scan_inside(child: PlanState<'_>) -> Option<NodeRef<'_, pg_sys::ScanState>> {
    match child.tag() {
        // A Result here tests a condition once, and then passes on each row as it comes.
        NodeTag::T_ResultState => {
            // SAFETY: `lefttree` is null or the node's input.
            scan_inside(unsafe { PlanState::from_nullable(child.fields().lefttree) }?)
        }
        NodeTag::T_BitmapHeapScanState
        | NodeTag::T_IndexScanState
        | NodeTag::T_IndexOnlyScanState => {
            // SAFETY: each of the three begins with a `ScanState`.
            Some(unsafe { NodeRef::from_ptr(child.as_ptr().cast()) })
        }
        _ => None,
    }
}
