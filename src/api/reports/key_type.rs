//! `rights._key_type`, by which the SQL of mirrors and of `rights.doctor` tells types apart as the
//! library does.

use pgrx::{pg_extern, pg_sys};

use crate::pg::arguments::ArgumentCheck;
use crate::pg::catalogs;
use crate::pg::key_type::KeyType;

/// NULL for a type that cannot hold a key, for an array, and if there is no such column.
#[pg_extern(sql = false)]
fn key_type(_text: ArgumentCheck, table: pg_sys::Oid, column: &str) -> Option<&'static str> {
    let number = catalogs::column_number(table, column)?;
    KeyType::of(catalogs::column_type(table, number)).map(KeyType::name)
}
