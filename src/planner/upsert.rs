//! Keeping the WHERE clause of `ON CONFLICT DO UPDATE` away from a row that the user may not read.
//!
//! Some versions of PostgreSQL run that clause on the row that an upsert meets before they apply row
//! security to it. An error in the clause, or just whether it passes, then tells what the row holds.

use std::cell::Cell;
use std::ffi::c_void;

use pgrx::pg_guard;
use pgrx::pg_sys::{
    self, Node, NodeTag, PlannerInfo, RelOptInfo, UpperRelationKind, WithCheckOption,
};

use super::nodes::{self, make};
use crate::store::registry::Registry;

thread_local! {
    static NEXT_HOOK: Cell<pg_sys::create_upper_paths_hook_type> = const { Cell::new(None) };
}

pub fn install() {
    // SAFETY: the library is never unloaded, and a backend has one thread.
    unsafe {
        NEXT_HOOK.set(pg_sys::create_upper_paths_hook);
        pg_sys::create_upper_paths_hook = Some(hook);
    }
}

/// The last stage of a query's planning. The library is loaded by then, as the policies call it, and
/// nothing reorders the clause afterwards.
#[pg_guard]
unsafe extern "C-unwind" fn hook(
    root: *mut PlannerInfo,
    stage: UpperRelationKind::Type,
    input: *mut RelOptInfo,
    output: *mut RelOptInfo,
    extra: *mut c_void,
) {
    // SAFETY: the planner passes its own nodes.
    unsafe {
        if let Some(next) = NEXT_HOOK.get() {
            pg_sys::ffi::pg_guard_ffi_boundary(|| next(root, stage, input, output, extra));
        }
        if stage == UpperRelationKind::UPPERREL_FINAL {
            guard_clause(root);
        }
    }
}

/// Turns the clause into `the row is hidden OR clause`. A hidden row so goes straight on to row
/// security, which refuses it.
///
/// # Safety
/// `root` is the planner's, and its expressions have been preprocessed.
unsafe fn guard_clause(root: *mut PlannerInfo) {
    // SAFETY: after preprocessing, the clause and each policy's condition are lists of conditions.
    unsafe {
        let query = &*(*root).parse;
        let Some(upsert) = query.onConflict.as_mut().filter(|it| !it.onConflictWhere.is_null())
        else {
            return;
        };
        let target = *nodes::items::<pg_sys::RangeTblEntry>(query.rtable)
            .get(query.resultRelation as usize - 1)
            .unwrap_or(&std::ptr::null_mut());
        let is_protected = target
            .as_ref()
            .zip(Registry::find())
            .is_some_and(|(target, registry)| registry.has_table(target.relid));
        let reads_row = pg_sys::bms_is_member(
            query.resultRelation,
            pg_sys::pull_varnos(root, upsert.onConflictWhere),
        );
        // The policies for SELECT come after those for UPDATE. Each set starts with its permissive
        // ones, joined in a check that has no name.
        let mut checks = nodes::items::<WithCheckOption>(query.withCheckOptions);
        checks.retain(|it| (**it).kind == pg_sys::WCOKind::WCO_RLS_CONFLICT_CHECK);
        let Some(first) = checks
            .iter()
            .rposition(|it| (**it).polname.is_null())
            .filter(|_| is_protected && reads_row)
        else {
            return;
        };
        let conditions = checks
            .iter()
            .skip(first)
            .flat_map(|it| nodes::items::<Node>(pg_sys::copyObjectImpl((**it).qual.cast()).cast()));
        let is_hidden = make::<pg_sys::BooleanTest>(NodeTag::T_BooleanTest);
        is_hidden.arg = pg_sys::make_ands_explicit(nodes::list(conditions));
        (is_hidden.booltesttype, is_hidden.location) = (pg_sys::BoolTestType::IS_NOT_TRUE, -1);
        let clause = pg_sys::make_ands_explicit(upsert.onConflictWhere.cast());
        let either = pg_sys::make_orclause(nodes::list([&raw mut is_hidden.xpr, clause]));
        upsert.onConflictWhere = nodes::list([either]).cast();
    }
}
