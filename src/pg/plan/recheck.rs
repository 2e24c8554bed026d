//! Keeping a scan from testing its index conditions on rows that the policies hide.
//!
//! A scan of an index evaluates expressions on a row before its filter, which holds the policies:
//!
//! - the index conditions, if the index is lossy, if a bitmap has outgrown `work_mem`, or for the
//!   newer version of a row in EvalPlanQual;
//! - with them in a bitmap scan, the predicate of a partial index;
//! - the distance that it orders by, if the index knows only a lower bound.
//!
//! Each is the query's own expression, with whatever function or cast the index was made on. So the
//! policies are put in front of each.

use pgrx::pg_sys::{self, List};

use super::expr::Expr;
use super::node::{NodeRef, list_of, new_list, new_node};
use super::path::{IndexPath, Path};
use super::planner_info::PlannerInfo;
use super::relation::{RelOptInfo, RestrictInfo};

type Plan<'p> = NodeRef<'p, pg_sys::Plan>;

impl<'p> Path<'p> {
    /// Whether this is a scan that may run code which is not leakproof on a row before the policies.
    /// It is then safe only as the child of a custom path, whose planning guards it.
    pub fn needs_guard(self) -> bool {
        let is_bitmap_scan = self.as_index_path().is_none();
        self.index_paths().into_iter().any(|path| {
            path.orders_by_operator()
                || !path.leaky_conditions().is_empty()
                || is_bitmap_scan && path.has_leaky_predicate()
        })
    }

    /// What the index conditions that are not leakproof would cost to test on one row.
    pub fn cost_of_leaky_conditions(self, root: PlannerInfo<'p>) -> f64 {
        let conditions = self.index_paths().into_iter().flat_map(IndexPath::leaky_conditions);
        let mut cost = pg_sys::QualCost::default();
        // SAFETY: it takes a list of `RestrictInfo`s, and writes to `cost`.
        unsafe { pg_sys::cost_qual_eval(&mut cost, list_of(conditions), root.as_ptr()) };
        cost.per_tuple
    }

    /// The path itself if it is an index scan, or the scans that fill its bitmap.
    fn index_paths(self) -> Vec<IndexPath<'p>> {
        if let Some(scan) = self.downcast::<pg_sys::BitmapHeapPath>() {
            // SAFETY: a bitmap heap path always has its bitmap.
            return unsafe { Path::from_ptr(scan.fields().bitmapqual) }.index_paths();
        }
        let and = self.downcast::<pg_sys::BitmapAndPath>().map(|it| it.fields().bitmapquals);
        let or = self.downcast::<pg_sys::BitmapOrPath>().map(|it| it.fields().bitmapquals);
        let Some(inputs) = and.or(or) else { return Vec::from_iter(self.as_index_path()) };
        // SAFETY: `bitmapquals` is a list of paths.
        unsafe { Path::from_list(inputs) }.into_iter().flat_map(Self::index_paths).collect()
    }

    fn relation(self) -> RelOptInfo<'p> {
        // SAFETY: a path always has its relation.
        unsafe { RelOptInfo::from_ptr(self.fields().parent) }
    }
}

impl<'p> IndexPath<'p> {
    pub(super) fn clauses(self) -> Vec<NodeRef<'p, pg_sys::IndexClause>> {
        // SAFETY: `indexclauses` is a list of `IndexClause`s.
        unsafe { NodeRef::from_list(self.fields().indexclauses) }
    }

    /// Its index conditions that PostgreSQL would not test before the policies.
    fn leaky_conditions(self) -> Vec<RestrictInfo<'p>> {
        let relation = self.fields().path.parent;
        let conditions = self.clauses().into_iter().map(|clause| clause.fields().rinfo);
        // SAFETY: an index clause always has its `RestrictInfo`, and a path its relation.
        let leaky = |condition| unsafe {
            let is_leaky = !pg_sys::restriction_is_securely_promotable(condition, relation);
            is_leaky.then(|| RestrictInfo::from_ptr(condition))
        };
        conditions.filter_map(leaky).collect()
    }

    fn has_leaky_predicate(self) -> bool {
        let predicate = self.index().fields().indpred;
        // SAFETY: it takes a list of expressions, and only reads it.
        !predicate.is_null() && unsafe { pg_sys::contain_leaked_vars(predicate.cast()) }
    }
}

/// Guards those of the `plans` that need it. They are what the children of `path` have become.
pub(super) fn guard_children<'p>(
    root: PlannerInfo<'p>,
    path: NodeRef<'p, pg_sys::CustomPath>,
    plans: &[Plan<'p>],
) {
    // SAFETY: `custom_paths` is a list of paths.
    let children = unsafe { Path::from_list(path.fields().custom_paths) };
    for (&child, &plan) in children.iter().zip(plans) {
        if child.needs_guard() {
            guard(plan, &security_conditions(root, child));
        }
    }
}

/// In the order in which they must be tested.
fn security_conditions<'p>(root: PlannerInfo<'p>, path: Path<'p>) -> Vec<Expr<'p>> {
    let mut restrictions = match path.as_index_path() {
        // This list lacks what the index's predicate implies, which an index-only scan may not have
        // the columns for.
        // SAFETY: it is a list of `RestrictInfo`s.
        Some(path) => unsafe { RestrictInfo::from_list(path.index().fields().indrestrictinfo) },
        None => path.relation().restrictions(),
    };
    // A condition that uses no column is tested once, before the scan starts.
    restrictions.retain(|it| root.is_security_condition(*it) && !it.fields().pseudoconstant);
    restrictions.sort_by_key(|restriction| restriction.security_level());
    restrictions.into_iter().map(RestrictInfo::clause).collect()
}

fn guard<'p>(plan: Plan<'p>, policies: &[Expr<'p>]) {
    if let Some(scan) = plan.downcast::<pg_sys::BitmapHeapScan>() {
        // SAFETY: the node is live, and the field is a list of conditions.
        unsafe { test_first(&mut (*scan.as_ptr()).bitmapqualorig, policies) };
    } else if let Some(scan) = plan.downcast::<pg_sys::IndexOnlyScan>() {
        // SAFETY: as above. Such a scan raises an error rather than compute a distance again.
        unsafe { test_first(&mut (*scan.as_ptr()).recheckqual, policies) };
    } else if let Some(scan) = plan.downcast::<pg_sys::IndexScan>() {
        // SAFETY: the node is live, and no other reference to it is held during these writes.
        let scan = unsafe { &mut *scan.as_ptr() };
        // SAFETY: the field is a list of conditions. The scan keys are made from another one.
        unsafe { test_first(&mut scan.indexqualorig, policies) };
        // SAFETY: the field is a list of expressions.
        let distances = unsafe { Expr::from_list(scan.indexorderbyorig) };
        // The distance of a hidden row is then NULL. That sorts last, and the filter drops the row.
        let guarded = |distance| policies.iter().rfold(distance, |it, policy| only_if(*policy, it));
        scan.indexorderbyorig = list_of(distances.into_iter().map(guarded));
    } else {
        // SAFETY: `lefttree` is null or the node's input.
        match unsafe { Plan::from_nullable(plan.fields().lefttree) } {
            Some(input) => guard(input, policies),
            None => pgrx::error!("the plan of an index scan has been altered"),
        }
    }
}

/// # Safety
/// `conditions` is a list of expressions that last for `'p`.
unsafe fn test_first<'p>(conditions: &mut *mut List, policies: &[Expr<'p>]) {
    // SAFETY: the caller guarantees what the list holds.
    let own: Vec<Expr<'p>> = unsafe { Expr::from_list(*conditions) };
    if !own.is_empty() {
        *conditions = list_of(policies.iter().map(|policy| policy.deep_copy()).chain(own));
    }
}

/// `CASE WHEN condition THEN value END`.
fn only_if<'p>(condition: Expr<'p>, value: Expr<'p>) -> Expr<'p> {
    // SAFETY: it takes any expression, and only reads it.
    let collation = unsafe { pg_sys::exprCollation(value.as_ptr().cast()) };
    let when = new_node(pg_sys::CaseWhen {
        expr: condition.deep_copy().as_ptr(),
        result: value.as_ptr(),
        location: -1,
        ..Default::default()
    });
    let case = new_node(pg_sys::CaseExpr {
        casetype: value.type_id(),
        casecollid: collation,
        args: new_list([when]),
        defresult: super::builder::ExprBuilder::beside(value).null(value.type_id()).as_ptr(),
        location: -1,
        ..Default::default()
    });
    // SAFETY: the new node is complete, and points only to nodes that last for `'p`.
    unsafe { Expr::from_ptr(case.cast()) }
}
