//! Wrapping each path that would check many rows in the custom scan.
//!
//! The custom scan keeps the cost of the path that it replaces, even if the user who is asking
//! would get a cheaper strategy. So a plan that is made for a user who sees little still suits one
//! who sees everything.

use std::cell::OnceCell;
use std::rc::Rc;

use pgrx::pg_sys::Oid;

use super::check_call::CheckCall;
use super::cost::{INDEXED_ROW_COST, SEQUENTIAL_ROW_COST};
use super::estimate;
use super::index_path::{self, BoundIndexPath};
use super::private_data::PrivateData;
use super::provider::Provider;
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
const MIN_ROWS_TO_WRAP: f64 = 500.0;
/// The number of rows that a LIMIT is taken to want when the planner does not know its value.
const DEFAULT_LIMIT: f64 = 100.0;

/// The planner hook, for each table of a query.
pub fn wrap_in_custom_scans<'p>(root: PlannerInfo<'p>, relation: RelOptInfo<'p>) {
    let Some(table) = CheckedTable::find(root, relation) else { return };
    if table.is_planned_for_cursor() {
        // A cursor would keep to the planned path anyway.
        return;
    }
    for list in [PathList::Complete, PathList::Partial] {
        let paths = relation.paths(list).into_iter();
        relation
            .set_paths(list, paths.map(|path| table.wrap(path, list).unwrap_or(path)).collect());
    }
}

/// A table in a query, with a check among its restrictions.
struct CheckedTable<'p> {
    root: PlannerInfo<'p>,
    query: Query<'p>,
    relation: RelOptInfo<'p>,
    bound_relation: Rc<BoundRelation>,
    /// The check that the custom scan takes over.
    check: RestrictInfo<'p>,
    /// The function `rights._index_keys`.
    index_keys: Oid,
    /// Made for the first path that is wrapped, and shared by all.
    index_path: OnceCell<Option<BoundIndexPath<'p>>>,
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
            Some(Self {
                root,
                query: root.query()?,
                relation,
                bound_relation: call.bound_relation,
                check,
                index_keys: registry.schema.index_keys,
                index_path: OnceCell::new(),
            })
        })
    }

    /// An outermost query without a LIMIT is planned for a fraction of its rows only if it is a
    /// cursor's. Not every cursor shows itself so, and the scan finds out the others as it runs.
    fn is_planned_for_cursor(&self) -> bool {
        self.root.expects_fraction_of_rows()
            && self.query.limit().is_none()
            && self.root.parent().is_none()
    }

    /// The custom scan to put in place of `path`. None if the path is to stay.
    fn wrap(&self, path: Path<'p>, list: PathList) -> Option<Path<'p>> {
        let rows_read = rows_read(path, list)?;
        let planned_rows = rows_read.fraction * self.relation.table_rows();
        let is_worth_wrapping =
            planned_rows >= MIN_ROWS_TO_WRAP || STRATEGY.get() == StrategySetting::Indexes;
        if !is_worth_wrapping {
            return None;
        }
        let can_stop_early = !self.query.combines_rows() && self.root.is_ordered_by(path);
        let mut data = PrivateData {
            table_rows: self.relation.table_rows(),
            all_visible_fraction: self.relation.all_visible_fraction(),
            planned_rows,
            planned_row_cost: rows_read.cost_per_row,
            workers: path.parallel_workers(),
            wanted_rows: if can_stop_early { self.wanted_rows() } else { None },
            max_rows: if can_stop_early { self.max_rows() } else { None },
            is_only_table: self.is_only_relation() && self.root.parent().is_none(),
            ..PrivateData::default()
        };

        let mut children = Vec::new();
        if !path.is_seq_scan() {
            data.planned_child = Some(children.len());
            children.push(path);
        }
        if let Some(index_path) = self.index_path() {
            data.index_child = Some(children.len());
            children.push(self.root.sort_like(index_path.path, path));
            data.indexed_columns = index_path.columns.iter().map(|it| it.position).collect();
            if path.is_seq_scan() && data.wanted_rows.is_none() {
                data.count_indexes = self.count_indexes(index_path);
            }
        }

        let is_btree_scan = path.as_index_path().is_some_and(|path| path.index().is_btree());
        let custom_path = CustomPath {
            replaces: path,
            total_cost: self.total_cost(path, &data),
            supports_backward_scan: is_btree_scan || path.is_seq_scan(),
            children,
            own_condition: self.check,
            private_data: data.encode(),
        };
        Some(custom_path.build::<Provider>())
    }

    fn index_path(&self) -> Option<&BoundIndexPath<'p>> {
        let Self { root, relation, bound_relation, index_keys, .. } = self;
        self.index_path
            .get_or_init(|| {
                index_path::build(root.builder(), *relation, bound_relation, *index_keys)
            })
            .as_ref()
    }

    /// Whether this query level reads the table, as a whole, and nothing else.
    fn is_only_relation(&self) -> bool {
        self.root.has_single_relation() && self.relation.is_base_relation()
    }

    /// About how many rows the query wants, unless it wants all.
    fn wanted_rows(&self) -> Option<f64> {
        let estimate = self.root.limit_rows().or(self.root.expected_fetches());
        estimate.or(self.query.limit().map(|_| DEFAULT_LIMIT))
    }

    /// The most rows that the query can read from a path with the right order. A sort under the
    /// custom scan keeps no more than these, so this must be certain, and not an estimate:
    ///
    /// - A join may drop rows. A partition, or a branch of a UNION ALL, may be read to its end by a
    ///   sort above the Append.
    /// - A LIMIT or OFFSET that is not a constant may differ when the plan runs.
    /// - WITH TIES reads past the limit, and FOR UPDATE reads on in place of a row that it skips.
    fn max_rows(&self) -> Option<i64> {
        let rows = self.root.limit_rows()?;
        let is_certain = self.is_only_relation()
            && self.query.limit().is_none_or(Expr::is_constant)
            && self.query.offset().is_none_or(Expr::is_constant)
            && !self.query.is_limit_with_ties()
            && !self.query.locks_rows();
        is_certain.then_some(rows as i64)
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
    /// column does not show that, so an index-only count would count the row.
    fn has_only_valid_keys(&self) -> bool {
        let BoundRelation { relation, binding, numbers, .. } = &*self.bound_relation;
        if !binding.table.has_key() {
            return true;
        }
        let may_be_invalid_text = backend::allows_any_bytes()
            && binding.key_type(Column::Key).is_some_and(KeyType::is_textual);
        !may_be_invalid_text
            && numbers.first().is_some_and(|key| compat::is_never_null(*relation, *key))
    }

    /// The total cost of `path`, but less for an ordered path under a LIMIT.
    ///
    /// The planner charges a LIMIT the fraction of a path's cost that it needs of the path's rows.
    /// For a user who sees few rows, that is most of the cost, and the ordered path would lose. But
    /// such a user gets the index scan, and never pays it. So the cost is scaled down, until the
    /// planner's fraction of it is what a user who sees all rows would pay.
    fn total_cost(&self, path: Path<'p>, data: &PrivateData) -> f64 {
        let Some(limit_rows) = self.root.limit_rows() else { return path.total_cost() };
        if data.wanted_rows.is_none() || !path.is_ordered() {
            return path.total_cost();
        }
        let fraction_needed = |rows: f64| (limit_rows / rows.max(1.0)).min(1.0);
        let for_this_user = fraction_needed(path.rows());
        let for_all_rows = fraction_needed(estimate::rows_without_checks(self.root, self.relation));
        let run_cost = path.total_cost() - path.startup_cost();
        path.startup_cost() + run_cost * (for_all_rows / for_this_user).min(1.0)
    }
}

/// None for a path that the custom scan cannot stand in for.
fn rows_read(path: Path<'_>, list: PathList) -> Option<RowsRead> {
    if path.is_parameterized() {
        return None;
    }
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
