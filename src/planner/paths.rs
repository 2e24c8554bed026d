//! Wrapping each path that would check many rows in the custom scan.
//!
//! The custom scan has the cost of the strategy that the user who is asking would get. But if
//! [anybody may run the plan](super::planning::Audience), it keeps the cost of the path that it
//! replaces, so that a plan made for a user who sees little still suits one who sees everything.

use std::cell::OnceCell;
use std::rc::Rc;

use super::alternatives::{Alternatives, UncheckedPath};
use super::check_call::CheckCall;
use super::cost::{self, INDEXED_ROW_COST, SEQUENTIAL_ROW_COST};
use super::estimate;
use super::fixed_column::{self, FixedColumn};
use super::index_path::BoundIndexPath;
use super::private_data::{PrivateData, UncheckedChild};
use super::provider::Provider;
use super::row_limits::{self, RowLimits};
use super::strategy::CountIndex;
use crate::model::Column;
use crate::pg::key_type::KeyType;
use crate::pg::plan::{
    self, CustomPath, Expr, Path, PathList, PlannerInfo, Query, RelOptInfo, RestrictInfo,
};
use crate::pg::{backend, compat};
use crate::store::registry::{BoundRelation, Registry};
use crate::store::settings::{STRATEGY, StrategySetting};

/// A path that reads fewer rows than this is left as it is.
const MIN_ROWS_TO_WRAP: f64 = 100.0;
/// The same for a path with a fixed column, whose rows one lookup in the filter may all decide. It does
/// not hold in a child table, whose filter is not cached.
const MIN_FIXED_ROWS_TO_WRAP: f64 = 10.0;
/// Of custom scans that would all read the same index, the one with the best planned path is to win.
/// So each is charged this fraction of that path's cost.
const FALLBACK_WEIGHT: f64 = 1e-5;
/// Fetching a cached row through an index, in the unit of PostgreSQL's planner.
const PLANNER_COST_OF_ROW: f64 = 0.02;

/// The planner hook, for each table of a query.
pub fn wrap_in_custom_scans<'p>(root: PlannerInfo<'p>, relation: RelOptInfo<'p>) {
    let Some(table) = CheckedTable::find(root, relation) else { return };
    if table.is_planned_for_cursor() {
        // A cursor would keep to the planned path anyway.
        return;
    }
    let wrap_all = |list| {
        let paths = relation.paths(list).into_iter();
        relation
            .set_paths(list, paths.map(|path| table.wrap(path, list).unwrap_or(path)).collect());
    };
    wrap_all(PathList::Complete);
    if table.has_no_use_for_workers() {
        // One process would read all rows, while the planner took the work above them to be shared.
        relation.set_paths(PathList::Partial, Vec::new());
    }
    wrap_all(PathList::Partial);
}

/// A table in a query, with a check among its restrictions.
struct CheckedTable<'p> {
    root: PlannerInfo<'p>,
    query: Query<'p>,
    relation: RelOptInfo<'p>,
    registry: Rc<Registry>,
    /// The check that the custom scan takes over.
    check: RestrictInfo<'p>,
    call: CheckCall<'p>,
    alternatives: OnceCell<Alternatives<'p>>,
}

/// How much of a table a path reads if it runs to its end.
struct RowsRead {
    fraction: f64,
    cost_per_row: f64,
}

impl<'p> CheckedTable<'p> {
    /// Of several checks on the table, takes the one that row-level security puts first.
    fn find(root: PlannerInfo<'p>, relation: RelOptInfo<'p>) -> Option<Self> {
        let mut restrictions = relation.restrictions();
        restrictions.sort_by_key(|restriction| restriction.security_level());
        restrictions.into_iter().find_map(|check| {
            // This runs for every table in every query, so most must get by without the registry.
            let call = check.clause().as_call().filter(|call| !call.is_built_in())?;
            let registry = Registry::find()?;
            if call.function() != registry.schema.check {
                return None;
            }
            let call = CheckCall::recognize(&registry, root, &call.arguments())?;
            let (query, alternatives) = (root.query()?, OnceCell::new());
            Some(Self { root, query, relation, registry, check, call, alternatives })
        })
    }

    /// An outermost query without a LIMIT is planned for a fraction of its rows only if it is a
    /// cursor's. Not every cursor shows itself so, and the scan finds out the others as it runs.
    fn is_planned_for_cursor(&self) -> bool {
        self.root.expects_fraction_of_rows()
            && self.query.limit().is_none()
            && self.root.parent().is_none()
    }

    /// Whether the user who is asking would get an index scan, even in a parallel plan.
    fn has_no_use_for_workers(&self) -> bool {
        // That setting puts a serial plan into a worker, where no scan can cancel it.
        if STRATEGY.get() != StrategySetting::Auto
            || self.relation.paths(PathList::Partial).is_empty()
            || compat::is_parallel_mode_forced()
        {
            return false;
        }
        let whole_table = SEQUENTIAL_ROW_COST * self.relation.table_rows();
        let expected = self.alternatives().expected_cost(INDEXED_ROW_COST);
        expected.is_some_and(|it| cost::beats_parallel_scan(it, whole_table))
    }

    /// The custom scan to put in place of `path`. None if the path is to stay.
    fn wrap(&self, path: Path<'p>, list: PathList) -> Option<Path<'p>> {
        let rows_read = rows_read(path, list)?;
        let planned_rows = rows_read.fraction * self.relation.table_rows();
        let is_forced = STRATEGY.get() == StrategySetting::Indexes;
        if planned_rows < MIN_FIXED_ROWS_TO_WRAP && !is_forced {
            return None;
        }
        let fixed = if list == PathList::Complete { self.fixed_column(path) } else { None };
        let is_child = self.call.bound_relation.binding.table.child.is_some();
        let is_worth_wrapping =
            is_forced || planned_rows >= MIN_ROWS_TO_WRAP || (fixed.is_some() && !is_child);
        if !is_worth_wrapping || (path.is_parameterized() && fixed.is_none()) {
            return None;
        }
        let limits =
            if self.root.is_ordered_by(path) { self.row_limits() } else { RowLimits::default() };
        let arguments = &self.call.arguments;
        let mut data = PrivateData {
            fixed_position: fixed.map(|it| it.position),
            has_constant_arguments: arguments.right.is_constant()
                && arguments.username.is_none_or(Expr::is_constant),
            table_rows: self.relation.table_rows(),
            all_visible_fraction: self.relation.all_visible_fraction(),
            planned_rows,
            planned_row_cost: rows_read.cost_per_row / self.search_advantage(path),
            workers: path.parallel_workers(),
            wanted_rows: limits.wanted,
            max_rows: limits.max,
            is_only_table: row_limits::is_only_relation(self.root, self.relation)
                && self.root.parent().is_none(),
            ..PrivateData::default()
        };
        let children = self.children(path, list, fixed, &mut data);
        let is_cheaper = list == PathList::Complete && self.expects_other_child(&data);
        let others = children.iter().enumerate().filter_map(|(position, &child)| {
            let is_expected = match data.unchecked_child {
                Some(unchecked) if fixed.is_some() => position == unchecked.child,
                _ => is_cheaper && child != path,
            };
            is_expected.then_some(child)
        });
        let expected = others.min_by(|one, other| one.total_cost().total_cmp(&other.total_cost()));
        let (startup_cost, total_cost) = self.costs(path, expected, &data);

        let is_btree_scan = path.as_index_path().is_some_and(|path| path.index().is_btree());
        let custom_path = CustomPath {
            replaces: path,
            startup_cost,
            total_cost,
            supports_backward_scan: is_btree_scan || path.is_seq_scan(),
            children,
            own_condition: self.check,
            own_value: fixed.map(|it| it.value),
            private_data: data.encode(),
        };
        Some(custom_path.build::<Provider>())
    }

    fn row_limits(&self) -> RowLimits {
        RowLimits::of(self.root, self.query, self.relation)
    }

    /// How many times more a row costs in the other strategies, which must test it by the conditions
    /// that `path` looks up in an index. For text search, that may mean parsing the text again.
    fn search_advantage(&self, path: Path<'p>) -> f64 {
        if !self.call.bound_relation.binding.stored.search_indexes {
            return 1.0;
        }
        1.0 + path.cost_of_leaky_conditions(self.root) / PLANNER_COST_OF_ROW
    }

    fn fixed_column(&self, path: Path<'p>) -> Option<FixedColumn<'p>> {
        let mut conditions = self.relation.restrictions();
        // A partitionwise join would have to rewrite the value for each of the other table's partitions.
        if self.relation.is_base_relation() {
            conditions.extend(path.parameter_conditions());
        } else if path.is_parameterized() {
            return None;
        }
        FixedColumn::find(self.relation, &self.call.bound_relation, &conditions)
    }

    fn alternatives(&self) -> &Alternatives<'p> {
        let Self { root, relation, registry, check, call, .. } = self;
        self.alternatives.get_or_init(|| {
            let wants_estimate = !fixed_column::names_its_rows(*relation, &call.bound_relation);
            Alternatives::new(registry, (*root, *relation), (*check, call), wants_estimate)
        })
    }

    /// The custom scan's children. `data` is told which is which.
    fn children(
        &self,
        path: Path<'p>,
        list: PathList,
        fixed: Option<FixedColumn<'p>>,
        data: &mut PrivateData,
    ) -> Vec<Path<'p>> {
        let (alternatives, mut children) = (self.alternatives(), Vec::new());
        if !path.is_seq_scan() {
            data.planned_child = Some(children.len());
            children.push(path);
        }
        if let Some(index_path) = &alternatives.index_path {
            data.index_child = Some(children.len());
            children.push(self.root.sort_like(index_path.path.parameterized_like(path), path));
            data.indexed_columns = index_path.columns.iter().map(|it| it.position).collect();
            if path.is_seq_scan() && data.wanted_rows.is_none() && !path.is_parameterized() {
                data.count_indexes = self.count_indexes(index_path);
            }
        }
        // A sort in that child would keep its rows through a change of the check's arguments.
        if list == PathList::Partial
            || !data.has_constant_arguments
            || !data.count_indexes.is_empty()
        {
            return children;
        }
        let unchecked = match fixed {
            Some(fixed) => alternatives.unchecked_with(fixed, path, data.wanted_rows),
            None => alternatives.unchecked_like(path, data.wanted_rows, self.row_limits().max),
        };
        if let Some(unchecked) = unchecked.filter(|_| self.has_only_valid_keys()) {
            let UncheckedPath { path, position, row_cost, rows_each } = unchecked;
            data.unchecked_child =
                Some(UncheckedChild { child: children.len(), position, row_cost, rows_each });
            children.push(path);
        }
        children
    }

    /// Whether the user who is asking would get another child than the planned path.
    fn expects_other_child(&self, data: &PrivateData) -> bool {
        if !matches!(STRATEGY.get(), StrategySetting::Auto | StrategySetting::Indexes)
            || compat::is_parallel_mode_forced()
        {
            return false;
        }
        let row_cost = data.unchecked_child.map_or(INDEXED_ROW_COST, |it| it.row_cost);
        let planned_cost = data.planned_row_cost * data.planned_rows;
        let expected = self.alternatives().expected_cost(row_cost);
        data.fixed_position.is_none()
            && expected.is_some_and(|it| cost::beats_parallel_scan(it, planned_cost))
    }

    /// The indexes that an index-only count can use.
    fn count_indexes(&self, index_path: &BoundIndexPath<'p>) -> Vec<CountIndex> {
        let only_counts =
            !self.relation.has_output_columns() && self.relation.restrictions().len() == 1;
        if !only_counts || !plan::is_index_only_scan_enabled() || !self.has_only_valid_keys() {
            return Vec::new();
        }
        index_path
            .columns
            .iter()
            // Under another collation, the index would also find text that only compares as equal.
            .filter(|column| column.index.is_btree() && column.index.has_deterministic_collation())
            .map(|column| CountIndex { position: column.position, id: column.index.id().to_u32() })
            .collect()
    }

    /// A row whose key is NULL, or is text that is not UTF-8, passes no check. The index of another
    /// column does not show that, so an index-only count or an unchecked scan would find the row.
    fn has_only_valid_keys(&self) -> bool {
        let BoundRelation { relation, binding, numbers, .. } = &*self.call.bound_relation;
        if !binding.table.has_key() {
            return true;
        }
        let may_be_invalid_text = backend::allows_any_bytes()
            && binding.key_type(Column::Key).is_some_and(KeyType::is_textual);
        !may_be_invalid_text
            && numbers.first().is_some_and(|key| compat::is_never_null(*relation, *key))
    }

    /// The startup cost and the total cost: those of the `expected` child if it is cheaper than `path`.
    ///
    /// An ordered path under a LIMIT is a special case. The planner charges a LIMIT the fraction of a
    /// path's cost that it needs of the path's rows. For a user who sees few rows, that is most of the
    /// cost, and the ordered path would lose. But such a user gets the index scan, and never pays it.
    /// So the cost is scaled down, until the planner's fraction of it is what a user who sees all rows
    /// would pay.
    fn costs(&self, path: Path<'p>, expected: Option<Path<'p>>, data: &PrivateData) -> (f64, f64) {
        let (startup_cost, total_cost) = (path.startup_cost(), path.total_cost());
        if let Some(limit_rows) = self.root.limit_rows()
            && data.wanted_rows.is_some()
            && path.is_ordered()
            && !path.is_parameterized()
        {
            let fraction_needed = |rows: f64| (limit_rows / rows.max(1.0)).min(1.0);
            let all_rows = estimate::rows_without_checks(self.root, self.relation);
            let scale = (fraction_needed(all_rows) / fraction_needed(path.rows())).min(1.0);
            return (startup_cost, startup_cost + (total_cost - startup_cost) * scale);
        }
        match expected.filter(|child| child.total_cost() < total_cost) {
            Some(child) => {
                (child.startup_cost(), child.total_cost() + FALLBACK_WEIGHT * total_cost)
            }
            None => (startup_cost, total_cost),
        }
    }
}

/// None for a path that the custom scan cannot stand in for.
fn rows_read(path: Path<'_>, list: PathList) -> Option<RowsRead> {
    if path.is_seq_scan() {
        return Some(RowsRead { fraction: 1.0, cost_per_row: SEQUENTIAL_ROW_COST });
    }
    // The custom scan can share only its own sequential scan among processes, and not a child.
    if list == PathList::Partial {
        return None;
    }
    if let Some(fraction) = path.bitmap_selectivity() {
        return Some(RowsRead { fraction, cost_per_row: INDEXED_ROW_COST });
    }
    let index_path = path.as_index_path()?;
    // The index scan must be sorted into the same order, from the columns that the scan returns.
    let may_be_ordered_by_expression = index_path.orders_by_operator()
        || (path.is_ordered() && index_path.index().has_expressions());
    if may_be_ordered_by_expression {
        return None;
    }
    Some(RowsRead { fraction: index_path.selectivity(), cost_per_row: INDEXED_ROW_COST })
}
