//! Tuple table slots, in which the executor passes rows from node to node.

use std::marker::PhantomData;
use std::ptr::{NonNull, null_mut};

use pgrx::pg_sys::{self, TupleTableSlot};

/// What a plan node returns: a slot with its next row, or the end of its rows. It can only be
/// passed on, not read.
#[derive(Clone, Copy)]
pub struct ResultSlot<'q>(*mut TupleTableSlot, PhantomData<&'q ()>);

impl ResultSlot<'_> {
    pub const END: Self = Self(null_mut(), PhantomData);

    /// # Safety
    /// `slot` is null, or a slot with the columns of the scan node's output that lasts for `'q`.
    #[inline(always)]
    pub(super) unsafe fn new(slot: *mut TupleTableSlot) -> Self {
        Self(slot, PhantomData)
    }

    #[inline(always)]
    pub(super) fn as_ptr(self) -> *mut TupleTableSlot {
        self.0
    }

    /// PostgreSQL's `TupIsNull`: a node signals the end with null, or with an empty slot.
    #[inline(always)]
    pub fn is_end(self) -> bool {
        // SAFETY: the slot is null or live.
        unsafe { self.0.as_ref() }.is_none_or(is_empty)
    }
}

#[inline(always)]
pub(super) fn is_empty(slot: &TupleTableSlot) -> bool {
    u32::from(slot.tts_flags) & pg_sys::TTS_FLAG_EMPTY != 0
}

/// A slot that holds a row of the scanned table, with all of its columns, for `'r`.
/// [`super::TupleLayout`] reads it.
#[derive(Clone, Copy)]
pub struct TableRow<'r>(NonNull<TupleTableSlot>, PhantomData<&'r ()>);

impl TableRow<'_> {
    /// # Safety
    /// `slot` has the table's descriptor, and is of the kind that the table's access method asks
    /// for. It holds a row, and keeps that row for `'r`. The current memory context, where values
    /// are unpacked, is not reset during `'r`.
    #[inline(always)]
    pub(super) unsafe fn new(slot: *mut TupleTableSlot) -> Self {
        // SAFETY: a slot that holds a row is not null.
        Self(unsafe { NonNull::new_unchecked(slot) }, PhantomData)
    }

    #[inline(always)]
    pub(super) fn as_ptr(self) -> *mut TupleTableSlot {
        self.0.as_ptr()
    }
}
