//! Column values: reading keys out of datums, and making datums of keys.

use std::marker::PhantomData;

use pgrx::pg_sys::{self, Datum, Oid};
use pgrx::{IntoDatum, varlena};

use super::arguments;
use super::report::or_raise;
use crate::model::{Key, KeyView};

/// The types that a bound column, or an element of a tag array, can have.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum KeyType {
    Int2,
    Int4,
    Int8,
    Uuid,
    Text,
}

impl KeyType {
    /// For a type or a domain over it.
    pub fn of(type_id: Oid) -> Option<Self> {
        // SAFETY: a lookup in the catalogue.
        match unsafe { pg_sys::getBaseType(type_id) } {
            pg_sys::INT2OID => Some(Self::Int2),
            pg_sys::INT4OID => Some(Self::Int4),
            pg_sys::INT8OID => Some(Self::Int8),
            pg_sys::UUIDOID => Some(Self::Uuid),
            pg_sys::TEXTOID | pg_sys::VARCHAROID => Some(Self::Text),
            _ => None,
        }
    }

    /// For the elements of an array type.
    pub fn of_elements(type_id: Oid) -> Option<Self> {
        // SAFETY: a lookup in the catalogue.
        Some(unsafe { pg_sys::get_base_element_type(type_id) })
            .filter(|it| *it != Oid::INVALID)
            .and_then(Self::of)
    }

    pub fn type_id(self) -> Oid {
        match self {
            Self::Int2 => pg_sys::INT2OID,
            Self::Int4 => pg_sys::INT4OID,
            Self::Int8 => pg_sys::INT8OID,
            Self::Uuid => pg_sys::UUIDOID,
            Self::Text => pg_sys::TEXTOID,
        }
    }

    /// Its name in `pg_catalog`.
    pub fn sql_name(self) -> &'static str {
        match self {
            Self::Int2 => "int2",
            Self::Int4 => "int4",
            Self::Int8 => "int8",
            Self::Uuid => "uuid",
            Self::Text => "text",
        }
    }

    pub(super) fn equality(self) -> Oid {
        Oid::from(match self {
            Self::Int2 => pg_sys::F_INT2EQ,
            Self::Int4 => pg_sys::F_INT4EQ,
            Self::Int8 => pg_sys::F_INT8EQ,
            Self::Uuid => pg_sys::F_UUID_EQ,
            Self::Text => pg_sys::F_TEXTEQ,
        })
    }

    /// The key of the value that this type would read `key` as. What it cannot read stays as it
    /// is, and matches no row.
    pub fn read(self, key: Key) -> Key {
        let Key::Text(text) = &key else { return key };
        let read = match self {
            Self::Text => None,
            Self::Uuid => {
                let bare = text
                    .strip_prefix('{')
                    .and_then(|it| it.strip_suffix('}'))
                    .unwrap_or(text)
                    .replace('-', "");
                let digits = bare.len() == 32 && bare.bytes().all(|it| it.is_ascii_hexdigit());
                u128::from_str_radix(&bare, 16)
                    .ok()
                    .filter(|_| digits)
                    .map(|it| Key::Uuid(it.to_be_bytes()))
            }
            _ => text.trim().parse().ok().map(Key::Int),
        };
        read.unwrap_or(key)
    }

    /// Whether it has a value whose text form is `key`.
    pub fn can_hold(self, key: KeyView<'_>) -> bool {
        match (self, key) {
            (Self::Int2, KeyView::Int(number)) => i16::try_from(number).is_ok(),
            (Self::Int4, KeyView::Int(number)) => i32::try_from(number).is_ok(),
            (its, key) => matches!(
                (its, key),
                (Self::Int8, KeyView::Int(_)) | (Self::Uuid, KeyView::Uuid(_)) | (Self::Text, _)
            ),
        }
    }

    /// The value whose text form is `key`, in the current memory context, if the type has one.
    pub fn datum(self, key: KeyView<'_>) -> Option<Datum> {
        match (self, key) {
            (Self::Int2, KeyView::Int(number)) => i16::try_from(number).ok()?.into_datum(),
            (Self::Int4, KeyView::Int(number)) => i32::try_from(number).ok()?.into_datum(),
            (Self::Int8, KeyView::Int(number)) => number.into_datum(),
            (Self::Uuid, KeyView::Uuid(bytes)) => pgrx::Uuid::from_bytes(bytes).into_datum(),
            (Self::Text, KeyView::Text(text)) => text.into_datum(),
            (Self::Text, other) => other.to_key().to_string().into_datum(),
            _ => None,
        }
    }
}

/// What a bound column holds: one key, or an array of them.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct ColumnType {
    pub key: KeyType,
    pub array: bool,
}

impl ColumnType {
    pub fn of(type_id: Oid) -> Option<Self> {
        let single = KeyType::of(type_id).map(|key| Self { key, array: false });
        single.or_else(|| KeyType::of_elements(type_id).map(|key| Self { key, array: true }))
    }
}

/// A value that is not NULL, with its shape.
#[derive(Clone, Copy)]
pub struct ColumnValue<'a> {
    datum: Datum,
    shape: ColumnType,
    memory: PhantomData<&'a [u8]>,
}

impl<'a> ColumnValue<'a> {
    /// # Safety
    /// `datum` is of that shape. It and the current memory context last for `'a`.
    #[inline(always)]
    pub unsafe fn new(datum: Datum, shape: ColumnType) -> Self {
        Self { datum, shape, memory: PhantomData }
    }

    /// The value as it lies in a tuple.
    ///
    /// # Safety
    /// A value of that shape begins there, aligned. It and the current memory context last for `'a`.
    #[inline(always)]
    pub unsafe fn at(start: *mut u8, shape: ColumnType) -> Self {
        // SAFETY: by the caller's promise.
        unsafe {
            let datum = match shape.key {
                _ if shape.array => start.into(),
                KeyType::Int2 => start.cast::<i16>().read().into(),
                KeyType::Int4 => start.cast::<i32>().read().into(),
                KeyType::Int8 => start.cast::<i64>().read().into(),
                KeyType::Uuid | KeyType::Text => start.into(),
            };
            Self::new(datum, shape)
        }
    }

    /// None for an array, and for text that is not UTF-8, which no key can equal.
    #[inline(always)]
    pub fn key(self) -> Option<KeyView<'a>> {
        let word = self.datum.value();
        match self.shape.key {
            _ if self.shape.array => None,
            KeyType::Int2 => Some(KeyView::Int((word as i16).into())),
            KeyType::Int4 => Some(KeyView::Int((word as i32).into())),
            KeyType::Int8 => Some(KeyView::Int(word as i64)),
            // SAFETY: by the promise of `new`, it points to a uuid's bytes.
            KeyType::Uuid => Some(KeyView::Uuid(unsafe { *self.datum.cast_mut_ptr() })),
            // SAFETY: by the promise of `new`, it is text.
            KeyType::Text => text_key(unsafe { bytes(self.datum) }),
        }
    }

    /// Visits the elements of an array that are not NULL.
    #[inline(always)]
    pub fn each_item(self, mut visit: impl FnMut(KeyView<'a>)) {
        // SAFETY: by the promise of `new`, it is an array.
        let Some(mut rest) =
            self.shape.array.then(|| elements(unsafe { bytes(self.datum) })).flatten()
        else {
            return;
        };
        match self.shape.key {
            KeyType::Int2 => rest
                .as_chunks()
                .0
                .iter()
                .for_each(|it| visit(KeyView::Int(i16::from_ne_bytes(*it).into()))),
            KeyType::Int4 => rest
                .as_chunks()
                .0
                .iter()
                .for_each(|it| visit(KeyView::Int(i32::from_ne_bytes(*it).into()))),
            KeyType::Int8 => rest
                .as_chunks()
                .0
                .iter()
                .for_each(|it| visit(KeyView::Int(i64::from_ne_bytes(*it)))),
            KeyType::Uuid => rest.as_chunks().0.iter().for_each(|it| visit(KeyView::Uuid(*it))),
            KeyType::Text => {
                while let Some(header) = rest.first_chunk().map(|it| u32::from_ne_bytes(*it)) {
                    // SAFETY: each element begins with the header that gives its size, and the copy is aligned.
                    let (size, length) = unsafe {
                        let header = (&raw const header).cast();
                        (varlena::varsize_any(header), varlena::varsize_any_exhdr(header))
                    };
                    rest.get(size - length..size)
                        .and_then(text_key)
                        .into_iter()
                        .for_each(&mut visit);
                    rest = rest.get(size.max(1).next_multiple_of(HEADER)..).unwrap_or_default();
                }
            }
        }
    }
}

/// The size of a full varlena header.
const HEADER: usize = 4;

#[inline(always)]
fn text_key(bytes: &[u8]) -> Option<KeyView<'_>> {
    or_raise(|| arguments::ensure_room_for_text(bytes));
    std::str::from_utf8(bytes).ok().map(KeyView::new)
}

/// The elements within the contents of an array, which need not be aligned. The contents begin
/// with the number of dimensions, and the offset of the elements if there is a bitmap of NULLs.
#[inline(always)]
fn elements(array: &[u8]) -> Option<&[u8]> {
    let field = |position: usize| {
        Some(u32::from_ne_bytes(*array.get(4 * position..)?.first_chunk()?) as usize)
    };
    let offset = match field(1)? {
        0 => (size_of::<pg_sys::ArrayType>() + 8 * field(0)?)
            .next_multiple_of(pg_sys::MAXIMUM_ALIGNOF as usize),
        offset => offset,
    };
    array.get(offset.checked_sub(HEADER)?..)
}

/// The contents of a value of variable length, fetched and unpacked only if they must be.
///
/// # Safety
/// `datum` is such a value. It and the current memory context last for `'a`.
#[inline(always)]
pub unsafe fn bytes<'a>(datum: Datum) -> &'a [u8] {
    // SAFETY: by the caller's promise.
    unsafe {
        let mut value = datum.cast_mut_ptr::<pg_sys::varlena>();
        if varlena::varatt_is_1b_e(value)
            || !varlena::varatt_is_1b(value) && !varlena::varatt_is_4b_u(value)
        {
            value = pg_sys::pg_detoast_datum_packed(value);
        }
        std::slice::from_raw_parts(
            varlena::vardata_any(value).cast(),
            varlena::varsize_any_exhdr(value),
        )
    }
}
