//! Reading expressions.

use pgrx::pg_sys::{self, Datum, Oid};
use pgrx::{Array, FromDatum};

use super::node::NodeRef;
use crate::pg::value;

/// An expression of any kind.
pub type Expr<'p> = NodeRef<'p, pg_sys::Expr>;
/// A reference to a column, or to a whole row, of a relation in the range table.
pub type Var<'p> = NodeRef<'p, pg_sys::Var>;
/// A call of a function.
pub type FuncExpr<'p> = NodeRef<'p, pg_sys::FuncExpr>;
/// `ROW(…)`.
pub type RowExpr<'p> = NodeRef<'p, pg_sys::RowExpr>;

impl<'p> Expr<'p> {
    pub fn type_id(self) -> Oid {
        // SAFETY: `exprType` takes any expression, and only reads it.
        unsafe { pg_sys::exprType(self.as_ptr().cast()) }
    }

    pub fn as_var(self) -> Option<Var<'p>> {
        self.downcast()
    }

    pub fn as_call(self) -> Option<FuncExpr<'p>> {
        self.downcast()
    }

    pub fn as_row(self) -> Option<RowExpr<'p>> {
        self.downcast()
    }

    /// What is passed as an argument, without a `name =>` and without a cast that changes no bytes.
    pub fn bare_argument(self) -> Self {
        let mut bare = self;
        if let Some(named) = bare.downcast::<pg_sys::NamedArgExpr>() {
            // SAFETY: a named argument always has its expression.
            bare = unsafe { Self::from_ptr(named.fields().arg) };
        }
        if let Some(cast) = bare.downcast::<pg_sys::RelabelType>() {
            // SAFETY: a cast always has its input.
            bare = unsafe { Self::from_ptr(cast.fields().arg) };
        }
        bare
    }

    pub fn is_constant(self) -> bool {
        self.downcast::<pg_sys::Const>().is_some()
    }

    /// The value, if this is a constant of that type and is not NULL.
    pub(super) fn constant_of_type(self, type_id: Oid) -> Option<Datum> {
        let constant = self.downcast::<pg_sys::Const>()?;
        let constant = constant.fields();
        (constant.consttype == type_id && !constant.constisnull).then_some(constant.constvalue)
    }

    /// None unless this is a boolean constant that is not NULL.
    pub fn constant_bool(self) -> Option<bool> {
        Some(self.constant_of_type(pg_sys::BOOLOID)?.value() != 0)
    }

    /// None unless this is a `regclass` constant that is not NULL.
    pub fn constant_regclass(self) -> Option<Oid> {
        Some(Oid::from(self.constant_of_type(pg_sys::REGCLASSOID)?.value() as u32))
    }

    /// None unless this is a `text` constant that is not NULL.
    pub fn constant_text(self) -> Option<&'p [u8]> {
        let text = self.constant_of_type(pg_sys::TEXTOID)?;
        // SAFETY: the constant is text, and lasts for `'p`. So does the planner's memory context,
        // which holds the copy if the text must be unpacked.
        Some(unsafe { value::bytes(text) })
    }

    /// The items that are not NULL. None unless this is a `text[]` constant that is not NULL.
    pub fn constant_texts(self) -> Option<Vec<Vec<u8>>> {
        let array = self.constant_of_type(pg_sys::TEXTARRAYOID)?;
        // SAFETY: the constant is an array of text, which is stored as `bytea` is.
        let array = unsafe { Array::<&[u8]>::from_datum(array, false) }?;
        Some(array.iter().flatten().map(<[u8]>::to_vec).collect())
    }

    /// Whether it has a column of its own query, a volatile function or a subquery in it.
    pub fn may_vary_by_row(self) -> bool {
        let node = self.as_ptr().cast();
        // SAFETY: these three take any expression, and only read it.
        unsafe {
            pg_sys::contain_var_clause(node)
                || pg_sys::contain_volatile_functions(node)
                || pg_sys::contain_subplans(node)
        }
    }

    pub fn deep_copy(self) -> Self {
        // SAFETY: the copy is an equal expression, in the planner's memory context.
        unsafe { Self::from_ptr(pg_sys::copyObjectImpl(self.as_ptr().cast()).cast()) }
    }
}

impl<'p> Var<'p> {
    /// The relation's index in the range table, counted from 1.
    pub fn range_index(self) -> i32 {
        self.fields().varno
    }

    /// How many queries further out that range table is. 0 is the query that holds the `Var`.
    pub fn levels_up(self) -> u32 {
        self.fields().varlevelsup
    }

    /// The column's number, or 0 for a whole row.
    pub fn column(self) -> i16 {
        self.fields().varattno
    }

    pub fn is_whole_row(self) -> bool {
        self.column() == 0
    }

    pub fn type_id(self) -> Oid {
        self.fields().vartype
    }

    /// Whether both name the same column, and come from the same spot in the query's text.
    pub fn is_same_occurrence(self, other: Var<'_>) -> bool {
        let identity = |var: &pg_sys::Var| (var.varno, var.varattno, var.varlevelsup, var.location);
        identity(self.fields()) == identity(other.fields())
    }

    /// A copy that refers to one column of the same relation, which is `table`. Unlike a new `Var`,
    /// it keeps the record of the outer joins that can make it NULL.
    pub fn copy_for_column(self, table: Oid, column: i16) -> Expr<'p> {
        // SAFETY: the copy of a `Var` is a `Var`, and nothing else points to it yet.
        let copy: &mut pg_sys::Var =
            unsafe { &mut *pg_sys::copyObjectImpl(self.as_ptr().cast()).cast() };
        copy.varattno = column;
        copy.varattnosyn = column;
        copy.varnosyn = copy.varno as _;
        let pg_sys::Var { vartype, vartypmod, varcollid, .. } = copy;
        // SAFETY: it writes to the three fields, or raises an error if there is no such column.
        unsafe { pg_sys::get_atttypetypmodcoll(table, column, vartype, vartypmod, varcollid) };
        // SAFETY: the copy is complete, and is in the planner's memory context.
        unsafe { Expr::from_ptr(std::ptr::from_mut(copy).cast()) }
    }
}

impl<'p> FuncExpr<'p> {
    pub fn function(self) -> Oid {
        self.fields().funcid
    }

    /// Whether the function is one of those that `initdb` creates.
    pub fn is_built_in(self) -> bool {
        self.function().to_u32() < pg_sys::FirstNormalObjectId
    }

    pub fn arguments(self) -> Vec<Expr<'p>> {
        // SAFETY: `args` is a list of expressions.
        unsafe { Expr::from_list(self.fields().args) }
    }
}

impl<'p> RowExpr<'p> {
    pub fn type_id(self) -> Oid {
        self.fields().row_typeid
    }

    /// The field for the column with that number. In a row of a table's type, dropped columns have
    /// fields too, so the numbers are the table's own.
    pub fn field(self, column: i16) -> Option<Expr<'p>> {
        let position = usize::try_from(column).ok()?.checked_sub(1)?;
        // SAFETY: `args` is a list of expressions.
        unsafe { Expr::from_list_at(self.fields().args, position) }
    }
}
