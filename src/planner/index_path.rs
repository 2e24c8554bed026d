//! Planning the index scan: a bitmap scan over the indexes of the bound columns.
//!
//! For each bound column that has an index, the scan has the condition
//! `column = ANY (rights._index_keys(NULL, position))`, or the same with `&&` for an array.
//! That function returns the values in the user's filter when the scan runs, so the plan holds
//! none.
//!
//! The conditions only find candidates. The check itself stays in the bitmap scan's filter.

use pgrx::pg_sys::{self, Oid};

use crate::pg::executor::key_array_type;
use crate::pg::plan::{
    self, BitmapHeapScan, Expr, IndexOptInfo, Path, Plan, PlannerInfo, RelOptInfo,
};
use crate::store::registry::BoundRelation;

/// The path of the index scan.
pub struct BoundIndexPath<'p> {
    pub path: Path<'p>,
    pub columns: Vec<IndexedColumn<'p>>,
}

/// A bound column that the index scan looks up.
pub struct IndexedColumn<'p> {
    /// Its position among the bound columns.
    pub position: usize,
    /// Its number in the table.
    pub number: i16,
    pub index: IndexOptInfo<'p>,
    pub condition: Expr<'p>,
}

impl<'p> BoundIndexPath<'p> {
    pub fn column(&self, position: usize) -> Option<&IndexedColumn<'p>> {
        self.columns.iter().find(|column| column.position == position)
    }
}

/// None if no bound column has a usable index. `index_keys` is the function `rights._index_keys`. The
/// path is costed for `size`: the fraction of the rows that it finds, and the number of values.
pub fn build<'p>(
    root: PlannerInfo<'p>,
    relation: RelOptInfo<'p>,
    bound_relation: &BoundRelation,
    index_keys: Oid,
    size: (f64, f64),
) -> Option<BoundIndexPath<'p>> {
    let (build, indexes) = (root.builder(), relation.indexes());
    let (mut conditions, mut columns) = (Vec::new(), Vec::new());
    let bound_columns = bound_relation.numbers.iter().zip(&bound_relation.binding.column_types);
    for (position, (&number, &column_type)) in bound_columns.enumerate() {
        let smallest_index = indexes
            .iter()
            .filter_map(|&index| Some((index, index.key_comparison(number, column_type)?)))
            .min_by_key(|(index, _)| index.pages());
        let Some((index, comparison)) = smallest_index else { continue };

        let column = build.column(relation.range_index(), bound_relation.relation, number);
        let arguments = [build.null(pg_sys::INTERNALOID), build.integer(position as i32)];
        let keys = build.call(index_keys, key_array_type(column_type.key), arguments);
        let condition = if column_type.array {
            build.compare(column, comparison, keys)
        } else {
            build.compare_any(column, comparison, keys)
        };
        conditions.push((index, condition));
        columns.push(IndexedColumn { position, number, index, condition });
    }
    Some(BoundIndexPath {
        path: plan::bitmap_heap_path(root, relation, &conditions, size)?,
        columns,
    })
}

/// Keeps the plan of the index scan from testing its index conditions again on the rows.
/// `rights._index_keys` answers only while the bitmap is built, and the check decides anyway.
pub fn remove_recheck(plan: Plan<'_>) {
    if let Some(scan) = BitmapHeapScan::find_in(plan) {
        scan.remove_recheck();
    }
}
