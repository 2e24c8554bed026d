//! Two paths to a table's rows in the order of a distance: through an index, and by sorting.
//!
//! Both return the relation's columns, then the row's TID, its distance, and whether that is within the
//! query's bounds on it. That is what [`crate::pg::executor::DistanceScans`] reads. Only the index returns
//! rows beyond those bounds, since the first of them shows that no more will be within.

use std::ptr::null_mut;

use pgrx::pg_sys::{self, NodeTag, Oid, PathTarget};

use super::expr::Expr;
use super::node::{list_of, new_node};
use super::path::{IndexPath, Path};
use super::planner_info::PlannerInfo;
use super::relation::{PathList, RelOptInfo, RestrictInfo};
use crate::pg::ffi;

impl<'p> IndexPath<'p> {
    /// What it orders by, if that is one distance of a floating-point type.
    pub fn distance(self) -> Option<Expr<'p>> {
        // SAFETY: `indexorderbys` is a list of expressions.
        let distances = unsafe { Expr::from_list(self.fields().indexorderbys) };
        let [distance] = *distances else { return None };
        [pg_sys::FLOAT8OID, pg_sys::FLOAT4OID].contains(&distance.type_id()).then_some(distance)
    }

    /// The name of its index's access method, unless that comes with PostgreSQL.
    pub fn added_access_method(self) -> Option<String> {
        let method = self.index().fields().relam;
        if method.to_u32() < pg_sys::FirstNormalObjectId {
            return None;
        }
        // SAFETY: `get_am_name` accepts any OID, and returns null or a new C string.
        unsafe { ffi::take_string(pg_sys::get_am_name(method)) }
    }
}

impl<'p> PlannerInfo<'p> {
    /// The path through the index of `by_index`, and the one that sorts. `distance` is that of
    /// `by_index`, which is not parameterized.
    ///
    /// `finish` is called while the relation has one path, to all of its rows in no order. It may
    /// put another in its place.
    pub fn distance_paths(
        self,
        relation: RelOptInfo<'p>,
        by_index: IndexPath<'p>,
        distance: Expr<'p>,
        finish: impl FnOnce(),
    ) -> Option<[Path<'p>; 2]> {
        let own_target = relation.fields().reltarget;
        // SAFETY: a relation always has its target.
        let with_tid = unsafe { extended(own_target, request_tid(relation)) };
        // SAFETY: that is a target too.
        let with_distance = unsafe { extended(with_tid, distance) };
        let (unbounded, bounds) = self.without_bounds(by_index, distance);
        // SAFETY: and so is that.
        let [index_target, sort_target] =
            [self.builder().and(bounds), self.builder().boolean(true)]
                .map(|is_within| unsafe { extended(with_distance, is_within) });

        // SAFETY: the relation is live, and no reference to it is held. New paths get this target.
        unsafe { (*relation.as_ptr()).reltarget = with_tid };
        let unordered = relation.with_only_paths(vec![self.cheapest_unordered(relation)], finish);
        // SAFETY: as above.
        unsafe { (*relation.as_ptr()).reltarget = own_target };

        let (root, relation, input) = (self.as_ptr(), relation.as_ptr(), unordered.first()?);
        let (order, no_limit) = (by_index.fields().path.pathkeys, -1.0);
        // SAFETY: the input has the columns that the distance uses, since the query sorts by it.
        let sorted = unsafe {
            let rows = pg_sys::create_projection_path(root, relation, input.as_ptr(), sort_target);
            Path::from_ptr(
                pg_sys::create_sort_path(root, relation, rows.cast(), order, no_limit).cast(),
            )
        };
        Some([index_scan_like(unbounded, index_target, order), sorted])
    }

    /// A copy of the path that does not test the query's upper bounds on the distance, and those bounds.
    fn without_bounds(
        self,
        path: IndexPath<'p>,
        distance: Expr<'p>,
    ) -> (IndexPath<'p>, Vec<Expr<'p>>) {
        let mut index = *path.index().fields();
        // SAFETY: it is the list of `RestrictInfo`s from which a scan of the index gets its filter.
        let restrictions = unsafe { RestrictInfo::from_list(index.indrestrictinfo) };
        let (bounds, others): (Vec<_>, Vec<_>) = restrictions.into_iter().partition(|it| {
            !self.is_security_condition(*it) && it.clause().is_upper_bound_on(distance)
        });
        index.indrestrictinfo = list_of(others);
        let copy = new_node(pg_sys::IndexPath { indexinfo: new_node(index), ..*path.fields() });
        // SAFETY: both copies are complete, and point only to nodes that last for `'p`.
        let copy = unsafe { IndexPath::from_ptr(copy) };
        (copy, bounds.into_iter().map(RestrictInfo::clause).collect())
    }

    /// A copy of the cheapest path that finds every row, with the relation's present target.
    fn cheapest_unordered(self, relation: RelOptInfo<'p>) -> Path<'p> {
        let target = relation.fields().reltarget;
        let is_exact =
            |it: &Path<'_>| !it.as_index_path().is_some_and(|it| it.orders_by_operator());
        let paths = relation.paths(PathList::Complete).into_iter();
        let cheapest = paths.filter(|path| !path.is_parameterized()).find(is_exact);
        if let Some(path) = cheapest.and_then(Path::as_index_path) {
            return index_scan_like(path, target, null_mut());
        }
        let path = match cheapest.and_then(Path::downcast::<pg_sys::BitmapHeapPath>) {
            Some(path) => {
                let mut copy = *path.fields();
                copy.path.pathtarget = target;
                new_node(copy).cast()
            }
            // SAFETY: these are the planner's own arguments for a plain table.
            None => unsafe {
                pg_sys::create_seqscan_path(self.as_ptr(), relation.as_ptr(), null_mut(), 0)
            },
        };
        // SAFETY: the new path is complete, and points only to nodes that last for `'p`.
        unsafe { Path::from_ptr(path) }
    }
}

/// Never an index-only scan, which cannot return a TID.
fn index_scan_like<'p>(
    path: IndexPath<'p>,
    target: *mut PathTarget,
    order: *mut pg_sys::List,
) -> Path<'p> {
    let mut copy = *path.fields();
    copy.path.pathtype = NodeTag::T_IndexScan;
    copy.path.pathtarget = target;
    copy.path.pathkeys = order;
    // SAFETY: the copy is complete, and points only to nodes that last for `'p`.
    unsafe { Path::from_ptr(new_node(copy).cast()) }
}

/// The relation's `ctid`. The column is marked as needed, or a scan might return the table's own
/// columns in place of those that its path asks for.
fn request_tid(relation: RelOptInfo<'_>) -> Expr<'_> {
    let (range_index, column) = (relation.range_index(), pg_sys::SelfItemPointerAttributeNumber);
    let position = (column - i32::from(relation.fields().min_attr)) as usize;
    // SAFETY: a table's `attr_needed` has a set of relations for each column, from `min_attr` on.
    unsafe {
        let needed_by = relation.fields().attr_needed.add(position);
        *needed_by = pg_sys::bms_add_member(pg_sys::bms_copy(*needed_by), range_index);
    }
    // SAFETY: `makeVar` returns a complete node, in the planner's memory context.
    unsafe {
        let var = pg_sys::makeVar(range_index, column as i16, pg_sys::TIDOID, -1, Oid::INVALID, 0);
        Expr::from_ptr(var.cast())
    }
}

/// A copy of `target` with one more column.
///
/// # Safety
/// `target` is a `PathTarget`.
unsafe fn extended(target: *mut PathTarget, column: Expr<'_>) -> *mut PathTarget {
    // SAFETY: the caller guarantees what `target` is, and only the copy is changed.
    unsafe {
        let copy = pg_sys::copy_pathtarget(target);
        pg_sys::add_column_to_pathtarget(copy, column.deep_copy().as_ptr(), 0);
        copy
    }
}
