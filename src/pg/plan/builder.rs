//! Making expressions.

use std::marker::PhantomData;

use pgrx::pg_sys::{self, Datum, Oid};

use super::expr::Expr;
use super::node::{NodeRef, Tagged, list_of, new_node};
use crate::pg::ffi;

/// Makes expressions in the planner's memory context, which lasts for `'p`.
#[derive(Clone, Copy)]
pub struct ExprBuilder<'p>(PhantomData<&'p ()>);

/// An operator that returns a boolean, with the collation that it compares by.
#[derive(Clone, Copy)]
pub struct ComparisonOperator {
    pub(super) operator: Oid,
    pub(super) collation: Oid,
}

impl<'p> ExprBuilder<'p> {
    /// A node with the lifetime `'p` shows that the planner is running for that long.
    pub(super) fn beside<T>(_node: NodeRef<'p, T>) -> Self {
        Self(PhantomData)
    }

    pub fn null(self, type_id: Oid) -> Expr<'p> {
        self.constant(type_id, None)
    }

    pub fn boolean(self, value: bool) -> Expr<'p> {
        self.constant(pg_sys::BOOLOID, Some(value.into()))
    }

    pub fn integer(self, value: i32) -> Expr<'p> {
        self.constant(pg_sys::INT4OID, Some(value.into()))
    }

    pub fn regclass(self, relation: Oid) -> Expr<'p> {
        self.constant(pg_sys::REGCLASSOID, Some(relation.into()))
    }

    /// A value of the type `internal` that is not NULL. SQL cannot make one, so it shows a function that
    /// the planner has made the call. EXPLAIN cannot print it.
    pub fn planner_mark(self) -> Expr<'p> {
        self.constant(pg_sys::INTERNALOID, Some(true.into()))
    }

    /// `value` is None, or of a type that is passed by value.
    fn constant(self, type_id: Oid, value: Option<Datum>) -> Expr<'p> {
        let (mut length, mut by_value) = (0, false);
        // SAFETY: it writes to the two variables, or raises an error for an unknown type.
        unsafe { pg_sys::get_typlenbyval(type_id, &mut length, &mut by_value) };
        let collation = ffi::get_typcollation(type_id);
        let (datum, is_null) = (value.unwrap_or(Datum::null()), value.is_none());
        // SAFETY: the new node is complete, and points to nothing, as its datum is no pointer.
        unsafe {
            let constant =
                pg_sys::makeConst(type_id, -1, collation, length.into(), datum, is_null, by_value);
            Expr::from_ptr(constant.cast())
        }
    }

    /// A column of `table`, which has that index in the range table of the present query.
    pub fn column(self, range_index: i32, table: Oid, column: i16) -> Expr<'p> {
        let (mut type_id, mut typmod, mut collation) = (Oid::INVALID, -1, Oid::INVALID);
        // SAFETY: it writes to the three variables, or raises an error if there is no such column.
        unsafe {
            pg_sys::get_atttypetypmodcoll(table, column, &mut type_id, &mut typmod, &mut collation);
        }
        // SAFETY: `makeVar` returns a complete node, in the planner's memory context.
        unsafe {
            let var = pg_sys::makeVar(range_index, column, type_id, typmod, collation, 0);
            Expr::from_ptr(var.cast())
        }
    }

    /// The whole row of `table`, which has that index in the range table of the present query.
    pub fn whole_row(self, range_index: i32, table: Oid) -> Expr<'p> {
        let type_id = ffi::get_rel_type_id(table);
        // SAFETY: `makeVar` returns a complete node, in the planner's memory context.
        unsafe {
            Expr::from_ptr(pg_sys::makeVar(range_index, 0, type_id, -1, Oid::INVALID, 0).cast())
        }
    }

    /// A call without a collation.
    ///
    /// # Requirements
    /// The arguments and `result_type` have the types that the function declares.
    pub fn call(
        self,
        function: Oid,
        result_type: Oid,
        arguments: impl IntoIterator<Item = Expr<'p>>,
    ) -> Expr<'p> {
        let (arguments, no_collation) = (list_of(arguments), Oid::INVALID);
        let form = pg_sys::CoercionForm::COERCE_EXPLICIT_CALL;
        // SAFETY: the new node holds a list of expressions that last for `'p`.
        unsafe {
            let call = pg_sys::makeFuncExpr(
                function,
                result_type,
                arguments,
                no_collation,
                no_collation,
                form,
            );
            Expr::from_ptr(call.cast())
        }
    }

    /// `left operator right`.
    pub fn compare(
        self,
        left: Expr<'p>,
        comparison: ComparisonOperator,
        right: Expr<'p>,
    ) -> Expr<'p> {
        self.expression(pg_sys::OpExpr {
            opno: comparison.operator,
            opfuncid: ffi::get_opcode(comparison.operator),
            opresulttype: pg_sys::BOOLOID,
            inputcollid: comparison.collation,
            args: list_of([left, right]),
            ..Default::default()
        })
    }

    /// `left operator ANY (array)`.
    pub fn compare_any(
        self,
        left: Expr<'p>,
        comparison: ComparisonOperator,
        array: Expr<'p>,
    ) -> Expr<'p> {
        self.expression(pg_sys::ScalarArrayOpExpr {
            opno: comparison.operator,
            opfuncid: ffi::get_opcode(comparison.operator),
            useOr: true,
            inputcollid: comparison.collation,
            args: list_of([left, array]),
            ..Default::default()
        })
    }

    /// `condition IS NOT TRUE`.
    pub fn is_not_true(self, condition: Expr<'p>) -> Expr<'p> {
        self.expression(pg_sys::BooleanTest {
            arg: condition.as_ptr(),
            booltesttype: pg_sys::BoolTestType::IS_NOT_TRUE,
            location: -1,
            ..Default::default()
        })
    }

    /// `value IS NOT NULL`, for a value that is not a row.
    pub fn is_not_null(self, value: Expr<'p>) -> Expr<'p> {
        self.expression(pg_sys::NullTest {
            arg: value.as_ptr(),
            nulltesttype: pg_sys::NullTestType::IS_NOT_NULL,
            location: -1,
            ..Default::default()
        })
    }

    /// The conditions joined by AND, or `true` if there are none.
    pub fn and(self, conditions: impl IntoIterator<Item = Expr<'p>>) -> Expr<'p> {
        let conditions = list_of(conditions);
        // SAFETY: it takes a list of expressions of any length, and returns an expression.
        unsafe { Expr::from_ptr(pg_sys::make_ands_explicit(conditions)) }
    }

    pub fn or(self, left: Expr<'p>, right: Expr<'p>) -> Expr<'p> {
        let conditions = list_of([left, right]);
        // SAFETY: it takes a list of two or more expressions, and returns an expression.
        unsafe { Expr::from_ptr(pg_sys::make_orclause(conditions)) }
    }

    /// `fields` is a complete expression but for its tag.
    fn expression<T: Tagged>(self, fields: T) -> Expr<'p> {
        // SAFETY: the methods above pass only expressions, whose inputs last for `'p`.
        unsafe { Expr::from_ptr(new_node(fields).cast()) }
    }
}
