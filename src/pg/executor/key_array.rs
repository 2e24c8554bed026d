//! SQL arrays of keys, for the right-hand side of an index condition.

use pgrx::pg_sys::{self, Datum, Oid};

use crate::model::KeyView;
use crate::pg::ffi;
use crate::pg::key_type::KeyType;

/// The type of what [`key_array`] returns.
pub fn key_array_type(key_type: KeyType) -> Oid {
    ffi::get_array_type(key_type.type_id())
}

/// An array of those `keys` that the type can hold, in the current memory context. None if there
/// are no such keys.
pub fn key_array<'k>(key_type: KeyType, keys: impl Iterator<Item = KeyView<'k>>) -> Option<Datum> {
    let mut values: Vec<Datum> = keys.filter_map(|key| key_type.datum(key)).collect();
    if values.is_empty() {
        return None;
    }
    let type_id = key_type.type_id();
    let (mut length, mut by_value, mut alignment) = (0, false, 0);
    // SAFETY: it writes to the three variables. It raises an error for an unknown type.
    unsafe { pg_sys::get_typlenbyvalalign(type_id, &mut length, &mut by_value, &mut alignment) };
    let (first, count) = (values.as_mut_ptr(), values.len() as i32);
    // SAFETY: `values` has `count` datums, which `KeyType::datum` made of that type.
    let array = unsafe {
        pg_sys::construct_array(first, count, type_id, length.into(), by_value, alignment)
    };
    Some(array.into())
}
