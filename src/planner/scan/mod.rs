//! The scan that chooses, at each execution, between the wide and the narrow way.
//!
//! The functions that run once for each row call PostgreSQL without pgrx's guard, which would cost
//! as much as the check. So they own nothing that needs dropping, and an error may jump over them.
//! Everything else is reached through [`guarded`].

mod cursor;
mod node;

use std::panic::AssertUnwindSafe;
use std::ptr::null_mut;
use std::rc::Rc;

use pgrx::pg_sys::{self, CustomScanState, NodeTag, PlanState, ScanState, TupleTableSlot};

pub use self::node::{create, ways_in};
use super::choice::{Choice, Way, Ways};
use super::narrow::Offering;
use super::parallel::Shared;
use super::sweep::Layout;
use super::tally::Tally;
use super::{clause, nodes};
use crate::engine::filter::RowValues;
use crate::pg::memory::InContext;
use crate::pg::report::or_raise;
use crate::store::checker::Checker;
use crate::store::registry::BoundRelation;

mod unguarded {
    use super::pg_sys::{
        ExecScanAccessMtd, ExecScanRecheckMtd, MemoryContext, ScanState, TupleTableSlot,
    };

    unsafe extern "C-unwind" {
        pub fn ExecScan(
            node: *mut ScanState,
            access: ExecScanAccessMtd,
            recheck: ExecScanRecheckMtd,
        ) -> *mut TupleTableSlot;
        pub fn MemoryContextReset(context: MemoryContext);
    }
}

#[repr(C)]
struct Holder {
    node: CustomScanState,
    scan: *mut Scan,
}

#[derive(Clone, Copy, PartialEq)]
enum Mode {
    Undecided,
    Sweep,
    /// A sweep whose rows need no filter and have no columns, as for `count(*)`.
    Count,
    Child(*mut PlanState),
    /// The rows of the narrow way that the tally does not count.
    Rest(*mut PlanState),
    Tally,
    Done,
}

pub struct Scan {
    pub node: *mut CustomScanState,
    pub ways: Ways,
    bound_relation: Rc<BoundRelation>,
    layout: Layout,
    /// The table's own slot, while a child's stands in for it.
    slot: *mut TupleTableSlot,
    pub table: pg_sys::Relation,
    question: Vec<*mut pg_sys::ExprState>,
    flags: i32,
    /// Each child's plan, and its state once it is needed.
    children: Vec<(*mut pg_sys::Plan, *mut PlanState)>,
    /// The running child's scan, if that reads an index alone.
    index_only: *mut pg_sys::IndexOnlyScanState,
    /// None while the right is NULL.
    checker: Option<Checker>,
    mode: Mode,
    tally: Option<Tally>,
    last_way: Option<Way>,
    rescanned: bool,
    pub table_scan: pg_sys::TableScanDesc,
    pub shared: Shared,
}

/// # Safety
/// `node` is one that [`create`] made, and that has begun.
#[inline(always)]
pub unsafe fn of<'a>(node: *mut impl Sized) -> &'a mut Scan {
    // SAFETY: by the caller's promise.
    unsafe { &mut *(*node.cast::<Holder>()).scan }
}

/// Runs Rust code that may raise an error or panic.
#[inline(always)]
fn guarded<T>(body: impl FnOnce() -> T) -> T {
    // SAFETY: the callers are called by PostgreSQL, and own nothing that needs dropping.
    unsafe { pg_sys::panic::pgrx_extern_c_guard(AssertUnwindSafe(body)) }
}

impl Scan {
    unsafe fn child(&mut self, position: usize) -> Option<*mut PlanState> {
        let (plan, state) = self.children.get_mut(position)?;
        if state.is_null() {
            // SAFETY: the node is running, and the child lasts as long as the query.
            unsafe {
                let (node, estate) = (self.node, (*self.node).ss.ps.state);
                let _lasting = InContext::enter((*estate).es_query_cxt);
                // A scan that may be read backward goes the wide way, and sets the other up only for EXPLAIN.
                let backward =
                    if self.ways.narrow == Some(position) { pg_sys::EXEC_FLAG_BACKWARD } else { 0 };
                *state = pg_sys::ExecInitNode(*plan, estate, self.flags & !(backward as i32));
                (*node).custom_ps = pg_sys::lappend((*node).custom_ps, state.cast());
            }
        }
        Some(*state)
    }

    /// Takes back what the node lent to a child.
    unsafe fn reclaim(&mut self) {
        // SAFETY: by the caller's promise that the node is running.
        let state = unsafe { &mut (*self.node).ss };
        (state.ss_ScanTupleSlot, state.ss_currentRelation) = (self.slot, self.table);
    }

    /// Works out who is asking for what.
    unsafe fn ask(&mut self) {
        // SAFETY: the expressions are the node's own, and are text.
        unsafe {
            let context = (*self.node).ss.ps.ps_ExprContext;
            let value = |expression: &*mut pg_sys::ExprState| {
                let mut null = false;
                Some(pg_sys::ExecEvalExprSwitchContext(*expression, context, &mut null))
                    .filter(|_| !null)
            };
            let values: Vec<_> = self.question.iter().map(value).collect();
            self.checker = None;
            self.checker = or_raise(|| clause::checker(&self.bound_relation, &values));
        }
    }

    pub unsafe fn choose(&mut self) -> Option<Choice> {
        // SAFETY: by the caller's promise that the node is running.
        unsafe {
            self.ask();
            // A tally takes none of the locks that a serializable read needs.
            if pg_sys::XactIsoLevel == pg_sys::XACT_SERIALIZABLE as i32 {
                self.ways.countable.clear();
            }
        }
        let choice = self.ways.choose(&self.bound_relation, self.checker.as_mut()?)?;
        // SAFETY: by the caller's promise that the node is running.
        let is_cursor = self.flags & pg_sys::EXEC_FLAG_BACKWARD as i32 != 0
            || unsafe { cursor::reads_directly(self.node.cast()) };
        Some(if is_cursor { Choice { way: Way::Wide, ..choice } } else { choice })
    }

    /// Decides on a way, and if that has a child, returns the child's first row.
    unsafe fn start(&mut self) -> Option<*mut TupleTableSlot> {
        // SAFETY: by the caller's promise that the node is running.
        unsafe {
            let state = &raw mut (*self.node).ss;
            let _lasting = InContext::enter((*(*state).ps.state).es_query_cxt);
            let choice = match self.shared.choice() {
                None => self.choose(),
                Some(choice) => {
                    self.ask();
                    choice.inspect(|it| {
                        self.checker.iter_mut().for_each(|checker| checker.adopt(it.filter.clone()))
                    })
                }
            };
            let way = choice.as_ref().map_or(Way::Wide, |it| it.way);
            if self.last_way.replace(way).is_some_and(|last| last != way) {
                self.outdate_subplans();
            }
            let (own, binding) = (&(*state).ps, self.bound_relation.binding.clone());
            let counts = own.qual.is_null()
                && (*own.plan).targetlist.is_null()
                && !own.ps_ResultTupleSlot.is_null();
            if counts {
                pg_sys::ExecStoreAllNullTuple(own.ps_ResultTupleSlot);
            }
            self.mode = Mode::Done;
            self.checker.as_ref()?;
            match (way, choice) {
                (Way::Narrow, Some(Choice { filter, .. })) => {
                    let _offering = (self.shared.take_task() == 0)
                        .then(|| Offering::new(filter, binding, None))?;
                    self.start_child(self.ways.narrow?, Mode::Child)
                }
                (Way::Tally { position, index, ranged }, Some(Choice { filter, .. })) => {
                    let column = (position, binding.shapes.get(position)?.key);
                    let tally = self.tally.insert(Tally::new(
                        &*state,
                        filter.clone(),
                        column,
                        index.into(),
                        ranged,
                    ));
                    self.mode = Mode::Tally;
                    if let Some(chunk) = self.shared.take_task().checked_sub(1) {
                        tally.take_chunk(chunk);
                        return None;
                    }
                    let _offering = Offering::new(filter, binding, Some(position));
                    self.start_child(self.ways.narrow?, Mode::Rest)
                }
                _ if self.ways.wide.is_some() => self.start_child(self.ways.wide?, Mode::Child),
                _ => {
                    if self.table_scan.is_null() {
                        self.table_scan = pg_sys::table_beginscan(
                            (*state).ss_currentRelation,
                            (*own.state).es_snapshot,
                            0,
                            null_mut(),
                        );
                    }
                    // `table_scan_getnextslot`, which the sweep does without, sets this for each row.
                    (*self.slot).tts_tableOid = (*self.table).rd_id;
                    self.mode = if counts { Mode::Count } else { Mode::Sweep };
                    None
                }
            }
        }
    }

    /// The node's own filter and each child keep a hash table of the same subplan, but share its
    /// mark for changed parameters, which the first to rebuild its table clears. So when another way
    /// takes over, all subplans that have parameters are marked again.
    ///
    /// # Safety
    /// The node is running, in the query's memory context.
    unsafe fn outdate_subplans(&self) {
        let mut open = vec![self.node.cast::<PlanState>()];
        open.extend(self.children.iter().map(|(_, child)| *child));
        // SAFETY: each is null or the state of a node that has begun, as are its subplans.
        unsafe {
            while let Some(state) = open.pop() {
                let Some(state) = state.as_ref() else { continue };
                for subplan in nodes::items::<pg_sys::SubPlanState>(state.subPlan) {
                    let its = (*subplan).planstate;
                    pg_sys::UpdateChangedParamSet(its, (*(*its).plan).extParam);
                }
                open.push(state.lefttree);
            }
        }
    }

    unsafe fn start_child(
        &mut self,
        position: usize,
        mode: fn(*mut PlanState) -> Mode,
    ) -> Option<*mut TupleTableSlot> {
        // SAFETY: by the caller's promise that the node is running.
        unsafe {
            let child = self.child(position)?;
            if self.rescanned {
                pg_sys::ExecReScan(child);
            }
            self.ways.bound.into_iter().for_each(|bound| pg_sys::ExecSetTupleBound(bound, child));
            // WHERE CURRENT OF looks for the cursor's row in this node's slot, and so does a tally.
            // Where there is no such slot, it finds no table, and says so.
            let (state, source) = (&mut (*self.node).ss, cursor::scan_under(child));
            match source.as_ref() {
                Some(source) => state.ss_ScanTupleSlot = source.ss_ScanTupleSlot,
                None => state.ss_currentRelation = null_mut(),
            }
            self.index_only = nodes::cast(source, NodeTag::T_IndexOnlyScanState)
                .map_or(null_mut(), std::ptr::from_mut);
            self.mode = mode(child);
            let found = pg_sys::ExecProcNode(child);
            cursor::note_place(self.index_only);
            Some(found)
        }
    }

    /// From the child's row `found` on, the first that the tally does not count.
    unsafe fn rest(
        &mut self,
        child: *mut PlanState,
        mut found: *mut TupleTableSlot,
    ) -> Option<*mut TupleTableSlot> {
        let (tally, arm) = self
            .tally
            .as_ref()
            .and_then(|tally| Some((tally, tally.filter.column_set(tally.position)?)))?;
        // SAFETY: the child is a bitmap scan of the table, whose row is in this node's slot.
        unsafe {
            while found
                .as_ref()
                .is_some_and(|it| u32::from(it.tts_flags) & pg_sys::TTS_FLAG_EMPTY == 0)
            {
                if !self
                    .layout
                    .values((*self.node).ss.ss_ScanTupleSlot)
                    .get(tally.position)
                    .is_some_and(|it| arm.allows(it))
                {
                    return Some(found);
                }
                found = pg_sys::ExecProcNode(child);
            }
        }
        self.mode = Mode::Tally;
        None
    }

    /// Has the tally read on, in its chunk or in another, if any is left.
    unsafe fn advance_tally(&mut self) -> bool {
        pgrx::check_for_interrupts!();
        // SAFETY: by the caller's promise that the node is running.
        self.tally.as_mut().is_some_and(|tally| unsafe {
            let _lasting = InContext::enter((*(*self.node).ss.ps.state).es_query_cxt);
            tally.advance()
                || tally.take_chunk(self.shared.take_task().saturating_sub(1)) && tally.advance()
        })
    }

    /// Whether the user holds the right on the row in `slot`.
    #[inline(always)]
    unsafe fn passes(&mut self, slot: *mut TupleTableSlot) -> bool {
        // SAFETY: by the caller's promise that the slot holds a row of the table.
        guarded(|| unsafe {
            self.checker.as_mut().is_some_and(|checker| checker.check(&self.layout.values(slot)))
        })
    }

    /// A cursor may be read on by another user, or at a later time.
    #[inline(always)]
    unsafe fn stay_current(&mut self) {
        // SAFETY: by the caller's promise that the node is running.
        guarded(|| unsafe {
            if !self.checker.as_ref().is_some_and(|checker| checker.context.is_current()) {
                self.ask();
            }
        });
    }
}

/// The next row of the table that passes the check, or null.
unsafe extern "C-unwind" fn sweep(state: *mut ScanState) -> *mut TupleTableSlot {
    // SAFETY: the sweep has been started. What a check unpacks is in the memory for one row.
    unsafe {
        let (scan, memory) = (of(state), (*(*state).ps.ps_ExprContext).ecxt_per_tuple_memory);
        let Some(read) = (*(*(*state).ss_currentRelation).rd_tableam).scan_getnextslot else {
            return null_mut();
        };
        scan.stay_current();
        let direction = (*(*state).ps.state).es_direction;
        while read(scan.table_scan, direction, scan.slot) {
            let outer = std::ptr::replace(&raw mut pg_sys::CurrentMemoryContext, memory);
            let passes = scan.passes(scan.slot);
            pg_sys::CurrentMemoryContext = outer;
            if !(*memory).isReset {
                unguarded::MemoryContextReset(memory);
            }
            if passes {
                return scan.slot;
            }
            if let Some(instrument) = (*state).ps.instrument.as_mut() {
                instrument.nfiltered1 += 1.0;
            }
        }
        null_mut()
    }
}

/// Checks a row that was changed since the snapshot, for `UPDATE` and `FOR UPDATE`.
unsafe extern "C-unwind" fn recheck(state: *mut ScanState, slot: *mut TupleTableSlot) -> bool {
    // SAFETY: the executor passes the node, and a row of its table.
    unsafe {
        let scan = of(state);
        guarded(|| scan.ask());
        scan.passes(slot)
    }
}

unsafe extern "C-unwind" fn next(node: *mut CustomScanState) -> *mut TupleTableSlot {
    // SAFETY: the executor passes the node. A child runs as the executor would run it.
    unsafe {
        let (scan, state) = (of(node), &raw mut (*node).ss);
        match scan.mode {
            Mode::Count if sweep(state).is_null() => null_mut(),
            Mode::Count => (*state).ps.ps_ResultTupleSlot,
            Mode::Sweep => unguarded::ExecScan(state, Some(sweep), Some(recheck)),
            Mode::Child(child) => {
                let found = (*child).ExecProcNode.map_or(null_mut(), |run| run(child));
                cursor::note_place(scan.index_only);
                found
            }
            Mode::Tally => loop {
                if scan.tally.as_mut().is_some_and(|tally| tally.next(scan.slot)) {
                    break (*state).ps.ps_ResultTupleSlot;
                }
                if !guarded(|| scan.advance_tally()) {
                    break null_mut();
                }
            },
            Mode::Rest(child) => guarded(|| scan.rest(child, pg_sys::ExecProcNode(child)))
                .unwrap_or_else(|| next(node)),
            Mode::Done => null_mut(),
            Mode::Undecided if is_rechecking(state) => {
                unguarded::ExecScan(state, Some(sweep), Some(recheck))
            }
            Mode::Undecided => match (guarded(|| scan.start()), scan.mode) {
                (Some(found), Mode::Rest(child)) => guarded(|| scan.rest(child, found)),
                (found, _) => found,
            }
            .unwrap_or_else(|| next(node)),
        }
    }
}

/// Whether the executor is rechecking one changed row, and supplies this table's row itself.
unsafe fn is_rechecking(state: *mut ScanState) -> bool {
    // SAFETY: the arrays have a place for each relation of the plan.
    unsafe {
        let position = (*(*state).ps.plan.cast::<pg_sys::Scan>()).scanrelid as usize - 1;
        (*(*state).ps.state).es_epq_active.as_ref().is_some_and(|it| {
            *it.relsubs_done.add(position)
                || !(*it.relsubs_slot.add(position)).is_null()
                || !(*it.relsubs_rowmark.add(position)).is_null()
        })
    }
}
