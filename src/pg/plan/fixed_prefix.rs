//! Ordered paths for `WHERE state = 'open' ORDER BY created` over a btree on `(state, created)`.
//!
//! PostgreSQL knows that such a scan is ordered by its second column because it has put the first in
//! an equivalence class with a constant. Under row-level security, it does that only for a leakproof
//! `=`. So for an enum, `numeric` or `citext`, the order is worked out here, as that of an index which
//! lacks the fixed columns.

use std::ptr::null_mut;

use pgrx::pg_sys::{self, NodeTag, ScanDirection};

use super::index::IndexOptInfo;
use super::node::{NodeRef, list_of};
use super::path::{IndexPath, Path};
use super::planner_info::PlannerInfo;
use super::relation::{RelOptInfo, RestrictInfo};
use crate::pg::ffi;

impl<'p> PlannerInfo<'p> {
    pub(super) fn add_paths_ordered_after_equality(self, relation: RelOptInfo<'p>) {
        if self.fields().query_pathkeys.is_null() {
            return;
        }
        let conditions = self.leaky_indexed_conditions(relation);
        for index in relation.indexes() {
            let may_fix_a_column = conditions
                .iter()
                .any(|it| it.index == index && it.column + 1 < index.fields().nkeycolumns as usize);
            if index.is_btree()
                && may_fix_a_column
                && let Some(path) = self.plain_path_of(relation, index)
            {
                self.add_ordered_like(relation, path);
            }
        }
    }

    /// The path of one index with all of the conditions that it can take. It is made apart from the
    /// relation's other paths, since without an order it might lose against those.
    fn plain_path_of(
        self,
        relation: RelOptInfo<'p>,
        index: IndexOptInfo<'p>,
    ) -> Option<IndexPath<'p>> {
        // SAFETY: the relation is live.
        let indexes = unsafe { &raw mut (*relation.as_ptr()).indexlist };
        // SAFETY: no reference to the relation is held, and the new list has one of its indexes.
        let all = unsafe { indexes.replace(list_of([index])) };
        let paths = relation.with_only_paths(Vec::new(), || self.create_all_index_paths(relation));
        // SAFETY: as above.
        unsafe { indexes.write(all) };
        paths.into_iter().filter(|path| !path.is_parameterized()).find_map(|path| {
            match path.downcast::<pg_sys::BitmapHeapPath>() {
                // SAFETY: a bitmap heap path always has its bitmap.
                Some(scan) => unsafe { Path::from_ptr(scan.fields().bitmapqual) }.as_index_path(),
                None => path.as_index_path(),
            }
        })
    }

    fn add_ordered_like(self, relation: RelOptInfo<'p>, path: IndexPath<'p>) {
        let Some(mut rest) = without_fixed_columns(path) else { return };
        let (root, relation) = (self.as_ptr(), relation.as_ptr());
        let pg_sys::IndexPath { indexinfo, indexclauses, .. } = *path.fields();
        let is_index_only = path.fields().path.pathtype == NodeTag::T_IndexOnlyScan;
        for direction in [ScanDirection::ForwardScanDirection, ScanDirection::BackwardScanDirection]
        {
            // SAFETY: `rest` describes an index, and neither function keeps a pointer to it.
            let order = unsafe {
                let order = pg_sys::build_index_pathkeys(root, &mut rest, direction);
                pg_sys::truncate_useless_pathkeys(root, relation, order)
            };
            if order.is_null() {
                continue;
            }
            // SAFETY: but for the order, these are the arguments that `path` was made with.
            unsafe {
                let ordered = pg_sys::create_index_path(
                    root,
                    indexinfo,
                    indexclauses,
                    null_mut(),
                    null_mut(),
                    order,
                    direction,
                    is_index_only,
                    null_mut(),
                    1.0,
                    false,
                );
                pg_sys::add_path(relation, ordered.cast());
            }
        }
    }
}

/// The path's btree without the leading columns that it compares with `=`. The result is fit only
/// for working out an order. None if no such column, or no other, is there.
fn without_fixed_columns(path: IndexPath<'_>) -> Option<pg_sys::IndexOptInfo> {
    let (mut index, mut fixed) = (*path.index().fields(), Vec::new());
    for clause in path.clauses() {
        let column = clause.fields().indexcol as usize;
        // SAFETY: `indexquals` is a list of `RestrictInfo`s.
        for condition in unsafe { RestrictInfo::from_list(clause.fields().indexquals) } {
            // With `= ANY`, some versions of PostgreSQL return the rows out of order.
            if condition.clause().downcast::<pg_sys::ScalarArrayOpExpr>().is_some() {
                return None;
            }
            // SAFETY: the array has an item for each key column, and a clause is on one of those.
            let family = unsafe { *index.opfamily.add(column) };
            let is_equality = |it: NodeRef<'_, pg_sys::OpExpr>| {
                ffi::get_op_opfamily_strategy(it.fields().opno, family)
                    == pg_sys::BTEqualStrategyNumber as i32
            };
            if condition.clause().downcast().is_some_and(is_equality) {
                fixed.push(column);
            }
        }
    }
    let count = (0..index.nkeycolumns as usize).find(|column| !fixed.contains(column))?;
    if count == 0 || index.sortopfamily.is_null() {
        return None;
    }
    // SAFETY: in an ordered index, each of these arrays has an item for each key column, and there
    // are more than `count` of those. `indexprs` has an item for each 0 in `indexkeys`.
    unsafe {
        let expressions = (0..count).filter(|column| *index.indexkeys.add(*column) == 0).count();
        index.indexprs = pg_sys::list_copy_tail(index.indexprs, expressions as i32);
        index.indextlist = pg_sys::list_copy_tail(index.indextlist, count as i32);
        index.indexkeys = index.indexkeys.add(count);
        index.indexcollations = index.indexcollations.add(count);
        index.opfamily = index.opfamily.add(count);
        index.opcintype = index.opcintype.add(count);
        index.sortopfamily = index.sortopfamily.add(count);
        index.reverse_sort = index.reverse_sort.add(count);
        index.nulls_first = index.nulls_first.add(count);
    }
    index.ncolumns -= count as i32;
    index.nkeycolumns -= count as i32;
    Some(index)
}
