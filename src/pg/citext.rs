//! The type `citext`, from the extension of that name. The key of a value is its lower-case form.
//!
//! citext compares two values by lowering both under the database's default collation, whatever the
//! column's own is, and comparing the bytes. [`lower`] makes the same call, so two values have the
//! same key exactly if citext takes them for equal.

use std::ffi::{CStr, c_char};

use pgrx::pg_sys::{self, Oid};

use super::memory::Scratch;
use super::{ffi, syscache};

/// If the type is citext, the function behind its `=`.
///
/// The type's name and schema prove nothing, and neither does being part of the extension, which the
/// extension's owner can change. So this asks what the type's default operator class calls. Only a
/// superuser can make a base type, an operator class or a function in C.
pub(super) fn equality(type_id: Oid) -> Option<Oid> {
    let is_built_in = type_id.to_u32() < pg_sys::FirstNormalObjectId;
    if is_built_in || ffi::get_typtype(type_id) as u8 != pg_sys::TYPTYPE_BASE {
        return None;
    }
    let class = ffi::valid(ffi::GetDefaultOpClass(type_id, pg_sys::BTREE_AM_OID))?;
    let (family, equal) = (ffi::get_opclass_family(class), pg_sys::BTEqualStrategyNumber as i16);
    let operator = ffi::valid(ffi::get_opfamily_member(family, type_id, type_id, equal))?;
    let function = ffi::get_opcode(operator);
    let (library, symbol) = syscache::pg_proc(function)?.c_symbol()?;
    (library.rsplit('/').next() == Some("citext") && symbol == "citext_eq").then_some(function)
}

/// Every collation leaves such text as it is. Other text takes PostgreSQL to lower it: even an ASCII
/// capital does, since in Turkish `I` becomes `ı`.
#[inline]
fn is_plain(text: &[u8]) -> bool {
    text.iter().all(|byte| byte.is_ascii() && !byte.is_ascii_uppercase())
}

/// The lower-case form of `text`.
///
/// # Safety
/// The current memory context lasts as long as `text` does, since the result may be allocated there.
#[inline(never)]
pub(super) unsafe fn lower(text: &[u8]) -> &[u8] {
    unsafe extern "C-unwind" {
        fn str_tolower(text: *const c_char, length: usize, collation: Oid) -> *mut c_char;
    }
    if is_plain(text) {
        return text;
    }
    // SAFETY: the pointer and the length are those of one slice. The closure owns nothing that needs
    // dropping, so an error may jump out of it to the guard. The result is a C string in the current
    // context, which the caller guarantees to last.
    unsafe {
        let lowered = pg_sys::ffi::pg_guard_ffi_boundary(|| {
            str_tolower(text.as_ptr().cast(), text.len(), pg_sys::DEFAULT_COLLATION_OID)
        });
        CStr::from_ptr(lowered).to_bytes()
    }
}

/// Whether `text` is its own lower-case form, and so can be the key of a value.
pub(super) fn is_lower_case(text: &str) -> bool {
    let text = text.as_bytes();
    is_plain(text) || {
        let _scratch = Scratch::enter();
        // SAFETY: the result is only compared, while `_scratch` is the current context.
        unsafe { lower(text) == text }
    }
}
