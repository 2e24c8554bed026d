//! Reading the columns of one row.

use pgrx::pg_sys::{self, Datum, Oid};

use super::key_type::ColumnType;
use super::relation::Relation;
use super::report::or_raise;
use super::snapshot::Snapshot;
use super::value::{self, ColumnValue};
use super::{ffi, input};

/// The row that a scan is at, or that a trigger fires for: a slot that is filled.
///
/// Columns are named by their number in the table, from 1. A number beyond the last raises an
/// error. The readers do not look at a column's type. The caller knows it, because `store::schema`
/// has checked the extension's own tables, and a binding has checked its bound columns.
pub struct Tuple(pub(super) *mut pg_sys::TupleTableSlot);

/// Tells one version of a row from all others, as `tableoid` and `ctid` do together.
#[derive(Clone, Copy, PartialEq, Eq)]
pub struct RowVersion {
    table: Oid,
    block: [u16; 2],
    offset: u16,
}

impl Tuple {
    /// `table` is the one that stores the row.
    pub fn version(&self, table: Oid) -> RowVersion {
        let pg_sys::ItemPointerData { ip_blkid: block, ip_posid: offset } = self.tid();
        RowVersion { table, block: [block.bi_hi, block.bi_lo], offset }
    }

    /// Whether another transaction committed this version after the running statement began.
    pub fn is_newer_than_statement(&self) -> bool {
        Snapshot::Active.is_older_than(self.xmin())
    }

    /// The address of this version of the row, which SQL calls `ctid`.
    pub fn tid(&self) -> pg_sys::ItemPointerData {
        // SAFETY: the slot stays as long as its scan or trigger call.
        unsafe { (*self.0).tts_tid }
    }

    /// The transaction that wrote this version of the row.
    pub(super) fn xmin(&self) -> pg_sys::TransactionId {
        // SAFETY: the slot is filled, so `ExecFetchSlotHeapTuple` returns the slot's own tuple, or
        // makes one in the current memory context.
        unsafe { ffi::xmin_of(pg_sys::ExecFetchSlotHeapTuple(self.0, false, std::ptr::null_mut())) }
    }

    /// A column's value, unless it is NULL.
    #[inline]
    pub(super) fn datum(&self, column: i16) -> Option<Datum> {
        let slot = self.0;
        // SAFETY: the slot is filled. `slot_getsomeattrs_int` extracts all of its columns, or
        // raises an error if `column` is beyond them.
        unsafe {
            if (*slot).tts_nvalid < column {
                let columns = (*(*slot).tts_tupleDescriptor).natts;
                pg_sys::slot_getsomeattrs_int(slot, columns.max(column.into()));
            }
        }
        let position = usize::try_from(column - 1).ok()?;
        // SAFETY: `position` is now below `tts_nvalid`, and both arrays are valid up to there.
        unsafe { (!*(*slot).tts_isnull.add(position)).then(|| *(*slot).tts_values.add(position)) }
    }

    /// # Requirements
    /// The column has a type of variable length, such as text, json or bytea.
    #[inline]
    pub fn bytes(&self, column: i16) -> Option<&[u8]> {
        // SAFETY: the caller knows that the value is a varlena. It lasts until the scan moves on,
        // which the borrow of `self` prevents.
        self.datum(column).map(|datum| unsafe { value::bytes(datum) })
    }

    /// Raises an error if the value is not UTF-8.
    ///
    /// # Requirements
    /// The column has the type text or json.
    #[inline]
    pub fn text(&self, column: i16) -> Option<&str> {
        self.bytes(column).map(|bytes| or_raise(|| input::text(bytes)))
    }

    /// A column of a type that is passed by value, such as an integer or a timestamp.
    #[inline]
    pub fn number(&self, column: i16) -> Option<i64> {
        self.datum(column).map(|datum| datum.value() as i64)
    }

    /// A column of type boolean. NULL is false.
    #[inline]
    pub fn flag(&self, column: i16) -> bool {
        self.number(column).is_some_and(|number| number != 0)
    }

    /// A column of type oid. NULL is `InvalidOid`.
    pub fn id(&self, column: i16) -> Oid {
        Oid::from(self.number(column).unwrap_or(0) as u32)
    }

    /// # Requirements
    /// The column has that type.
    pub fn value(&self, column: i16, column_type: ColumnType) -> Option<ColumnValue<'_>> {
        // SAFETY: the caller knows the column's type. The value lasts until the scan moves on,
        // which the borrow of `self` prevents.
        self.datum(column).map(|datum| unsafe { ColumnValue::new(datum, column_type) })
    }

    /// Whether `snapshot` sees this version of the row.
    ///
    /// # Safety
    /// The row comes from a scan of `table`, and `snapshot` points to a live snapshot.
    pub(super) unsafe fn is_visible(&self, table: &Relation, snapshot: pg_sys::Snapshot) -> bool {
        let Some(satisfies) = table.access_method().tuple_satisfies_snapshot else { return false };
        // SAFETY: the slot holds a tuple of `table`, and its scan keeps the page pinned. The
        // closure owns nothing that needs dropping, so an error may jump out of it to the guard.
        unsafe { pg_sys::ffi::pg_guard_ffi_boundary(|| satisfies(table.0, self.0, snapshot)) }
    }
}

impl Relation {
    /// Lends `read` the row version at `address`, whether or not any snapshot shows it.
    ///
    /// # Requirements
    /// `address` is that of a row of this table, which has not been removed since.
    pub fn with_row_at<T>(
        &self,
        mut address: pg_sys::ItemPointerData,
        read: impl FnOnce(&Tuple) -> T,
    ) -> Option<T> {
        let any = &raw mut pg_sys::SnapshotAnyData;
        // SAFETY: the table is open, and the slot is made for it. With no list to join, the slot is
        // this function's to drop.
        let (slot, is_found) = unsafe {
            let slot = pg_sys::table_slot_create(self.0, std::ptr::null_mut());
            (slot, pg_sys::table_tuple_fetch_row_version(self.0, &mut address, any, slot))
        };
        let result = is_found.then(|| read(&Tuple(slot)));
        // SAFETY: the slot was made above, and the tuple that `read` borrowed is gone.
        unsafe { pg_sys::ExecDropSingleTupleTableSlot(slot) };
        result
    }
}
