//! Finding the triggers that call a function.

use std::ffi::CStr;

use pgrx::pg_sys::{self, Oid};

use super::lookups::select_oids;
use crate::flow::CONTINUE;
use crate::pg::relation::Relation;
use crate::pg::scan_key::ScanKey;
use crate::pg::snapshot::Snapshot;
use crate::pg::tuple::Tuple;

// The indexes and columns of pg_trigger.
const INDEX_BY_OID: Oid = Oid::from_u32(pg_sys::TriggerOidIndexId);
pub(super) const INDEX_BY_TABLE: Oid = Oid::from_u32(pg_sys::TriggerRelidNameIndexId);
const OID: i16 = pg_sys::Anum_pg_trigger_oid as i16;
pub(super) const TGRELID: i16 = pg_sys::Anum_pg_trigger_tgrelid as i16;
const TGNAME: i16 = pg_sys::Anum_pg_trigger_tgname as i16;
const TGFOID: i16 = pg_sys::Anum_pg_trigger_tgfoid as i16;
const TGENABLED: i16 = pg_sys::Anum_pg_trigger_tgenabled as i16;
const TGATTR: i16 = pg_sys::Anum_pg_trigger_tgattr as i16;
const TGARGS: i16 = pg_sys::Anum_pg_trigger_tgargs as i16;

/// A row of pg_trigger.
pub struct TriggerDefinition {
    pub id: Oid,
    pub name: String,
    pub table: Oid,
    /// Whether it is `ENABLE ALWAYS`, and so also fires while a subscription applies changes.
    pub always_fires: bool,
    /// The columns of `UPDATE OF`, in their order.
    pub columns: Vec<i16>,
    /// The first argument, or an empty string.
    pub argument: String,
    /// The same for the last one.
    pub last_argument: String,
}

impl TriggerDefinition {
    /// # Safety
    /// `row` is a row of pg_trigger.
    unsafe fn read(row: &Tuple) -> Self {
        /// The contents of an int2vector begin with the header of a one-dimensional array.
        const VECTOR_HEADER: usize = 20;
        let vector = row.bytes(TGATTR).unwrap_or_default();
        let (columns, _) = vector.get(VECTOR_HEADER..).unwrap_or_default().as_chunks();
        // Each argument ends with a NUL.
        let arguments = row.bytes(TGARGS).unwrap_or_default();
        let argument = CStr::from_bytes_until_nul(arguments).unwrap_or_default();
        let last_argument = arguments.rsplit(|byte| *byte == 0).nth(1).unwrap_or_default();
        // SAFETY: `tgname` has the type name, so its datum points to a C string within `row`.
        let name = row.datum(TGNAME).map(|name| unsafe { CStr::from_ptr(name.cast_mut_ptr()) });
        Self {
            id: row.id(OID),
            name: name.unwrap_or_default().to_string_lossy().into_owned(),
            table: row.id(TGRELID),
            always_fires: row.number(TGENABLED) == Some(pg_sys::TRIGGER_FIRES_ALWAYS.into()),
            columns: columns.iter().copied().map(i16::from_ne_bytes).collect(),
            argument: argument.to_string_lossy().into_owned(),
            last_argument: String::from_utf8_lossy(last_argument).into_owned(),
        }
    }
}

/// The triggers that match `key` in that index of pg_trigger, and call `function`.
fn find(index: Oid, key: ScanKey<'_>, function: Oid) -> Vec<TriggerDefinition> {
    let mut found = Vec::new();
    let pg_trigger = Relation::read(pg_sys::TriggerRelationId);
    let _ = pg_trigger.scan(Some(index), &Snapshot::Catalog, &[key], &mut |row| {
        if row.id(TGFOID) == function {
            // SAFETY: this is a scan of pg_trigger.
            found.push(unsafe { TriggerDefinition::read(row) });
        }
        CONTINUE
    });
    found
}

/// The trigger with that OID, if it calls `function`.
pub fn trigger(id: Oid, function: Oid) -> Option<TriggerDefinition> {
    find(INDEX_BY_OID, ScanKey::OidEq(OID, id), function).pop()
}

/// The triggers of one table that call `function`.
pub fn triggers_on(table: Oid, function: Oid) -> Vec<TriggerDefinition> {
    find(INDEX_BY_TABLE, ScanKey::OidEq(TGRELID, table), function)
}

/// Whether a table has a trigger that calls anything but `function`.
pub fn has_triggers_other_than(table: Oid, function: Oid) -> bool {
    let of_table = [ScanKey::OidEq(TGRELID, table)];
    let functions = select_oids(pg_sys::TriggerRelationId, INDEX_BY_TABLE, &of_table, TGFOID);
    functions.iter().any(|called| *called != function)
}

/// All triggers in the database that call `function`. pg_trigger has no index on the function, so
/// they are found among the objects that depend on it.
pub fn triggers_of(function: Oid) -> Vec<TriggerDefinition> {
    // pgrx lacks the constants of pg_depend. The numbers never change.
    const PG_DEPEND: Oid = Oid::from_u32(2608);
    const INDEX_BY_REFERENCE: Oid = Oid::from_u32(2674);
    const OBJID: i16 = 2;
    const REFCLASSID: i16 = 4;
    const REFOBJID: i16 = 5;
    let on_function = [
        ScanKey::OidEq(REFCLASSID, pg_sys::ProcedureRelationId),
        ScanKey::OidEq(REFOBJID, function),
    ];
    select_oids(PG_DEPEND, INDEX_BY_REFERENCE, &on_function, OBJID)
        .into_iter()
        .filter_map(|dependent| trigger(dependent, function))
        .collect()
}
