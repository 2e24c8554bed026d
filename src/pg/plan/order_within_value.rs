//! Finding the btrees whose rows for one value of the first column are in the query's order.

use std::ptr::null_mut;

use pgrx::pg_sys::{self, ScanDirection};

use super::index::IndexOptInfo;
use super::node::{NodeRef, list_of, new_node};
use super::path::{IndexPath, Path};
use super::planner_info::PlannerInfo;
use super::relation::RestrictInfo;

/// The direction in which an index is read.
#[derive(Clone, Copy)]
pub struct Direction(ScanDirection::Type);

impl<'p> PlannerInfo<'p> {
    /// The direction in which `index` gives the order that the query needs, among rows that have the
    /// same value in its first column. None if there is none, or if the query needs no order.
    pub fn order_within_value(self, index: IndexOptInfo<'p>) -> Option<Direction> {
        let (needed, mut rest) = (self.fields().query_pathkeys, *index.fields());
        if needed.is_null() || !index.is_btree() || index.has_expressions() || rest.nkeycolumns < 2
        {
            return None;
        }
        (rest.ncolumns, rest.nkeycolumns) = (rest.ncolumns - 1, rest.nkeycolumns - 1);
        // SAFETY: in a btree, the list and each of the arrays have an item for each key column, of which
        // there are at least two.
        unsafe {
            rest.indextlist = pg_sys::list_copy_tail(rest.indextlist, 1);
            rest.indexkeys = rest.indexkeys.add(1);
            rest.indexcollations = rest.indexcollations.add(1);
            rest.opfamily = rest.opfamily.add(1);
            rest.opcintype = rest.opcintype.add(1);
            rest.sortopfamily = rest.sortopfamily.add(1);
            rest.reverse_sort = rest.reverse_sort.add(1);
            rest.nulls_first = rest.nulls_first.add(1);
        }
        let rest = new_node(rest);
        let gives_order = |direction: &ScanDirection::Type| {
            // SAFETY: `rest` describes an index without the first column, in all that this reads.
            unsafe {
                let order = pg_sys::build_index_pathkeys(self.as_ptr(), rest, *direction);
                pg_sys::pathkeys_contained_in(needed, order)
            }
        };
        let directions =
            [ScanDirection::ForwardScanDirection, ScanDirection::BackwardScanDirection];
        directions.into_iter().find(gives_order).map(Direction)
    }
}

impl<'p> IndexPath<'p> {
    /// A copy that reads its btree in that direction, and promises the planner no order.
    ///
    /// For `= ANY` on a later column, PostgreSQL before version 17 scans once for each of the array's
    /// values, which breaks the order. So the copy has such a condition in its filter instead.
    pub fn in_direction(self, direction: Direction) -> Path<'p> {
        let mut fields = *self.fields();
        (fields.indexscandir, fields.path.pathkeys) = (direction.0, null_mut());
        let keeps_order = |clause: &IndexClause<'p>| {
            clause.fields().indexcol == 0 || !compares_with_array(*clause)
        };
        fields.indexclauses = list_of(self.clauses().into_iter().filter(keeps_order));
        // SAFETY: the copy points only to what the original does. A plan tests each restriction that is
        // not among its path's index clauses.
        unsafe { Path::from_ptr(new_node(fields).cast()) }
    }
}

type IndexClause<'p> = NodeRef<'p, pg_sys::IndexClause>;

fn compares_with_array(clause: IndexClause<'_>) -> bool {
    // SAFETY: `indexquals` is a list of `RestrictInfo`s.
    let conditions = unsafe { RestrictInfo::from_list(clause.fields().indexquals) };
    conditions.iter().any(|it| it.clause().downcast::<pg_sys::ScalarArrayOpExpr>().is_some())
}
