//! Adding lines to what EXPLAIN prints for a node.

use std::ffi::{CStr, c_char};

use pgrx::pg_sys::{self, Oid};

use super::scan_node::ScanNode;
use crate::pg::plan::Expr;

pub struct Explain<'q> {
    node: ScanNode<'q>,
    ancestors: *mut pg_sys::List,
    output: *mut pg_sys::ExplainState,
}

impl<'q> Explain<'q> {
    /// # Safety
    /// The arguments are those of `ExplainCustomScan`, and the result is dropped before that
    /// returns.
    pub(super) unsafe fn new(
        node: ScanNode<'q>,
        ancestors: *mut pg_sys::List,
        output: *mut pg_sys::ExplainState,
    ) -> Self {
        Self { node, ancestors, output }
    }

    pub fn text(&self, label: &CStr, text: &CStr) {
        // SAFETY: it copies the two C strings to the output, which is live while `self` is.
        unsafe { pg_sys::ExplainPropertyText(label.as_ptr(), text.as_ptr(), self.output) };
    }

    /// Prints an expression of the node's plan as SQL.
    pub fn expression(&self, label: &CStr, expr: Expr<'q>) {
        let plan = self.node.plan_state().plan;
        // SAFETY: the output is live while `self` is.
        let (context, is_verbose) = unsafe { ((*self.output).deparse_cxt, (*self.output).verbose) };
        // SAFETY: these are the steps of EXPLAIN's own `show_expression`, with the plan that holds
        // `expr`.
        let sql = unsafe {
            let context = pg_sys::set_deparse_context_plan(context, plan, self.ancestors);
            pg_sys::deparse_expression(expr.as_ptr().cast(), context, is_verbose, false)
        };
        // SAFETY: `deparse_expression` returns a new C string.
        unsafe { self.nullable_text(label, sql) };
    }

    /// Prints the name of a table or an index.
    pub fn relation_name(&self, label: &CStr, relation: Oid) {
        // SAFETY: `get_rel_name` accepts any OID, and returns null or a new C string.
        unsafe { self.nullable_text(label, pg_sys::get_rel_name(relation)) };
    }

    /// # Safety
    /// `text` is null or a C string.
    unsafe fn nullable_text(&self, label: &CStr, text: *const c_char) {
        if !text.is_null() {
            // SAFETY: it is not null, and so a C string.
            self.text(label, unsafe { CStr::from_ptr(text) });
        }
    }
}
