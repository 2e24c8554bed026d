//! The planner's hooks. Each calls the hook that was installed before it, and then its handler.

use std::cell::Cell;
use std::ffi::c_void;

use pgrx::pg_guard;
use pgrx::pg_sys::ffi::pg_guard_ffi_boundary;
use pgrx::pg_sys::{self, UpperRelationKind};

use super::on_conflict::OnConflict;
use super::planner_info::PlannerInfo;
use super::query::RangeTblEntry;
use super::relation::RelOptInfo;
use super::update_checks::UpdateChecks;

type TablePathsHandler = for<'p> fn(PlannerInfo<'p>, RelOptInfo<'p>);
type UpdateChecksHandler = fn(UpdateChecks<'_>);
type UpsertHandler = fn(OnConflict<'_>);

thread_local! {
    static TABLE_PATHS_HANDLER: Cell<Option<TablePathsHandler>> = const { Cell::new(None) };
    static EARLIER_PATHLIST_HOOK: Cell<pg_sys::set_rel_pathlist_hook_type> =
        const { Cell::new(None) };
    static UPDATE_CHECKS_HANDLER: Cell<Option<UpdateChecksHandler>> = const { Cell::new(None) };
    static UPSERT_HANDLER: Cell<Option<UpsertHandler>> = const { Cell::new(None) };
    static EARLIER_UPPER_PATHS_HOOK: Cell<pg_sys::create_upper_paths_hook_type> =
        const { Cell::new(None) };
}

/// Has `handler` called for each table of a query, when PostgreSQL has made its own paths for it.
/// Where a table is read with its partitions or children, the handler gets each of those, and not
/// the relation that appends them. A later handler replaces an earlier one.
pub fn on_table_paths(handler: TablePathsHandler) {
    if TABLE_PATHS_HANDLER.replace(Some(handler)).is_none() {
        let hook = &raw mut pg_sys::set_rel_pathlist_hook;
        // SAFETY: a backend has one thread, and never unloads the library that holds the function.
        EARLIER_PATHLIST_HOOK.set(unsafe { hook.replace(Some(pathlist_hook)) });
    }
}

/// # Safety
/// The arguments are those that the planner passes to `set_rel_pathlist_hook`.
#[pg_guard]
#[allow(clippy::missing_safety_doc, reason = "`pg_guard` makes an inner function without docs")]
unsafe extern "C-unwind" fn pathlist_hook(
    root: *mut pg_sys::PlannerInfo,
    relation: *mut pg_sys::RelOptInfo,
    range_index: pg_sys::Index,
    entry: *mut pg_sys::RangeTblEntry,
) {
    if let Some(earlier) = EARLIER_PATHLIST_HOOK.get() {
        // SAFETY: it gets the planner's own arguments, and the closure owns nothing to drop.
        unsafe { pg_guard_ffi_boundary(|| earlier(root, relation, range_index, entry)) };
    }
    // SAFETY: the planner passes these three nodes, and keeps them until it has finished.
    let (root, relation, entry) = unsafe {
        (
            PlannerInfo::from_ptr(root),
            RelOptInfo::from_ptr(relation),
            RangeTblEntry::from_ptr(entry),
        )
    };
    let has_children = entry.fields().inh;
    if entry.table().is_some()
        && !has_children
        && let Some(handler) = TABLE_PATHS_HANDLER.get()
    {
        handler(root, relation);
    }
}

/// Has `handler` called for each INSERT with an `ON CONFLICT` clause, at the last stage of its
/// planning. Nothing reorders the clause's conditions after that. A later handler replaces an
/// earlier one.
pub fn on_upsert(handler: UpsertHandler) {
    install_upper_paths_hook();
    UPSERT_HANDLER.set(Some(handler));
}

/// Has `handler` called for each statement that writes under row-level security, at the last stage
/// of its planning. A later handler replaces an earlier one.
pub fn on_update_checks(handler: UpdateChecksHandler) {
    install_upper_paths_hook();
    UPDATE_CHECKS_HANDLER.set(Some(handler));
}

/// It is installed with the first of its handlers.
fn install_upper_paths_hook() {
    if UPSERT_HANDLER.get().is_none() && UPDATE_CHECKS_HANDLER.get().is_none() {
        let hook = &raw mut pg_sys::create_upper_paths_hook;
        // SAFETY: a backend has one thread, and never unloads the library that holds the function.
        EARLIER_UPPER_PATHS_HOOK.set(unsafe { hook.replace(Some(upper_paths_hook)) });
    }
}

/// # Safety
/// The arguments are those that the planner passes to `create_upper_paths_hook`.
#[pg_guard]
#[allow(clippy::missing_safety_doc, reason = "`pg_guard` makes an inner function without docs")]
unsafe extern "C-unwind" fn upper_paths_hook(
    root: *mut pg_sys::PlannerInfo,
    stage: UpperRelationKind::Type,
    input: *mut pg_sys::RelOptInfo,
    output: *mut pg_sys::RelOptInfo,
    extra: *mut c_void,
) {
    if let Some(earlier) = EARLIER_UPPER_PATHS_HOOK.get() {
        // SAFETY: it gets the planner's own arguments, and the closure owns nothing to drop.
        unsafe { pg_guard_ffi_boundary(|| earlier(root, stage, input, output, extra)) };
    }
    if stage != UpperRelationKind::UPPERREL_FINAL {
        return;
    }
    // SAFETY: the planner passes its state, and at this stage the relation with the final paths.
    let checks = unsafe {
        UpdateChecks::of_final_paths(PlannerInfo::from_ptr(root), RelOptInfo::from_ptr(output))
    };
    if let (Some(checks), Some(handler)) = (checks, UPDATE_CHECKS_HANDLER.get()) {
        handler(checks);
    }
    // SAFETY: the planner passes its state, and preprocesses a query before it makes any path.
    let clause = unsafe { OnConflict::of_preprocessed(PlannerInfo::from_ptr(root)) };
    if let (Some(clause), Some(handler)) = (clause, UPSERT_HANDLER.get()) {
        handler(clause);
    }
}
