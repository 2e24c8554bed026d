//! What the planner knows about one table of a query.

use pgrx::pg_sys;

use super::expr::Expr;
use super::index::IndexOptInfo;
use super::node::{NodeRef, list_of};
use super::path::Path;

pub type RelOptInfo<'p> = NodeRef<'p, pg_sys::RelOptInfo>;
/// A condition on a relation's rows, from the WHERE clause or from a policy.
pub type RestrictInfo<'p> = NodeRef<'p, pg_sys::RestrictInfo>;

/// One of the two lists of paths that a relation has.
#[derive(Clone, Copy, PartialEq)]
pub enum PathList {
    /// The paths by which one process reads all rows.
    Complete,
    /// The paths by which each process of a parallel query reads a part of the rows.
    Partial,
}

impl<'p> RelOptInfo<'p> {
    /// Its index in the range table, counted from 1.
    pub fn range_index(self) -> i32 {
        self.fields().relid as i32
    }

    /// False for a partition, an inheritance child or a branch of a UNION ALL.
    pub fn is_base_relation(self) -> bool {
        self.fields().reloptkind == pg_sys::RelOptKind::RELOPT_BASEREL
    }

    /// The estimated number of rows in the table, before any restriction.
    pub fn table_rows(self) -> f64 {
        self.fields().tuples
    }

    /// The estimated number of rows that pass its conditions.
    pub fn rows(self) -> f64 {
        self.fields().rows
    }

    /// Whether the table is this relation, one of those that it joins, or a partition of those.
    pub fn includes(self, table: Self) -> bool {
        let (own, table) = (self.fields().relids, table.fields());
        // SAFETY: each of these is null, which is the empty set, or a set.
        unsafe {
            pg_sys::bms_overlap(own, table.relids)
                || pg_sys::bms_overlap(own, table.top_parent_relids)
        }
    }

    /// The fraction of the table's pages that the visibility map marks as all-visible.
    pub fn all_visible_fraction(self) -> f64 {
        self.fields().allvisfrac
    }

    /// Whether the rest of the query uses any column of its rows.
    pub fn has_output_columns(self) -> bool {
        // SAFETY: a relation always has its `reltarget`.
        let target = unsafe { NodeRef::from_ptr(self.fields().reltarget) };
        !target.fields().exprs.is_null()
    }

    pub fn restrictions(self) -> Vec<RestrictInfo<'p>> {
        // SAFETY: `baserestrictinfo` is a list of `RestrictInfo`s.
        unsafe { RestrictInfo::from_list(self.fields().baserestrictinfo) }
    }

    pub fn indexes(self) -> Vec<IndexOptInfo<'p>> {
        // SAFETY: `indexlist` is a list of `IndexOptInfo`s.
        unsafe { IndexOptInfo::from_list(self.fields().indexlist) }
    }

    pub fn paths(self, list: PathList) -> Vec<Path<'p>> {
        let paths = match list {
            PathList::Complete => self.fields().pathlist,
            PathList::Partial => self.fields().partial_pathlist,
        };
        // SAFETY: both are lists of paths.
        unsafe { Path::from_list(paths) }
    }

    /// Replaces a list with `paths`, which are paths of this relation. They are sorted by total
    /// cost, as the planner expects.
    pub fn set_paths(self, list: PathList, mut paths: Vec<Path<'p>>) {
        paths.sort_by(|one, other| one.total_cost().total_cmp(&other.total_cost()));
        let paths = list_of(paths);
        // SAFETY: the relation is live, and no other reference to it is held during this write.
        let relation = unsafe { &mut *self.as_ptr() };
        match list {
            PathList::Complete => relation.pathlist = paths,
            PathList::Partial => relation.partial_pathlist = paths,
        }
    }
}

impl<'p> Path<'p> {
    /// The conditions on other relations' values that a parameterized path tests.
    pub fn parameter_conditions(self) -> Vec<RestrictInfo<'p>> {
        // SAFETY: `param_info` is null or a `ParamPathInfo`, whose clauses are `RestrictInfo`s.
        unsafe {
            let info = self.fields().param_info.as_ref();
            info.map_or(Vec::new(), |info| RestrictInfo::from_list(info.ppi_clauses))
        }
    }
}

impl<'p> RestrictInfo<'p> {
    pub fn clause(self) -> Expr<'p> {
        // SAFETY: a `RestrictInfo` always has its clause.
        unsafe { Expr::from_ptr(self.fields().clause) }
    }

    /// The fraction of rows that it passes, once the planner has estimated that.
    pub fn selectivity(self) -> Option<f64> {
        Some(self.fields().norm_selec).filter(|it| (0.0..=1.0).contains(it))
    }

    /// Conditions with a lower level are tested first. Those of row-level security have the lowest.
    pub fn security_level(self) -> u32 {
        self.fields().security_level
    }
}
