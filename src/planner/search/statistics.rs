//! Which conditions may be estimated from the table's statistics.
//!
//! To estimate a condition, PostgreSQL calls its operator on values that ANALYZE has sampled from all
//! rows. Under row-level security it does so only for a leakproof one, and otherwise guesses: half of
//! the rows for either value of an enum, however rare one is. The index would then go unused.
//!
//! So the statistics are opened to an operator of the index's family, but only to one that is known to
//! give nothing but its result: no message, and no error that depends on the sampled value.

use pgrx::pg_sys;

use crate::pg::plan::{Expr, IndexedCondition, PlannerInfo, PolicyEntry, RelOptInfo};

pub fn estimate_again<'p>(
    root: PlannerInfo<'p>,
    relation: RelOptInfo<'p>,
    policies: PolicyEntry<'p>,
) {
    let mut conditions = root.leaky_indexed_conditions(relation);
    for condition in &mut conditions {
        // The estimate must use the very value that is judged here. A function might give another
        // when it is called again.
        condition.value = root.estimate_value(condition.value);
    }
    conditions.retain(|condition| is_silent(condition) && condition.is_compiled());
    root.estimate_from_statistics(relation, policies, &conditions);
}

/// Text search is not listed, because PostgreSQL estimates `@@` without calling it.
fn is_silent(condition: &IndexedCondition<'_>) -> bool {
    match condition.class_type {
        // The estimate calls the `subtype_diff` of the range's type, which may be a user's function.
        // It does so for a btree's `<` too.
        pg_sys::ANYRANGEOID | pg_sys::ANYMULTIRANGEOID => {
            condition.operand.type_id().to_u32() < pg_sys::FirstNormalObjectId
        }
        _ if condition.is_comparison() => true,
        pg_sys::TEXTOID => has_only_complete_patterns(condition.value),
        // A path can fail on one value and not on another.
        pg_sys::JSONBOID => {
            ![pg_sys::JSONPATHOID, pg_sys::JSONPATHARRAYOID].contains(&condition.value.type_id())
        }
        pg_sys::ANYARRAYOID | pg_sys::INETOID => true,
        _ => false,
    }
}

/// LIKE refuses a pattern that ends in its escape, but only once a value has matched the rest.
fn has_only_complete_patterns(value: Expr<'_>) -> bool {
    let one = value.constant_text().map(|pattern| vec![pattern.to_vec()]);
    let patterns = one.or_else(|| value.constant_texts());
    patterns.is_some_and(|patterns| !patterns.iter().any(|it| it.ends_with(b"\\")))
}
