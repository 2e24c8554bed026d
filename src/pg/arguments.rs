//! Checking a SQL function's arguments before they are turned into Rust values.

use pgrx::callconv::{Arg, ArgAbi};
use pgrx::pg_sys::{self, Datum, Oid};
use serde_json::Value as Json;

use super::allocator::ensure_room;
use super::call::Call;
use super::report::or_raise;
use super::value;
use crate::model::error::{check_limit, utf8};
use crate::model::{self, Error, json};

/// The most memory that a JSON argument may take as a tree.
pub const LARGE_TREE: usize = 2 << 30;
/// The same where any role may pass it.
pub const SMALL_TREE: usize = 128 << 20;

/// The first parameter of each function that takes `&str`, `String` or a list of them. It stands
/// for no SQL argument. pgrx converts parameters in their order, and would panic at text that is not
/// UTF-8, or run out of memory on a long list.
pub struct ArgumentCheck;

// SAFETY: a virtual argument reads no datum of its own.
unsafe impl<'call> ArgAbi<'call> for ArgumentCheck {
    unsafe fn unbox_arg_unchecked(argument: Arg<'_, 'call>) -> Self {
        // SAFETY: that type is a virtual argument too, and gives the running call.
        let call = Call::from(unsafe { pg_sys::FunctionCallInfo::unbox_arg_unchecked(argument) });
        or_raise(|| check(call));
        Self
    }

    fn is_virtual_arg() -> bool {
        true
    }
}

pgrx::impl_sql_translatable!(ArgumentCheck, "internal");

fn check(call: Call) -> model::Result<()> {
    let (mut types, mut count): (*mut Oid, i32) = (std::ptr::null_mut(), 0);
    // SAFETY: PostgreSQL calls a function of its catalogue, whose types it copies to a new array.
    let types = unsafe {
        pg_sys::get_func_signature((*(*call.0).flinfo).fn_oid, &mut types, &mut count);
        std::slice::from_raw_parts(types, count as usize)
    };
    for (position, declared) in types.iter().enumerate() {
        match (*declared, call.datum(position)) {
            (pg_sys::TEXTOID, _) => _ = call.text(position)?,
            // SAFETY: the argument is declared as an array of text.
            (pg_sys::TEXTARRAYOID, Some(list)) => unsafe { check_list(list) }?,
            _ => {}
        }
    }
    Ok(())
}

/// # Safety
/// `list` is an array of text.
unsafe fn check_list(list: Datum) -> model::Result<()> {
    /// What the strings that are made of one item take, beside their text.
    const ITEM: usize = 256;
    let (mut items, mut nulls, mut count) = (std::ptr::null_mut(), std::ptr::null_mut(), 0);
    // SAFETY: these are the length and alignment of text. The two new arrays have `count` items.
    let (items, nulls) = unsafe {
        let list = pg_sys::pg_detoast_datum(list.cast_mut_ptr());
        let (text, alignment) = (pg_sys::TEXTOID, pg_sys::TYPALIGN_INT as _);
        pg_sys::deconstruct_array(
            list.cast(),
            text,
            -1,
            false,
            alignment,
            &mut items,
            &mut nulls,
            &mut count,
        );
        ensure_room(ITEM * count as usize + COPIES * pgrx::varlena::varsize_any(list))?;
        (
            std::slice::from_raw_parts(items, count as usize),
            std::slice::from_raw_parts(nulls, count as usize),
        )
    };
    for (item, _) in items.iter().zip(nulls).filter(|(_, null)| !**null) {
        // SAFETY: an item that is not NULL points to text in the array.
        utf8(unsafe { value::bytes(*item) })?;
    }
    Ok(())
}

/// How often an argument may be copied, into keys, messages and stored rows.
const COPIES: usize = 8;

/// Refuses unless there is room for the copies of a text, some of them as JSON.
#[inline]
pub fn ensure_room_for_text(bytes: &[u8]) -> model::Result<()> {
    const SHORT: usize = 16 << 10;
    if bytes.len() < SHORT {
        return Ok(());
    }
    // JSON takes up to six bytes for one.
    let escaped = bytes.iter().filter(|it| matches!(**it, ..b' ' | b'"' | b'\\')).count();
    ensure_room(COPIES * (bytes.len() + 5 * escaped))
}

/// Text that comes from a user, with room for its copies.
#[inline]
pub fn text(bytes: &[u8]) -> model::Result<&str> {
    ensure_room_for_text(bytes)?;
    utf8(bytes)
}

/// Refuses unless there is room to parse JSON text, and to copy the tree as reading it does.
pub fn ensure_room_for_json(text: &str) -> model::Result<()> {
    /// The tree of a shorter text is too small to matter.
    const SHORT: usize = 2 << 10;
    if text.len() < SHORT {
        Ok(())
    } else {
        ensure_room(3 * json::tree_bytes(text) + COPIES * text.len())
    }
}

/// Parses JSON text that comes from a user, unless the tree would take more than `most` bytes.
pub fn parse_json(text: &str, what: &str, most: usize) -> model::Result<Json> {
    check_limit(json::tree_bytes(text), most, &format!("items in the {what}")).map_err(
        |error| Error {
            detail: Some(format!("It may take {} MB of memory.", most >> 20)),
            ..error
        },
    )?;
    ensure_room_for_json(text)?;
    json::parse(text, what)
}
