//! Reading keys out of the values of bound columns.
//!
//! This runs once for each row that is checked. So it reads PostgreSQL's storage formats in place,
//! and calls PostgreSQL only for a value that is compressed or stored out of line, for an
//! enum's label that is not cached, and for citext that is not lower-case ASCII.

use std::marker::PhantomData;

use pgrx::pg_sys::{self, Datum};
use pgrx::varlena;

use super::key_type::{ColumnType, KeyType};
use super::report::or_raise;
use super::{citext, enums, input};
use crate::model::KeyView;

/// The size of a full varlena header. It is also the alignment of the elements of a text array.
const VARLENA_HEADER: usize = 4;

/// A bound column's value that is not NULL, with its type.
#[derive(Clone, Copy)]
pub struct ColumnValue<'a> {
    datum: Datum,
    column_type: ColumnType,
    memory: PhantomData<&'a [u8]>,
}

impl<'a> ColumnValue<'a> {
    /// # Safety
    /// `datum` is a value of that type. What it points to lasts for `'a`. So does the memory
    /// context that is current when the value is read, because a toasted value is unpacked there, and
    /// citext is lowered there.
    #[inline(always)]
    pub unsafe fn new(datum: Datum, column_type: ColumnType) -> Self {
        Self { datum, column_type, memory: PhantomData }
    }

    /// The value that is stored at `start`, within a heap tuple or an index tuple.
    ///
    /// # Safety
    /// A value of that type begins at `start`, aligned as the type requires. It lasts for `'a`, and
    /// so does the memory context that is current when the value is read.
    #[inline(always)]
    pub unsafe fn at(start: *mut u8, column_type: ColumnType) -> Self {
        // SAFETY: the caller guarantees that an aligned value of this type is at `start`. The datum
        // of an integer or an enum is its value, and that of any other type here is its address.
        unsafe {
            let datum = match column_type.key {
                _ if column_type.array => start.into(),
                KeyType::Bool => start.read().into(),
                KeyType::Int2 => start.cast::<i16>().read().into(),
                KeyType::Int4 => start.cast::<i32>().read().into(),
                KeyType::Int8 => start.cast::<i64>().read().into(),
                KeyType::Enum(_) => start.cast::<u32>().read().into(),
                KeyType::Uuid | KeyType::Text | KeyType::Citext { .. } | KeyType::Opaque => {
                    start.into()
                }
            };
            Self::new(datum, column_type)
        }
    }

    /// None for an array, and for text that is not UTF-8, which no key can equal.
    #[inline(always)]
    pub fn key(self) -> Option<KeyView<'a>> {
        let word = self.datum.value();
        match self.column_type.key {
            _ if self.column_type.array => None,
            KeyType::Int2 => Some(KeyView::Int((word as i16).into())),
            KeyType::Int4 => Some(KeyView::Int((word as i32).into())),
            KeyType::Int8 => Some(KeyView::Int(word as i64)),
            // SAFETY: by the contract of `new`, the datum points to the 16 bytes of a uuid.
            KeyType::Uuid => Some(KeyView::Uuid(unsafe { *self.datum.cast_mut_ptr() })),
            // SAFETY: by the contract of `new`, the datum is text that lasts for `'a`.
            KeyType::Text => text_key(unsafe { bytes(self.datum) }),
            KeyType::Enum(_) => enums::key((word as u32).into()),
            // SAFETY: citext is stored as text is. By the contract of `new`, both the datum and the
            // current memory context last for `'a`.
            KeyType::Citext { .. } => text_key(unsafe { citext::lower(bytes(self.datum)) }),
            KeyType::Bool => Some(KeyView::Int((word as u8 != 0).into())),
            KeyType::Opaque => Some(KeyView::Int(0)),
        }
    }

    /// Visits the elements of an array, except NULL and text that is not UTF-8. Visits nothing if
    /// the value is not an array.
    #[inline(always)]
    pub fn each_item(self, mut visit: impl FnMut(KeyView<'a>)) {
        if !self.column_type.array {
            return;
        }
        // SAFETY: by the contract of `new`, the datum is an array that lasts for `'a`.
        let Some(elements) = array_elements(unsafe { bytes(self.datum) }) else { return };
        match self.column_type.key {
            KeyType::Int2 => {
                for element in elements.as_chunks().0 {
                    visit(KeyView::Int(i16::from_ne_bytes(*element).into()));
                }
            }
            KeyType::Int4 => {
                for element in elements.as_chunks().0 {
                    visit(KeyView::Int(i32::from_ne_bytes(*element).into()));
                }
            }
            KeyType::Int8 => {
                for element in elements.as_chunks().0 {
                    visit(KeyView::Int(i64::from_ne_bytes(*element)));
                }
            }
            KeyType::Uuid => {
                for element in elements.as_chunks().0 {
                    visit(KeyView::Uuid(*element));
                }
            }
            KeyType::Text => each_text(elements, |text| text, visit),
            KeyType::Enum(_) => {
                for element in elements.as_chunks().0 {
                    if let Some(key) = enums::key(u32::from_ne_bytes(*element).into()) {
                        visit(key);
                    }
                }
            }
            KeyType::Citext { .. } => {
                // SAFETY: by the contract of `new`, the current memory context lasts for `'a`.
                each_text(elements, |text| unsafe { citext::lower(text) }, visit);
            }
            KeyType::Bool | KeyType::Opaque => {}
        }
    }
}

/// Visits the elements of an array of text or citext, as `fold` spells them. Each is a varlena,
/// padded to the alignment of text.
#[inline(always)]
fn each_text<'a>(
    mut elements: &'a [u8],
    fold: impl Fn(&'a [u8]) -> &'a [u8],
    mut visit: impl FnMut(KeyView<'a>),
) {
    while let Some(header) = elements.first_chunk() {
        let header = u32::from_ne_bytes(*header);
        let header = (&raw const header).cast();
        // SAFETY: `header` points to an aligned copy of the element's first four bytes, and these
        // two functions read no more than that.
        let (size, length) =
            unsafe { (varlena::varsize_any(header), varlena::varsize_any_exhdr(header)) };
        if let Some(key) = elements.get(size - length..size).map(&fold).and_then(text_key) {
            visit(key);
        }
        elements = elements.get(size.max(1).next_multiple_of(VARLENA_HEADER)..).unwrap_or_default();
    }
}

#[inline(always)]
fn text_key(bytes: &[u8]) -> Option<KeyView<'_>> {
    or_raise(|| input::ensure_room_for_text(bytes));
    if bytes.is_ascii() {
        // SAFETY: ASCII is UTF-8. For a short key, that test is much the faster one.
        return Some(KeyView::new(unsafe { std::str::from_utf8_unchecked(bytes) }));
    }
    std::str::from_utf8(bytes).ok().map(KeyView::new)
}

/// The part of an array that holds its elements. NULL elements take no room there.
///
/// `contents` is the array without its varlena header, and need not be aligned. It begins with the
/// number of dimensions, and then the offset of the elements, which is 0 if there is no bitmap of
/// NULLs. The elements then follow the length and lower bound of each dimension.
#[inline(always)]
fn array_elements(contents: &[u8]) -> Option<&[u8]> {
    let field = |position: usize| {
        Some(u32::from_ne_bytes(*contents.get(4 * position..)?.first_chunk()?) as usize)
    };
    let (dimensions, stored_offset) = (field(0)?, field(1)?);
    let offset = match stored_offset {
        0 => (size_of::<pg_sys::ArrayType>() + 8 * dimensions)
            .next_multiple_of(pg_sys::MAXIMUM_ALIGNOF as usize),
        offset => offset,
    };
    // The offset counts a full header, even if the array is stored with a short one.
    contents.get(offset.checked_sub(VARLENA_HEADER)?..)
}

/// The contents of a value of variable length. They are copied only if the value is compressed or
/// stored out of line.
///
/// # Safety
/// `datum` is a varlena. Both it and the current memory context last for `'a`.
#[inline(always)]
pub unsafe fn bytes<'a>(datum: Datum) -> &'a [u8] {
    let mut value = datum.cast_mut_ptr::<pg_sys::varlena>();
    // SAFETY: the caller guarantees that `value` is a varlena, and these tests read only its
    // header.
    let is_toasted = unsafe {
        varlena::varatt_is_1b_e(value)
            || !varlena::varatt_is_1b(value) && !varlena::varatt_is_4b_u(value)
    };
    if is_toasted {
        // SAFETY: `value` is a varlena. Its copy is in the current context, which lasts for `'a`.
        value = unsafe { pg_sys::pg_detoast_datum_packed(value) };
    }
    // SAFETY: `value` is now neither compressed nor out of line, so its header gives the length of
    // the contents that follow. They last for `'a`.
    unsafe {
        std::slice::from_raw_parts(
            varlena::vardata_any(value).cast(),
            varlena::varsize_any_exhdr(value),
        )
    }
}
