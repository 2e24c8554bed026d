//! Looking up one extension, relation, function, type or column.

use std::ffi::{CStr, CString};

use pgrx::pg_sys::{self, Datum, Oid};

use crate::flow::{CONTINUE, STOP};
use crate::pg::ffi::{self, take_string, valid};
use crate::pg::relation::Relation;
use crate::pg::scan_key::ScanKey;
use crate::pg::snapshot::Snapshot;
use crate::pg::syscache;

fn extension_id(extension: &CStr) -> Option<Oid> {
    // SAFETY: `extension` is a C string that outlives the call.
    valid(unsafe { pg_sys::get_extension_oid(extension.as_ptr(), true) })
}

/// The schema of that name, if it belongs to that extension.
pub fn extension_schema(extension: &CStr, schema: &CStr) -> Option<Oid> {
    let extension = extension_id(extension)?;
    // SAFETY: `schema` is a C string that outlives the call.
    let schema = valid(unsafe { pg_sys::get_namespace_oid(schema.as_ptr(), true) })?;
    (ffi::getExtensionOfObject(pg_sys::NamespaceRelationId, schema) == extension).then_some(schema)
}

/// The version of an extension in this database, if it is installed.
pub fn extension_version(extension: &CStr) -> Option<String> {
    const PG_EXTENSION: Oid = pg_sys::ExtensionRelationId;
    const OID: i16 = pg_sys::Anum_pg_extension_oid as i16;
    const EXTVERSION: i16 = pg_sys::Anum_pg_extension_extversion as i16;
    let keys = [ScanKey::OidEq(OID, extension_id(extension)?)];
    let mut version = None;
    let _ = Relation::read(PG_EXTENSION).scan(None, &Snapshot::Catalog, &keys, &mut |row| {
        version = row.text(EXTVERSION).map(str::to_owned);
        STOP
    });
    version
}

pub fn relation_id(schema: Oid, name: &CStr) -> Option<Oid> {
    // SAFETY: `name` is a C string that outlives the call.
    valid(unsafe { pg_sys::get_relname_relid(name.as_ptr(), schema) })
}

/// The function with exactly these types of arguments.
pub fn function_id(schema: Oid, name: &CStr, argument_types: &[Oid]) -> Option<Oid> {
    const OID: i16 = 1;
    let cache = pg_sys::SysCacheIdentifier::PROCNAMEARGSNSP as i32;
    // SAFETY: the pointer and the length are those of one slice, which `buildoidvector` copies.
    let types =
        unsafe { pg_sys::buildoidvector(argument_types.as_ptr(), argument_types.len() as i32) };
    let (name, unused) = (name.as_ptr().into(), Datum::null());
    // SAFETY: the keys of PROCNAMEARGSNSP are a name, an oidvector and a schema's OID, in this
    // order.
    valid(unsafe { pg_sys::GetSysCacheOid(cache, OID, name, types.into(), schema.into(), unused) })
}

pub fn relation_name(relation: Oid) -> Option<String> {
    // SAFETY: `get_rel_name` returns null or a new string from `palloc`.
    unsafe { take_string(pg_sys::get_rel_name(relation)) }
}

pub fn schema_name_of(relation: Oid) -> Option<String> {
    let schema = ffi::get_rel_namespace(relation);
    // SAFETY: `get_namespace_name` returns null or a new string from `palloc`.
    unsafe { take_string(pg_sys::get_namespace_name(schema)) }
}

/// `pg_class.relkind`, or 0 if there is no such relation.
pub fn relation_kind(relation: Oid) -> u8 {
    ffi::get_rel_relkind(relation) as u8
}

/// Whether a subscription of logical replication writes to that table.
pub fn is_subscribed(table: Oid) -> bool {
    // pgrx lacks these constants. The numbers never change.
    const PG_SUBSCRIPTION_REL: Oid = Oid::from_u32(6102);
    const SRRELID: i16 = 2;
    Relation::read(PG_SUBSCRIPTION_REL)
        .scan(None, &Snapshot::Catalog, &[ScanKey::OidEq(SRRELID, table)], &mut |_| STOP)
        .is_break()
}

pub fn type_name(type_id: Oid) -> String {
    // SAFETY: `format_type_be` returns a new string from `palloc`, or raises an error.
    unsafe { take_string(pg_sys::format_type_be(type_id)) }.unwrap_or_default()
}

/// The name of a type's schema, and its own.
pub fn type_schema_and_name(type_id: Oid) -> Option<(String, String)> {
    let row = syscache::pg_type(type_id)?;
    // SAFETY: `get_namespace_name` returns null or a new string from `palloc`.
    let schema = unsafe { take_string(pg_sys::get_namespace_name(row.form().typnamespace)) }?;
    // SAFETY: a name ends with a NUL, and lies in the row, which is pinned.
    let name = unsafe { CStr::from_ptr(row.form().typname.data.as_ptr()) };
    Some((schema, name.to_string_lossy().into_owned()))
}

/// The relation whose rows have that type. A domain counts as its base type.
pub fn relation_of_type(type_id: Oid) -> Option<Oid> {
    valid(ffi::get_typ_typrelid(ffi::getBaseType(type_id)))
}

pub fn column_name(relation: Oid, column: i16) -> Option<String> {
    // SAFETY: `get_attname` returns null or a new string from `palloc`.
    unsafe { take_string(pg_sys::get_attname(relation, column, true)) }
}

/// The number of the column of that name. System columns, such as `ctid`, are not found.
pub fn column_number(relation: Oid, name: &str) -> Option<i16> {
    if name.len() >= pg_sys::NAMEDATALEN as usize {
        return None;
    }
    let name = CString::new(name).ok()?;
    // SAFETY: `name` is a C string that outlives the call, and is no longer than a name can be.
    let number = unsafe { pg_sys::get_attnum(relation, name.as_ptr()) };
    (number > 0).then_some(number)
}

/// `InvalidOid` if there is no such column.
pub fn column_type(relation: Oid, column: i16) -> Oid {
    ffi::get_atttype(relation, column)
}

/// The types of a table's columns, in their order. A dropped column has `InvalidOid`.
pub fn column_types(relation: Oid) -> Vec<Oid> {
    (1..)
        .map_while(|column| syscache::pg_attribute(relation, column))
        .map(|row| row.form().atttypid)
        .collect()
}

pub fn is_generated(relation: Oid, column: i16) -> bool {
    ffi::get_attgenerated(relation, column) != 0
}

/// Whether a column is computed when it is read, so that no tuple holds it.
pub fn is_virtual(relation: Oid, column: i16) -> bool {
    ffi::get_attgenerated(relation, column) as u8 == b'v'
}

/// The OIDs in `column` of those rows of a system catalog that match `keys` in `index`.
pub(super) fn select_oids(catalog: Oid, index: Oid, keys: &[ScanKey<'_>], column: i16) -> Vec<Oid> {
    let mut found = Vec::new();
    let _ = Relation::read(catalog).scan(Some(index), &Snapshot::Catalog, keys, &mut |row| {
        found.push(row.id(column));
        CONTINUE
    });
    found
}
