//! What differs between the supported versions of PostgreSQL.

use std::ptr::null_mut;

use pgrx::pg_sys::{self, Oid};

use super::relation::Relation;

/// Whether `role` has the privilege EXECUTE on `function`.
pub(super) fn may_execute(function: Oid, role: Oid) -> bool {
    let execute = pg_sys::ACL_EXECUTE as pg_sys::AclMode;
    #[cfg(feature = "pg15")]
    // SAFETY: it takes no pointer, and raises an error for an unknown function.
    let answer = unsafe { pg_sys::pg_proc_aclcheck(function, role, execute) };
    #[cfg(not(feature = "pg15"))]
    // SAFETY: it takes no pointer, and raises an error for an unknown function.
    let answer =
        unsafe { pg_sys::object_aclcheck(pg_sys::ProcedureRelationId, function, role, execute) };
    answer == pg_sys::AclResult::ACLCHECK_OK
}

/// The setting that has every query run in a parallel worker, for testing.
pub fn is_parallel_mode_forced() -> bool {
    #[cfg(feature = "pg15")]
    let setting = super::ffi::global!(force_parallel_mode);
    #[cfg(not(feature = "pg15"))]
    let setting = super::ffi::global!(debug_parallel_query);
    setting != 0
}

/// Gives `estate` a range table whose one entry is a write to `table`. The write counts as
/// assigning every column but those of the primary key.
///
/// # Safety
/// `estate` is new from `CreateExecutorState`, and is freed before the current memory context is.
/// `table` was opened with [`Relation::write`].
pub(super) unsafe fn init_range_table(estate: *mut pg_sys::EState, table: &Relation) {
    // SAFETY: `palloc0` returns aligned memory of that size, and zeros are a valid `RangeTblEntry`.
    let entry: &mut pg_sys::RangeTblEntry =
        unsafe { &mut *pg_sys::palloc0(size_of::<pg_sys::RangeTblEntry>()).cast() };
    entry.type_ = pg_sys::NodeTag::T_RangeTblEntry;
    entry.rtekind = pg_sys::RTEKind::RTE_RELATION;
    entry.relid = table.rd_id;
    entry.relkind = table.class().relkind;
    entry.rellockmode = pg_sys::RowExclusiveLock as _;
    let entry = &raw mut *entry;
    // SAFETY: a null pointer is the empty list.
    let entries = unsafe { pg_sys::lappend(null_mut(), entry.cast()) };
    let assigned = columns_outside_primary_key(table);

    #[cfg(feature = "pg15")]
    // SAFETY: `estate` is new, and `entries` holds `entry`, which describes the open table.
    unsafe {
        (*entry).updatedCols = assigned;
        pg_sys::ExecInitRangeTable(estate, entries);
    }
    #[cfg(not(feature = "pg15"))]
    // SAFETY: `estate` is new, and `entries` holds `entry`, which describes the open table.
    // `addRTEPermissionInfo` returns the node that it has appended to `permissions`.
    unsafe {
        let mut permissions = null_mut();
        (*pg_sys::addRTEPermissionInfo(&mut permissions, entry)).updatedCols = assigned;
        #[cfg(not(feature = "pg18"))]
        pg_sys::ExecInitRangeTable(estate, entries, permissions);
        #[cfg(feature = "pg18")]
        pg_sys::ExecInitRangeTable(estate, entries, permissions, pg_sys::bms_make_singleton(1));
    }
}

fn columns_outside_primary_key(table: &Relation) -> *mut pg_sys::Bitmapset {
    use pg_sys::IndexAttrBitmapKind::INDEX_ATTR_BITMAP_PRIMARY_KEY;
    // In a set of columns, each number is shifted to make room for the system columns' negative
    // ones.
    let shift = -pg_sys::FirstLowInvalidHeapAttributeNumber;
    let (first, last) = (shift + 1, shift + table.column_count() as i32);
    // SAFETY: a null pointer is the empty set, and the table is open.
    unsafe {
        let all = pg_sys::bms_add_range(null_mut(), first, last);
        let key = pg_sys::RelationGetIndexAttrBitmap(table.0, INDEX_ATTR_BITMAP_PRIMARY_KEY);
        pg_sys::bms_del_members(all, key)
    }
}

/// `index_beginscan`, for that number of scan keys and no ordering operators.
///
/// # Safety
/// `index` is an open index of the open `table`. Both of them, and `snapshot`, outlive the scan.
pub(super) unsafe fn begin_index_scan(
    table: pg_sys::Relation,
    index: pg_sys::Relation,
    snapshot: pg_sys::Snapshot,
    keys: i32,
) -> pg_sys::IndexScanDesc {
    #[cfg(not(feature = "pg18"))]
    // SAFETY: the caller keeps `table`, `index` and `snapshot` valid for the whole scan.
    let scan = unsafe { pg_sys::index_beginscan(table, index, snapshot, keys, 0) };
    #[cfg(feature = "pg18")]
    // SAFETY: the caller keeps `table`, `index` and `snapshot` valid for the whole scan. The
    // instrumentation may be null.
    let scan = unsafe { pg_sys::index_beginscan(table, index, snapshot, null_mut(), keys, 0) };
    scan
}

/// `ExecCheckIndexConstraints`: the address of a row that `new` conflicts with in one of `arbiters`.
///
/// # Safety
/// The indexes of `target` are open for speculative insertion, `new` holds a row of its table, `estate`
/// is live, and `arbiters` is a list of OIDs.
pub(super) unsafe fn find_conflict(
    target: *mut pg_sys::ResultRelInfo,
    new: *mut pg_sys::TupleTableSlot,
    estate: *mut pg_sys::EState,
    arbiters: *mut pg_sys::List,
) -> Option<pg_sys::ItemPointerData> {
    let mut found = pg_sys::ItemPointerData::default();
    #[cfg(not(feature = "pg18"))]
    // SAFETY: the caller guarantees the other arguments, and `found` is a local variable.
    let is_free =
        unsafe { pg_sys::ExecCheckIndexConstraints(target, new, estate, &mut found, arbiters) };
    #[cfg(feature = "pg18")]
    // SAFETY: as above. An address of zeros is invalid, which means that no row is to be skipped.
    let is_free = unsafe {
        let skipped = &mut pg_sys::ItemPointerData::default();
        pg_sys::ExecCheckIndexConstraints(target, new, estate, &mut found, skipped, arbiters)
    };
    (!is_free).then_some(found)
}

/// Whether a column is NOT NULL. From version 18 on, such a constraint can be NOT VALID, and then
/// it does not count.
pub fn is_never_null(table: Oid, column: i16) -> bool {
    let table = Relation::read(table);
    let position = (column as usize).wrapping_sub(1);
    if position >= table.column_count() {
        return false;
    }
    #[cfg(not(feature = "pg18"))]
    // SAFETY: the table is open, and `position` is below the number of its columns.
    let answer = unsafe { (*(*table.rd_att).attrs.as_ptr().add(position)).attnotnull };
    #[cfg(feature = "pg18")]
    // SAFETY: the table is open, and `position` is below the number of its columns.
    let answer = unsafe { (*(*table.rd_att).compact_attrs.as_ptr().add(position)).attnullability }
        as u8
        == pg_sys::ATTNULLABLE_VALID;
    answer
}

/// Adds to the rows that the statistics count as read by sequential scans, as PostgreSQL's
/// `pgstat_count_heap_getnext` does for one.
///
/// # Safety
/// `table` is open, and a scan has returned a row of it. That has set up its counters, if it gets any.
#[inline(always)]
pub(super) unsafe fn count_rows_read(table: pg_sys::Relation, rows: usize) {
    // SAFETY: `pgstat_info` is null, or this backend's pending counts for the table.
    let Some(status) = (unsafe { (*table).pgstat_info.as_mut() }) else { return };
    #[cfg(feature = "pg15")]
    let count = &mut status.t_counts.t_tuples_returned;
    #[cfg(not(feature = "pg15"))]
    let count = &mut status.counts.tuples_returned;
    *count += rows as i64;
}

/// No page of a table holds more rows than this, since each takes a header and a line pointer.
const MAX_ROWS_ON_PAGE: u16 = (pg_sys::BLCKSZ / 28) as u16;

/// The pages in a bitmap of rows, each with the offsets of its rows. Where the bitmap has kept only
/// the page, to save memory, those are all possible offsets.
pub(super) struct BitmapPages(
    #[cfg(not(feature = "pg18"))] *mut pg_sys::TBMIterator,
    #[cfg(feature = "pg18")] *mut pg_sys::TBMPrivateIterator,
);

impl BitmapPages {
    /// # Safety
    /// `bitmap` is complete and not shared. Both it and the current memory context outlive the result.
    pub(super) unsafe fn of(bitmap: *mut pg_sys::TIDBitmap) -> Self {
        #[cfg(not(feature = "pg18"))]
        // SAFETY: the caller guarantees a live bitmap that no longer changes.
        let iterator = unsafe { pg_sys::tbm_begin_iterate(bitmap) };
        #[cfg(feature = "pg18")]
        // SAFETY: the caller guarantees a live bitmap that no longer changes.
        let iterator = unsafe { pg_sys::tbm_begin_private_iterate(bitmap) };
        Self(iterator)
    }
}

impl Iterator for BitmapPages {
    type Item = (pg_sys::BlockNumber, Vec<pg_sys::OffsetNumber>);

    #[cfg(not(feature = "pg18"))]
    fn next(&mut self) -> Option<Self::Item> {
        // SAFETY: the iterator is live. Its result is null, or lasts until the next call.
        let page = unsafe { pg_sys::tbm_iterate(self.0).as_ref() }?;
        let offsets = match usize::try_from(page.ntuples) {
            // SAFETY: a count that is not negative is that of the offsets which follow.
            Ok(count) => unsafe { page.offsets.as_slice(count) }.to_vec(),
            Err(_) => (1..=MAX_ROWS_ON_PAGE).collect(),
        };
        Some((page.blockno, offsets))
    }

    #[cfg(feature = "pg18")]
    fn next(&mut self) -> Option<Self::Item> {
        let mut page = pg_sys::TBMIterateResult::default();
        // SAFETY: the iterator is live, and `page` is a local variable.
        if !unsafe { pg_sys::tbm_private_iterate(self.0, &mut page) } {
            return None;
        }
        let mut offsets: Vec<_> = (1..=MAX_ROWS_ON_PAGE).collect();
        if !page.lossy {
            let (first, room) = (offsets.as_mut_ptr(), MAX_ROWS_ON_PAGE.into());
            // SAFETY: the page is not lossy, and no more than `room` offsets are written.
            let count = unsafe { pg_sys::tbm_extract_page_tuple(&mut page, first, room) };
            offsets.truncate(count as usize);
        }
        Some((page.blockno, offsets))
    }
}
