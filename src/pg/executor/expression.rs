//! Evaluating an expression of a scan's plan.

use pgrx::pg_sys;

use super::scan_node::ScanNode;
use crate::model::Key;
use crate::pg::key_type::{ColumnType, KeyType};
use crate::pg::memory::InContext;
use crate::pg::plan::Expr;
use crate::pg::value::{self, ColumnValue};

/// An expression of the type `text` that uses no column, ready to be evaluated.
pub struct TextExpr<'q> {
    node: ScanNode<'q>,
    state: *mut pg_sys::ExprState,
}

impl<'q> TextExpr<'q> {
    /// `expr` is a part of [`ScanNode::own_condition`].
    ///
    /// # Panics
    /// If it has another type, or uses a column: there is no row when it is evaluated.
    pub fn new(node: ScanNode<'q>, expr: Expr<'q>) -> Self {
        // SAFETY: it takes any expression, and only reads it.
        let uses_column = unsafe { pg_sys::contain_var_clause(expr.as_ptr().cast()) };
        assert!(expr.type_id() == pg_sys::TEXTOID && !uses_column, "expected text without columns");
        // SAFETY: the expression is from this node's plan, and its state lasts as long as the
        // query.
        let init = || unsafe { pg_sys::ExecInitExpr(expr.as_ptr(), node.as_ptr().cast()) };
        Self { node, state: node.in_query_memory(init) }
    }

    /// The expression's present value, or None for NULL.
    ///
    /// # Requirements
    /// The value is not used after the scan has read another row, which frees it. That holds for
    /// any value that stays within one piece of guarded code.
    pub fn evaluate(&mut self) -> Option<&[u8]> {
        let (context, mut is_null) = (self.node.plan_state().ps_ExprContext, false);
        // SAFETY: `new` made the state for this node, and the expression needs no row in `context`.
        let text = unsafe { pg_sys::ExecEvalExprSwitchContext(self.state, context, &mut is_null) };
        // SAFETY: `new` saw that the type is text. Only reading the next row resets its memory.
        (!is_null).then(|| unsafe { value::bytes(text) })
    }
}

/// The `own_value` of the custom path, ready to be evaluated to a key.
pub struct KeyExpr<'q> {
    node: ScanNode<'q>,
    state: *mut pg_sys::ExprState,
    key_type: KeyType,
}

impl<'q> KeyExpr<'q> {
    /// None if the node has no such value, if that uses a column, or if its type has no keys.
    pub fn of(node: ScanNode<'q>) -> Option<Self> {
        let expr = node.own_value()?;
        let key_type = KeyType::of(expr.type_id())?;
        // SAFETY: it takes any expression, and only reads it.
        if unsafe { pg_sys::contain_var_clause(expr.as_ptr().cast()) } {
            return None;
        }
        // SAFETY: the expression is from this node's plan, and its state lasts as long as the
        // query.
        let init = || unsafe { pg_sys::ExecInitExpr(expr.as_ptr(), node.as_ptr().cast()) };
        Some(Self { node, state: node.in_query_memory(init), key_type })
    }

    /// The key of the present value. None if it is NULL, or has no key.
    pub fn evaluate(&mut self) -> Option<Key> {
        let (context, mut is_null) = (self.node.plan_state().ps_ExprContext, false);
        // SAFETY: the node's memory for one row lasts until it is rescanned or reads a row.
        let _memory = unsafe { InContext::enter((*context).ecxt_per_tuple_memory) };
        // SAFETY: `of` made the state for this node, and the expression needs no row in `context`.
        let datum = unsafe { pg_sys::ExecEvalExprSwitchContext(self.state, context, &mut is_null) };
        if is_null {
            return None;
        }
        let column_type = ColumnType { key: self.key_type, array: false };
        // SAFETY: the datum has the expression's type, and its key is copied at once.
        unsafe { ColumnValue::new(datum, column_type) }.key().map(|it| it.to_key())
    }
}
