//! Counting rows from one index alone, for the values of its column that settle the answer.
//!
//! This is what PostgreSQL's index-only scan does for a count with no check. The values are cut
//! into chunks, which the processes of a parallel query share among them.

use std::ops::Range;
use std::ptr::null_mut;
use std::rc::Rc;

use pgrx::pg_sys::{self, Oid};

use crate::engine::filter::RowFilter;
use crate::model::Key;
use crate::pg::compat;
use crate::pg::key_type::{ColumnType, KeyType};
use crate::pg::value::ColumnValue;

const CHUNKS: usize = 128;

/// As in [`super::scan`], what runs once for each row is called without pgrx's guard.
mod unguarded {
    use super::pg_sys::{
        Buffer, IndexScanDesc, ItemPointer, Relation, ScanDirection, TupleTableSlot,
    };

    unsafe extern "C-unwind" {
        pub fn index_getnext_tid(
            scan: IndexScanDesc,
            direction: ScanDirection::Type,
        ) -> ItemPointer;
        pub fn index_fetch_heap(scan: IndexScanDesc, slot: *mut TupleTableSlot) -> bool;
        pub fn visibilitymap_get_status(table: Relation, block: u32, map: *mut Buffer) -> u8;
    }
}

pub struct Tally {
    pub filter: Rc<RowFilter>,
    /// The place of the bound column.
    pub position: usize,
    key: KeyType,
    /// The values that settle the answer, in order.
    values: Vec<Key>,
    /// Whether a chunk is read from its first value to its last, rather than value by value.
    ranged: bool,
    /// The values of the present chunk that are still to be read.
    left: Range<usize>,
    is_reading: bool,
    scan: pg_sys::IndexScanDesc,
    bounds: [pg_sys::ScanKeyData; 2],
    map: pg_sys::Buffer,
}

impl Tally {
    /// # Safety
    /// `state` is running. `index` is a btree of its table that begins with the bound column at
    /// `position`, which has the type `key`, and which is not text if the tally is `ranged`.
    pub unsafe fn new(
        state: &pg_sys::ScanState,
        filter: Rc<RowFilter>,
        (position, key): (usize, KeyType),
        index: Oid,
        ranged: bool,
    ) -> Self {
        let values = filter.column_set(position).into_iter().flat_map(|arm| arm.allowing_keys());
        let mut values: Vec<Key> =
            values.filter(|value| key.can_hold(*value)).map(|value| value.to_key()).collect();
        values.sort_unstable();
        // SAFETY: by the caller's promise. The operators are those of the index's own family.
        unsafe {
            let index = pg_sys::index_open(index, pg_sys::AccessShareLock as _);
            let bound = |strategy: u32| {
                let (its, mut bound) = (key.type_id(), pg_sys::ScanKeyData::default());
                let function = pg_sys::get_opcode(pg_sys::get_opfamily_member(
                    *(*index).rd_opfamily,
                    its,
                    its,
                    strategy as i16,
                ));
                pg_sys::ScanKeyEntryInitialize(
                    &mut bound,
                    0,
                    1,
                    strategy as _,
                    Oid::INVALID,
                    *(*index).rd_indcollation,
                    function,
                    0usize.into(),
                );
                bound
            };
            let (first, last) = match ranged {
                true => (pg_sys::BTGreaterEqualStrategyNumber, pg_sys::BTLessEqualStrategyNumber),
                false => (pg_sys::BTEqualStrategyNumber, pg_sys::BTEqualStrategyNumber),
            };
            let scan = compat::begin_index_scan(
                state.ss_currentRelation,
                index,
                (*state.ps.state).es_snapshot,
                1 + i32::from(ranged),
            );
            // This also has the btree keep its leaf page pinned. Otherwise VACUUM could remove entries
            // that the scan has already copied, and mark their pages all-visible, so that they count.
            (*scan).xs_want_itup = true;
            Self {
                filter,
                position,
                key,
                values,
                ranged,
                left: 0..0,
                is_reading: false,
                scan,
                bounds: [first, last].map(bound),
                map: 0,
            }
        }
    }

    /// Moves on to the chunk of that number, if there is one.
    pub fn take_chunk(&mut self, number: usize) -> bool {
        let length = self.values.len().div_ceil(CHUNKS);
        self.left = (number * length).min(self.values.len())
            ..((number + 1) * length).min(self.values.len());
        !self.left.is_empty()
    }

    /// Starts to read the chunk's next value or range, if it has one.
    ///
    /// # Safety
    /// The scan is running, in a memory context that lasts while it does.
    pub unsafe fn advance(&mut self) -> bool {
        let Some(first) = self.left.next() else { return false };
        let last = if self.ranged {
            std::mem::take(&mut self.left).last().unwrap_or(first)
        } else {
            first
        };
        // SAFETY: each bound holds the value that was made for it here, which the scan no longer needs.
        unsafe {
            for (bound, position) in self.bounds.iter_mut().zip([first, last]) {
                if matches!(self.key, KeyType::Text | KeyType::Uuid) && !bound.sk_argument.is_null()
                {
                    pg_sys::pfree(bound.sk_argument.cast_mut_ptr());
                }
                let Some(value) =
                    self.values.get(position).and_then(|value| self.key.datum(value.view()))
                else {
                    pgrx::error!("a key of pg_rights does not fit its column");
                };
                bound.sk_argument = value;
            }
            pg_sys::index_rescan(
                self.scan,
                self.bounds.as_mut_ptr(),
                1 + i32::from(self.ranged),
                null_mut(),
                0,
            );
        }
        self.is_reading = true;
        true
    }

    /// Finds one more row in what is being read, if there is one.
    ///
    /// # Safety
    /// The scan is running, and `slot` is one for its table.
    #[inline(always)]
    pub unsafe fn next(&mut self, slot: *mut pg_sys::TupleTableSlot) -> bool {
        // SAFETY: by the caller's promise. Nothing here needs dropping, and nothing panics.
        unsafe {
            while self.is_reading {
                let Some(row) = unguarded::index_getnext_tid(
                    self.scan,
                    pg_sys::ScanDirection::ForwardScanDirection,
                )
                .as_ref() else {
                    break;
                };
                let block = u32::from(row.ip_blkid.bi_hi) << 16 | u32::from(row.ip_blkid.bi_lo);
                if !self.ranged || self.is_settled() {
                    let status = unguarded::visibilitymap_get_status(
                        (*self.scan).heapRelation,
                        block,
                        &mut self.map,
                    );
                    if u32::from(status) & pg_sys::VISIBILITYMAP_ALL_VISIBLE != 0
                        || unguarded::index_fetch_heap(self.scan, slot)
                    {
                        return true;
                    }
                }
            }
        }
        self.is_reading = false;
        false
    }

    /// Whether the index tuple that a ranged scan is at has one of the values.
    #[inline(always)]
    unsafe fn is_settled(&self) -> bool {
        // SAFETY: the first column, which is in a range and so not NULL, follows the header and any bitmap of NULLs.
        let value = unsafe {
            let tuple = (*self.scan).xs_itup;
            let bitmap = if u32::from((*tuple).t_info) & pg_sys::INDEX_NULL_MASK == 0 {
                0
            } else {
                size_of::<pg_sys::IndexAttributeBitMapData>()
            };
            let start = (size_of::<pg_sys::IndexTupleData>() + bitmap)
                .next_multiple_of(pg_sys::MAXIMUM_ALIGNOF as usize);
            ColumnValue::at(
                tuple.cast::<u8>().add(start),
                ColumnType { key: self.key, array: false },
            )
        };
        self.filter
            .column_set(self.position)
            .zip(value.key())
            .is_some_and(|(arm, key)| arm.allows(key))
    }

    /// # Safety
    /// The scan's query is running.
    pub unsafe fn end(self) {
        // SAFETY: these were opened by `new` and `next`.
        unsafe {
            let index = (*self.scan).indexRelation;
            pg_sys::index_endscan(self.scan);
            pg_sys::index_close(index, pg_sys::NoLock as _);
            if self.map != 0 {
                pg_sys::ReleaseBuffer(self.map);
            }
        }
    }
}
