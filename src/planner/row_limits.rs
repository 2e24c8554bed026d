//! How many of a table's rows a query needs, if a LIMIT lets it stop early.

use crate::pg::plan::{Expr, PlannerInfo, Query, RelOptInfo};

/// The number of rows that a LIMIT is taken to want when the planner does not know its value.
const DEFAULT_LIMIT: f64 = 100.0;

/// Both count the first rows in the query's order.
#[derive(Clone, Copy, Default)]
pub struct RowLimits {
    /// About how many rows the query wants, unless it wants all.
    pub wanted: Option<f64>,
    /// The most rows that it can need. A scan returns no more than these, so this must be certain, and
    /// not an estimate:
    ///
    /// - A join may drop rows. A partition, or a branch of a UNION ALL, may be read to its end by a
    ///   sort above the Append.
    /// - A LIMIT or OFFSET that is not a constant may differ when the plan runs.
    /// - WITH TIES reads past the limit, and FOR UPDATE reads on in place of a row that it skips.
    pub max: Option<i64>,
}

impl RowLimits {
    pub fn of<'p>(root: PlannerInfo<'p>, query: Query<'p>, relation: RelOptInfo<'p>) -> Self {
        if query.combines_rows() {
            return Self::default();
        }
        let is_certain = || {
            is_only_relation(root, relation)
                && query.limit().is_none_or(Expr::is_constant)
                && query.offset().is_none_or(Expr::is_constant)
                && !query.is_limit_with_ties()
                && !query.locks_rows()
        };
        let estimate = root.limit_rows().or(root.expected_fetches());
        Self {
            wanted: estimate.or(query.limit().map(|_| DEFAULT_LIMIT)),
            max: root.limit_rows().filter(|_| is_certain()).map(|rows| rows as i64),
        }
    }
}

/// Whether this query level reads the table, as a whole, and nothing else.
pub fn is_only_relation<'p>(root: PlannerInfo<'p>, relation: RelOptInfo<'p>) -> bool {
    root.has_single_relation() && relation.is_base_relation()
}
