//! The requests that the planner sends to a function's support function.

use std::ptr::null_mut;

use pgrx::Internal;
use pgrx::callconv::{Arg, ArgAbi};
use pgrx::pg_sys;

use super::builder::ExprBuilder;
use super::expr::{Expr, FuncExpr};
use super::node::NodeRef;
use super::planner_info::PlannerInfo;

/// The parameter of a `#[pg_extern]` function that SQL names in a `SUPPORT` clause.
///
/// # Requirements
/// No other function has it as a parameter: the argument is taken to be a node.
pub struct SupportRequest<'p>(Option<NodeRef<'p, pg_sys::Node>>);

/// Asks for a cheaper expression to put in place of a call.
pub type SimplifyRequest<'p> = NodeRef<'p, pg_sys::SupportRequestSimplify>;
/// Asks for the fraction of rows for which a call returns true.
pub type SelectivityRequest<'p> = NodeRef<'p, pg_sys::SupportRequestSelectivity>;

// SAFETY: the argument is read as the pointer that a value of the type `internal` is.
unsafe impl<'p> ArgAbi<'p> for SupportRequest<'p> {
    unsafe fn unbox_arg_unchecked(argument: Arg<'_, 'p>) -> Self {
        // SAFETY: the argument is declared as `internal`.
        let datum = unsafe { Internal::unbox_arg_unchecked(argument) }.unwrap();
        // SAFETY: SQL cannot make a value of that type, so the planner is the caller. It passes a
        // request node, which outlasts the call.
        Self(datum.and_then(|datum| unsafe { NodeRef::from_nullable(datum.cast_mut_ptr()) }))
    }
}

pgrx::impl_sql_translatable!(SupportRequest<'_>, "internal");

impl<'p> SupportRequest<'p> {
    /// The support function's result, if it only simplifies. With None, the call stays as it is.
    pub fn simplify(
        self,
        replacement: impl FnOnce(SimplifyRequest<'p>) -> Option<Expr<'p>>,
    ) -> Internal {
        let replacement = self.0.and_then(NodeRef::downcast).and_then(replacement);
        reply(replacement)
    }

    /// The support function's result, if it only estimates selectivity.
    pub fn estimate(self, selectivity: impl FnOnce(SelectivityRequest<'p>) -> f64) -> Internal {
        let request: Option<SelectivityRequest<'p>> = self.0.and_then(NodeRef::downcast);
        if let Some(request) = request {
            let selectivity = selectivity(request);
            // SAFETY: the request is live, and this is its field for the answer.
            unsafe { (*request.as_ptr()).selectivity = selectivity };
        }
        reply(request)
    }
}

/// A support function declines a request with a null pointer, never with an SQL NULL.
fn reply<T>(node: Option<NodeRef<'_, T>>) -> Internal {
    Internal::from(Some(node.map_or(null_mut(), NodeRef::as_ptr).into()))
}

impl<'p> SimplifyRequest<'p> {
    pub fn builder(self) -> ExprBuilder<'p> {
        ExprBuilder::beside(self)
    }

    /// None for a call that is in no query, such as one in a CHECK constraint.
    pub fn root(self) -> Option<PlannerInfo<'p>> {
        // SAFETY: `root` is null or the planner's state.
        unsafe { PlannerInfo::from_nullable(self.fields().root) }
    }

    pub fn call(self) -> FuncExpr<'p> {
        // SAFETY: this request always has its call.
        unsafe { FuncExpr::from_ptr(self.fields().fcall) }
    }
}

impl<'p> SelectivityRequest<'p> {
    pub fn root(self) -> Option<PlannerInfo<'p>> {
        // SAFETY: `root` is null or the planner's state.
        unsafe { PlannerInfo::from_nullable(self.fields().root) }
    }

    /// The arguments of the call.
    pub fn arguments(self) -> Vec<Expr<'p>> {
        // SAFETY: `args` is a list of expressions.
        unsafe { Expr::from_list(self.fields().args) }
    }
}
