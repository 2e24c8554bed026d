//! What each strategy costs for one user, and the choice among them.
//!
//! The unit of cost is one row fetched through an index. Say the user's filter matches `m` of the
//! table's `n` rows, by its statistics, and has `k` values in its sets.
//!
//! | Strategy | Costs |
//! |---|---|
//! | planned scan, filtered sequential scan | each row that it reads. If the query wants only `w` rows and the scan can stop after those, it reads about `w * n / m` |
//! | index scan | `m` rows and `k` lookups, however few rows are wanted |
//! | unchecked scan | the same, but less for each row, and far less if it is index-only or has further index conditions |
//! | index-only count | as the index scan, but a row that it counts costs only an index entry, unless its page is not all-visible |
//!
//! The sequential scan and the count can be shared with parallel workers, if that saves more than
//! starting them costs.
//!
//! If the query fixes a bound column, only that one value of its set matters. Where it gives the
//! right, the unchecked scan is taken. Where it is not in the set, the rows that the other sets
//! find are all that can pass, and without other sets nothing is read.
//!
//! The choice needs the filter, and compiling that takes work too. So compiling gets a budget that
//! grows with the work that the filter can save. If the budget runs out there is no choice, and the
//! scan keeps to what PostgreSQL planned.

use super::private_data::PrivateData;
use super::strategy::{Choice, CountMethod, ScanStrategy};
use crate::engine::filter::{Budget, ColumnSet, Limits, RowFilter};
use crate::model::KeyView;
use crate::store::checker::Checker;
use crate::store::registry::BoundRelation;
use crate::store::row_counts;
use crate::store::settings::{STRATEGY, StrategySetting};

/// Fetching a row through an index.
pub const INDEXED_ROW_COST: f64 = 1.0;
/// Reading a row in the table's own order.
pub const SEQUENTIAL_ROW_COST: f64 = 0.1;
/// Fetching a row through an index, without checking it.
const UNCHECKED_ROW_COST: f64 = 0.9;
/// Reading an index entry in the index's own order.
const INDEX_ENTRY_COST: f64 = 0.06;
/// Looking a value up in an index.
const LOOKUP_COST: f64 = 2.0;
/// Starting parallel workers.
const WORKERS_COST: f64 = 20_000.0;

/// The work that compiling a filter may take, however few rows the scan reads.
const BASE_BUDGET: f64 = 1_000.0;
/// The same for a scan with a fixed column, which a few searches may settle.
const BASE_BUDGET_IF_FIXED: f64 = 250.0;
/// The number of pools or parents that compiling may find, however few rows are wanted.
const MIN_CONTAINERS: f64 = 100.0;

/// Compiles the checker's filter, and picks the cheapest strategy that `pg_rights.strategy` allows.
/// None if there is no filter within the budget.
///
/// `fixed_key` is that of the fixed column's value, if the plan has such a column and the value a key.
pub fn choose(
    plan: &PrivateData,
    bound_relation: &BoundRelation,
    checker: &mut Checker,
    fixed_key: Option<KeyView<'_>>,
) -> Option<Choice> {
    let filter = checker.filter_within(compile_limits(plan, bound_relation))?;
    let (strategy, wants_workers) = match STRATEGY.get() {
        StrategySetting::Auto | StrategySetting::Indexes => {
            by_indexes(plan, bound_relation, &filter, fixed_key)
        }
        StrategySetting::Walk | StrategySetting::Sets => None,
    }
    .unwrap_or((plan.default_strategy(), true));
    Some(Choice { filter, strategy, wants_workers })
}

/// The cheapest strategy, and whether it wants workers. None if only the default is of any use.
fn by_indexes(
    plan: &PrivateData,
    bound_relation: &BoundRelation,
    filter: &RowFilter,
    fixed_key: Option<KeyView<'_>>,
) -> Option<(ScanStrategy, bool)> {
    if let (Some(position), Some(key)) = (plan.fixed_position, fixed_key) {
        if plan.unchecked_child.is_some() && filter.allows_all_rows_with(position, key) {
            return Some((ScanStrategy::UncheckedScan, false));
        }
        if filter.column_set(position).is_some_and(|set| set.keys.get(key) != 0) {
            return None;
        }
    }
    let may_match =
        |set: &&ColumnSet| Some(set.position) != plan.fixed_position && !set.keys.is_empty();
    let sets: Vec<_> = filter.column_sets()?.iter().filter(may_match).collect();
    if sets.is_empty() {
        return Some((ScanStrategy::NoRows, false));
    }
    // The index scan would miss the rows of a set whose column has no index.
    if !sets.iter().all(|set| plan.indexed_columns.contains(&set.position)) {
        return None;
    }
    let cheapest = CostModel::new(plan, bound_relation, filter, sets).cheapest();
    Some((cheapest.strategy, cheapest.wants_workers))
}

pub fn of_index_scan(rows: f64, row_cost: f64, lookups: f64) -> f64 {
    rows * row_cost + LOOKUP_COST * lookups
}

/// Reading the first rows for each of that many values, by a scan that is started anew for each.
pub fn of_first_rows(rows_each: i64, values: f64) -> f64 {
    values * (rows_each as f64 + 2.0 * LOOKUP_COST)
}

/// For an unchecked scan that PostgreSQL takes to cost that fraction of the index scan.
pub fn of_unchecked_row(fraction: f64) -> f64 {
    (UNCHECKED_ROW_COST * fraction).max(INDEX_ENTRY_COST)
}

/// Whether `cost` is below that of another scan, even if two workers were to share that.
pub fn beats_parallel_scan(cost: f64, serial_cost: f64) -> bool {
    cost < serial_cost.min(WORKERS_COST + serial_cost / 2.0)
}

/// How much work compiling the filter may take before checking row by row would be cheaper.
fn compile_limits(plan: &PrivateData, bound_relation: &BoundRelation) -> Limits {
    if plan.fixed_position.is_some() {
        let searches = plan.wanted_rows.map_or(f64::INFINITY, |rows| rows * Budget::SEARCH as f64);
        return Limits::of_work((plan.planned_rows.min(searches) + BASE_BUDGET_IF_FIXED) as usize);
    }
    let for_all_rows = Limits::of_work((plan.planned_rows + BASE_BUDGET) as usize);
    let Some(wanted_rows) = plan.wanted_rows else { return for_all_rows };
    let for_first_rows = limits_for_first_rows(bound_relation, wanted_rows, plan.table_rows);
    Limits { work: for_first_rows.work.min(for_all_rows.work), ..for_first_rows }
}

/// The limits on compiling for a query that wants only its first rows.
///
/// The more rows a user sees, the sooner the planned scan has found enough, and the more the index
/// scan costs. The two are equal for a user who sees `sqrt(wanted_rows * table_rows)` rows. Once
/// compiling has found pools or parents for three times as many, the planned scan is sure to win
/// and to finish soon, so the rest of the filter is not worth having.
pub fn limits_for_first_rows(
    bound_relation: &BoundRelation,
    wanted_rows: f64,
    table_rows: f64,
) -> Limits {
    let break_even_rows = (wanted_rows * table_rows).sqrt();
    let rows_per_container = row_counts::rows_per_container(bound_relation, table_rows);
    Limits {
        work: (break_even_rows / 2.0 + BASE_BUDGET) as usize,
        containers: (3.0 * break_even_rows / rows_per_container).max(MIN_CONTAINERS) as usize,
    }
}

struct CostedStrategy {
    strategy: ScanStrategy,
    cost: f64,
    wants_workers: bool,
}

/// The costs of one plan's strategies, for a filter whose sets all have an index.
struct CostModel<'a> {
    plan: &'a PrivateData,
    bound_relation: &'a BoundRelation,
    filter: &'a RowFilter,
    /// Each set, with the number of rows that have a value in it.
    sets: Vec<(&'a ColumnSet, f64)>,
    /// The number of rows that have a value in any set.
    matching_rows: f64,
}

impl<'a> CostModel<'a> {
    fn new(
        plan: &'a PrivateData,
        bound_relation: &'a BoundRelation,
        filter: &'a RowFilter,
        sets: Vec<&'a ColumnSet>,
    ) -> Self {
        let with_rows = |set| (set, row_counts::rows_in_set(bound_relation, set, plan.table_rows));
        let sets: Vec<_> = sets.into_iter().map(with_rows).collect();
        let matching_rows = sets.iter().map(|(_, rows)| rows).sum::<f64>().min(plan.table_rows);
        Self { plan, bound_relation, filter, sets, matching_rows }
    }

    /// At equal cost, a count wins over the index scan, and that over the default strategy.
    fn cheapest(&self) -> CostedStrategy {
        let by_cost =
            |one: &CostedStrategy, other: &CostedStrategy| one.cost.total_cmp(&other.cost);
        let counts = self.sets.iter().filter_map(|&(set, rows)| self.index_only_count(set, rows));
        let cheapest = if STRATEGY.get() == StrategySetting::Indexes {
            // This setting asks for indexes whatever they cost, and for a count wherever one is
            // possible.
            counts.min_by(by_cost).or_else(|| self.unchecked_scan())
        } else {
            counts
                .chain(self.unchecked_scan())
                .chain([self.index_scan(), self.default_strategy()])
                .min_by(by_cost)
        };
        cheapest.unwrap_or_else(|| self.index_scan())
    }

    fn default_strategy(&self) -> CostedStrategy {
        let plan = self.plan;
        let rows_until_enough = match plan.wanted_rows {
            Some(wanted_rows) => wanted_rows * plan.table_rows / self.matching_rows.max(1.0),
            None => f64::INFINITY,
        };
        let serial_cost = plan.planned_row_cost * plan.planned_rows.min(rows_until_enough);
        let cost = serial_cost.min(self.cost_with_workers(serial_cost));
        // PostgreSQL has planned the workers for this very strategy, so they are never cancelled.
        CostedStrategy { strategy: plan.default_strategy(), cost, wants_workers: true }
    }

    fn index_scan(&self) -> CostedStrategy {
        let lookups: usize = self.sets.iter().map(|(set, _)| set.keys.len()).sum();
        let cost = of_index_scan(self.matching_rows, INDEXED_ROW_COST, lookups as f64);
        CostedStrategy { strategy: ScanStrategy::IndexScan, cost, wants_workers: false }
    }

    /// The unchecked scan for the filter's values, if those alone decide.
    fn unchecked_scan(&self) -> Option<CostedStrategy> {
        let child = self.plan.unchecked_child.filter(|_| self.plan.fixed_position.is_none())?;
        let set = self.filter.deciding_set().filter(|set| set.position == child.position)?;
        let values = set.keys.len() as f64;
        let for_all_rows = of_index_scan(self.matching_rows, child.row_cost, values);
        let cost =
            child.rows_each.map_or(for_all_rows, |it| of_first_rows(it, values).min(for_all_rows));
        Some(CostedStrategy { strategy: ScanStrategy::UncheckedScan, cost, wants_workers: false })
    }

    /// The count in the index on the column of `set`, if one is possible.
    fn index_only_count(&self, set: &ColumnSet, rows_in_set: f64) -> Option<CostedStrategy> {
        let plan = self.plan;
        let index = *plan.count_indexes.iter().find(|index| index.position == set.position)?;
        if set.allowing == 0 || !self.filter.allows_by_value_alone(set) {
            return None;
        }
        let counted_rows = rows_in_set * set.allowing as f64 / set.keys.len().max(1) as f64;
        // The count gets to its entries by a lookup for each value, or by reading past the others.
        let lookup_cost = LOOKUP_COST * set.allowing as f64;
        let skipping_cost = INDEX_ENTRY_COST * (plan.table_rows - counted_rows);
        // Keys are sorted by their bytes, but text by its collation and an enum as declared.
        let reads_ranges = skipping_cost < lookup_cost
            && !self.bound_relation.binding.column_types.get(set.position)?.key.is_textual();
        // A row on a page that is not all-visible is fetched, to see whether it is visible.
        let row_cost = INDEX_ENTRY_COST + INDEXED_ROW_COST - plan.all_visible_fraction;
        let count_cost =
            counted_rows * row_cost + if reads_ranges { skipping_cost } else { lookup_cost };
        let other_rows_cost = (self.index_scan().cost - counted_rows - lookup_cost).max(0.0);

        let serial_cost = count_cost + other_rows_cost;
        let parallel_cost = self.cost_with_workers(serial_cost);
        Some(CostedStrategy {
            strategy: ScanStrategy::IndexOnlyCount(CountMethod { index, reads_ranges }),
            cost: serial_cost.min(parallel_cost),
            wants_workers: parallel_cost < serial_cost,
        })
    }

    /// Each worker is taken to do half as much as the leader.
    fn cost_with_workers(&self, serial_cost: f64) -> f64 {
        WORKERS_COST + serial_cost / (1.0 + f64::from(self.plan.workers) / 2.0)
    }
}
