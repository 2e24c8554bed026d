//! Reading a SQL function's arguments without pgrx's conversions. This is for the functions that
//! take rows or jsonb, and for those that run once for each row.

use std::ffi::CStr;

use pgrx::datum::DatumWithOid;
use pgrx::pg_sys::{self, Datum, Oid};
use pgrx::{AnyElement, PgMemoryContexts};
use serde_json::Value as Json;

use super::key_type::ColumnType;
use super::value::{self, ColumnValue};
use super::{catalogs, ffi, input};
use crate::model::error::{check_limit, utf8};
use crate::model::{Error, MAX_ENTRIES, MAX_IMPORT_BYTES, Result};

/// The running call of a SQL function. Its arguments are named by their position, from 0. Each
/// reader gives None for NULL, and for a position beyond the last.
///
/// # Requirements
/// It is made from the `fcinfo` that pgrx passes to a `#[pg_extern]` function, and is not used
/// after that function returns.
#[derive(Clone, Copy)]
pub struct Call(pub(super) pg_sys::FunctionCallInfo);

impl From<pg_sys::FunctionCallInfo> for Call {
    #[inline(always)]
    fn from(call: pg_sys::FunctionCallInfo) -> Self {
        Self(call)
    }
}

/// Tells a running statement from all others that are running. A later one may get the same id.
#[derive(Clone, Copy, PartialEq, Eq)]
pub struct ExecutionId(usize);

impl Call {
    /// The statement that makes the call. Its id is the address of the executor's memory context, with
    /// which the state of [`Self::with_state`] is dropped.
    pub fn execution(&self) -> ExecutionId {
        // SAFETY: the call is running, so its `flinfo` is null or can be read.
        ExecutionId(unsafe { self.function().as_ref() }.map_or(0, |it| it.fn_mcxt.addr()))
    }

    /// The number of arguments.
    #[inline(always)]
    pub fn count(&self) -> usize {
        // SAFETY: the call is running, so its `fcinfo` can be read.
        unsafe { (*self.0).nargs as usize }
    }

    #[inline(always)]
    pub(super) fn datum(&self, position: usize) -> Option<Datum> {
        // SAFETY: the call is running, and its `args` has `nargs` elements.
        let argument = unsafe { (*self.0).args.as_slice(self.count()) }.get(position)?;
        (!argument.isnull).then_some(argument.value)
    }

    fn function(&self) -> *mut pg_sys::FmgrInfo {
        // SAFETY: the call is running, so its `fcinfo` can be read.
        unsafe { (*self.0).flinfo }
    }

    /// What PostgreSQL tells a trigger or an event trigger, if the call has a context with that
    /// tag.
    pub(super) fn context(&self, tag: pg_sys::NodeTag) -> Option<*mut pg_sys::Node> {
        // SAFETY: the call is running, so its `fcinfo` can be read.
        let context = unsafe { (*self.0).context };
        // SAFETY: a call's context is a node or null, and `is_a` accepts both.
        unsafe { pgrx::is_a(context, tag) }.then_some(context)
    }

    /// The type of an argument in the expression that makes the call. `InvalidOid` if there is no
    /// such expression, or no such argument.
    pub fn type_of(&self, position: usize) -> Oid {
        // SAFETY: `get_fn_expr_argtype` accepts a null `flinfo`, and checks the position itself.
        unsafe { pg_sys::get_fn_expr_argtype(self.function(), position as i32) }
    }

    /// # Requirements
    /// The argument is declared as text.
    #[inline(always)]
    pub fn bytes(&self, position: usize) -> Option<&[u8]> {
        // SAFETY: text is a varlena, and arguments last as long as the call.
        self.datum(position).map(|datum| unsafe { value::bytes(datum) })
    }

    /// # Requirements
    /// The argument is declared as text.
    pub fn text(&self, position: usize) -> Result<Option<&str>> {
        self.bytes(position).map(input::text).transpose()
    }

    /// An argument of type boolean.
    #[inline(always)]
    pub fn flag(&self, position: usize) -> Option<bool> {
        self.datum(position).map(|datum| datum.value() != 0)
    }

    /// An argument of type integer.
    pub fn integer(&self, position: usize) -> Option<i32> {
        self.datum(position).map(|datum| datum.value() as i32)
    }

    /// An argument of type oid or regclass.
    #[inline(always)]
    pub fn id(&self, position: usize) -> Option<Oid> {
        self.datum(position).map(|datum| Oid::from(datum.value() as u32))
    }

    /// # Requirements
    /// `column_type` has been compared with the argument's [`Call::type_of`]. Any role can call a
    /// function with arguments of its own choice.
    #[inline(always)]
    pub fn value(&self, position: usize, column_type: ColumnType) -> Option<ColumnValue<'_>> {
        // SAFETY: the caller has checked the type, and arguments last as long as the call.
        self.datum(position).map(|datum| unsafe { ColumnValue::new(datum, column_type) })
    }

    /// Reads an argument of any type as a row of a relation, if it is one.
    pub fn record(&self, position: usize) -> RowArgument {
        let declared = self.type_of(position);
        if declared == Oid::INVALID || !ffi::type_is_rowtype(declared) {
            return RowArgument::Other(declared);
        }
        let Some(datum) = self.datum(position) else {
            return RowArgument::Null(catalogs::relation_of_type(declared));
        };
        // SAFETY: the argument has a row type, and such a value is a varlena.
        let tuple: pg_sys::HeapTupleHeader =
            unsafe { pg_sys::pg_detoast_datum(datum.cast_mut_ptr()) }.cast();
        // SAFETY: a tuple that is passed as a value has the `t_datum` form of the header.
        let actual = unsafe { (*tuple).t_choice.t_datum.datum_typeid };
        match catalogs::relation_of_type(actual) {
            Some(table) => RowArgument::Row(table, CompositeValue(tuple)),
            None => RowArgument::Other(actual),
        }
    }

    /// Runs `body` with the state that this call site keeps from one call to the next, in
    /// `fn_extra`. The state is None at first, and is dropped with the query.
    ///
    /// # Requirements
    /// One SQL function always asks for the same `T`. `body` runs no SQL, because that could enter
    /// the same call site again and borrow the state twice.
    #[inline(always)]
    pub fn with_state<T: 'static, R>(&self, body: impl FnOnce(&mut Option<T>) -> R) -> R {
        // SAFETY: the call is running, so its `flinfo` is null or can be read, and it is this
        // function's to change.
        let Some(function) = (unsafe { (*self.0).flinfo.as_mut() }) else { return body(&mut None) };
        if function.fn_extra.is_null() {
            let mut context = PgMemoryContexts::For(function.fn_mcxt);
            function.fn_extra = context.leak_and_drop_on_delete(None::<T>).cast();
        }
        // SAFETY: `fn_extra` was set above, in this call or an earlier one, to an `Option<T>` that
        // lives as long as `flinfo`. The requirements rule out another type and a second borrow.
        body(unsafe { &mut *function.fn_extra.cast() })
    }

    /// Parses an argument, within the limit for functions that any role may call.
    ///
    /// # Requirements
    /// The argument is declared as jsonb.
    pub fn json(&self, position: usize) -> Result<Option<Json>> {
        let Some(datum) = self.datum(position) else { return Ok(None) };
        // SAFETY: the argument is declared as jsonb, and is not NULL.
        unsafe { read_jsonb(datum, input::SMALL_TREE) }.map(Some)
    }
}

/// An argument that should be a row of a relation.
pub enum RowArgument {
    /// A row of that relation.
    Row(Oid, CompositeValue),
    /// NULL of a row type, with that type's relation if it has one.
    Null(Option<Oid>),
    /// A value of this type, which is not the type of a relation's rows.
    Other(Oid),
}

/// A row that was passed as an argument.
///
/// # Requirements
/// It is not used after the call returns.
pub struct CompositeValue(pg_sys::HeapTupleHeader);

impl CompositeValue {
    pub(super) fn datum(&self) -> Datum {
        Datum::from(self.0)
    }

    /// The row as a parameter of a query.
    pub fn as_argument(&self) -> DatumWithOid<'_> {
        // SAFETY: the tuple is a composite datum, whose header holds its type. It lasts as long as
        // the call, and so as long as the borrow of `self`.
        unsafe { DatumWithOid::new(self.datum(), (*self.0).t_choice.t_datum.datum_typeid) }
    }

    /// Raises an error if the row has no column of that number.
    ///
    /// # Requirements
    /// The column has that type.
    pub fn value(&self, column: i16, column_type: ColumnType) -> Option<ColumnValue<'_>> {
        let mut is_null = false;
        // SAFETY: the tuple lasts as long as the call, and `GetAttributeByNum` looks up its type.
        let datum = unsafe { pg_sys::GetAttributeByNum(self.0, column, &mut is_null) };
        // SAFETY: the caller knows the column's type, and `datum` lasts as long as the tuple.
        (!is_null).then(|| unsafe { ColumnValue::new(datum, column_type) })
    }
}

/// A jsonb argument that has not been parsed yet. pgrx's own `JsonB` would panic at deep nesting.
pub type Jsonb = AnyElement;

/// Parses a jsonb argument. Check the caller's rights first, because the tree can be large.
pub fn json_of(argument: Option<Jsonb>) -> Result<Option<Json>> {
    let Some(argument) = argument else { return Ok(None) };
    if argument.oid() != pg_sys::JSONBOID {
        return Err(Error::invalid("expected jsonb").hint_at_bug());
    }
    // SAFETY: the argument's type was checked above.
    unsafe { read_jsonb(argument.datum(), input::LARGE_TREE) }.map(Some)
}

/// # Safety
/// `datum` is a value of type jsonb.
unsafe fn read_jsonb(datum: Datum, max_tree_bytes: usize) -> Result<Json> {
    // SAFETY: a jsonb is a varlena.
    let value: *mut pg_sys::Jsonb =
        unsafe { pg_sys::pg_detoast_datum(datum.cast_mut_ptr()) }.cast();
    // SAFETY: `value` is a detoasted jsonb, which begins with its size and its root's header.
    let (header, bytes) =
        unsafe { ((*value).root.header, pgrx::varlena::varsize_any(value.cast())) };
    let top_level_items = (header & pg_sys::JB_CMASK) as usize;
    check_limit(top_level_items, MAX_ENTRIES, "entries in a JSON value", "Pass less in one call.")?;
    check_limit(bytes, MAX_IMPORT_BYTES, "bytes in a JSON value", "Pass less in one call.")?;
    // SAFETY: given no buffer, `JsonbToCString` returns a new C string in the current memory
    // context.
    let text = unsafe {
        CStr::from_ptr(pg_sys::JsonbToCString(std::ptr::null_mut(), &raw mut (*value).root, 0))
    };
    input::parse_json(utf8(text.to_bytes())?, "JSON value", max_tree_bytes)
}
