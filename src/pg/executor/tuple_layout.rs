//! Reading chosen columns of a table's rows: in place if they are heap tuples, and else through the slot.

use std::marker::PhantomData;

use pgrx::PgTupleDesc;
use pgrx::pg_sys::{self, Datum, FormData_pg_attribute};

use super::heap_tuple::{HeapColumn, HeapTuple};
use super::scan_node::ScanNode;
use super::slot::TableRow;
use crate::pg::key_type::{ColumnType, KeyType};
use crate::pg::value::ColumnValue;

/// Where the chosen columns are in the rows of one node's table.
pub struct TupleLayout<'q>(Vec<ColumnLayout>, PhantomData<ScanNode<'q>>);

struct ColumnLayout {
    number: i16,
    column_type: ColumnType,
    /// None if the table's rows are not heap tuples.
    in_heap: Option<HeapColumn>,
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
        let columns = columns.map(|(number, column_type)| {
            let position = (number as usize).wrapping_sub(1);
            let column = descriptor.get(position);
            assert!(
                column.is_some_and(|column| is_stored_as(column, column_type)),
                "a column does not have the expected type"
            );
            let in_heap = is_heap.then(|| HeapColumn::new(&descriptor, position));
            ColumnLayout { number, column_type, in_heap }
        });
        Self(columns.collect(), PhantomData)
    }

    /// The value of the column at that position among the chosen ones, or None for NULL.
    #[inline(always)]
    pub fn value<'r>(&self, row: TableRow<'r>, position: usize) -> Option<ColumnValue<'r>> {
        let column = self.0.get(position)?;
        if let Some(in_heap) = &column.in_heap {
            // SAFETY: with `in_heap`, the table's slots are heap slots. The `tuple` of such a slot is
            // null while it holds a virtual row.
            let tuple =
                unsafe { (*row.as_ptr().cast::<pg_sys::HeapTupleTableSlot>()).tuple.as_ref() };
            if let Some(tuple) = tuple {
                // SAFETY: `new` has checked the type, and the slot keeps the tuple pinned for `'r`.
                return unsafe { in_heap.value(HeapTuple::new(tuple.t_data), column.column_type) };
            }
        }
        let datum = column.read_from_slot(row)?;
        // SAFETY: `new` has checked the type, and the slot keeps the row for `'r`.
        Some(unsafe { ColumnValue::new(datum, column.column_type) })
    }

    /// The way to the column at that position in a heap tuple, and the type that it is stored as.
    #[inline(always)]
    pub(super) fn in_heap(&self, position: usize) -> Option<(&HeapColumn, ColumnType)> {
        let column = self.0.get(position)?;
        Some((column.in_heap.as_ref()?, column.column_type))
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

impl ColumnLayout {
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
