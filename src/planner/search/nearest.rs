//! Planning the custom scan `pg_rights_nearest`, for `ORDER BY <distance>` over an approximate index.
//!
//! Such an index returns a fixed number of candidates, of which the check may leave none. So the scan
//! has two children: the index scan, and a sort of all the rows that the user sees. It chooses between
//! them as it runs ([`super::nearest_scan`]), so one plan serves every user.
//!
//! PostgreSQL's own indexes are exact. Any other that orders by a distance is taken to be approximate.

use super::nearest_scan::{PrivateData, Provider};
use crate::pg::plan::{Expr, Path, PlannerInfo, RelOptInfo, WrapperPath};
use crate::planner::estimate;
use crate::planner::private_data::encode;

/// How many rows are read at first, if the query wants only some and their number is not known.
const DEFAULT_BATCH: i64 = 10;

/// The custom scan to put in place of `path`. None unless that orders by an approximate index.
/// `wrap` puts custom scans in the place of the relation's paths.
pub fn path<'p>(
    root: PlannerInfo<'p>,
    relation: RelOptInfo<'p>,
    path: Path<'p>,
    wrap: impl FnOnce(),
) -> Option<Path<'p>> {
    let by_index = path.as_index_path().filter(|_| !path.is_parameterized())?;
    let distance = by_index.distance()?;
    let access_method = by_index.added_access_method()?;
    let query = root.query()?;

    let wants_some = query.limit().is_some() || root.expects_fraction_of_rows();
    let wanted_rows = root.expected_fetches().map(|rows| rows as i64);
    let data = PrivateData {
        access_method,
        table_rows: relation.table_rows(),
        wanted_rows: wanted_rows.or(wants_some.then_some(DEFAULT_BATCH)),
    };
    let mut expressions: Vec<_> = query.limit().into_iter().chain(query.offset()).collect();
    if query.limit().is_none() || expressions.iter().copied().any(Expr::may_vary_by_row) {
        expressions.clear();
    }
    // The planner charges a LIMIT the fraction of the cost that it needs of the rows, which is large
    // for a user who sees few. But that user's rows are sorted, so it is charged what others pay.
    let visible_fraction = match data.wanted_rows {
        Some(_) => path.rows() / estimate::rows_without_checks(root, relation).max(path.rows()),
        None => 1.0,
    };
    let run_cost = path.total_cost() - path.startup_cost();
    let wrapper = WrapperPath {
        replaces: path,
        total_cost: path.startup_cost() + run_cost * visible_fraction,
        supports_backward_scan: false,
        children: root.distance_paths(relation, by_index, distance, wrap)?.into(),
        expressions,
        private_data: encode(&data),
    };
    Some(wrapper.build::<Provider>(root))
}
