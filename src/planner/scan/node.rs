//! The scan's node: making it, beginning, rescanning and ending it, and what EXPLAIN shows.

use std::ffi::CStr;
use std::ptr::null_mut;

use pgrx::pg_sys::{self, CustomScanState, Node, NodeTag};
use pgrx::{PgMemoryContexts, pg_guard};

use super::{Holder, Mode, Scan, next, of};
use crate::pg::report::or_raise;
use crate::planner::choice::{Way, Ways};
use crate::planner::clause::Question;
use crate::planner::nodes::{self, make};
use crate::planner::parallel::{self, Shared};
use crate::planner::paths::NAME;
use crate::planner::sweep::Layout;
use crate::store::registry::Registry;

thread_local! {
    static METHODS: &'static pg_sys::CustomExecMethods = Box::leak(Box::new(pg_sys::CustomExecMethods {
        CustomName: NAME.as_ptr(),
        BeginCustomScan: Some(begin),
        ExecCustomScan: Some(next),
        EndCustomScan: Some(end),
        ReScanCustomScan: Some(rescan),
        EstimateDSMCustomScan: Some(parallel::estimate),
        InitializeDSMCustomScan: Some(parallel::initialize),
        ReInitializeDSMCustomScan: Some(parallel::reinitialize),
        InitializeWorkerCustomScan: Some(parallel::attach),
        ExplainCustomScan: Some(explain),
        ..Default::default()
    }));
}

/// # Safety
/// `node` is the String that a path of pg_rights holds.
pub unsafe fn ways_in(node: *mut Node) -> Ways {
    // SAFETY: by the caller's promise.
    serde_json::from_slice(
        unsafe { CStr::from_ptr((*node.cast::<pg_sys::String>()).sval) }.to_bytes(),
    )
    .unwrap_or_default()
}

#[pg_guard]
pub unsafe extern "C-unwind" fn create(_plan: *mut pg_sys::CustomScan) -> *mut Node {
    // SAFETY: a holder begins with its node.
    let holder = unsafe { make::<Holder>(NodeTag::T_CustomScanState) };
    holder.node.methods = METHODS.with(|methods| *methods);
    std::ptr::from_mut(holder).cast()
}

#[pg_guard]
unsafe extern "C-unwind" fn begin(
    node: *mut CustomScanState,
    estate: *mut pg_sys::EState,
    flags: i32,
) {
    // SAFETY: the executor passes a node of `create`, for a plan of `paths::plan`.
    unsafe {
        let (state, plan) =
            (&raw mut (*node).ss, &*(*node).ss.ps.plan.cast::<pg_sys::CustomScan>());
        let (own, table) = (&raw mut (*state).ps, (*state).ss_currentRelation);
        // The executor has prepared for virtual tuples.
        pg_sys::ExecInitScanTupleSlot(
            estate,
            state,
            (*table).rd_att,
            pg_sys::table_slot_callbacks(table),
        );
        pg_sys::ExecAssignScanProjectionInfo(state);
        (*own).qual = pg_sys::ExecInitQual(plan.scan.plan.qual, own);
        ((*own).resultops, (*own).resultopsset, (*own).resultopsfixed) =
            (&raw const pg_sys::TTSOpsVirtual, true, false);

        let bound_relation = or_raise(|| Registry::get()?.protected((*table).rd_id));
        let call = nodes::items::<pg_sys::FuncExpr>(plan.custom_exprs).into_iter();
        let question = call.filter_map(|call| Question::of((*call).args)).flat_map(Question::nodes);
        let mut scan = Scan {
            node,
            ways: nodes::items(plan.custom_private).pop().map(|it| ways_in(it)).unwrap_or_default(),
            layout: Layout::new(&bound_relation, &*(*state).ss_ScanTupleSlot),
            bound_relation,
            slot: (*state).ss_ScanTupleSlot,
            table,
            question: question.map(|argument| pg_sys::ExecInitExpr(argument.cast(), own)).collect(),
            flags,
            children: nodes::items(plan.custom_plans)
                .into_iter()
                .map(|plan| (plan, null_mut()))
                .collect(),
            index_only: null_mut(),
            checker: None,
            mode: Mode::Undecided,
            tally: None,
            last_way: None,
            rescanned: false,
            table_scan: null_mut(),
            shared: Shared::default(),
        };
        // EXPLAIN shows both ways. Otherwise only the chosen one is ever set up.
        if (*estate).es_instrument != 0 || flags & pg_sys::EXEC_FLAG_EXPLAIN_ONLY as i32 != 0 {
            (0..scan.children.len()).for_each(|position| _ = scan.child(position));
        }
        (*node.cast::<Holder>()).scan =
            PgMemoryContexts::For((*estate).es_query_cxt).leak_and_drop_on_delete(scan);
    }
}

#[pg_guard]
unsafe extern "C-unwind" fn rescan(node: *mut CustomScanState) {
    // SAFETY: the executor passes the node. A child is rescanned when it is next chosen.
    unsafe {
        let (scan, changed) = (of(node), (*node).ss.ps.chgParam);
        for (_, child) in
            scan.children.iter().filter(|(_, child)| !child.is_null() && !changed.is_null())
        {
            pg_sys::UpdateChangedParamSet(*child, changed);
        }
        if !scan.table_scan.is_null() {
            pg_sys::table_rescan(scan.table_scan, null_mut());
        }
        scan.reclaim();
        scan.mode = Mode::Undecided;
        (scan.rescanned, scan.shared.next_task) = (true, 0);
        scan.tally.take().into_iter().for_each(|tally| tally.end());
        pg_sys::ExecScanReScan(&raw mut (*node).ss);
    }
}

#[pg_guard]
unsafe extern "C-unwind" fn end(node: *mut CustomScanState) {
    // SAFETY: the executor passes the node.
    unsafe {
        let scan = of(node);
        scan.reclaim();
        scan.tally.take().into_iter().for_each(|tally| tally.end());
        scan.children.iter().for_each(|(_, child)| pg_sys::ExecEndNode(*child));
        if !scan.table_scan.is_null() {
            pg_sys::table_endscan(scan.table_scan);
        }
    }
}

#[pg_guard]
unsafe extern "C-unwind" fn explain(
    node: *mut CustomScanState,
    ancestors: *mut pg_sys::List,
    output: *mut pg_sys::ExplainState,
) {
    // SAFETY: EXPLAIN passes the node and its own state.
    unsafe {
        let plan = (*node).ss.ps.plan;
        let context = pg_sys::set_deparse_context_plan((*output).deparse_cxt, plan, ancestors);
        for check in nodes::items((*plan.cast::<pg_sys::CustomScan>()).custom_exprs) {
            pg_sys::ExplainPropertyText(
                c"Check".as_ptr(),
                pg_sys::deparse_expression(check, context, (*output).verbose, false),
                output,
            );
        }
        if let Some(way) = of(node).last_way {
            let strategy = if way == Way::Wide { c"scan" } else { c"indexes" };
            pg_sys::ExplainPropertyText(c"Strategy".as_ptr(), strategy.as_ptr(), output);
            if let Way::Tally { index, .. } = way {
                pg_sys::ExplainPropertyText(
                    c"Counted in Index".as_ptr(),
                    pg_sys::get_rel_name(index.into()),
                    output,
                );
            }
        }
    }
}
