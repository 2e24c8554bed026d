//! What differs between the supported versions of PostgreSQL.

use pgrx::pg_sys::{self, Oid};

pub fn may_execute(function: Oid, role: Oid) -> bool {
    let execute = pg_sys::ACL_EXECUTE as pg_sys::AclMode;
    // SAFETY: a lookup in the catalogue, which raises an error for an unknown OID.
    let answer = unsafe {
        #[cfg(feature = "pg15")]
        let answer = pg_sys::pg_proc_aclcheck(function, role, execute);
        #[cfg(not(feature = "pg15"))]
        let answer = pg_sys::object_aclcheck(pg_sys::ProcedureRelationId, function, role, execute);
        answer
    };
    answer == pg_sys::AclResult::ACLCHECK_OK
}

/// Updates a tuple, unless that would mean waiting or it has been changed.
///
/// # Safety
/// `relation` is an open heap without indexes, and `tuple` has its columns.
pub unsafe fn try_update(
    relation: pg_sys::Relation,
    place: pg_sys::ItemPointer,
    tuple: pg_sys::HeapTuple,
) -> bool {
    let (mut failure, mut mode) = (pg_sys::TM_FailureData::default(), 0);
    let none = std::ptr::null_mut();
    // SAFETY: by the caller's promise.
    let result = unsafe {
        let command = pg_sys::GetCurrentCommandId(true);
        #[cfg(feature = "pg15")]
        let result = pg_sys::heap_update(
            relation,
            place,
            tuple,
            command,
            none,
            false,
            &mut failure,
            &mut mode,
        );
        #[cfg(not(feature = "pg15"))]
        let result = pg_sys::heap_update(
            relation,
            place,
            tuple,
            command,
            none,
            false,
            &mut failure,
            &mut mode,
            &mut 0,
        );
        result
    };
    result == pg_sys::TM_Result::TM_Ok
}

/// # Safety
/// `index` is an open index of the open `table`, and `snapshot` outlives the scan.
pub unsafe fn begin_index_scan(
    table: pg_sys::Relation,
    index: pg_sys::Relation,
    snapshot: pg_sys::Snapshot,
    keys: i32,
) -> pg_sys::IndexScanDesc {
    // SAFETY: by the caller's promise.
    unsafe {
        #[cfg(not(feature = "pg18"))]
        let scan = pg_sys::index_beginscan(table, index, snapshot, keys, 0);
        #[cfg(feature = "pg18")]
        let scan = pg_sys::index_beginscan(table, index, snapshot, std::ptr::null_mut(), keys, 0);
        scan
    }
}

/// Whether a column is NOT NULL, and that has been validated.
pub fn is_never_null(table: Oid, column: i16) -> bool {
    let (table, place) = (super::scan::Relation::read(table), column as usize - 1);
    // SAFETY: the table is open, and has that column.
    unsafe {
        #[cfg(not(feature = "pg18"))]
        let answer = pgrx::PgTupleDesc::from_pg_unchecked(table.rd_att)
            .get(place)
            .is_some_and(|it| it.attnotnull);
        #[cfg(feature = "pg18")]
        let answer = (*(*table.rd_att).compact_attrs.as_ptr().add(place)).attnullability as u8
            == pg_sys::ATTNULLABLE_VALID;
        answer
    }
}
