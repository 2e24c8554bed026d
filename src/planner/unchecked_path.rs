//! Planning the unchecked scan: an index scan that finds only rows which pass, and so tests no check.
//!
//! For many users one column decides: they see all rows of some pools, and no others. An index
//! condition on that column then does all that the check would. The scan needs no other bound column,
//! so it can be index-only, and the index may serve the query's own conditions and its order too.
//! PostgreSQL picks the index, as it would for a hand-written policy. The condition is one of two:
//!
//! - `column = ANY (rights._index_keys(…))`, for the values in the user's filter;
//! - the query's own `column = value`, if it [fixes the column](super::fixed_column).
//!
//! The custom scan runs such a path only once the filter, or for one pool a search, has shown that these
//! values give the right. The condition must be tested in the index: as a filter, it might run after
//! one that leaks.

use super::fixed_column::FixedColumn;
use super::scan::each_value;
use crate::pg::plan::{
    Expr, IndexOptInfo, Path, PlannerInfo, RelOptInfo, RestrictInfo, TrialPaths, WrapperPath,
};

/// The paths over `indexes` that test `condition`, which passes that share of the rows, in place of
/// `check`.
pub fn for_filter_values<'p>(
    (root, relation): (PlannerInfo<'p>, RelOptInfo<'p>),
    check: RestrictInfo<'p>,
    indexes: Vec<IndexOptInfo<'p>>,
    (condition, share): (Expr<'p>, f64),
) -> Vec<Path<'p>> {
    let condition = relation.new_restriction(condition, share);
    let mut paths =
        TrialPaths { relation, indexes, without: check, with: Some(condition) }.build(root);
    paths.retain(|path| {
        !path.is_parameterized() && path.exact_index_conditions().contains(&condition)
    });
    paths
}

/// The same for a query that needs only its first `rows` in some order: a path that reads no more than
/// those for each value. None unless an index has that order after the column with the given number.
pub fn first_rows_of_each_value<'p>(
    (root, relation): (PlannerInfo<'p>, RelOptInfo<'p>),
    check: RestrictInfo<'p>,
    column: i16,
    condition: (Expr<'p>, f64),
    (rows, fraction_read): (i64, f64),
) -> Option<Path<'p>> {
    let mut indexes = relation.btrees_with(column);
    indexes.retain(|index| index.begins_with(column) && root.order_within_value(*index).is_some());
    let paths = for_filter_values((root, relation), check, indexes, condition);
    let cheapest = paths.first()?.as_index_path()?;
    let scan = cheapest.in_direction(root.order_within_value(cheapest.index())?);
    let wrapper = WrapperPath {
        replaces: scan,
        total_cost: scan.cost_of(Some(scan.rows() * fraction_read)),
        supports_backward_scan: false,
        children: vec![scan],
        expressions: Vec::new(),
        private_data: each_value::private_data(rows),
    };
    Some(wrapper.build::<each_value::Provider>(root))
}

/// The paths that lack `check`, and may have the fixed column in their index. See [`finds_only`].
pub fn for_fixed_column<'p>(
    root: PlannerInfo<'p>,
    relation: RelOptInfo<'p>,
    check: RestrictInfo<'p>,
    fixed: FixedColumn<'p>,
) -> Vec<Path<'p>> {
    let indexes = relation.btrees_with(fixed.column.number);
    TrialPaths { relation, indexes, without: check, with: None }.build(root)
}

/// Whether the path's index finds only rows with the fixed value.
///
/// The custom scan and the path each evaluate that value. A function could show the first a pool that
/// the user sees, and the second another, so there must be none in it.
pub fn finds_only<'p>(path: Path<'p>, fixed: FixedColumn<'p>) -> bool {
    let mut values =
        path.exact_index_conditions().into_iter().filter_map(|it| it.value_of(fixed.column));
    fixed.value.is_plain_value() && values.any(|value| value.is_equal_to(fixed.value))
}

/// The cheapest of `paths` for that many rows, with the parameters and the order of `planned`.
pub fn cheapest_like<'p>(
    root: PlannerInfo<'p>,
    paths: impl Iterator<Item = Path<'p>>,
    planned: Path<'p>,
    wanted_rows: Option<f64>,
) -> Option<Path<'p>> {
    paths
        .filter(|path| path.has_parameters_of(planned))
        .map(|path| root.sort_like(path, planned))
        .min_by(|one, other| one.cost_of(wanted_rows).total_cmp(&other.cost_of(wanted_rows)))
}
