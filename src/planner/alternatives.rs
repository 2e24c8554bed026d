//! The other paths that a custom scan can take in place of the planned one, and what they cost for the
//! user who is asking.

use std::cell::OnceCell;

use super::check_call::CheckCall;
use super::estimate::{Estimate, Lookups};
use super::fixed_column::FixedColumn;
use super::index_path::{self, BoundIndexPath};
use super::{cost, unchecked_path};
use crate::pg::plan::{Path, PlannerInfo, RelOptInfo, RestrictInfo};
use crate::store::registry::Registry;

/// An unchecked scan is not planned if PostgreSQL takes it to cost this many times what the bitmap scan
/// does, because it visits the same pages again and again.
const MAX_UNCHECKED_COST_RATIO: f64 = 2.0;
/// It is planned anyway for this many rows, whose pages stay in memory meanwhile.
const FEW_ROWS: f64 = 5_000.0;

/// They are made for the first path of a table that is wrapped, and shared by all.
pub struct Alternatives<'p> {
    root: PlannerInfo<'p>,
    relation: RelOptInfo<'p>,
    check: RestrictInfo<'p>,
    pub index_path: Option<BoundIndexPath<'p>>,
    /// Set if the plan may count on the index scan for its user: the rows that it finds, and how.
    expected: Option<(f64, Lookups)>,
    for_filter_values: OnceCell<Vec<Path<'p>>>,
    for_first_rows: OnceCell<Option<Path<'p>>>,
    for_fixed_column: OnceCell<Vec<Path<'p>>>,
}

/// The path of an unchecked scan.
pub struct UncheckedPath<'p> {
    pub path: Path<'p>,
    /// The position of the bound column that it looks up.
    pub position: usize,
    /// What it costs for each row that has one of the values, in the unit of [`cost`].
    pub row_cost: f64,
    /// The most rows that it reads for one value.
    pub rows_each: Option<i64>,
}

impl<'p> Alternatives<'p> {
    /// Without `wants_estimate`, no filter is compiled, and the plan counts on nothing.
    pub fn new(
        registry: &Registry,
        (root, relation): (PlannerInfo<'p>, RelOptInfo<'p>),
        (check, call): (RestrictInfo<'p>, &CheckCall<'p>),
        wants_estimate: bool,
    ) -> Self {
        let estimate =
            wants_estimate.then(|| Estimate::of(registry, root, relation, call)).flatten();
        let expected = estimate.and_then(|it| Some((it.share, it.lookups?)));
        let size =
            expected.as_ref().map_or((1.0, 1.0), |(share, lookups)| (*share, lookups.values));
        let index_keys = registry.schema.index_keys;
        let index_path = index_path::build(root, relation, &call.bound_relation, index_keys, size);
        let is_indexed =
            |position: &usize| index_path.as_ref().is_some_and(|it| it.column(*position).is_some());
        let expected = expected.filter(|(_, lookups)| lookups.positions.iter().all(is_indexed));
        Self {
            root,
            relation,
            check,
            index_path,
            expected: expected.map(|(share, lookups)| (share * relation.table_rows(), lookups)),
            for_filter_values: OnceCell::new(),
            for_first_rows: OnceCell::new(),
            for_fixed_column: OnceCell::new(),
        }
    }

    /// The cost of finding this user's rows by indexes, at that cost for each, in the unit of [`cost`].
    pub fn expected_cost(&self, row_cost: f64) -> Option<f64> {
        let (rows, lookups) = self.expected.as_ref()?;
        Some(cost::of_index_scan(*rows, row_cost, lookups.values))
    }

    /// None unless one column decides for this user, and an index serves it well. `first_rows` is set
    /// if the query certainly needs no more than that many rows of the table, the first in its order.
    pub fn unchecked_like(
        &self,
        planned: Path<'p>,
        wanted_rows: Option<f64>,
        first_rows: Option<i64>,
    ) -> Option<UncheckedPath<'p>> {
        let (rows, lookups) = self.expected.as_ref().filter(|(_, lookups)| lookups.are_exact)?;
        let index_path = self.index_path.as_ref()?;
        let column = index_path.column(*lookups.positions.first()?)?;
        // Under another collation, the index would also find text that only compares as equal.
        if !column.index.has_deterministic_collation() {
            return None;
        }
        let (table, position) = ((self.root, self.relation), column.position);
        let condition = (column.condition, rows / self.relation.table_rows());

        let fraction_read = |each: i64| cost::of_first_rows(each, lookups.values) / rows;
        if let Some(each) = first_rows.filter(|each| fraction_read(*each) < 1.0)
            && let Some(path) = *self.for_first_rows.get_or_init(|| {
                let size = (each, fraction_read(each));
                unchecked_path::first_rows_of_each_value(
                    table,
                    self.check,
                    column.number,
                    condition,
                    size,
                )
            })
        {
            let (path, row_cost) =
                (self.root.sort_like(path, planned), cost::of_unchecked_row(1.0));
            return Some(UncheckedPath { path, position, row_cost, rows_each: Some(each) });
        }

        let paths = self.for_filter_values.get_or_init(|| {
            let indexes = self.relation.btrees_with(column.number);
            unchecked_path::for_filter_values(table, self.check, indexes, condition)
        });
        let bitmap_cost = index_path.path.total_cost();
        let is_cheap = |path: &Path<'p>| {
            *rows <= FEW_ROWS || path.total_cost() <= MAX_UNCHECKED_COST_RATIO * bitmap_cost
        };
        let cheap_paths = || paths.iter().copied().filter(is_cheap);
        let path = unchecked_path::cheapest_like(self.root, cheap_paths(), planned, wanted_rows)?;
        let ratio = cheap_paths().map(|it| it.total_cost() / bitmap_cost).fold(1.0, f64::min);
        Some(UncheckedPath {
            path,
            position,
            row_cost: cost::of_unchecked_row(ratio),
            rows_each: None,
        })
    }

    /// The unchecked scan for a fixed column, if there is one that costs no more than `planned`.
    pub fn unchecked_with(
        &self,
        fixed: FixedColumn<'p>,
        planned: Path<'p>,
        wanted_rows: Option<f64>,
    ) -> Option<UncheckedPath<'p>> {
        let paths = self.for_fixed_column.get_or_init(|| {
            unchecked_path::for_fixed_column(self.root, self.relation, self.check, fixed)
        });
        let paths = paths.iter().copied().filter(|path| unchecked_path::finds_only(*path, fixed));
        // Of a parameterized path, the two estimate different numbers of rows.
        let wanted_rows = wanted_rows.filter(|_| !planned.is_parameterized());
        let path = unchecked_path::cheapest_like(self.root, paths, planned, wanted_rows)
            .filter(|path| path.cost_of(wanted_rows) <= planned.cost_of(wanted_rows))?;
        let (position, row_cost) = (fixed.position, cost::of_unchecked_row(1.0));
        Some(UncheckedPath { path, position, row_cost, rows_each: None })
    }
}
