//! Telling the planner what fraction of a table's rows a check passes.
//!
//! The estimate is for the user who is asking as the query is planned. It comes from that user's
//! compiled filter, which stays in the cache, so the scan need not compile it again.

use std::cell::Cell;

use pgrx::{Internal, pg_extern};

use super::check_call::{CheckArguments, CheckCall};
use super::cost;
use crate::engine::filter::Limits;
use crate::pg::plan::{PlannerInfo, RelOptInfo, SelectivityRequest, SupportRequest};
use crate::pg::snapshot;
use crate::store::registry::Registry;
use crate::store::row_counts;

/// Assumed where finding out would cost too much, as it does for a user who sees many rows.
const DEFAULT_SELECTIVITY: f64 = 0.5;
/// The most work that planning may spend on compiling a filter.
const COMPILE_BUDGET: usize = 2_000;
/// No filter is compiled if the query's other conditions leave fewer rows than this.
const MIN_ROWS_TO_COMPILE: f64 = 1_000.0;
/// A plan may be reused for a user who sees more. So the estimate is never below this many rows, or
/// in a small table, below a hundredth of its rows.
const MIN_ESTIMATED_ROWS: f64 = 100.0;

thread_local! {
    /// While this is set, each check is estimated to pass all rows.
    static IGNORE_CHECKS: Cell<bool> = const { Cell::new(false) };
}

/// The planner support function of `rights._check`.
#[pg_extern(sql = false)]
fn estimate(request: SupportRequest<'_>) -> Internal {
    request.estimate(|request| {
        if IGNORE_CHECKS.get() { 1.0 } else { selectivity(request).unwrap_or(DEFAULT_SELECTIVITY) }
    })
}

/// None if there is no estimate to be had cheaply. An error in the check's arguments gives None
/// too, and is left for the execution to raise.
fn selectivity(request: SelectivityRequest<'_>) -> Option<f64> {
    if !snapshot::is_statement_running() {
        return None;
    }
    let (root, registry) = (request.root()?, Registry::find()?);
    let CheckCall { bound_relation, range_index, arguments } =
        CheckCall::recognize(&registry, root, &request.arguments())?;
    let relation = root.relation(range_index).filter(|relation| relation.table_rows() > 0.0)?;
    let table_rows = relation.table_rows();

    let right = root.estimate_value(arguments.right).constant_text()?;
    let username = match arguments.username {
        Some(username) => Some(root.estimate_value(username).constant_text()?),
        None => None,
    };
    if rows_without_checks(root, relation) < MIN_ROWS_TO_COMPILE {
        return None;
    }
    let limits = match root.limit_rows() {
        Some(wanted_rows) => cost::limits_for_first_rows(&bound_relation, wanted_rows, table_rows),
        None => Limits::NONE,
    };
    let values = CheckArguments { right: Some(right), username: username.map(Some) };
    let mut checker = values.checker(&bound_relation).ok()??;
    let filter = checker.filter_within(Limits { work: COMPILE_BUDGET, ..limits })?;

    let rows = match filter.column_sets() {
        Some(sets) => {
            sets.iter().map(|set| row_counts::rows_in_set(&bound_relation, set, table_rows)).sum()
        }
        None => table_rows,
    };
    let min_rows = MIN_ESTIMATED_ROWS.min(table_rows / 100.0);
    Some((rows.max(min_rows) / table_rows).min(1.0))
}

/// The number of a table's rows that meet the query's other conditions.
pub fn rows_without_checks<'p>(root: PlannerInfo<'p>, relation: RelOptInfo<'p>) -> f64 {
    /// Puts the flag back, also after an error.
    struct Restore(bool);

    impl Drop for Restore {
        fn drop(&mut self) {
            IGNORE_CHECKS.set(self.0);
        }
    }

    let _restore = Restore(IGNORE_CHECKS.replace(true));
    // A cached estimate would include the check, or keep this one for the planner's own use.
    relation.table_rows() * root.uncached_selectivity(relation)
}
