//! What to write to a row.

use pgrx::IntoDatum;
use pgrx::pg_sys::{Datum, ItemPointerData};

/// The value to write to one column. None is NULL.
#[derive(Clone, Copy)]
pub enum Field<'a> {
    /// For text and json.
    Text(Option<&'a str>),
    /// For integers and timestamps.
    Number(Option<i64>),
    Flag(bool),
    /// For bytea.
    Bytes(Option<&'a [u8]>),
}

impl Field<'_> {
    pub(super) fn datum(self) -> Option<Datum> {
        match self {
            Self::Text(text) => text.into_datum(),
            Self::Number(number) => number.into_datum(),
            Self::Flag(flag) => flag.into_datum(),
            Self::Bytes(bytes) => bytes.into_datum(),
        }
    }
}

/// A write of one row. An existing row is named by its [`tid`](crate::pg::tuple::Tuple::tid).
#[derive(Clone, Copy)]
pub enum Modification<'a> {
    Insert(&'a [Field<'a>]),
    Update(ItemPointerData, &'a [Field<'a>]),
    Delete(ItemPointerData),
}
