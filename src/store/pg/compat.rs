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
