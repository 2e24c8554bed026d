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

/// Gives an executor's state the range table of a write to `table` that assigns each column but
/// those of the primary key.
///
/// # Safety
/// `estate` is new, and `table` is open for writing.
pub unsafe fn init_range_table(estate: *mut pg_sys::EState, table: pg_sys::Relation) {
    use pg_sys::IndexAttrBitmapKind::INDEX_ATTR_BITMAP_PRIMARY_KEY;
    // SAFETY: the entry is a new node, and describes the open table.
    unsafe {
        let entry: *mut pg_sys::RangeTblEntry =
            pg_sys::palloc0(size_of::<pg_sys::RangeTblEntry>()).cast();
        (*entry).type_ = pg_sys::NodeTag::T_RangeTblEntry;
        (*entry).rtekind = pg_sys::RTEKind::RTE_RELATION;
        (*entry).relid = (*table).rd_id;
        (*entry).relkind = (*(*table).rd_rel).relkind;
        (*entry).rellockmode = pg_sys::RowExclusiveLock as _;
        let entries = pg_sys::lappend(std::ptr::null_mut(), entry.cast());
        let before_first = -pg_sys::FirstLowInvalidHeapAttributeNumber;
        let last = before_first + (*(*table).rd_att).natts;
        let assigned = pg_sys::bms_del_members(
            pg_sys::bms_add_range(std::ptr::null_mut(), before_first + 1, last),
            pg_sys::RelationGetIndexAttrBitmap(table, INDEX_ATTR_BITMAP_PRIMARY_KEY),
        );
        #[cfg(feature = "pg15")]
        {
            (*entry).updatedCols = assigned;
            pg_sys::ExecInitRangeTable(estate, entries);
        }
        #[cfg(not(feature = "pg15"))]
        {
            let mut permissions = std::ptr::null_mut();
            (*pg_sys::addRTEPermissionInfo(&mut permissions, entry)).updatedCols = assigned;
            #[cfg(not(feature = "pg18"))]
            pg_sys::ExecInitRangeTable(estate, entries, permissions);
            #[cfg(feature = "pg18")]
            pg_sys::ExecInitRangeTable(estate, entries, permissions, pg_sys::bms_make_singleton(1));
        }
    }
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
    let (table, position) = (super::scan::Relation::read(table), column as usize - 1);
    // SAFETY: the table is open, and has that column.
    unsafe {
        #[cfg(not(feature = "pg18"))]
        let answer = pgrx::PgTupleDesc::from_pg_unchecked(table.rd_att)
            .get(position)
            .is_some_and(|it| it.attnotnull);
        #[cfg(feature = "pg18")]
        let answer = (*(*table.rd_att).compact_attrs.as_ptr().add(position)).attnullability as u8
            == pg_sys::ATTNULLABLE_VALID;
        answer
    }
}
