//! Correcting the estimates for joins of checked tables.
//!
//! A user who sees a thousandth of the projects and a thousandth of the tasks sees a thousandth of
//! their join, since those are the tasks of those projects. PostgreSQL would expect a millionth. So
//! where a join is on a key, a pool or a parent, the narrower side's check is taken to imply the other.

use super::check_call::CheckCall;
use super::fixed_column;
use super::planning::Planning;
use crate::pg::plan::{Join, PlannerInfo, RelOptInfo, Var};
use crate::store::registry::Registry;

/// What the checks leave of one side of a join.
struct Side {
    /// The fraction of its rows that they have been estimated to pass.
    share: f64,
    /// Whether the query names its rows, which are then taken to be visible.
    is_named: bool,
}

/// The planner hook, for each pair of relations that is joined.
pub fn correct_rows(join: Join<'_>) {
    if Planning::with_current(|planning| planning.checks) < 2 {
        return;
    }
    let Some(registry) = Registry::find() else { return };
    let side = |relation| Side::of(&registry, join.root, relation);
    let (Some(outer), Some(inner)) = (side(join.outer), side(join.inner)) else { return };
    let implied_share = match (outer.is_named, inner.is_named) {
        (true, false) => inner.share,
        (false, true) => outer.share,
        _ => outer.share.max(inner.share),
    };
    let mut columns = join.conditions().into_iter().flat_map(|it| it.equated_columns());
    if implied_share < 1.0 && columns.any(|it| identifies_rows(&registry, join.root, it)) {
        join.expect_more_matches(1.0 / implied_share);
    }
}

impl Side {
    /// None if it has no checked table.
    fn of<'p>(registry: &Registry, root: PlannerInfo<'p>, side: RelOptInfo<'p>) -> Option<Self> {
        // For each protected table: its OID, its rows, and those that pass. Partitions add up.
        let (mut tables, mut is_named) = (Vec::new(), false);
        for relation in root.relations().filter(|relation| side.includes(*relation)) {
            let checks = CheckCall::among_restrictions(registry, relation);
            let shares: Vec<f64> = checks.iter().filter_map(|it| it.0.selectivity()).collect();
            let Some((_, call)) = checks.first().filter(|_| !shares.is_empty()) else { continue };
            let Some(call) = CheckCall::recognize(registry, root, &call.arguments()) else {
                continue;
            };
            is_named |= fixed_column::names_its_rows(relation, &call.bound_relation);
            let (table, rows) =
                (call.bound_relation.binding.relation, relation.table_rows().max(1.0));
            let passing = rows * shares.iter().product::<f64>();
            match tables.iter_mut().find(|(known, _, _)| *known == table) {
                Some((_, all, visible)) => (*all, *visible) = (*all + rows, *visible + passing),
                None => tables.push((table, rows, passing)),
            }
        }
        let share = tables.iter().map(|(_, all, visible)| visible / all).reduce(f64::min)?;
        Some(Self { share, is_named })
    }
}

fn identifies_rows(registry: &Registry, root: PlannerInfo<'_>, column: Var<'_>) -> bool {
    let table = root.range_entry_of(column).and_then(|entry| entry.table());
    table.and_then(|table| registry.bound_relation(table)).is_some_and(|it| {
        let mut columns = it.binding.table.columns.iter().zip(&it.numbers);
        columns.any(|(bound, number)| {
            *number == column.column() && fixed_column::identifies_rows(*bound)
        })
    })
}
