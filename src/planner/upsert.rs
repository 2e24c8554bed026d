//! Keeping `ON CONFLICT DO UPDATE` away from a row that the user may not read.
//!
//! Its WHERE clause is the first thing to see the existing row that an upsert meets, so two guards
//! go there. The clause becomes `_check_conflict(table, columns…) AND (row is hidden OR clause)`.
//!
//! - `_check_conflict` is for a row that is newer than the statement's snapshot, by which the
//!   policies judge it. It raises an error if the user has lost a right on the row since then.
//! - "Row is hidden" is for the versions of PostgreSQL that run the clause before they apply
//!   row-level security. An error in the clause, or just whether it passes, would tell what the row
//!   holds. A hidden row skips the clause and goes straight on to row-level security, which refuses
//!   it.

use pgrx::pg_sys;

use crate::pg::plan::{Expr, OnConflict};
use crate::store::registry::Registry;

/// The planner hook. The policies of a protected table call the library, so it is loaded in time.
pub fn guard_conflict_clause(clause: OnConflict<'_>) {
    if let Some(conditions) = guarded_conditions(clause) {
        clause.set_conditions(conditions);
    }
}

/// None unless the table is protected, and row-level security applies to the statement.
fn guarded_conditions(clause: OnConflict<'_>) -> Option<Vec<Expr<'_>>> {
    // The policies for SELECT come last, and begin with the last permissive check.
    let policies = clause.policies();
    let select_policies = policies.get(policies.iter().rposition(|it| it.is_permissive)?..)?;
    let registry = Registry::find()?;
    let bound_relation = registry.protected(clause.table()?).ok()?;

    let (build, table) = (clause.builder(), bound_relation.relation);
    let mut arguments = vec![build.regclass(table)];
    for &number in &bound_relation.numbers {
        arguments.push(build.column(clause.range_index(), table, number));
    }
    let mut conditions =
        vec![build.call(registry.schema.check_conflict, pg_sys::BOOLOID, arguments)];

    if clause.conditions_read_existing_row() {
        let select_conditions = select_policies.iter().flat_map(|policy| &policy.conditions);
        let is_visible = build.and(select_conditions.map(|condition| condition.deep_copy()));
        conditions.push(build.or(build.is_not_true(is_visible), build.and(clause.conditions())));
    } else {
        conditions.extend(clause.conditions());
    }
    Some(conditions)
}
