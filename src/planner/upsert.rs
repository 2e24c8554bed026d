//! Keeping `ON CONFLICT DO UPDATE` away from a row that the user may not read.
//!
//! Its WHERE clause is the first thing to see the row that an upsert meets, so two guards go there.
//! One is for a row that is newer than the statement's snapshot. The other is for the versions of
//! PostgreSQL that run the clause before they apply row security: an error in the clause, or just
//! whether it passes, would tell what the row holds.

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
            guard_upsert(root);
        }
    }
}

/// # Safety
/// `root` is the planner's, and its expressions have been preprocessed.
unsafe fn guard_upsert(root: *mut PlannerInfo) -> Option<()> {
    // SAFETY: after preprocessing, the clause is a list of conditions. The query has its target.
    unsafe {
        let query = &*(*root).parse;
        let upsert = query.onConflict.as_mut()?;
        let mut checks = nodes::items::<WithCheckOption>(query.withCheckOptions);
        checks.retain(|it| (**it).kind == pg_sys::WCOKind::WCO_RLS_CONFLICT_CHECK);
        // The policies for SELECT come after those for UPDATE. Each set starts with its permissive
        // ones, joined in a check that has no name. There are none where row security does not apply.
        let for_select = checks.get(checks.iter().rposition(|it| (**it).polname.is_null())?..)?;
        let target = *nodes::items::<pg_sys::RangeTblEntry>(query.rtable)
            .get(query.resultRelation as usize - 1)?;
        let registry = Registry::find()?;
        let bound_relation = registry.protected((*target).relid).ok()?;

        let table = nodes::constant(pg_sys::REGCLASSOID, Some(bound_relation.relation.into()));
        let columns = bound_relation
            .numbers
            .iter()
            .map(|number| nodes::column(query.resultRelation, bound_relation.relation, *number));
        let is_current = nodes::call(
            registry.schema.check_conflict,
            pg_sys::BOOLOID,
            [table].into_iter().chain(columns),
        );
        let clause = upsert.onConflictWhere;
        let rest =
            match pg_sys::bms_is_member(query.resultRelation, pg_sys::pull_varnos(root, clause)) {
                true => vec![hidden_or(for_select, clause)],
                false => nodes::items(clause.cast()),
            };
        upsert.onConflictWhere = nodes::list([is_current].into_iter().chain(rest)).cast();
        Some(())
    }
}

/// `the row is hidden OR clause`. A hidden row so goes straight on to row security, which refuses it.
///
/// # Safety
/// `clause`, and the condition of each of `policies`, is a list of conditions.
unsafe fn hidden_or(policies: &[*mut WithCheckOption], clause: *mut Node) -> *mut Node {
    // SAFETY: the new nodes hold the clause, and copies of the policies' conditions.
    unsafe {
        let conditions = policies
            .iter()
            .flat_map(|it| nodes::items::<Node>(pg_sys::copyObjectImpl((**it).qual.cast()).cast()));
        let is_hidden = make::<pg_sys::BooleanTest>(NodeTag::T_BooleanTest);
        is_hidden.arg = pg_sys::make_ands_explicit(nodes::list(conditions));
        (is_hidden.booltesttype, is_hidden.location) = (pg_sys::BoolTestType::IS_NOT_TRUE, -1);
        let clause = pg_sys::make_ands_explicit(clause.cast());
        pg_sys::make_orclause(nodes::list([&raw mut is_hidden.xpr, clause])).cast()
    }
}
