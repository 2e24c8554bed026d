//! Making the path of a custom scan, and turning it into a plan node.
//!
//! The plan node holds three things for the executor: the plans of its children in `custom_plans`,
//! the one condition that the scan tests itself and perhaps a value in `custom_exprs`, and a string
//! in `custom_private`.

use std::ffi::{CStr, CString};

use pgrx::pg_guard;
use pgrx::pg_sys::{self, List, NodeTag};

use super::expr::Expr;
use super::node::{NodeRef, list_of, new_list, new_node};
use super::path::Path;
use super::recheck;
use super::relation::RestrictInfo;
use crate::pg::executor::{self, CustomScanProvider};

/// A node of a finished plan.
pub type Plan<'p> = NodeRef<'p, pg_sys::Plan>;

/// The planner's half of a custom scan.
pub trait CustomPathProvider: CustomScanProvider {
    /// Called when the path has been chosen, with the plans that its children have become.
    fn adjust_children(private_data: &[u8], children: &[Plan<'_>]);
}

/// A custom scan of one table, to stand in for one of the table's paths.
pub struct CustomPath<'p> {
    /// The custom path takes its rows, its order, its parameters and its use of workers from this.
    pub replaces: Path<'p>,
    pub startup_cost: f64,
    pub total_cost: f64,
    pub supports_backward_scan: bool,
    /// Paths of the same table.
    pub children: Vec<Path<'p>>,
    /// The restriction that the scan tests itself. The table's other restrictions become the plan
    /// node's filter.
    pub own_condition: RestrictInfo<'p>,
    /// An expression that the scan evaluates before it reads. It has no column of this table.
    pub own_value: Option<Expr<'p>>,
    /// Text, because PostgreSQL must be able to copy a plan and send it to a parallel worker.
    pub private_data: CString,
}

impl<'p> CustomPath<'p> {
    pub fn build<P: CustomPathProvider>(self) -> Path<'p> {
        // SAFETY: the node gets its own copy of the C string, in the planner's memory context.
        let private_data =
            unsafe { pg_sys::makeString(pg_sys::pstrdup(self.private_data.as_ptr())) };
        let private: [*mut pg_sys::Node; 2] =
            [private_data.cast(), self.own_condition.as_ptr().cast()];
        let own_value = self.own_value.map(|value| value.as_ptr().cast());
        #[allow(clippy::needless_update, reason = "later versions of PostgreSQL have more fields")]
        let path = new_node(pg_sys::CustomPath {
            path: pg_sys::Path {
                pathtype: NodeTag::T_CustomScan,
                startup_cost: self.startup_cost,
                total_cost: self.total_cost,
                ..*self.replaces.fields()
            },
            flags: if self.supports_backward_scan {
                pg_sys::CUSTOMPATH_SUPPORT_BACKWARD_SCAN
            } else {
                0
            },
            custom_paths: list_of(self.children),
            custom_private: new_list(private.into_iter().chain(own_value)),
            methods: const {
                &pg_sys::CustomPathMethods {
                    CustomName: P::NAME.as_ptr(),
                    PlanCustomPath: Some(plan_custom_path::<P>),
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
unsafe extern "C-unwind" fn plan_custom_path<P: CustomPathProvider>(
    root: *mut pg_sys::PlannerInfo,
    relation: *mut pg_sys::RelOptInfo,
    path: *mut pg_sys::CustomPath,
    target_list: *mut List,
    restrictions: *mut List,
    children: *mut List,
) -> *mut pg_sys::Plan {
    // SAFETY: the planner passes the path and its relation.
    let (relation, path) = unsafe { (NodeRef::from_ptr(relation), NodeRef::from_ptr(path)) };
    // SAFETY: it passes a list of the relation's `RestrictInfo`s, and one of the children's plans.
    let (mut restrictions, children) =
        unsafe { (RestrictInfo::from_list(restrictions), Plan::from_list(children)) };
    let Some((private_data, own_condition, own_value)) = private_of(path) else {
        pgrx::error!("a path of {} has been altered", P::NAME.to_string_lossy())
    };
    // SAFETY: a `String` node holds a C string.
    let text = unsafe { CStr::from_ptr(private_data.fields().sval) };
    // SAFETY: the planner passes its state.
    recheck::guard_children(unsafe { NodeRef::from_ptr(root) }, path, &children);
    P::adjust_children(text.to_bytes(), &children);

    restrictions.retain(|restriction| *restriction != own_condition);
    // SAFETY: it takes a list of `RestrictInfo`s.
    let filter = unsafe { pg_sys::extract_actual_clauses(list_of(restrictions), false) };
    let mut scan = pg_sys::CustomScan {
        flags: path.fields().flags,
        custom_plans: list_of(children),
        custom_exprs: list_of([own_condition.clause()].into_iter().chain(own_value)),
        custom_private: list_of([private_data]),
        methods: executor::scan_methods::<P>(),
        ..Default::default()
    };
    scan.scan.scanrelid = relation.fields().relid;
    scan.scan.plan.targetlist = target_list;
    scan.scan.plan.qual = filter;
    new_node(scan).cast()
}

/// What [`CustomPath::build`] put in the path's `custom_private`.
fn private_of(
    path: NodeRef<'_, pg_sys::CustomPath>,
) -> Option<(NodeRef<'_, pg_sys::String>, RestrictInfo<'_>, Option<Expr<'_>>)> {
    // SAFETY: `custom_private` is a list of nodes.
    let private = unsafe { NodeRef::<pg_sys::Node>::from_list(path.fields().custom_private) };
    let [private_data, own_condition, ..] = *private else { return None };
    // SAFETY: a third item is an expression.
    let own_value = unsafe { Expr::from_list_at(path.fields().custom_private, 2) };
    Some((private_data.downcast()?, own_condition.downcast()?, own_value))
}
