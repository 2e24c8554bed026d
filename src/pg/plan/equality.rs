//! Recognizing conditions that compare a column for equality.

use pgrx::pg_sys::{self, Oid};

use super::expr::{Expr, Var};
use super::relation::RestrictInfo;
use crate::pg::ffi;
use crate::pg::key_type::KeyType;

/// The functions behind `=` on two integers of any sizes.
const INTEGER_EQUALITIES: [u32; 9] = [
    pg_sys::F_INT2EQ,
    pg_sys::F_INT24EQ,
    pg_sys::F_INT28EQ,
    pg_sys::F_INT42EQ,
    pg_sys::F_INT4EQ,
    pg_sys::F_INT48EQ,
    pg_sys::F_INT82EQ,
    pg_sys::F_INT84EQ,
    pg_sys::F_INT8EQ,
];

/// A column of a table in the query, whose values are keys.
#[derive(Clone, Copy)]
pub struct KeyColumn {
    pub range_index: i32,
    pub number: i16,
    pub key_type: KeyType,
}

impl KeyColumn {
    fn is(self, expr: Expr<'_>) -> bool {
        expr.bare_argument().as_var().is_some_and(|var| {
            (var.range_index(), var.column(), var.levels_up()) == (self.range_index, self.number, 0)
        })
    }

    /// Whether the operator holds for the column and another value only if both have the same key.
    fn is_equality(self, operator: Oid, collation: Oid) -> bool {
        let function = ffi::get_opcode(operator);
        let compares_keys = match self.key_type {
            KeyType::Int2 | KeyType::Int4 | KeyType::Int8 => {
                INTEGER_EQUALITIES.contains(&function.to_u32())
            }
            KeyType::Bool | KeyType::Opaque => false,
            other => function == other.equality(),
        };
        compares_keys && ffi::valid(collation).is_none_or(ffi::get_collation_isdeterministic)
    }
}

impl<'p> RestrictInfo<'p> {
    /// If this is `column = value`, with a value that is the same for all rows of one scan: that value.
    /// The condition then holds only for rows in which the column has the value's key.
    pub fn value_of(self, column: KeyColumn) -> Option<Expr<'p>> {
        let comparison = self.clause().downcast::<pg_sys::OpExpr>()?;
        let pg_sys::OpExpr { opno, inputcollid, args, .. } = *comparison.fields();
        // SAFETY: `args` is a list of expressions.
        let [left, right] = *(unsafe { Expr::from_list(args) }) else { return None };
        let value = match (column.is(left), column.is(right)) {
            (true, false) => right,
            (false, true) => left,
            _ => return None,
        };
        let is_of_other_table = |var: Var<'_>| var.range_index() != column.range_index;
        let is_fixed = match value.bare_argument().as_var() {
            Some(var) => is_of_other_table(var),
            None => !value.may_vary_by_row(),
        };
        (is_fixed && column.is_equality(opno, inputcollid)).then_some(value)
    }

    /// Whether this is `column = ANY (values)` or `column IN (values)`.
    pub fn lists_values_of(self, column: KeyColumn) -> bool {
        let Some(comparison) = self.clause().downcast::<pg_sys::ScalarArrayOpExpr>() else {
            return false;
        };
        let pg_sys::ScalarArrayOpExpr { opno, inputcollid, useOr, args, .. } = *comparison.fields();
        // SAFETY: `args` is a list of expressions.
        let left = unsafe { Expr::from_list_at(args, 0) };
        useOr && left.is_some_and(|it| column.is(it)) && column.is_equality(opno, inputcollid)
    }

    /// The sides of a join condition that are plain columns, if it compares them for equality.
    pub fn equated_columns(self) -> Vec<Var<'p>> {
        let is_equality = !self.fields().mergeopfamilies.is_null();
        let Some(comparison) = self.clause().downcast::<pg_sys::OpExpr>().filter(|_| is_equality)
        else {
            return Vec::new();
        };
        // SAFETY: `args` is a list of expressions.
        let sides = unsafe { Expr::from_list(comparison.fields().args) };
        sides.into_iter().filter_map(|side| side.bare_argument().as_var()).collect()
    }
}

impl Expr<'_> {
    /// Whether this is a constant, a parameter or a column, so that evaluating it calls no function.
    pub fn is_plain_value(self) -> bool {
        let bare = self.bare_argument();
        bare.is_constant() || bare.as_var().is_some() || bare.downcast::<pg_sys::Param>().is_some()
    }

    pub fn is_equal_to(self, other: Self) -> bool {
        // SAFETY: `equal` takes any two expressions, and only reads them.
        unsafe { pg_sys::equal(self.as_ptr().cast(), other.as_ptr().cast()) }
    }
}
