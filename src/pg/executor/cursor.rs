//! Finding out whether a scan runs for a cursor.

use pgrx::pg_sys::{self, NodeTag};

use super::scan_node::ScanNode;
use crate::pg::plan::NodeRef;

type PlanState<'a> = NodeRef<'a, pg_sys::PlanState>;

/// Whether a declared cursor is being read.
pub fn is_cursor_running() -> bool {
    // SAFETY: `ActivePortal` is null, or the portal that is running and so outlasts this call.
    let Some(portal) = (unsafe { pg_sys::ActivePortal.as_ref() }) else { return false };
    // DECLARE and the OPEN of PL/pgSQL set this option. The portal of an ordinary statement lacks
    // it.
    portal.cursorOptions & pg_sys::CURSOR_OPT_FAST_PLAN as i32 != 0
}

/// Whether a declared cursor is being read, and gets its rows straight from `node`: through no
/// node but Result, Limit, SubqueryScan and Append. `WHERE CURRENT OF` looks through the same nodes
/// for the scan that holds the cursor's row.
pub fn is_read_by_cursor(node: ScanNode<'_>) -> bool {
    if !is_cursor_running() {
        return false;
    }
    // SAFETY: there is an active portal, whose `queryDesc` is null or its running query.
    let Some(query) = (unsafe { (*pg_sys::ActivePortal).queryDesc.as_ref() }) else { return false };
    let mut unvisited = vec![query.planstate];
    while let Some(state) = unvisited.pop() {
        if state == node.as_ptr().cast() {
            return true;
        }
        // SAFETY: it is null, or a node of the portal's running query.
        let Some(state) = (unsafe { PlanState::from_nullable(state) }) else { continue };
        if matches!(state.tag(), NodeTag::T_ResultState | NodeTag::T_LimitState) {
            unvisited.push(state.fields().lefttree);
        } else if let Some(subquery) = state.downcast::<pg_sys::SubqueryScanState>() {
            unvisited.push(subquery.fields().subplan);
        } else if let Some(append) = state.downcast::<pg_sys::AppendState>() {
            for position in 0..append.fields().as_nplans as usize {
                // SAFETY: `appendplans` has `as_nplans` items.
                unvisited.push(unsafe { *append.fields().appendplans.add(position) });
            }
        }
    }
    false
}
