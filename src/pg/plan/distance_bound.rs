//! Recognizing a condition that holds for all distances up to some bound, and for none beyond it:
//! `distance < 0.3`, or a threshold of similarity such as `1 - distance > 0.7`.

use pgrx::pg_sys;

use super::expr::Expr;
use crate::pg::ffi;

impl<'p> Expr<'p> {
    pub(super) fn is_upper_bound_on(self, distance: Expr<'p>) -> bool {
        let Some((operator, left, right)) = self.as_built_in_operator() else { return false };
        let (smaller, greater) = match operator.as_str() {
            "<" | "<=" => (left, right),
            ">" | ">=" => (right, left),
            _ => return false,
        };
        smaller.grows_with(distance) == Some(true) && !greater.may_vary_by_row()
            || greater.grows_with(distance) == Some(false) && !smaller.may_vary_by_row()
    }

    /// True if it grows with the distance, false if it shrinks, and None if neither is plain.
    fn grows_with(self, distance: Expr<'p>) -> Option<bool> {
        // SAFETY: it takes any two nodes, and only reads them.
        if unsafe { pg_sys::equal(self.as_ptr().cast(), distance.as_ptr().cast()) } {
            return Some(true);
        }
        let (operator, left, right) = self.as_built_in_operator()?;
        let (varying, fixed) = if left.may_vary_by_row() { (left, right) } else { (right, left) };
        if self.type_id() != pg_sys::FLOAT8OID || fixed.may_vary_by_row() {
            return None;
        }
        let keeps_direction = match operator.as_str() {
            "+" => true,
            "-" => varying == left,
            "*" => f64::from_bits(fixed.constant_of_type(pg_sys::FLOAT8OID)?.value() as u64) > 0.0,
            _ => return None,
        };
        Some(varying.grows_with(distance)? == keeps_direction)
    }

    /// The name and the operands of one of PostgreSQL's own binary operators.
    fn as_built_in_operator(self) -> Option<(String, Self, Self)> {
        let call = self.downcast::<pg_sys::OpExpr>()?;
        let operator = call.fields().opno;
        // SAFETY: `args` is a list of expressions.
        let operands = unsafe { Self::from_list(call.fields().args) };
        let [left, right] = *operands else { return None };
        // SAFETY: `get_opname` accepts any OID, and returns null or a new C string.
        let name = unsafe { ffi::take_string(pg_sys::get_opname(operator)) }?;
        (operator.to_u32() < pg_sys::FirstNormalObjectId).then_some((name, left, right))
    }
}
