//! Reading the bound columns of a table's tuples, as cheaply as their layout allows.

use pgrx::PgTupleDesc;
use pgrx::pg_sys::{self, Datum};

use crate::engine::filter::RowValues;
use crate::pg::key_type::ColumnType;
use crate::pg::value::ColumnValue;
use crate::store::binding::BoundValues;
use crate::store::registry::BoundRelation;

/// The most columns whose NULL bits are in the first byte of a tuple's bitmap.
const FIRST_BYTE: i16 = 8;

struct Place {
    number: i16,
    shape: ColumnType,
    /// Where its value is in a tuple that has no NULL up to it, if all columns before it have a fixed size.
    offset: Option<usize>,
}

pub struct Layout(Vec<Place>);

impl Layout {
    /// # Safety
    /// `slot` is one for the tuples of `bound_relation`.
    pub unsafe fn new(bound_relation: &BoundRelation, slot: &pg_sys::TupleTableSlot) -> Self {
        // SAFETY: by the caller's promise.
        let columns = unsafe { PgTupleDesc::from_pg_unchecked(slot.tts_tupleDescriptor) };
        let mut end =
            std::ptr::eq(slot.tts_ops, &raw const pg_sys::TTSOpsBufferHeapTuple).then_some(0usize);
        let offset = |column: &pg_sys::FormData_pg_attribute| {
            let alignment = match column.attalign as u8 {
                pg_sys::TYPALIGN_DOUBLE => pg_sys::ALIGNOF_DOUBLE,
                pg_sys::TYPALIGN_INT => pg_sys::ALIGNOF_INT,
                pg_sys::TYPALIGN_SHORT => pg_sys::ALIGNOF_SHORT,
                _ => 1,
            };
            let start = end.map(|end| end.next_multiple_of(alignment as usize));
            // A value of variable length is padded only if it has a long header.
            let known = start.filter(|_| column.attlen > 0 || start == end);
            end = start
                .zip(usize::try_from(column.attlen).ok())
                .map(|(start, length)| start + length);
            known
        };
        let offsets: Vec<Option<usize>> = columns.iter().map(offset).collect();
        let position = |(&number, &shape): (&i16, &ColumnType)| Place {
            number,
            shape,
            offset: offsets.get(number as usize - 1).copied().flatten(),
        };
        Self(
            bound_relation
                .numbers
                .iter()
                .zip(&bound_relation.binding.shapes)
                .map(position)
                .collect(),
        )
    }

    /// # Safety
    /// `slot` is like the one that the layout was made for, and stays filled for `'a`.
    #[inline(always)]
    pub unsafe fn values<'a>(&'a self, slot: *mut pg_sys::TupleTableSlot) -> impl RowValues<'a> {
        BoundValues(
            #[inline(always)]
            move |position: usize| {
                let position = self.0.get(position)?;
                // SAFETY: by the caller's promise.
                unsafe {
                    position
                        .in_tuple(slot)
                        .or_else(|| Some(ColumnValue::new(position.in_slot(slot)?, position.shape)))
                }
            },
        )
    }
}

impl Place {
    /// The value, if it can be read where it lies.
    #[inline(always)]
    unsafe fn in_tuple<'a>(&self, slot: *mut pg_sys::TupleTableSlot) -> Option<ColumnValue<'a>> {
        let offset = self.offset?;
        // SAFETY: there are offsets only for heap slots. The tuple has the column and no NULL up to it.
        unsafe {
            let header = (*slot.cast::<pg_sys::HeapTupleTableSlot>()).tuple.as_ref()?.t_data;
            let has_nulls = u32::from((*header).t_infomask) & pg_sys::HEAP_HASNULL != 0;
            let present = || {
                if has_nulls {
                    (*(*header).t_bits.as_ptr()).trailing_ones().min(FIRST_BYTE as u32)
                } else {
                    u32::MAX
                }
            };
            if (u32::from((*header).t_infomask2) & pg_sys::HEAP_NATTS_MASK).min(present())
                < self.number as u32
            {
                return None;
            }
            Some(ColumnValue::at(
                header.cast::<u8>().add(usize::from((*header).t_hoff) + offset),
                self.shape,
            ))
        }
    }

    unsafe fn in_slot(&self, slot: *mut pg_sys::TupleTableSlot) -> Option<Datum> {
        // SAFETY: the slot is filled, and has that column.
        unsafe {
            if (*slot).tts_nvalid < self.number {
                pg_sys::slot_getsomeattrs_int(slot, self.number.into());
            }
            let position = self.number as usize - 1;
            (!*(*slot).tts_isnull.add(position)).then(|| *(*slot).tts_values.add(position))
        }
    }
}
