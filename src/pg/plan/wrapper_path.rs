//! The path of a custom scan that tests nothing itself, and only returns the rows of its children.

use std::ffi::CString;

use pgrx::pg_guard;
use pgrx::pg_sys::{self, List, NodeTag};

use super::custom_path::Plan;
use super::expr::Expr;
use super::node::{NodeRef, list_of, new_list, new_node};
use super::path::Path;
use super::planner_info::PlannerInfo;
use super::recheck;
use crate::pg::executor::{self, CustomScanProvider};

/// A custom scan to stand in for one of a table's paths. That may be parameterized or partial, if
/// the children are so too.
pub struct WrapperPath<'p> {
    /// The custom path takes its rows, its order and its startup cost from this.
    pub replaces: Path<'p>,
    pub total_cost: f64,
    pub supports_backward_scan: bool,
    /// Paths of the same table. Each tests all of its restrictions.
    pub children: Vec<Path<'p>>,
    /// Expressions without columns, for the scan to evaluate.
    pub expressions: Vec<Expr<'p>>,
    pub private_data: CString,
}

impl<'p> WrapperPath<'p> {
    pub fn build<P: CustomScanProvider>(self, root: PlannerInfo<'p>) -> Path<'p> {
        // SAFETY: the node gets its own copy of the C string, in the planner's memory context.
        let private_data =
            unsafe { pg_sys::makeString(pg_sys::pstrdup(self.private_data.as_ptr())) };
        let expressions = self.expressions.iter().map(|it| it.deep_copy().as_ptr().cast());
        let parallel_safe = self.children.iter().all(|child| child.fields().parallel_safe)
            && self.expressions.iter().all(|it| {
                // SAFETY: it takes any expression, and only reads it.
                unsafe { pg_sys::is_parallel_safe(root.as_ptr(), it.as_ptr().cast()) }
            });
        #[allow(clippy::needless_update, reason = "later versions of PostgreSQL have more fields")]
        let path = new_node(pg_sys::CustomPath {
            path: pg_sys::Path {
                pathtype: NodeTag::T_CustomScan,
                total_cost: self.total_cost,
                // A child that is parallel-aware shares its work by itself.
                parallel_aware: false,
                parallel_safe,
                ..*self.replaces.fields()
            },
            flags: if self.supports_backward_scan {
                pg_sys::CUSTOMPATH_SUPPORT_BACKWARD_SCAN
            } else {
                0
            },
            custom_private: new_list::<pg_sys::Node>(
                [private_data.cast()].into_iter().chain(expressions),
            ),
            custom_paths: list_of(self.children),
            methods: const {
                &pg_sys::CustomPathMethods {
                    CustomName: P::NAME.as_ptr(),
                    PlanCustomPath: Some(plan_wrapper_path::<P>),
                    ReparameterizeCustomPathByChild: None,
                }
            },
            ..Default::default()
        });
        // SAFETY: the new path is complete, and points only to static data and nodes that last for
        // `'p`.
        unsafe { Path::from_ptr(path.cast()) }
    }
}

/// # Safety
/// The arguments are those that the planner passes to `PlanCustomPath`.
#[pg_guard]
#[allow(clippy::missing_safety_doc, reason = "`pg_guard` makes an inner function without docs")]
unsafe extern "C-unwind" fn plan_wrapper_path<P: CustomScanProvider>(
    root: *mut pg_sys::PlannerInfo,
    relation: *mut pg_sys::RelOptInfo,
    path: *mut pg_sys::CustomPath,
    target_list: *mut List,
    _restrictions: *mut List,
    children: *mut List,
) -> *mut pg_sys::Plan {
    // SAFETY: the planner passes its state, the path and its relation.
    let (root, relation, path) =
        unsafe { (NodeRef::from_ptr(root), NodeRef::from_ptr(relation), NodeRef::from_ptr(path)) };
    // SAFETY: it passes a list of the children's plans.
    recheck::guard_children(root, path, &unsafe { Plan::from_list(children) });

    // SAFETY: `custom_private` is a list of nodes: the string, and then the expressions.
    let private = unsafe { NodeRef::<pg_sys::Node>::from_list(path.fields().custom_private) };
    let mut scan = pg_sys::CustomScan {
        flags: path.fields().flags,
        custom_plans: children,
        custom_private: list_of(private.first().copied()),
        custom_exprs: list_of(private.into_iter().skip(1)),
        methods: executor::scan_methods::<P>(),
        ..Default::default()
    };
    scan.scan.scanrelid = relation.fields().relid;
    scan.scan.plan.targetlist = target_list;
    new_node(scan).cast()
}
