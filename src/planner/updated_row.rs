//! Letting an update hide a row from its writer, as a move to the trash does.
//!
//! If an update reads any column, in WHERE or in RETURNING, PostgreSQL tests the new row against the
//! policies for SELECT as well. But the write check has already decided whether the writer can read
//! that row, or may lose sight of it. So pg_rights' own condition is taken out of that one test.
//!
//! Nothing is noted while the statement runs, so there is no pass that another row, a later read or a
//! user's function could pick up. The table's restrictive policies have tests of their own, which stay.
//! So does the whole test if another permissive policy is joined with either of pg_rights' two.

use pgrx::pg_sys::Oid;

use super::check_call::CheckArguments;
use crate::pg::plan::{Expr, UpdateChecks};
use crate::store::registry::Registry;

/// The planner hook. The policies of a protected table call the library, so it is loaded in time.
pub fn leave_read_to_write_check(checks: UpdateChecks<'_>) {
    let Some(registry) = Registry::find() else { return };
    let Some(bound_relation) = checks.table().and_then(|it| registry.bound_relation(it)) else {
        return;
    };
    let table = bound_relation.binding.relation;
    for permissive in checks.permissive_by_relation() {
        if let [for_update, for_select, ..] = permissive[..]
            && for_update.conditions().into_iter().any(|it| is_write_check(&registry, table, it))
        {
            let mut conditions = for_select.conditions();
            conditions.retain(|it| !is_read_check(&registry, table, *it));
            for_select.set_conditions(conditions);
        }
    }
}

/// `_admits(table, true, …)`, or `_admits_row(true, …)` where rows are their own pools.
fn is_write_check(registry: &Registry, table: Oid, condition: Expr<'_>) -> bool {
    let Some(call) = condition.as_call() else { return false };
    let [first, second, ..] = call.arguments()[..] else { return false };
    if call.function() == registry.schema.admits {
        first.constant_regclass() == Some(table) && second.constant_bool() == Some(true)
    } else {
        call.function() == registry.schema.admits_row && first.constant_bool() == Some(true)
    }
}

/// `_check(table, 'read', false, …)`.
fn is_read_check(registry: &Registry, table: Oid, condition: Expr<'_>) -> bool {
    let Some(call) = condition.as_call().filter(|it| it.function() == registry.schema.check) else {
        return false;
    };
    let arguments = call.arguments();
    arguments.first().and_then(|it| it.constant_regclass()) == Some(table)
        && CheckArguments::of_call(&arguments).is_some_and(|CheckArguments { right, username }| {
            right.constant_text() == Some(b"read") && username.is_none()
        })
}
