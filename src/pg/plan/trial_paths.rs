//! Having PostgreSQL make the index paths that a table would have under other restrictions.
//!
//! That is done on copies of the relation and its indexes. The paths point to those copies, from which
//! a plan takes the conditions that it tests. So the relation's own paths stay as they are.

use std::ptr::null_mut;

use pgrx::pg_sys;

use super::expr::Expr;
use super::index::IndexOptInfo;
use super::node::{NodeRef, list_of, new_node};
use super::path::{IndexPath, Path};
use super::planner_info::PlannerInfo;
use super::relation::{PathList, RelOptInfo, RestrictInfo};

/// The paths to ask for.
pub struct TrialPaths<'p> {
    pub relation: RelOptInfo<'p>,
    /// Those of its indexes that are tried.
    pub indexes: Vec<IndexOptInfo<'p>>,
    /// A restriction of the relation that the paths do not test.
    pub without: RestrictInfo<'p>,
    /// A further restriction, from [`RelOptInfo::new_restriction`]. With one, there are no bitmap scans,
    /// since they evaluate an index condition again for some rows, and no parameterized paths.
    pub with: Option<RestrictInfo<'p>>,
}

impl<'p> TrialPaths<'p> {
    /// Plain index scans, index-only scans and bitmap scans, none of them parallel.
    pub fn build(self, root: PlannerInfo<'p>) -> Vec<Path<'p>> {
        if self.indexes.is_empty() {
            return Vec::new();
        }
        let changed = |restrictions| {
            // SAFETY: both lists below are of `RestrictInfo`s.
            let others = unsafe { RestrictInfo::from_list(restrictions) };
            list_of(self.with.into_iter().chain(others).filter(|it| *it != self.without))
        };
        let mut fields = *self.relation.fields();
        fields.baserestrictinfo = changed(fields.baserestrictinfo);
        (fields.pathlist, fields.partial_pathlist) = (null_mut(), null_mut());
        // SAFETY: it takes any list. New paths may append to this one.
        fields.ppilist = unsafe { pg_sys::list_copy(fields.ppilist) };
        if self.with.is_some() {
            (fields.joininfo, fields.has_eclass_joins) = (null_mut(), false);
        }
        let relation = new_node(fields);
        let copy = |index: IndexOptInfo<'p>| {
            let mut fields = *index.fields();
            fields.rel = relation;
            fields.indrestrictinfo = changed(fields.indrestrictinfo);
            fields.amcanparallel = false;
            fields.amhasgetbitmap &= self.with.is_none();
            // SAFETY: the copy points to what the original does, and to the new relation.
            unsafe { IndexOptInfo::from_ptr(new_node(fields)) }
        };
        let indexes = list_of(self.indexes.iter().copied().map(copy));
        // SAFETY: the copy is a complete relation of this query, in the planner's memory context.
        let relation = unsafe {
            (*relation).indexlist = indexes;
            pg_sys::create_index_paths(root.as_ptr(), relation);
            RelOptInfo::from_ptr(relation)
        };
        relation.paths(PathList::Complete)
    }
}

impl<'p> RelOptInfo<'p> {
    /// Its btrees that have the column with that number among their keys.
    pub fn btrees_with(self, column: i16) -> Vec<IndexOptInfo<'p>> {
        let mut indexes = self.indexes();
        indexes.retain(|index| index.is_btree() && index.has_key_column(column));
        indexes
    }

    /// A condition on this relation that passes that fraction of its rows. It may be tested before all
    /// others, and the planner does not evaluate it for an estimate.
    pub fn new_restriction(self, clause: Expr<'p>, selectivity: f64) -> RestrictInfo<'p> {
        let relids = self.fields().relids;
        let restriction = new_node(pg_sys::RestrictInfo {
            clause: clause.as_ptr(),
            is_pushed_down: true,
            clause_relids: relids,
            required_relids: relids,
            // A negative cost or selectivity has not been worked out yet.
            eval_cost: pg_sys::QualCost { startup: -1.0, per_tuple: 0.0 },
            norm_selec: selectivity,
            outer_selec: -1.0,
            ..Default::default()
        });
        // SAFETY: the other fields are for joins, and are null or zero for a restriction too.
        unsafe { RestrictInfo::from_ptr(restriction) }
    }
}

impl<'p> Path<'p> {
    /// The conditions that every row has met in an index, before any other condition sees it. Empty
    /// unless the path reads exactly one index.
    pub fn exact_index_conditions(self) -> Vec<RestrictInfo<'p>> {
        let index_path = match self.downcast::<pg_sys::BitmapHeapPath>() {
            // SAFETY: a bitmap heap path always has the path of its bitmap.
            Some(scan) => unsafe { Path::from_ptr(scan.fields().bitmapqual) }.as_index_path(),
            None => self.as_index_path(),
        };
        let clauses = index_path.map_or(null_mut(), |it: IndexPath<'p>| it.fields().indexclauses);
        // SAFETY: `indexclauses` is a list of `IndexClause`s.
        let clauses = unsafe { NodeRef::<pg_sys::IndexClause>::from_list(clauses) };
        let exact = clauses.into_iter().filter(|clause| !clause.fields().lossy);
        // SAFETY: an index clause always has its `RestrictInfo`.
        exact.map(|clause| unsafe { RestrictInfo::from_ptr(clause.fields().rinfo) }).collect()
    }
}
