//! Making the path of a bitmap heap scan from given index conditions.

use std::ptr::null_mut;

use pgrx::pg_sys::{self, NodeTag};

use super::custom_path::Plan;
use super::expr::Expr;
use super::index::IndexOptInfo;
use super::node::{NodeRef, new_list, new_node};
use super::path::Path;
use super::planner_info::PlannerInfo;
use super::relation::RelOptInfo;
use crate::pg::ffi::global;

/// What PostgreSQL charges for descending a btree of three levels, in units of `cpu_operator_cost`.
const OPERATORS_PER_LOOKUP: f64 = 170.0;

/// A path to the rows that meet any of the conditions. None if there are no conditions.
///
/// It is costed for conditions that pass `selectivity` of the table's rows, with that many `lookups`.
///
/// # Requirements
/// Each index is an index of `relation`, and its condition compares its first column by its
/// [`IndexOptInfo::key_comparison`].
pub fn bitmap_heap_path<'p>(
    root: PlannerInfo<'p>,
    relation: RelOptInfo<'p>,
    conditions: &[(IndexOptInfo<'p>, Expr<'p>)],
    (selectivity, lookups): (f64, f64),
) -> Option<Path<'p>> {
    let entries_cost = selectivity * relation.table_rows() * global!(cpu_index_tuple_cost);
    let cost = entries_cost + lookups * OPERATORS_PER_LOOKUP * global!(cpu_operator_cost);
    let parts = conditions.len() as f64;
    let index_paths: Vec<_> = conditions
        .iter()
        .map(|&(index, condition)| {
            index_path(relation, index, condition, selectivity / parts, cost / parts)
        })
        .collect();
    let bitmap = match *index_paths {
        [] => return None,
        [only] => only,
        _ => new_node(pg_sys::BitmapOrPath {
            path: pg_sys::Path { total_cost: cost, ..without_cost(relation, NodeTag::T_BitmapOr) },
            bitmapquals: new_list(index_paths),
            bitmapselectivity: selectivity,
        })
        .cast(),
    };
    let scan = new_node(pg_sys::BitmapHeapPath {
        path: without_cost(relation, NodeTag::T_BitmapHeapScan),
        bitmapqual: bitmap,
    });
    let (root, relation) = (root.as_ptr(), relation.as_ptr());
    // SAFETY: the new path has all that costing and `create_plan` read, and points only to nodes that
    // last for `'p`.
    unsafe {
        pg_sys::cost_bitmap_heap_scan(scan.cast(), root, relation, null_mut(), bitmap, 1.0);
        Some(Path::from_ptr(scan.cast()))
    }
}

impl Path<'_> {
    /// A copy of a [`bitmap_heap_path`] that also tests the join conditions of `other`, a path of the
    /// same relation.
    pub fn parameterized_like(self, other: Self) -> Self {
        let Some(scan) = self.downcast::<pg_sys::BitmapHeapPath>() else { return self };
        let mut fields = *scan.fields();
        fields.path.param_info = other.fields().param_info;
        // SAFETY: the copy points only to what the two paths do.
        unsafe { Self::from_ptr(new_node(fields).cast()) }
    }
}

fn index_path(
    relation: RelOptInfo<'_>,
    index: IndexOptInfo<'_>,
    condition: Expr<'_>,
    selectivity: f64,
    cost: f64,
) -> *mut pg_sys::Path {
    let restriction =
        new_node(pg_sys::RestrictInfo { clause: condition.as_ptr(), ..Default::default() });
    let clause = new_node(pg_sys::IndexClause {
        rinfo: restriction,
        indexquals: new_list([restriction]),
        ..Default::default()
    });
    let path = new_node(pg_sys::IndexPath {
        path: without_cost(relation, NodeTag::T_IndexScan),
        indexinfo: index.as_ptr(),
        indexclauses: new_list([clause]),
        indexselectivity: selectivity,
        indextotalcost: cost,
        indexscandir: pg_sys::ScanDirection::ForwardScanDirection,
        ..Default::default()
    });
    path.cast()
}

/// The common fields of a path that becomes a plan node with the tag `pathtype`.
fn without_cost(relation: RelOptInfo<'_>, pathtype: NodeTag) -> pg_sys::Path {
    pg_sys::Path {
        pathtype,
        parent: relation.as_ptr(),
        pathtarget: relation.fields().reltarget,
        parallel_safe: relation.fields().consider_parallel,
        rows: relation.fields().rows,
        ..Default::default()
    }
}

/// The plan node that a [`bitmap_heap_path`] becomes.
pub type BitmapHeapScan<'p> = NodeRef<'p, pg_sys::BitmapHeapScan>;

impl<'p> BitmapHeapScan<'p> {
    /// The scan that `plan` is, or that feeds it through nodes such as a sort.
    pub fn find_in(mut plan: Plan<'p>) -> Option<Self> {
        loop {
            if let Some(scan) = plan.downcast() {
                return Some(scan);
            }
            // SAFETY: `lefttree` is null or the node's input.
            plan = unsafe { Plan::from_nullable(plan.fields().lefttree) }?;
        }
    }

    /// Removes the index conditions that the scan tests again on the rows of lossy pages. It may
    /// then return rows that meet none of them.
    pub fn remove_recheck(self) {
        // SAFETY: the node is live, and null is the empty list.
        unsafe { (*self.as_ptr()).bitmapqualorig = null_mut() };
    }
}
