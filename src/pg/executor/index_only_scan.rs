//! Finding the visible rows that have given keys in a btree's first column, without reading them.
//!
//! As in PostgreSQL's own index-only scan, the table is visited only for a row whose page the
//! visibility map does not mark as all-visible.

use std::ptr::null_mut;

use pgrx::PgTupleDesc;
use pgrx::pg_sys::{self, Buffer, IndexScanDesc, Oid, ScanDirection, ScanKeyData};

use super::guard::Unguarded;
use super::scan_node::ScanNode;
use super::tuple_layout::is_stored_as;
use crate::model::KeyView;
use crate::pg::key_type::{ColumnType, KeyType};
use crate::pg::value::ColumnValue;
use crate::pg::{compat, ffi};

// Declared again, to be called without pgrx's guard.
unsafe extern "C-unwind" {
    fn index_getnext_tid(
        scan: IndexScanDesc,
        direction: ScanDirection::Type,
    ) -> pg_sys::ItemPointer;
    fn index_fetch_heap(scan: IndexScanDesc, slot: *mut pg_sys::TupleTableSlot) -> bool;
    fn visibilitymap_get_status(table: pg_sys::Relation, block: u32, map: *mut Buffer) -> u8;
}

const NO_BUFFER: Buffer = 0;

/// Whether the transaction is SERIALIZABLE. Such a transaction must not use an [`IndexOnlyScan`],
/// which takes no predicate lock on a page of the table that it does not visit.
pub fn is_serializable() -> bool {
    ffi::global!(XactIsoLevel) == pg_sys::XACT_SERIALIZABLE as i32
}

/// What one [`IndexOnlyScan::seek`] looks for.
#[derive(Clone, Copy, PartialEq)]
pub enum KeyLookup {
    /// The entries with one key.
    Equal,
    /// The entries from a first key to a last one. Not for a textual type.
    Range,
}

pub struct IndexOnlyScan<'q> {
    node: ScanNode<'q>,
    scan: IndexScanDesc,
    key_type: KeyType,
    lookup: KeyLookup,
    /// For the first key and the last one. [`KeyLookup::Equal`] uses only the first.
    scan_keys: [ScanKeyData; 2],
    /// False until the first seek, and again once the entries of a seek have run out.
    has_entries: bool,
    /// The page of the visibility map that was last read, which stays pinned.
    visibility_map: Buffer,
}

impl KeyLookup {
    fn scan_key_count(self) -> i32 {
        match self {
            Self::Equal => 1,
            Self::Range => 2,
        }
    }
}

impl<'q> IndexOnlyScan<'q> {
    /// # Panics
    /// Unless `index` is a btree of the node's table whose first column is stored as `key_type` is,
    /// and for a range of a textual type.
    pub fn open(node: ScanNode<'q>, index: Oid, key_type: KeyType, lookup: KeyLookup) -> Self {
        assert!(lookup == KeyLookup::Equal || !key_type.is_textual(), "a range of text");
        // SAFETY: it raises an error unless the OID is that of an index.
        let index = unsafe { pg_sys::index_open(index, pg_sys::AccessShareLock as _) };
        // SAFETY: an open index has its rows of `pg_class` and `pg_index`, and its descriptor.
        let (access_method, table, columns) = unsafe {
            let columns = PgTupleDesc::from_pg_unchecked((*index).rd_att);
            ((*(*index).rd_rel).relam, (*(*index).rd_index).indrelid, columns)
        };
        let column_type = ColumnType { key: key_type, array: false };
        assert!(
            access_method == pg_sys::BTREE_AM_OID
                && table == node.table_id()
                && columns.get(0).is_some_and(|column| is_stored_as(column, column_type)),
            "an index does not fit its scan"
        );
        let strategies = match lookup {
            KeyLookup::Equal => [pg_sys::BTEqualStrategyNumber; 2],
            KeyLookup::Range => {
                [pg_sys::BTGreaterEqualStrategyNumber, pg_sys::BTLessEqualStrategyNumber]
            }
        };
        node.in_query_memory(|| {
            let count = lookup.scan_key_count();
            // SAFETY: the index is open and belongs to the table. The snapshot lasts for `'q`.
            let scan =
                unsafe { compat::begin_index_scan(node.table(), index, node.snapshot(), count) };
            // Asking for the index tuples also has the btree keep its leaf page pinned. Otherwise
            // VACUUM could remove entries that the scan has already copied, and mark their pages
            // all-visible, so that deleted rows would be found.
            // SAFETY: the descriptor is new, and has not been read from.
            unsafe { (*scan).xs_want_itup = true };
            // SAFETY: the index is open.
            let scan_keys =
                strategies.map(|strategy| unsafe { scan_key(index, key_type, strategy) });
            let visibility_map = NO_BUFFER;
            Self { node, scan, key_type, lookup, scan_keys, has_entries: false, visibility_map }
        })
    }

    /// Starts to read the entries from `first` to `last`. With [`KeyLookup::Equal`], the two are
    /// the same.
    pub fn seek(&mut self, first: KeyView<'_>, last: KeyView<'_>) {
        let is_by_reference =
            matches!(self.key_type, KeyType::Text | KeyType::Citext { .. } | KeyType::Uuid);
        self.has_entries = false;
        self.node.in_query_memory(|| {
            for (scan_key, key) in self.scan_keys.iter_mut().zip([first, last]) {
                let Some(datum) = self.key_type.datum(key) else {
                    pgrx::error!("a key of pg_rights does not fit its column");
                };
                let previous = std::mem::replace(&mut scan_key.sk_argument, datum);
                if is_by_reference && !previous.is_null() {
                    // SAFETY: the previous seek allocated it, and the scan is not read again before
                    // it gets the new keys.
                    unsafe { pg_sys::pfree(previous.cast_mut_ptr()) };
                }
            }
            let (keys, count) = (self.scan_keys.as_mut_ptr(), self.lookup.scan_key_count());
            // SAFETY: the scan was begun for that many keys. It copies them, and their values last
            // until the next seek.
            unsafe { pg_sys::index_rescan(self.scan, keys, count, null_mut(), 0) };
        });
        self.has_entries = true;
    }

    /// Moves to the next entry of the present seek whose row is visible. False if there is none.
    ///
    /// In a range, only the entries whose key `is_wanted` count. `is_wanted` runs unguarded.
    #[inline(always)]
    pub fn next(&mut self, _: &mut Unguarded, is_wanted: impl Fn(KeyView<'_>) -> bool) -> bool {
        let (scan, forward) = (self.scan, ScanDirection::ForwardScanDirection);
        while self.has_entries {
            // SAFETY: the scan has its keys. It returns null, or a TID that lasts until it moves
            // on. Here and below, the token allows an error to jump over this frame.
            let Some(tid) = (unsafe { index_getnext_tid(scan, forward).as_ref() }) else { break };
            let block = u32::from(tid.ip_blkid.bi_hi) << 16 | u32::from(tid.ip_blkid.bi_lo);
            // SAFETY: the scan is at an entry, and a range holds no NULL.
            if self.lookup == KeyLookup::Range && !unsafe { self.key() }.is_some_and(&is_wanted) {
                continue;
            }
            let (table, map) = (self.node.table(), &raw mut self.visibility_map);
            // SAFETY: the table is open, and `map` holds no buffer or the one that this last
            // pinned.
            let status = unsafe { visibilitymap_get_status(table, block, map) };
            let is_all_visible = u32::from(status) & pg_sys::VISIBILITYMAP_ALL_VISIBLE != 0;
            // SAFETY: the scan is at an entry, and the slot was made for its table.
            if is_all_visible || unsafe { index_fetch_heap(scan, self.node.table_slot()) } {
                return true;
            }
        }
        self.has_entries = false;
        false
    }

    /// The key of the present entry.
    ///
    /// # Safety
    /// The scan is at an entry whose first column is not NULL.
    #[inline(always)]
    unsafe fn key(&self) -> Option<KeyView<'_>> {
        // SAFETY: with `xs_want_itup`, the scan points to the index tuple of its entry.
        let (tuple, info) = unsafe { ((*self.scan).xs_itup, (*(*self.scan).xs_itup).t_info) };
        let null_bitmap = match u32::from(info) & pg_sys::INDEX_NULL_MASK {
            0 => 0,
            _ => size_of::<pg_sys::IndexAttributeBitMapData>(),
        };
        let offset = (size_of::<pg_sys::IndexTupleData>() + null_bitmap)
            .next_multiple_of(pg_sys::MAXIMUM_ALIGNOF as usize);
        let column_type = ColumnType { key: self.key_type, array: false };
        // SAFETY: the first column follows the header and the bitmap, and `open` has checked its
        // type. The tuple lasts until the scan moves on, which takes `&mut self`.
        unsafe { ColumnValue::at(tuple.cast::<u8>().add(offset), column_type) }.key()
    }

    /// Releases the index and the pins. The lock on the index stays until the transaction ends.
    pub fn close(self) {
        // SAFETY: `open` opened both, and `self` is consumed, so neither is used again.
        unsafe {
            let index = (*self.scan).indexRelation;
            pg_sys::index_endscan(self.scan);
            pg_sys::index_close(index, pg_sys::NoLock as _);
        }
        if self.visibility_map != NO_BUFFER {
            // SAFETY: `next` left that buffer pinned once.
            unsafe { pg_sys::ReleaseBuffer(self.visibility_map) };
        }
    }
}

/// A key, still without its value, that compares the first column of `index` by one of the btree
/// strategies of that column's own operator family.
///
/// # Safety
/// `index` is open.
unsafe fn scan_key(index: pg_sys::Relation, key_type: KeyType, strategy: u32) -> ScanKeyData {
    // SAFETY: both arrays have an item for each key column, and an index has at least one.
    let (family, collation) = unsafe { (*(*index).rd_opfamily, *(*index).rd_indcollation) };
    let type_id = key_type.operand_type();
    let function =
        ffi::get_opcode(ffi::get_opfamily_member(family, type_id, type_id, strategy as i16));
    let (mut key, flags, column) = (ScanKeyData::default(), 0, 1);
    // SAFETY: it fills in `key`, and looks the function up in the system catalogs.
    unsafe {
        pg_sys::ScanKeyEntryInitialize(
            &mut key,
            flags,
            column,
            strategy as _,
            Oid::INVALID,
            collation,
            function,
            pg_sys::Datum::null(),
        );
    }
    key
}
