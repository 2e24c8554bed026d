//! How many rows have a value in one of a filter's column sets, by the table's statistics.

use std::cell::RefCell;
use std::rc::Rc;

use foldhash::HashMap;
use pgrx::pg_sys::Oid;

use crate::engine::filter::ColumnSet;
use crate::model::{Column, Key};
use crate::pg::key_type::ColumnType;
use crate::pg::plan::{ColumnStatistics, StatisticsVersion};
use crate::store::registry::BoundRelation;

/// A column's most common values, each with the fraction of the rows that have it.
type CommonKeys = Rc<[(Option<Key>, f64)]>;
type Version = (StatisticsVersion, ColumnType);

const MAX_KEPT_COLUMNS: usize = 512;

thread_local! {
    /// By table and column.
    static KEPT: RefCell<HashMap<(Oid, i16), (Version, CommonKeys)>> = RefCell::default();
}

/// The number of rows that have a value in `set`, in a table of `table_rows`.
pub fn rows_in_set(bound_relation: &BoundRelation, set: &ColumnSet, table_rows: f64) -> f64 {
    if set.column == Column::Key {
        return table_rows.min(set.keys.len() as f64);
    }
    let (Some(&column), Some(&column_type)) = (
        bound_relation.numbers.get(set.position),
        bound_relation.binding.column_types.get(set.position),
    ) else {
        return table_rows;
    };
    table_rows * fraction_in_set(bound_relation.relation, column, column_type, set, table_rows)
}

/// The average number of rows in a pool, or under a parent. 1 if that is not known.
pub fn rows_per_container(bound_relation: &BoundRelation, table_rows: f64) -> f64 {
    let containers = bound_relation
        .number(Column::Pool)
        .or_else(|| bound_relation.number(Column::Parent))
        .or_else(|| bound_relation.number(Column::ForeignKey(0)))
        .and_then(|column| ColumnStatistics::find(bound_relation.relation, column))
        .map_or(0.0, |statistics| statistics.distinct_values(table_rows));
    if containers >= 1.0 { table_rows / containers } else { 1.0 }
}

/// A key that is among the column's most common values counts with its own frequency. The other
/// keys all count alike, as they do in PostgreSQL's estimates.
fn fraction_in_set(
    table: Oid,
    column: i16,
    column_type: ColumnType,
    set: &ColumnSet,
    table_rows: f64,
) -> f64 {
    let (mut null_fraction, mut distinct_values) = (0.0, ColumnStatistics::DEFAULT_DISTINCT_VALUES);
    let mut common: CommonKeys = Rc::default();
    if let Some(statistics) = ColumnStatistics::find(table, column) {
        null_fraction = statistics.null_fraction();
        distinct_values = statistics.distinct_values(table_rows);
        common = common_keys(table, column, column_type, &statistics);
    }
    let (mut common_in_set, mut their_frequency) = (0, 0.0);
    for (key, frequency) in common.iter() {
        if key.as_ref().is_some_and(|key| set.keys.get(key.view()) != 0) {
            common_in_set += 1;
            their_frequency += frequency;
        }
    }
    let frequencies = common.iter().map(|(_, frequency)| frequency);
    let rare_frequency = if column_type.array {
        // ANALYZE does not count distinct elements. Take half of the least common one's frequency.
        let at_most = 1.0 / ColumnStatistics::DEFAULT_DISTINCT_VALUES;
        frequencies.map(|frequency| frequency / 2.0).fold(at_most, f64::min)
    } else {
        let rare_rows = (1.0 - null_fraction - frequencies.sum::<f64>()).max(0.0);
        rare_rows / (distinct_values - common.len() as f64).max(1.0)
    };
    let rare_keys = set.keys.len().saturating_sub(common_in_set);
    (their_frequency + rare_frequency * rare_keys as f64).min(1.0)
}

/// Unpacking the most common values takes longer than a short query, so they are kept until the next
/// ANALYZE.
fn common_keys(
    table: Oid,
    column: i16,
    column_type: ColumnType,
    statistics: &ColumnStatistics,
) -> CommonKeys {
    let version = (statistics.version(), column_type);
    let kept = KEPT.with_borrow(|kept| kept.get(&(table, column)).cloned());
    if let Some((_, keys)) = kept.filter(|(kept_version, _)| *kept_version == version) {
        return keys;
    }
    let mut keys = Vec::new();
    statistics.each_common_key(column_type, |key, frequency| {
        keys.push((key.map(|key| key.to_key()), frequency));
    });
    let keys = CommonKeys::from(keys);
    KEPT.with_borrow_mut(|kept| {
        if kept.len() >= MAX_KEPT_COLUMNS {
            kept.clear();
        }
        kept.insert((table, column), (version, keys.clone()));
    });
    keys
}
