//! Making the path of a bitmap heap scan from given index conditions.

use std::ptr::null_mut;

use pgrx::pg_sys::{self, NodeTag};

use super::custom_path::Plan;
use super::expr::Expr;
use super::index::IndexOptInfo;
use super::node::{NodeRef, new_list, new_node};
use super::path::Path;
use super::relation::RelOptInfo;

/// A path to the rows that meet any of the conditions. None if there are no conditions.
///
/// The costs are left at zero, so the path is fit only to be the child of a custom path, where it
/// competes with nothing.
///
/// # Requirements
/// Each index is an index of `relation`, and its condition compares its first column by its
/// [`IndexOptInfo::key_comparison`].
pub fn bitmap_heap_path<'p>(
    relation: RelOptInfo<'p>,
    conditions: &[(IndexOptInfo<'p>, Expr<'p>)],
) -> Option<Path<'p>> {
    let index_paths: Vec<_> = conditions
        .iter()
        .map(|&(index, condition)| index_path(relation, index, condition))
        .collect();
    let bitmap = match *index_paths {
        [] => return None,
        [only] => only,
        _ => new_node(pg_sys::BitmapOrPath {
            path: without_cost(relation, NodeTag::T_BitmapOr),
            bitmapquals: new_list(index_paths),
            ..Default::default()
        })
        .cast(),
    };
    let scan = new_node(pg_sys::BitmapHeapPath {
        path: without_cost(relation, NodeTag::T_BitmapHeapScan),
        bitmapqual: bitmap,
    });
    // SAFETY: the new path has all that `create_plan` reads, and points only to nodes that last for
    // `'p`.
    Some(unsafe { Path::from_ptr(scan.cast()) })
}

fn index_path(
    relation: RelOptInfo<'_>,
    index: IndexOptInfo<'_>,
    condition: Expr<'_>,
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
