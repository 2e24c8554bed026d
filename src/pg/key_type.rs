//! The SQL types that a bound column can have, and turning keys into values of those types.

use pgrx::IntoDatum;
use pgrx::pg_sys::{self, Datum, Oid};

use super::{citext, enums, ffi};
use crate::model::{Key, KeyView};

/// The types that a bound column, or an element of a tag array, can have. varchar counts as text.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum KeyType {
    Int2,
    Int4,
    Int8,
    Uuid,
    Text,
    /// The enum with that OID. A value's key is its label.
    Enum(Oid),
    /// A value's key is its lower-case form. The type and the function behind its `=` have other
    /// OIDs in each database.
    Citext {
        type_id: Oid,
        equality: Oid,
    },
    /// False and true count as the keys 0 and 1. Only a tag column is read so, and [`Self::of`] never
    /// returns it.
    Bool,
    /// A column of any type, whose values are not read. Each that is not NULL counts as the key 0.
    Opaque,
}

impl KeyType {
    /// A domain counts as its base type. None for a type that cannot hold keys.
    pub fn of(type_id: Oid) -> Option<Self> {
        let built_in = |type_id| match type_id {
            pg_sys::INT2OID => Some(Self::Int2),
            pg_sys::INT4OID => Some(Self::Int4),
            pg_sys::INT8OID => Some(Self::Int8),
            pg_sys::UUIDOID => Some(Self::Uuid),
            pg_sys::TEXTOID | pg_sys::VARCHAROID => Some(Self::Text),
            _ => None,
        };
        // Each statement asks this for each bound column, and most need no lookup.
        built_in(type_id).or_else(|| {
            let type_id = ffi::getBaseType(type_id);
            let as_citext = |equality| Self::Citext { type_id, equality };
            built_in(type_id)
                .or_else(|| ffi::type_is_enum(type_id).then_some(Self::Enum(type_id)))
                .or_else(|| citext::equality(type_id).map(as_citext))
        })
    }

    /// [`Self::Bool`], if the type is boolean or a domain over that.
    pub fn of_boolean(type_id: Oid) -> Option<Self> {
        (ffi::getBaseType(type_id) == pg_sys::BOOLOID).then_some(Self::Bool)
    }

    /// As [`Self::of`], for the elements of an array type.
    pub fn of_elements(type_id: Oid) -> Option<Self> {
        Self::of(ffi::valid(ffi::get_base_element_type(type_id))?)
    }

    pub fn type_id(self) -> Oid {
        match self {
            Self::Int2 => pg_sys::INT2OID,
            Self::Int4 => pg_sys::INT4OID,
            Self::Int8 => pg_sys::INT8OID,
            Self::Uuid => pg_sys::UUIDOID,
            Self::Text => pg_sys::TEXTOID,
            Self::Enum(type_id) | Self::Citext { type_id, .. } => type_id,
            Self::Bool => pg_sys::BOOLOID,
            Self::Opaque => Oid::INVALID,
        }
    }

    /// The type that its operators are declared for.
    pub(super) fn operand_type(self) -> Oid {
        if let Self::Enum(_) = self { pg_sys::ANYENUMOID } else { self.type_id() }
    }

    /// Whether its keys can be any text. An index does not sort such values as their keys are sorted,
    /// and in the encoding SQL_ASCII a value may have no key.
    pub fn is_textual(self) -> bool {
        matches!(self, Self::Text | Self::Enum(_) | Self::Citext { .. })
    }

    /// Whether a value's key is its lower-case form. Reading one may allocate memory.
    pub fn folds_case(self) -> bool {
        matches!(self, Self::Citext { .. })
    }

    /// What `rights._key_type` calls it.
    pub fn name(self) -> &'static str {
        match self {
            Self::Int2 => "int2",
            Self::Int4 => "int4",
            Self::Int8 => "int8",
            Self::Uuid => "uuid",
            Self::Text => "text",
            Self::Enum(_) => "enum",
            Self::Citext { .. } => "citext",
            Self::Bool => "bool",
            Self::Opaque => "any",
        }
    }

    /// The function behind the type's `=`.
    pub(super) fn equality(self) -> Oid {
        Oid::from(match self {
            Self::Int2 => pg_sys::F_INT2EQ,
            Self::Int4 => pg_sys::F_INT4EQ,
            Self::Int8 => pg_sys::F_INT8EQ,
            Self::Uuid => pg_sys::F_UUID_EQ,
            Self::Text => pg_sys::F_TEXTEQ,
            Self::Enum(_) => pg_sys::F_ENUM_EQ,
            Self::Citext { equality, .. } => equality.to_u32(),
            Self::Bool => pg_sys::F_BOOLEQ,
            Self::Opaque => 0,
        })
    }

    /// Reads `key` as a column of this type would, so that `007` names the row whose integer key is
    /// 7. A key that the type cannot read stays as it is, and matches no row. The case of a
    /// key is never changed, even for citext.
    pub fn read(self, key: Key) -> Key {
        let Key::Text(text) = &key else { return key };
        let parsed = match self {
            Self::Int2 | Self::Int4 | Self::Int8 => text.trim().parse().ok().map(Key::Int),
            Self::Uuid => parse_uuid(text).map(Key::Uuid),
            Self::Text | Self::Enum(_) | Self::Citext { .. } | Self::Bool | Self::Opaque => None,
        };
        parsed.unwrap_or(key)
    }

    /// Whether a value of this type and one of `other` can have the same key.
    pub fn can_equal(self, other: Self) -> bool {
        let is_integer = |key_type| matches!(key_type, Self::Int2 | Self::Int4 | Self::Int8);
        !(self == Self::Uuid && is_integer(other) || other == Self::Uuid && is_integer(self))
    }

    /// Whether just one of the two types folds case, while both can hold capitals. The value `Ann`
    /// then has a different key in each.
    pub fn differs_in_case(self, other: Self) -> bool {
        self.is_textual() && other.is_textual() && self.folds_case() != other.folds_case()
    }

    /// Whether the type has a value whose key is `key`.
    pub fn can_hold(self, key: KeyView<'_>) -> bool {
        match (self, key) {
            (Self::Int2, KeyView::Int(number)) => i16::try_from(number).is_ok(),
            (Self::Int4, KeyView::Int(number)) => i32::try_from(number).is_ok(),
            (Self::Int8, KeyView::Int(_)) | (Self::Uuid, KeyView::Uuid(_)) | (Self::Text, _) => {
                true
            }
            (Self::Enum(type_id), key) => enums::value(type_id, key).is_some(),
            (Self::Citext { .. }, KeyView::Text(text)) => citext::is_lower_case(text),
            (Self::Citext { .. }, _) => true,
            (Self::Bool, KeyView::Int(0 | 1)) => true,
            _ => false,
        }
    }

    /// A value whose key is `key`, in the current memory context, if the type has one.
    pub fn datum(self, key: KeyView<'_>) -> Option<Datum> {
        match (self, key) {
            (Self::Int2, KeyView::Int(number)) => i16::try_from(number).ok()?.into_datum(),
            (Self::Int4, KeyView::Int(number)) => i32::try_from(number).ok()?.into_datum(),
            (Self::Int8, KeyView::Int(number)) => number.into_datum(),
            (Self::Uuid, KeyView::Uuid(bytes)) => pgrx::Uuid::from_bytes(bytes).into_datum(),
            (Self::Bool, KeyView::Int(number @ (0 | 1))) => (number == 1).into_datum(),
            (Self::Text, KeyView::Text(text)) => text.into_datum(),
            (Self::Text, other) => other.to_key().to_string().into_datum(),
            (Self::Enum(type_id), key) => enums::value(type_id, key).map(Datum::from),
            (Self::Citext { .. }, key) if self.can_hold(key) => Self::Text.datum(key),
            _ => None,
        }
    }
}

/// Reads 32 hexadecimal digits of either case, with any hyphens, and with or without braces.
fn parse_uuid(text: &str) -> Option<[u8; 16]> {
    let in_braces = text.strip_prefix('{').and_then(|rest| rest.strip_suffix('}'));
    let digits = in_braces.unwrap_or(text).replace('-', "");
    if digits.len() != 32 || !digits.bytes().all(|byte| byte.is_ascii_hexdigit()) {
        return None;
    }
    u128::from_str_radix(&digits, 16).ok().map(u128::to_be_bytes)
}

/// The type of a bound column: one key, or an array of keys.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct ColumnType {
    pub key: KeyType,
    pub array: bool,
}

impl ColumnType {
    pub const BOOLEAN: Self = Self { key: KeyType::Bool, array: false };
    pub const OPAQUE: Self = Self { key: KeyType::Opaque, array: false };

    /// Whether a value of the SQL type can be read as this.
    pub fn fits(self, type_id: Oid) -> bool {
        match self {
            _ if type_id == Oid::INVALID => false,
            Self::OPAQUE => true,
            Self::BOOLEAN => KeyType::of_boolean(type_id).is_some(),
            _ => Self::of(type_id) == Some(self),
        }
    }

    /// None for a type that a bound column cannot have.
    pub fn of(type_id: Oid) -> Option<Self> {
        if let Some(key) = KeyType::of(type_id) {
            return Some(Self { key, array: false });
        }
        KeyType::of_elements(type_id).map(|key| Self { key, array: true })
    }
}
