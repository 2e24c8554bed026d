//! How many rows have a value in one of a filter's column sets, by the table's statistics.

use pgrx::pg_sys::Oid;

use crate::engine::filter::ColumnSet;
use crate::model::Column;
use crate::pg::key_type::ColumnType;
use crate::pg::plan::ColumnStatistics;
use crate::store::registry::BoundRelation;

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
    // The frequencies of all of the most common values, and of those that are in the set.
    let (mut common, mut common_in_set) = (Vec::new(), Vec::new());
    if let Some(statistics) = ColumnStatistics::find(table, column) {
        null_fraction = statistics.null_fraction();
        distinct_values = statistics.distinct_values(table_rows);
        statistics.each_common_key(column_type, |key, frequency| {
            common.push(frequency);
            if key.is_some_and(|key| set.keys.get(key) != 0) {
                common_in_set.push(frequency);
            }
        });
    }
    let rare_frequency = if column_type.array {
        // ANALYZE does not count distinct elements. Take half of the least common one's frequency.
        let at_most = 1.0 / ColumnStatistics::DEFAULT_DISTINCT_VALUES;
        common.iter().map(|frequency| frequency / 2.0).fold(at_most, f64::min)
    } else {
        let rare_rows = (1.0 - null_fraction - common.iter().sum::<f64>()).max(0.0);
        rare_rows / (distinct_values - common.len() as f64).max(1.0)
    };
    let rare_keys = set.keys.len().saturating_sub(common_in_set.len());
    (common_in_set.iter().sum::<f64>() + rare_frequency * rare_keys as f64).min(1.0)
}
