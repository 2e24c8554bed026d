//! How many rows a user's sieve passes, by the table's statistics.

use std::cell::Cell;

use pgrx::pg_sys::{self, Node, NodeTag, Oid};
use pgrx::{Internal, pg_extern};

use super::choice;
use super::clause::{self, Check};
use super::nodes::{self, cast};
use crate::engine::filter::{ColumnSet, Limits};
use crate::model::Column;
use crate::pg::key_type::ColumnType;
use crate::pg::snapshot;
use crate::pg::value::ColumnValue;
use crate::store::registry::{BoundRelation, Registry};

/// The share that is assumed where finding out would cost too much, as it does for those who see much.
const UNKNOWN: f64 = 0.5;
/// The work that planning may spend on a sieve, which the scan then finds in the cache…
const BUDGET: usize = 2_000;
/// …if the query's other conditions leave at least this many rows.
const WORTH_COMPILING: f64 = 1_000.0;
/// A plan may be reused for a user who sees more, so it never counts on fewer rows than this.
const FEWEST_ROWS: f64 = 100.0;

/// The rows of a table of `tuples` that one arm of a sieve finds.
pub fn rows_of(bound_relation: &BoundRelation, arm: &ColumnSet, tuples: f64) -> f64 {
    match (
        arm.column,
        bound_relation.numbers.get(arm.position),
        bound_relation.binding.shapes.get(arm.position),
    ) {
        (Column::Key, ..) => tuples.min(arm.keys.len() as f64),
        (_, Some(number), Some(shape)) => {
            tuples * share(bound_relation.relation, *number, *shape, arm, tuples)
        }
        _ => tuples,
    }
}

/// The rows in an ordinary pool, or under an ordinary parent.
pub fn rows_per_container(bound_relation: &BoundRelation, tuples: f64) -> f64 {
    let column =
        [Column::Pool, Column::Parent].into_iter().find_map(|column| bound_relation.number(column));
    let distinct = column
        .and_then(|column| statistics(bound_relation.relation, column, None))
        .map_or(0.0, |it| it.distinct(tuples));
    if distinct >= 1.0 { tuples / distinct } else { 1.0 }
}

/// What ANALYZE found in one column.
struct Statistics {
    nulls: f64,
    /// If it is negative, as a share of the rows.
    distinct: f64,
    /// For each of the most common values: its share of the rows, and whether the arm has it.
    common: Vec<(f64, bool)>,
}

impl Statistics {
    fn distinct(&self, tuples: f64) -> f64 {
        if self.distinct < 0.0 { -self.distinct * tuples } else { self.distinct }
    }
}

fn share(table: Oid, column: i16, shape: ColumnType, arm: &ColumnSet, tuples: f64) -> f64 {
    let unknown = Statistics {
        nulls: 0.0,
        distinct: pg_sys::DEFAULT_NUM_DISTINCT.into(),
        common: Vec::new(),
    };
    let found = statistics(table, column, Some((shape, arm))).unwrap_or(unknown);
    let Statistics { nulls, common, .. } = &found;
    let hits = common.iter().filter(|(_, hit)| *hit).map(|(share, _)| share);
    let rare = if shape.array {
        common
            .iter()
            .map(|(share, _)| share / 2.0)
            .fold(1.0 / f64::from(pg_sys::DEFAULT_NUM_DISTINCT), f64::min)
    } else {
        let others = found.distinct(tuples) - common.len() as f64;
        (1.0 - nulls - common.iter().map(|(share, _)| share).sum::<f64>()).max(0.0)
            / others.max(1.0)
    };
    (hits.clone().sum::<f64>() + rare * arm.keys.len().saturating_sub(hits.count()) as f64).min(1.0)
}

/// The common values are read only for an arm.
fn statistics(table: Oid, column: i16, of: Option<(ColumnType, &ColumnSet)>) -> Option<Statistics> {
    let kind = if of.is_some_and(|(shape, _)| shape.array) {
        pg_sys::STATISTIC_KIND_MCELEM
    } else {
        pg_sys::STATISTIC_KIND_MCV
    };
    let (cache, both) = (
        pg_sys::SysCacheIdentifier::STATRELATTINH,
        pg_sys::ATTSTATSSLOT_VALUES | pg_sys::ATTSTATSSLOT_NUMBERS,
    );
    // SAFETY: these are the keys of that cache. The values are of the column's type, or of its
    // elements', and are read before the slot is freed.
    unsafe {
        let tuple =
            pg_sys::SearchSysCache3(cache as i32, table.into(), column.into(), false.into())
                .as_mut()?;
        let form = &*pg_sys::GETSTRUCT(tuple).cast::<pg_sys::FormData_pg_statistic>();
        let mut found = Statistics {
            nulls: form.stanullfrac.into(),
            distinct: form.stadistinct.into(),
            common: Vec::new(),
        };
        let mut slot = pg_sys::AttStatsSlot::default();
        if let Some((shape, arm)) = of
            && pg_sys::get_attstatsslot(&mut slot, tuple, kind as i32, Oid::INVALID, both as i32)
        {
            for position in 0..slot.nvalues.min(slot.nnumbers) as usize {
                let key = ColumnValue::new(
                    *slot.values.add(position),
                    ColumnType { array: false, ..shape },
                )
                .key();
                found.common.push((
                    (*slot.numbers.add(position)).into(),
                    key.is_some_and(|key| arm.keys.get(key) != 0),
                ));
            }
            pg_sys::free_attstatsslot(&mut slot);
        }
        pg_sys::ReleaseSysCache(tuple);
        Some(found)
    }
}

thread_local! {
    /// Set while other conditions are estimated, among which any check counts as true.
    static UNCHECKED: Cell<bool> = const { Cell::new(false) };
}

/// The rows of a table that the query would want if there were no checks.
///
/// # Safety
/// `relation` is a base relation of `root`.
pub unsafe fn rows_unchecked(root: *mut pg_sys::PlannerInfo, relation: &pg_sys::RelOptInfo) -> f64 {
    struct Restore(bool);

    impl Drop for Restore {
        fn drop(&mut self) {
            UNCHECKED.set(self.0);
        }
    }

    let _restore = Restore(UNCHECKED.replace(true));
    // SAFETY: by the caller's promise. The bare clauses are passed, since a RestrictInfo would keep the estimate.
    unsafe {
        let clauses = pg_sys::extract_actual_clauses(relation.baserestrictinfo, false);
        relation.tuples
            * pg_sys::clauselist_selectivity(
                root,
                clauses,
                0,
                pg_sys::JoinType::JOIN_INNER,
                std::ptr::null_mut(),
            )
    }
}

/// The planner support function of `rights._check`.
#[pg_extern(sql = false)]
fn estimate(request: Internal) -> Internal {
    let request = request.unwrap().map_or(std::ptr::null_mut(), |it| it.cast_mut_ptr::<Node>());
    // SAFETY: the planner passes a request, whose tag says what it is, about a call in its query.
    let answered = unsafe {
        cast::<pg_sys::SupportRequestSelectivity>(request, NodeTag::T_SupportRequestSelectivity)
            .map(|it| {
                it.selectivity =
                    if UNCHECKED.get() { 1.0 } else { selectivity(it).unwrap_or(UNKNOWN) }
            })
    };
    Internal::from(Some(answered.map_or(std::ptr::null_mut(), |()| request).into()))
}

/// For the user who is asking as the query is planned. An error is left for the execution to raise.
unsafe fn selectivity(request: &pg_sys::SupportRequestSelectivity) -> Option<f64> {
    // SAFETY: by the caller's promise that the request is the planner's. The question's arguments are text.
    unsafe {
        let root = request.root.as_mut().filter(|_| snapshot::is_statement_running())?;
        let check = Check::of(&*Registry::find()?, root, request.args)
            .filter(|it| (it.relation as i32) < root.simple_rel_array_size)?;
        let relation = root
            .simple_rel_array
            .add(check.relation as usize)
            .read()
            .as_ref()
            .filter(|it| it.tuples > 0.0)?;
        let value =
            |node| nodes::value_of(pg_sys::estimate_expression_value(request.root, node)).map(Some);
        let values: Vec<_> = check.question.nodes().map(value).collect::<Option<_>>()?;
        if rows_unchecked(root, relation) < WORTH_COMPILING {
            return None;
        }
        let page = if root.limit_tuples >= 1.0 {
            choice::limits_for_page(&check.bound_relation, root.limit_tuples, relation.tuples)
        } else {
            Limits::NONE
        };
        let filter = clause::checker(&check.bound_relation, &values)
            .ok()??
            .filter_within(Limits { work: BUDGET, ..page })?;
        let of_arm = |arm| rows_of(&check.bound_relation, arm, relation.tuples);
        let rows =
            filter.column_sets().map_or(relation.tuples, |arms| arms.iter().map(of_arm).sum());
        Some((rows.max(FEWEST_ROWS.min(relation.tuples / 100.0)) / relation.tuples).min(1.0))
    }
}
