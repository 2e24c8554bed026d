//! Reading chosen columns of a table's rows, as cheaply as the layout of its tuples allows.
//!
//! PostgreSQL reads a column by first splitting the tuple into all of the columns up to that one.
//! But where the columns before it have fixed sizes and are not NULL, a value lies at the same
//! offset in every heap tuple, and can be read from there.

use std::marker::PhantomData;

use pgrx::PgTupleDesc;
use pgrx::pg_sys::{self, Datum, FormData_pg_attribute};

use super::scan_node::ScanNode;
use super::slot::TableRow;
use crate::pg::key_type::{ColumnType, KeyType};
use crate::pg::value::ColumnValue;

/// The number of columns whose bits are in the first byte of a tuple's bitmap of NULLs. No other
/// byte is looked at.
const COLUMNS_IN_FIRST_BYTE: u32 = 8;

/// Where the chosen columns are in the rows of one node's table.
pub struct TupleLayout<'q>(Vec<ColumnLayout>, PhantomData<ScanNode<'q>>);

struct ColumnLayout {
    number: i16,
    column_type: ColumnType,
    /// Where the value begins in the data of a heap tuple that has no NULL up to it. None if that
    /// varies, or the table's rows are not heap tuples.
    offset: Option<usize>,
}

impl<'q> TupleLayout<'q> {
    /// For the columns with these numbers and types.
    ///
    /// # Panics
    /// If the table lacks one of the columns, or does not store it as that type is stored.
    pub fn new(node: ScanNode<'q>, columns: impl Iterator<Item = (i16, ColumnType)>) -> Self {
        // SAFETY: the node's slot is live, and nothing changes it during this function.
        let slot = unsafe { &*node.table_slot() };
        // SAFETY: the slot keeps its descriptor pinned, and this wrapper does not release it.
        let descriptor = unsafe { PgTupleDesc::from_pg_unchecked(slot.tts_tupleDescriptor) };
        let is_heap = std::ptr::eq(slot.tts_ops, &raw const pg_sys::TTSOpsBufferHeapTuple);
        let offsets = if is_heap { fixed_offsets(&descriptor) } else { Vec::new() };
        let columns = columns.map(|(number, column_type)| {
            let position = (number as usize).wrapping_sub(1);
            let column = descriptor.get(position);
            assert!(
                column.is_some_and(|column| is_stored_as(column, column_type)),
                "a column does not have the expected type"
            );
            ColumnLayout { number, column_type, offset: offsets.get(position).copied() }
        });
        Self(columns.collect(), PhantomData)
    }

    /// The value of the column at that position among the chosen ones, or None for NULL.
    #[inline(always)]
    pub fn value<'r>(&self, row: TableRow<'r>, position: usize) -> Option<ColumnValue<'r>> {
        let column = self.0.get(position)?;
        // Both branches make the value here, so that the compiler sees that it has one type, and
        // branches on that type only once.
        column.read_at_offset(row).or_else(|| {
            let datum = column.read_from_slot(row)?;
            // SAFETY: `new` has checked the type, and the slot keeps the row for `'r`.
            Some(unsafe { ColumnValue::new(datum, column.column_type) })
        })
    }
}

/// Whether the column's values have the size of that type's, so that reading them as such is safe.
pub(super) fn is_stored_as(column: &FormData_pg_attribute, column_type: ColumnType) -> bool {
    const VARIABLE: i16 = -1;
    let length = match column_type.key {
        _ if column_type.array => VARIABLE,
        KeyType::Bool => 1,
        KeyType::Int2 => 2,
        KeyType::Int4 | KeyType::Enum(_) => 4,
        KeyType::Int8 => 8,
        KeyType::Uuid => 16,
        KeyType::Text | KeyType::Citext { .. } => VARIABLE,
        KeyType::Opaque => return true,
    };
    column.attlen == length
}

/// The offsets of the leading columns that are the same in every tuple without NULLs.
fn fixed_offsets(descriptor: &PgTupleDesc<'_>) -> Vec<usize> {
    let (mut offsets, mut end) = (Vec::with_capacity(descriptor.len()), 0usize);
    for column in descriptor.iter() {
        let alignment = match column.attalign as u8 {
            pg_sys::TYPALIGN_DOUBLE => pg_sys::ALIGNOF_DOUBLE,
            pg_sys::TYPALIGN_INT => pg_sys::ALIGNOF_INT,
            pg_sys::TYPALIGN_SHORT => pg_sys::ALIGNOF_SHORT,
            _ => 1,
        };
        let start = end.next_multiple_of(alignment as usize);
        let Ok(length) = usize::try_from(column.attlen) else {
            // A value of variable length is padded only if it has a long header. So its offset is
            // fixed only where it needs no padding, and those of later columns never are.
            if start == end {
                offsets.push(start);
            }
            break;
        };
        offsets.push(start);
        end = start + length;
    }
    offsets
}

impl ColumnLayout {
    /// None if the value is not sure to be at its fixed offset in this tuple.
    #[inline(always)]
    fn read_at_offset<'r>(&self, row: TableRow<'r>) -> Option<ColumnValue<'r>> {
        let offset = self.offset?;
        // SAFETY: a column has an offset only if the table's slots are heap slots. The `tuple` of
        // such a slot is null while it holds a virtual row.
        let tuple = unsafe { (*row.as_ptr().cast::<pg_sys::HeapTupleTableSlot>()).tuple.as_ref() }?;
        // SAFETY: the slot keeps the tuple's data pinned while it holds the row.
        let (infomask, infomask2, header_length) = unsafe {
            ((*tuple.t_data).t_infomask, (*tuple.t_data).t_infomask2, (*tuple.t_data).t_hoff)
        };
        let leading_not_null = if u32::from(infomask) & pg_sys::HEAP_HASNULL == 0 {
            u32::MAX
        } else {
            // SAFETY: with that flag, a bitmap follows the header. A set bit means "not NULL".
            let first_byte = unsafe { (&raw const (*tuple.t_data).t_bits).cast::<u8>().read() };
            first_byte.trailing_ones().min(COLUMNS_IN_FIRST_BYTE)
        };
        // A tuple that is older than an ADD COLUMN has fewer columns than its table.
        let stored_columns = u32::from(infomask2) & pg_sys::HEAP_NATTS_MASK;
        if stored_columns.min(leading_not_null) < self.number as u32 {
            return None;
        }
        // SAFETY: the tuple has this column and no NULL up to it, so the value begins at `offset`
        // in its data. `TupleLayout::new` has checked the type, and the tuple stays pinned for
        // `'r`.
        unsafe {
            let start = tuple.t_data.cast::<u8>().add(usize::from(header_length) + offset);
            Some(ColumnValue::at(start, self.column_type))
        }
    }

    /// PostgreSQL's `slot_getattr`.
    fn read_from_slot(&self, row: TableRow<'_>) -> Option<Datum> {
        let (slot, position) = (row.as_ptr(), self.number as usize - 1);
        // SAFETY: the slot holds a row, and `TupleLayout::new` has checked that it has this column.
        unsafe {
            if (*slot).tts_nvalid < self.number {
                pg_sys::slot_getsomeattrs_int(slot, self.number.into());
            }
        }
        // SAFETY: both arrays are now filled up to this column.
        let (is_null, datum) =
            unsafe { (*(*slot).tts_isnull.add(position), *(*slot).tts_values.add(position)) };
        (!is_null).then_some(datum)
    }
}
