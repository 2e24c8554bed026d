//! Finding one column in a heap tuple, without splitting the tuple into all columns up to that one.
//!
//! Where the columns before it have fixed sizes and are not NULL, a value lies at the same offset in
//! every tuple. Otherwise those columns are stepped over, by the rules of PostgreSQL's
//! `heap_deform_tuple`.

use std::ffi::CStr;
use std::marker::PhantomData;

use pgrx::pg_sys::{self, Datum};
use pgrx::{PgTupleDesc, varlena};

use crate::pg::key_type::ColumnType;
use crate::pg::value::ColumnValue;

/// The `attlen` of a type with a varlena header, and that of a C string.
const VARLENA: i16 = -1;
const C_STRING: i16 = -2;

/// A tuple that stays where it is for `'r`.
#[derive(Clone, Copy)]
pub(super) struct HeapTuple<'r>(*mut pg_sys::HeapTupleHeaderData, PhantomData<&'r ()>);

/// How the values of one column are stored.
#[derive(Clone, Copy)]
struct Storage {
    length: i16,
    alignment: usize,
}

/// The way to one column in the tuples of one table.
pub(super) struct HeapColumn {
    /// Its position among the table's columns, from 0.
    position: usize,
    /// The position of the last column up to this one whose offset is the same in every tuple without
    /// NULLs, and that offset.
    last_fixed: (usize, usize),
    /// The bits, in the first byte of a tuple's bitmap, of the columns up to this one. It has a bit beyond
    /// that byte if the offset is not fixed or the columns are more, so that no byte matches.
    leading_bits: u16,
    /// That of each column from the first to this one.
    storage: Vec<Storage>,
    /// The value in the tuples that are older than the column, unless that is NULL.
    missing: Option<Datum>,
}

impl HeapTuple<'_> {
    /// # Safety
    /// `header` begins a heap tuple that lasts for the lifetime. The current memory context, where
    /// values are unpacked, is not reset during it.
    #[inline(always)]
    pub(super) unsafe fn new(header: *mut pg_sys::HeapTupleHeaderData) -> Self {
        Self(header, PhantomData)
    }

    /// A tuple that is older than an ADD COLUMN has fewer columns than its table.
    #[inline(always)]
    fn column_count(self) -> usize {
        // SAFETY: the tuple is live.
        (u32::from(unsafe { (*self.0).t_infomask2 }) & pg_sys::HEAP_NATTS_MASK) as usize
    }

    /// The bitmap that follows the header if the tuple has a NULL. A set bit means "not NULL".
    #[inline(always)]
    fn bitmap(self) -> Option<*const u8> {
        // SAFETY: the tuple is live, and nothing of the bitmap is read.
        let (infomask, bits) = unsafe { ((*self.0).t_infomask, &raw const (*self.0).t_bits) };
        (u32::from(infomask) & pg_sys::HEAP_HASNULL != 0).then_some(bits.cast())
    }

    #[inline(always)]
    fn data(self) -> *mut u8 {
        // SAFETY: the tuple is live.
        self.0.cast::<u8>().wrapping_add(unsafe { (*self.0).t_hoff }.into())
    }
}

impl HeapColumn {
    /// # Requirements
    /// The table has a column at `position`, and `descriptor` outlasts the result.
    pub(super) fn new(descriptor: &PgTupleDesc<'_>, position: usize) -> Self {
        let storage: Vec<_> = descriptor.iter().take(position + 1).map(Storage::of).collect();
        let last_fixed = last_fixed(&storage);
        let leading_bits = match position {
            0..8 if last_fixed.0 == position => (2 << position) - 1,
            _ => u16::MAX,
        };
        let has_missing = descriptor.get(position).is_some_and(|column| column.atthasmissing);
        let missing = has_missing.then(|| {
            let (number, mut is_null) = (position as i32 + 1, false);
            // SAFETY: the descriptor has this column. The value lasts as long as the descriptor.
            let value =
                unsafe { pg_sys::getmissingattr(descriptor.as_ptr(), number, &mut is_null) };
            (!is_null).then_some(value)
        });
        Self { position, last_fixed, leading_bits, storage, missing: missing.flatten() }
    }

    /// The column's value, or None for NULL.
    ///
    /// # Safety
    /// `tuple` is a row of the table that this was made for, and the column is stored as `column_type`.
    #[inline(always)]
    pub(super) unsafe fn value<'r>(
        &self,
        tuple: HeapTuple<'r>,
        column_type: ColumnType,
    ) -> Option<ColumnValue<'r>> {
        if tuple.column_count() <= self.position {
            // SAFETY: the value has the column's type, and lasts as long as the table is open.
            return self.missing.map(|datum| unsafe { ColumnValue::new(datum, column_type) });
        }
        let (fixed_position, fixed_offset) = self.last_fixed;
        let is_fixed = match tuple.bitmap() {
            None => fixed_position == self.position,
            // SAFETY: a bitmap has at least one byte.
            Some(bits) => u16::from(unsafe { *bits }) & self.leading_bits == self.leading_bits,
        };
        // SAFETY: the tuple is one of the table's and has this column, so the offset is that of an
        // aligned value of its type.
        unsafe {
            let offset = if is_fixed { fixed_offset } else { self.find_offset(tuple)? };
            Some(ColumnValue::at(tuple.data().add(offset), column_type))
        }
    }

    /// Steps over the earlier columns. None if this one is NULL.
    ///
    /// # Safety
    /// `tuple` is a row of the table that this was made for, and has this column.
    #[inline(never)]
    unsafe fn find_offset(&self, tuple: HeapTuple<'_>) -> Option<usize> {
        let (data, bitmap) = (tuple.data(), tuple.bitmap());
        // SAFETY: the bitmap has a bit for each of the tuple's columns, and so for all up to this one.
        let is_null = |position: usize| unsafe {
            bitmap.is_some_and(|bits| *bits.add(position / 8) >> (position % 8) & 1 == 0)
        };
        if is_null(self.position) {
            return None;
        }
        let (own, earlier) = self.storage.split_last()?;
        let (first, mut offset) = if bitmap.is_none() { self.last_fixed } else { (0, 0) };
        for (position, storage) in earlier.iter().enumerate().skip(first) {
            if !is_null(position) {
                // SAFETY: the column has a value, which comes next in the data.
                unsafe {
                    offset = storage.start(data, offset);
                    offset += storage.size(data.add(offset));
                }
            }
        }
        // SAFETY: this column has a value too, which comes next.
        Some(unsafe { own.start(data, offset) })
    }
}

impl Storage {
    fn of(column: &pg_sys::FormData_pg_attribute) -> Self {
        let alignment = match column.attalign as u8 {
            pg_sys::TYPALIGN_DOUBLE => pg_sys::ALIGNOF_DOUBLE,
            pg_sys::TYPALIGN_INT => pg_sys::ALIGNOF_INT,
            pg_sys::TYPALIGN_SHORT => pg_sys::ALIGNOF_SHORT,
            _ => 1,
        };
        Self { length: column.attlen, alignment: alignment as usize }
    }

    #[inline(always)]
    fn aligned(self, offset: usize) -> usize {
        (offset + self.alignment - 1) & !(self.alignment - 1)
    }

    /// Where a value begins, if the one before it ends at `offset`. A varlena with a short header is
    /// not padded. Such a header is never 0, and padding always is.
    ///
    /// # Safety
    /// A value of this column, or the padding before it, is at `offset` in `data`.
    #[inline(always)]
    unsafe fn start(self, data: *const u8, offset: usize) -> usize {
        // SAFETY: the caller guarantees that this byte is within the tuple.
        let is_unpadded = self.length == VARLENA && unsafe { *data.add(offset) } != 0;
        if is_unpadded { offset } else { self.aligned(offset) }
    }

    /// # Safety
    /// A value of this column begins at `value`.
    #[inline(always)]
    unsafe fn size(self, value: *const u8) -> usize {
        match self.length {
            // SAFETY: the value is a varlena, of which only the header is read.
            VARLENA => unsafe { varlena::varsize_any(value.cast()) },
            // SAFETY: the value is a C string.
            C_STRING => unsafe { CStr::from_ptr(value.cast()) }.count_bytes() + 1,
            length => length as usize,
        }
    }
}

/// The position and the offset of the last column that is in the same place in every tuple without NULLs.
fn last_fixed(columns: &[Storage]) -> (usize, usize) {
    let (mut last, mut end) = ((0, 0), 0);
    for (position, storage) in columns.iter().enumerate() {
        let start = storage.aligned(end);
        let Ok(length) = usize::try_from(storage.length) else {
            // A value of variable length may or may not be padded. So its offset is fixed only where
            // it needs no padding, and those of later columns never are.
            return if start == end { (position, start) } else { last };
        };
        (last, end) = ((position, start), start + length);
    }
    last
}
