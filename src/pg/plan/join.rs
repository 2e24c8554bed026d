//! The planner's hook for joins, and correcting the number of rows that a join is expected to have.

use std::cell::Cell;

use pgrx::pg_guard;
use pgrx::pg_sys::ffi::pg_guard_ffi_boundary;
use pgrx::pg_sys::{self, JoinType};

use super::node::NodeRef;
use super::planner_info::PlannerInfo;
use super::relation::{PathList, RelOptInfo, RestrictInfo};

thread_local! {
    static HANDLER: Cell<Option<fn(Join<'_>)>> = const { Cell::new(None) };
    static EARLIER_HOOK: Cell<pg_sys::set_join_pathlist_hook_type> = const { Cell::new(None) };
}

/// One pair of relations from which the planner has just made paths for a join.
pub struct Join<'p> {
    pub root: PlannerInfo<'p>,
    pub outer: RelOptInfo<'p>,
    pub inner: RelOptInfo<'p>,
    result: RelOptInfo<'p>,
    kind: JoinType::Type,
    extra: NodeRef<'p, pg_sys::JoinPathExtraData>,
}

impl<'p> Join<'p> {
    pub fn conditions(&self) -> Vec<RestrictInfo<'p>> {
        // SAFETY: `restrictlist` is a list of `RestrictInfo`s.
        unsafe { RestrictInfo::from_list(self.extra.fields().restrictlist) }
    }

    /// Expects `factor` times as many pairs of rows to match as PostgreSQL does. The estimate only ever
    /// grows, so each pair of inputs may ask for that.
    pub fn expect_more_matches(&self, factor: f64) {
        let (result, inner) = (self.result.as_ptr(), self.inner.as_ptr());
        let (rows_before, inner_rows) = (self.result.rows(), self.inner.rows());
        let estimate_with = |inner_factor: f64| {
            let pg_sys::JoinPathExtraData { sjinfo, restrictlist, .. } = *self.extra.fields();
            let (root, outer) = (self.root.as_ptr(), self.outer.as_ptr());
            // SAFETY: these are the arguments with which the planner has sized the join. Only
            // estimates change, and no reference to either relation is held meanwhile.
            unsafe {
                (*inner).rows = inner_rows * inner_factor;
                pg_sys::set_joinrel_size_estimates(
                    root,
                    result,
                    outer,
                    inner,
                    sjinfo,
                    restrictlist,
                );
                (*inner).rows = inner_rows;
                std::mem::replace(&mut (*result).rows, rows_before)
            }
        };
        let rows = match self.kind {
            JoinType::JOIN_INNER | JoinType::JOIN_LEFT => estimate_with(factor),
            // The inner rows do not enter the formula for a semi join.
            _ => (estimate_with(1.0) * factor).min(self.outer.rows()).round(),
        };
        if rows <= rows_before {
            return;
        }
        // SAFETY: the relation is live, and no reference to it is held during this write.
        unsafe { (*result).rows = rows };
        for list in [PathList::Complete, PathList::Partial] {
            for path in self.result.paths(list).into_iter().filter(|it| !it.is_parameterized()) {
                // SAFETY: the same holds for its paths.
                unsafe { (*path.as_ptr()).rows = (path.rows() * rows / rows_before).round() };
            }
        }
    }
}

/// Has `handler` called for each inner, left or semi join of two relations, when PostgreSQL has made
/// its paths. A later handler replaces an earlier one.
pub fn on_join(handler: fn(Join<'_>)) {
    if HANDLER.replace(Some(handler)).is_none() {
        let hook = &raw mut pg_sys::set_join_pathlist_hook;
        // SAFETY: a backend has one thread, and never unloads the library that holds the function.
        EARLIER_HOOK.set(unsafe { hook.replace(Some(join_hook)) });
    }
}

/// # Safety
/// The arguments are those that the planner passes to `set_join_pathlist_hook`.
#[pg_guard]
#[allow(clippy::missing_safety_doc, reason = "`pg_guard` makes an inner function without docs")]
unsafe extern "C-unwind" fn join_hook(
    root: *mut pg_sys::PlannerInfo,
    result: *mut pg_sys::RelOptInfo,
    outer: *mut pg_sys::RelOptInfo,
    inner: *mut pg_sys::RelOptInfo,
    kind: JoinType::Type,
    extra: *mut pg_sys::JoinPathExtraData,
) {
    if let Some(earlier) = EARLIER_HOOK.get() {
        // SAFETY: it gets the planner's own arguments, and the closure owns nothing to drop.
        unsafe { pg_guard_ffi_boundary(|| earlier(root, result, outer, inner, kind, extra)) };
    }
    let is_wanted =
        matches!(kind, JoinType::JOIN_INNER | JoinType::JOIN_LEFT | JoinType::JOIN_SEMI);
    let Some(handler) = HANDLER.get().filter(|_| is_wanted) else { return };
    // SAFETY: the planner passes these five, and keeps them until the hook returns.
    let join = unsafe {
        Join {
            root: NodeRef::from_ptr(root),
            outer: NodeRef::from_ptr(outer),
            inner: NodeRef::from_ptr(inner),
            result: NodeRef::from_ptr(result),
            kind,
            extra: NodeRef::from_ptr(extra),
        }
    };
    // A relation that is known to be empty has no rows, and must keep none.
    if join.result.rows() > 0.0 {
        handler(join);
    }
}
