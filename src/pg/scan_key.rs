//! The conditions that a scan can test.

use pgrx::IntoDatum;
use pgrx::pg_sys::{self, Oid};

use super::key_type::KeyType;
use crate::model::KeyView;

/// Compares a column with a value. The first field is always the column's number in the table. Text
/// is compared by its bytes, as under the collation "C".
///
/// # Requirements
/// The column has the type that the variant names, because it is passed to that type's comparison
/// function unchecked.
#[derive(Clone, Copy)]
pub enum ScanKey<'a> {
    TextEq(i16, &'a str),
    TextGe(i16, &'a str),
    TextLt(i16, &'a str),
    OidEq(i16, Oid),
    Int8Ge(i16, i64),
    Int8Lt(i16, i64),
    /// The column has that type, and equals the key under that collation.
    KeyEq(i16, KeyView<'a>, KeyType, Oid),
}

impl ScanKey<'_> {
    /// PostgreSQL's form of the condition, with its value in the current memory context. None if
    /// the column's type cannot hold the value, so that no row matches.
    pub(super) fn to_pg(self) -> Option<pg_sys::ScanKeyData> {
        use pg_sys::{
            BTEqualStrategyNumber as EQ, BTGreaterEqualStrategyNumber as GE,
            BTLessStrategyNumber as LT,
        };
        let (column, strategy, function, value) = match self {
            Self::TextEq(column, text) => (column, EQ, pg_sys::F_TEXTEQ, text.into_datum()?),
            Self::TextGe(column, text) => (column, GE, pg_sys::F_TEXT_GE, text.into_datum()?),
            Self::TextLt(column, text) => (column, LT, pg_sys::F_TEXT_LT, text.into_datum()?),
            Self::OidEq(column, id) => (column, EQ, pg_sys::F_OIDEQ, id.into()),
            Self::Int8Ge(column, number) => (column, GE, pg_sys::F_INT8GE, number.into()),
            Self::Int8Lt(column, number) => (column, LT, pg_sys::F_INT8LT, number.into()),
            Self::KeyEq(column, key, key_type, _) => {
                (column, EQ, key_type.equality().to_u32(), key_type.datum(key)?)
            }
        };
        let collation = match self {
            Self::TextEq(..) | Self::TextGe(..) | Self::TextLt(..) => pg_sys::C_COLLATION_OID,
            Self::OidEq(..) | Self::Int8Ge(..) | Self::Int8Lt(..) => Oid::INVALID,
            Self::KeyEq(.., collation) => collation,
        };
        let (mut key, no_flags, same_type) = (pg_sys::ScanKeyData::default(), 0, Oid::INVALID);
        // SAFETY: `key` is a local variable, and `function` takes `value`'s type.
        unsafe {
            pg_sys::ScanKeyEntryInitialize(
                &mut key,
                no_flags,
                column,
                strategy as _,
                same_type,
                collation,
                function.into(),
                value,
            )
        };
        Some(key)
    }
}
