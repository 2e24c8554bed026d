//! The arguments of a SQL function, for those that take rows or run once for each row.

use std::ffi::CStr;

use pgrx::pg_sys::{self, Datum, Oid};
use pgrx::{AnyElement, PgMemoryContexts};
use serde_json::Value as Json;

use super::value::{self, ColumnType, ColumnValue};
use super::{arguments, catalogs};
use crate::model::error::{check_limit, utf8};
use crate::model::{Error, MAX_ENTRIES, MAX_IMPORT_BYTES, Result};

#[derive(Clone, Copy)]
pub struct Call(pub(super) pg_sys::FunctionCallInfo);

// pgrx hands a function its own call, and it is used only until that function returns.
impl From<pg_sys::FunctionCallInfo> for Call {
    #[inline(always)]
    fn from(call: pg_sys::FunctionCallInfo) -> Self {
        Self(call)
    }
}

impl Call {
    #[inline(always)]
    pub fn count(&self) -> usize {
        // SAFETY: the call is running.
        unsafe { (*self.0).nargs as usize }
    }

    #[inline(always)]
    pub(super) fn datum(&self, position: usize) -> Option<Datum> {
        // SAFETY: the call has that many arguments.
        let argument = unsafe { (*self.0).args.as_slice(self.count()) }.get(position)?;
        (!argument.isnull).then_some(argument.value)
    }

    /// The type of an argument in the expression that makes the call.
    pub fn type_of(&self, position: usize) -> Oid {
        // SAFETY: it answers with no type where there is no expression or no such argument.
        unsafe { pg_sys::get_fn_expr_argtype((*self.0).flinfo, position as i32) }
    }

    /// An argument that is declared as text.
    #[inline(always)]
    pub fn bytes(&self, position: usize) -> Option<&[u8]> {
        // SAFETY: arguments last as long as the call.
        self.datum(position).map(|datum| unsafe { value::bytes(datum) })
    }

    pub fn text(&self, position: usize) -> Result<Option<&str>> {
        self.bytes(position).map(arguments::text).transpose()
    }

    #[inline(always)]
    pub fn flag(&self, position: usize) -> Option<bool> {
        self.datum(position).map(|datum| datum.value() != 0)
    }

    #[inline(always)]
    pub fn id(&self, position: usize) -> Option<Oid> {
        self.datum(position).map(|datum| Oid::from(datum.value() as u32))
    }

    /// An argument whose [`Call::type_of`] has been seen to have that shape.
    #[inline(always)]
    pub fn value(&self, position: usize, shape: ColumnType) -> Option<ColumnValue<'_>> {
        // SAFETY: arguments last as long as the call.
        self.datum(position).map(|datum| unsafe { ColumnValue::new(datum, shape) })
    }

    /// An argument of any type, as a row.
    pub fn record(&self, position: usize) -> RowArgument {
        let declared = self.type_of(position);
        // SAFETY: a value of a row type is a tuple that carries its type, and lasts as long as the call.
        unsafe {
            match self.datum(position) {
                _ if declared == Oid::INVALID || !pg_sys::type_is_rowtype(declared) => {
                    RowArgument::Other(declared)
                }
                None => RowArgument::Null(catalogs::relation_of_type(declared)),
                Some(datum) => {
                    let tuple: pg_sys::HeapTupleHeader =
                        pg_sys::pg_detoast_datum(datum.cast_mut_ptr()).cast();
                    let its = (*tuple).t_choice.t_datum.datum_typeid;
                    catalogs::relation_of_type(its).map_or(RowArgument::Other(its), |table| {
                        RowArgument::Row(table, CompositeValue(tuple))
                    })
                }
            }
        }
    }

    /// What this place in the query keeps between its calls. A function must always ask for the
    /// same type, and run no SQL while it holds the state.
    #[inline(always)]
    pub fn with_state<T: 'static, R>(&self, body: impl FnOnce(&mut Option<T>) -> R) -> R {
        // SAFETY: `fn_extra` is the function's own, and goes with `fn_mcxt`, as the state does.
        unsafe {
            let Some(function) = (*self.0).flinfo.as_mut() else { return body(&mut None) };
            if function.fn_extra.is_null() {
                function.fn_extra = PgMemoryContexts::For(function.fn_mcxt)
                    .leak_and_drop_on_delete(None::<T>)
                    .cast();
            }
            body(&mut *function.fn_extra.cast())
        }
    }

    /// An argument that is declared as jsonb, of a function that any role may call.
    pub fn json(&self, position: usize) -> Result<Option<Json>> {
        self.datum(position).map(|datum| read_jsonb(datum, arguments::SMALL_TREE)).transpose()
    }
}

pub enum RowArgument {
    Row(Oid, CompositeValue),
    Null(Option<Oid>),
    /// Of this type, which is not that of a relation.
    Other(Oid),
}

pub struct CompositeValue(pg_sys::HeapTupleHeader);

impl CompositeValue {
    /// A column that is known to have that shape.
    pub fn value(&self, column: i16, shape: ColumnType) -> Option<ColumnValue<'_>> {
        let mut null = false;
        // SAFETY: it raises an error for a column that the type lacks.
        unsafe {
            let datum = pg_sys::GetAttributeByNum(self.0, column, &mut null);
            (!null).then(|| ColumnValue::new(datum, shape))
        }
    }
}

/// A jsonb argument that has not been read yet. pgrx's own type would panic at deep nesting.
pub type Jsonb = AnyElement;

/// Reads it. The caller's rights are checked first, since the tree can be large.
pub fn json_of(argument: Option<Jsonb>) -> Result<Option<Json>> {
    argument
        .map(|it| {
            if it.oid() == pg_sys::JSONBOID {
                read_jsonb(it.datum(), arguments::LARGE_TREE)
            } else {
                Err(Error::invalid("expected jsonb"))
            }
        })
        .transpose()
}

fn read_jsonb(datum: Datum, most: usize) -> Result<Json> {
    // SAFETY: the datum is a jsonb, whose header counts the items at its top. Its text is a C
    // string, which lasts as long as the call.
    let text = unsafe {
        let value: *mut pg_sys::Jsonb = pg_sys::pg_detoast_datum(datum.cast_mut_ptr()).cast();
        check_limit(
            ((*value).root.header & pg_sys::JB_CMASK) as usize,
            MAX_ENTRIES,
            "entries in a JSON value",
        )?;
        check_limit(
            pgrx::varlena::varsize_any(value.cast()),
            MAX_IMPORT_BYTES,
            "bytes in a JSON value",
        )?;
        CStr::from_ptr(pg_sys::JsonbToCString(std::ptr::null_mut(), &raw mut (*value).root, 0))
    };
    arguments::parse_json(utf8(text.to_bytes())?, "JSON value", most)
}
