//! Finding the rows whose array holds a key, through a GIN index and without SQL.
//!
//! Such an index gives its rows only as a bitmap, so [`Relation::scan`] cannot read it.

use std::ptr::null_mut;

use pgrx::itemptr::item_pointer_set_all;
use pgrx::pg_sys::{self, Datum, Oid};

use super::allocator::checkpoint;
use super::compat::{self, BitmapPages};
use super::executor::key_array;
use super::ffi::global;
use super::indexes::Index;
use super::key_type::KeyType;
use super::memory::Scratch;
use super::relation::Relation;
use super::scan::VisitTuple;
use super::snapshot::Snapshot;
use super::tuple::Tuple;
use crate::flow::{CONTINUE, Flow};
use crate::model::KeyView;

/// The number of `&&` in GIN's operator family for arrays.
const OVERLAP_STRATEGY: u16 = 1;

impl Relation {
    /// Visits at least the rows that have `key` in the array that `index` is on. The visitor must test
    /// each row: without an index, or under a snapshot that is not MVCC, it gets all of them.
    ///
    /// # Requirements
    /// The relation stores rows itself. `index` is from its [`Relation::index_on_column`], for an array
    /// of `key_type`.
    pub fn scan_arrays(
        &self,
        index: Option<Index>,
        snapshot: &Snapshot,
        key_type: KeyType,
        key: KeyView<'_>,
        visit: VisitTuple<'_>,
    ) -> Flow {
        let _scratch = Scratch::enter();
        let Some(array) = key_array(key_type, [key].into_iter()) else { return CONTINUE };
        let (Some(index), Snapshot::Active | Snapshot::Taken(_)) = (index, snapshot) else {
            return self.scan(None, snapshot, &[], visit);
        };
        let mut scan_key = overlaps(array, index.collation);
        let bitmap_bytes = global!(work_mem) as usize * 1024;
        let lock = pg_sys::AccessShareLock as _;
        // SAFETY: `index_open` raises an error unless the OID is that of an index.
        let index = unsafe { pg_sys::index_open(index.id, lock) };
        // SAFETY: the table, its index and the snapshot outlive the scan, which ends below. The key's
        // array, the bitmap and the slot are in `_scratch`.
        let (scan, mut pages, slot) = unsafe {
            let scan = compat::begin_index_scan(self.0, index, snapshot.raw(), 1);
            pg_sys::index_rescan(scan, &mut scan_key, 1, null_mut(), 0);
            let bitmap = pg_sys::tbm_create(bitmap_bytes as _, null_mut());
            pg_sys::index_getbitmap(scan, bitmap);
            (scan, BitmapPages::of(bitmap), pg_sys::table_slot_create(self.0, null_mut()))
        };
        let flow = pages.try_for_each(|(page, offsets)| {
            for offset in offsets {
                // SAFETY: the scan is open, and the slot is one of its table's. The page exists, since
                // the index named it and the table's lock keeps VACUUM from cutting it off. An offset
                // at which no visible row begins gives false.
                let is_found = unsafe {
                    item_pointer_set_all(&mut (*scan).xs_heaptid, page, offset);
                    pg_sys::index_fetch_heap(scan, slot)
                };
                if is_found {
                    visit(&Tuple(slot))?;
                }
            }
            checkpoint();
            CONTINUE
        });
        // SAFETY: all three were made above, and are not used again.
        unsafe {
            pg_sys::ExecDropSingleTupleTableSlot(slot);
            pg_sys::index_endscan(scan);
            pg_sys::index_close(index, lock);
        }
        flow
    }
}

/// The condition that an index's first column overlaps `array`.
fn overlaps(array: Datum, collation: Oid) -> pg_sys::ScanKeyData {
    let (mut key, no_flags, column) = (pg_sys::ScanKeyData::default(), 0, 1);
    // SAFETY: `key` is a local variable, and the function is a built-in that takes any array.
    unsafe {
        pg_sys::ScanKeyEntryInitialize(
            &mut key,
            no_flags,
            column,
            OVERLAP_STRATEGY,
            Oid::INVALID,
            collation,
            pg_sys::F_ARRAYOVERLAP.into(),
            array,
        );
    }
    key
}
