//! The scan under a cursor, which may be the subject of `WHERE CURRENT OF`.
//!
//! PostgreSQL finds a cursor's row by going down its plan to a scan, and reading that node's slot. A
//! sort in between would have read past the row. And a cursor may be read on by another user, for whom
//! the narrow way has not looked. So the scan of a cursor goes the wide way. The planner is not told
//! that a query is a cursor's, which is why this is found out as it runs.

use pgrx::pg_sys::{self, NodeTag, PlanState, ScanState};

/// Whether a declared cursor is being read, and gets its rows straight from `scan`.
///
/// # Safety
/// `scan` is running.
pub unsafe fn reads_directly(scan: *mut PlanState) -> bool {
    // SAFETY: the active portal and its query are live, and each node's tag says what it is.
    unsafe {
        let portal = pg_sys::ActivePortal.as_ref();
        let declared =
            portal.filter(|it| it.cursorOptions & pg_sys::CURSOR_OPT_FAST_PLAN as i32 != 0);
        let Some(query) = declared.and_then(|it| it.queryDesc.as_ref()) else { return false };
        let mut open = vec![query.planstate];
        while let Some(state) = open.pop() {
            match state.as_ref().map(|it| it.type_) {
                _ if state == scan => return true,
                Some(NodeTag::T_ResultState | NodeTag::T_LimitState) => {
                    open.push((*state).lefttree)
                }
                Some(NodeTag::T_SubqueryScanState) => {
                    open.push((*state.cast::<pg_sys::SubqueryScanState>()).subplan)
                }
                Some(NodeTag::T_AppendState) => {
                    let append = &*state.cast::<pg_sys::AppendState>();
                    open.extend(
                        (0..append.as_nplans as usize)
                            .map(|position| *append.appendplans.add(position)),
                    );
                }
                _ => {}
            }
        }
        false
    }
}

/// The scan whose slot holds the row that `child` has just returned, or null.
///
/// # Safety
/// `child` is null, or a node that has begun.
pub unsafe fn scan_under(child: *mut PlanState) -> *mut ScanState {
    // SAFETY: each node's tag says what it is. A Result here only tests a condition once.
    match unsafe { child.as_ref() }.map(|it| (it.type_, it.lefttree)) {
        // SAFETY: its input has begun too.
        Some((NodeTag::T_ResultState, input)) => unsafe { scan_under(input) },
        Some((
            NodeTag::T_BitmapHeapScanState
            | NodeTag::T_IndexScanState
            | NodeTag::T_IndexOnlyScanState,
            _,
        )) => child.cast(),
        _ => std::ptr::null_mut(),
    }
}

/// Puts the place of an index-only scan's row in its slot, where other scans have it.
///
/// # Safety
/// `scan` is null, or has begun.
#[inline(always)]
pub unsafe fn note_place(scan: *mut pg_sys::IndexOnlyScanState) {
    // SAFETY: a scan has its slot from the start, and its descriptor once it has been read.
    unsafe {
        if let Some(scan) = scan.as_ref()
            && let Some(descriptor) = scan.ioss_ScanDesc.as_ref()
        {
            (*scan.ss.ss_ScanTupleSlot).tts_tid = descriptor.xs_heaptid;
        }
    }
}
