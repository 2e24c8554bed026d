//! Reading the entries of an index, and the rows of only some of them.

use std::ptr::null_mut;

use pgrx::pg_sys::{self, Oid, ScanDirection};

use super::allocator::checkpoint;
use super::memory::Scratch;
use super::relation::Relation;
use super::report::or_raise;
use super::scan::must_avoid_predicate_locks;
use super::scan_key::ScanKey;
use super::snapshot::Snapshot;
use super::tuple::Tuple;
use super::{compat, input, value};
use crate::flow::{CONTINUE, Flow};

/// The entry that [`Relation::scan_index`] is at. Its row may be dead, or not yet committed.
pub struct IndexEntry<'s> {
    table: &'s Relation,
    scan: pg_sys::IndexScanDesc,
    /// Null until the first row is read.
    slot: *mut pg_sys::TupleTableSlot,
    /// The snapshot that a row must be visible to, if the scan itself runs under another.
    test_against: Option<pg_sys::Snapshot>,
}

impl IndexEntry<'_> {
    /// Raises an error if it is not UTF-8.
    pub fn second_column(&self) -> &str {
        // SAFETY: with `xs_want_itup`, `xs_itup` is the entry that the scan is at, until it moves on,
        // which the borrow of `self` prevents. Its second column is text, and is not NULL.
        let bytes = unsafe {
            let scan = &*self.scan;
            value::bytes(pg_sys::nocache_index_getattr(scan.xs_itup, 2, scan.xs_itupdesc))
        };
        or_raise(|| input::text(bytes))
    }

    /// What `read` makes of the entry's row, if the snapshot shows it. Call it at most once for an entry.
    pub fn read_row<T>(&mut self, read: impl FnOnce(&Tuple) -> T) -> Option<T> {
        if self.slot.is_null() {
            // SAFETY: the table is open. With no list to join, the slot is `scan_index`'s to drop.
            self.slot = unsafe { pg_sys::table_slot_create(self.table.0, null_mut()) };
        }
        let row = Tuple(self.slot);
        // SAFETY: the scan is at an entry, and the slot is one for its table. A fetch is repeated only
        // while the scan says that the entry has further versions. `row` is read only once it is filled.
        unsafe {
            while pg_sys::index_fetch_heap(self.scan, self.slot) {
                if self.test_against.is_none_or(|snapshot| row.is_visible(self.table, snapshot)) {
                    (*self.scan).xs_heap_continue = false;
                    return Some(read(&row));
                }
                if !(*self.scan).xs_heap_continue {
                    break;
                }
            }
        }
        None
    }
}

impl Relation {
    /// Visits each entry of `index` whose first columns match `keys`, in their order. An entry whose row
    /// the visitor does not read costs much less than one of [`Self::scan`].
    ///
    /// # Requirements
    /// `index` is a btree of this table on two columns of text that are never NULL. `snapshot` is the
    /// statement's, or a taken one.
    pub fn scan_index(
        &self,
        index: Oid,
        snapshot: &Snapshot,
        keys: &[ScanKey<'_>],
        visit: &mut dyn FnMut(&mut IndexEntry<'_>) -> Flow,
    ) -> Flow {
        let _scratch = Scratch::enter();
        // An index scan names a column by its number in the index.
        let in_index = |(key, sk_attno): (&ScanKey<'_>, i16)| {
            Some(pg_sys::ScanKeyData { sk_attno, ..key.to_pg()? })
        };
        let Some(mut keys) = keys.iter().zip(1..).map(in_index).collect::<Option<Vec<_>>>() else {
            return CONTINUE;
        };
        let mut not_dead = must_avoid_predicate_locks().then(|| self.not_dead_snapshot());
        let test_against = not_dead.is_some().then(|| snapshot.raw());
        let scanned = not_dead.as_mut().map_or(snapshot.raw(), std::ptr::from_mut);
        let (lock, count) = (pg_sys::AccessShareLock as _, keys.len() as i32);
        // SAFETY: `index_open` raises an error unless the OID is that of an index.
        let index = unsafe { pg_sys::index_open(index, lock) };
        // SAFETY: the table, its index and the snapshot last until the scan ends below. `keys` has the
        // `count` keys that the scan is told of, and their values are in `_scratch`.
        let scan = unsafe {
            let scan = compat::begin_index_scan(self.0, index, scanned, count);
            (*scan).xs_want_itup = true;
            pg_sys::index_rescan(scan, keys.as_mut_ptr(), count, null_mut(), 0);
            scan
        };
        // SAFETY: the scan was begun above, and this is not called after it ends.
        let has_next = || unsafe {
            !pg_sys::index_getnext_tid(scan, ScanDirection::ForwardScanDirection).is_null()
        };
        let mut entry = IndexEntry { table: self, scan, slot: null_mut(), test_against };
        let mut flow = CONTINUE;
        while flow.is_continue() && has_next() {
            flow = visit(&mut entry);
            checkpoint();
        }
        // SAFETY: the slot, the scan and the index were made or opened here, and are not used again.
        unsafe {
            if !entry.slot.is_null() {
                pg_sys::ExecDropSingleTupleTableSlot(entry.slot);
            }
            pg_sys::index_endscan(scan);
            pg_sys::index_close(index, lock);
        }
        flow
    }
}
