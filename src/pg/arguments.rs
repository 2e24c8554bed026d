//! Checking a SQL function's text arguments before pgrx turns them into Rust values.

use std::ptr::null_mut;
use std::slice;

use pgrx::callconv::{Arg, ArgAbi};
use pgrx::pg_sys::{self, Datum, Oid};
use pgrx::pgrx_sql_entity_graph::metadata::{
    ArgumentError, ReturnsError, ReturnsRef, SqlMappingRef, SqlTranslatable, TypeOrigin,
};

use super::allocator::ensure_room;
use super::call::Call;
use super::report::or_raise;
use super::{input, value};
use crate::model::error::utf8;
use crate::model::{self, Code, Error};

/// The first parameter of each function that takes `&str`, `String` or a list of them. It stands
/// for no SQL argument.
///
/// pgrx would panic at text that is not UTF-8, or run out of memory on a long list. But it converts
/// parameters in their order, and converting this one raises a proper error for either.
pub struct ArgumentCheck;

// SAFETY: this is a virtual argument, so it reads no datum of its own, and leaves each SQL argument
// to the parameter that is declared for it.
unsafe impl<'call> ArgAbi<'call> for ArgumentCheck {
    unsafe fn unbox_arg_unchecked(argument: Arg<'_, 'call>) -> Self {
        // SAFETY: `FunctionCallInfo` is a virtual argument too. It reads no datum, and only gives
        // the running call.
        let call = Call::from(unsafe { pg_sys::FunctionCallInfo::unbox_arg_unchecked(argument) });
        or_raise(|| check_arguments(call));
        Self
    }

    fn is_virtual_arg() -> bool {
        true
    }
}

pgrx::impl_sql_translatable!(ArgumentCheck, "internal");

/// A parameter of a released function that has since got more arguments, and now has `N`. It stands
/// for no SQL argument.
///
/// Until `ALTER EXTENSION … UPDATE`, the database declares the function with fewer, and pgrx would
/// panic at the first that is missing.
pub struct ArgumentCount<const N: usize>;

// SAFETY: as for `ArgumentCheck`.
unsafe impl<'call, const N: usize> ArgAbi<'call> for ArgumentCount<N> {
    unsafe fn unbox_arg_unchecked(argument: Arg<'_, 'call>) -> Self {
        // SAFETY: as for `ArgumentCheck`.
        let call = Call::from(unsafe { pg_sys::FunctionCallInfo::unbox_arg_unchecked(argument) });
        or_raise(|| {
            if call.count() >= N {
                return Ok(Self);
            }
            Err(Error::new(Code::State, "this database has an older pg_rights than the library")
                .hint("Run ALTER EXTENSION pg_rights UPDATE in this database, or on its primary."))
        })
    }

    fn is_virtual_arg() -> bool {
        true
    }
}

// SAFETY: these only describe the type to pgrx's generator of SQL, and are those of `ArgumentCheck`.
unsafe impl<const N: usize> SqlTranslatable for ArgumentCount<N> {
    const TYPE_IDENT: &'static str = ArgumentCheck::TYPE_IDENT;
    const TYPE_ORIGIN: TypeOrigin = ArgumentCheck::TYPE_ORIGIN;
    const ARGUMENT_SQL: Result<SqlMappingRef, ArgumentError> = ArgumentCheck::ARGUMENT_SQL;
    const RETURN_SQL: Result<ReturnsRef, ReturnsError> = ArgumentCheck::RETURN_SQL;
}

fn check_arguments(call: Call) -> model::Result<()> {
    let (mut types, mut count): (*mut Oid, i32) = (null_mut(), 0);
    // SAFETY: the call is running, and PostgreSQL calls a SQL function with its `flinfo` set.
    let function = unsafe { (*(*call.0).flinfo).fn_oid };
    // SAFETY: `get_func_signature` points `types` at a new array of `count` OIDs, in the current
    // memory context.
    let types = unsafe {
        pg_sys::get_func_signature(function, &mut types, &mut count);
        slice::from_raw_parts(types, count as usize)
    };
    for (position, declared) in types.iter().enumerate() {
        match (*declared, call.datum(position)) {
            (pg_sys::TEXTOID, _) => _ = call.text(position)?,
            // SAFETY: `list` is an argument that is declared as text[], and is not NULL.
            (pg_sys::TEXTARRAYOID, Some(list)) => unsafe { check_list(list) }?,
            _ => {}
        }
    }
    Ok(())
}

/// # Safety
/// `list` is a value of type text[].
unsafe fn check_list(list: Datum) -> model::Result<()> {
    /// The memory that the strings made from one item take, beside their text.
    const BYTES_PER_ITEM: usize = 256;
    // SAFETY: an array is a varlena.
    let list = unsafe { pg_sys::pg_detoast_datum(list.cast_mut_ptr()) };
    let (mut items, mut nulls, mut count) = (null_mut(), null_mut(), 0);
    let (length, by_value, alignment) = (-1, false, pg_sys::TYPALIGN_INT as _);
    // SAFETY: `list` is a detoasted array of text, and these are the properties of that type.
    unsafe {
        pg_sys::deconstruct_array(
            list.cast(),
            pg_sys::TEXTOID,
            length,
            by_value,
            alignment,
            &mut items,
            &mut nulls,
            &mut count,
        );
    }
    let count = count as usize;
    // SAFETY: `list` is a varlena.
    let bytes = unsafe { pgrx::varlena::varsize_any(list) };
    ensure_room(BYTES_PER_ITEM * count + input::COPIES * bytes)?;

    // SAFETY: `deconstruct_array` has allocated both arrays with `count` elements.
    let (items, nulls) =
        unsafe { (slice::from_raw_parts(items, count), slice::from_raw_parts(nulls, count)) };
    for (item, is_null) in items.iter().zip(nulls) {
        if !is_null {
            // SAFETY: an item that is not NULL points to text within `list`.
            utf8(unsafe { value::bytes(*item) })?;
        }
    }
    Ok(())
}
