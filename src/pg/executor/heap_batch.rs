//! Reading one column in many tuples of a heap page, before any of them is put in a slot.

use std::marker::PhantomData;

use pgrx::pg_sys;

use super::heap_page::PageRows;
use super::heap_tuple::{HeapColumn, HeapTuple};
use super::scan_node::{RowMemory, ScanNode};
use super::tuple_layout::TupleLayout;
use crate::model::{KeyView, RowSet};
use crate::pg::key_type::{ColumnType, KeyType};
use crate::pg::value::ColumnValue;

/// Up to [`RowSet::CAPACITY`] visible rows of the table of the node with the lifetime `'q`. A column is
/// named by its position in a [`TupleLayout`].
pub struct HeapBatch<'q> {
    headers: [*mut pg_sys::HeapTupleHeaderData; RowSet::CAPACITY],
    rows: RowSet,
    memory: RowMemory,
    node: PhantomData<ScanNode<'q>>,
}

impl<'q> HeapBatch<'q> {
    /// # Safety
    /// The page stays pinned, and `memory` stays the current context, for as long as the result is used.
    #[inline(always)]
    pub(super) unsafe fn new(page: PageRows, memory: RowMemory) -> Self {
        let mut headers = [std::ptr::null_mut(); RowSet::CAPACITY];
        for (row, header) in headers.iter_mut().enumerate().take(page.count()) {
            // SAFETY: `row` is below the count.
            *header = unsafe { page.header(row) };
        }
        Self { headers, rows: RowSet::first(page.count()), memory, node: PhantomData }
    }

    pub fn rows(&self) -> RowSet {
        self.rows
    }

    /// Visits the key in that column of each of `rows`, if it has one.
    #[inline(always)]
    pub fn each_key(
        &self,
        layout: &TupleLayout<'q>,
        position: usize,
        rows: RowSet,
        mut visit: impl FnMut(usize, KeyView<'_>),
    ) {
        let Some((column, column_type)) = layout.in_heap(position) else { return };
        // Each of the usual types gets a loop of its own, in which the compiler knows the type.
        macro_rules! each_of {
            ($column_type:expr) => {
                self.each(
                    column,
                    $column_type,
                    rows,
                    #[inline(always)]
                    |row, value| {
                        if let Some(key) = value.key() {
                            visit(row, key);
                        }
                    },
                )
            };
        }
        match column_type.key {
            _ if column_type.array => {}
            key @ KeyType::Int4 => each_of!(ColumnType { key, array: false }),
            key @ KeyType::Int8 => each_of!(ColumnType { key, array: false }),
            key @ KeyType::Uuid => each_of!(ColumnType { key, array: false }),
            _ => each_of!(column_type),
        }
    }

    /// Visits the items of the array in that column of each of `rows`.
    #[inline(always)]
    pub fn each_item(
        &self,
        layout: &TupleLayout<'q>,
        position: usize,
        rows: RowSet,
        mut visit: impl FnMut(usize, KeyView<'_>),
    ) {
        if let Some((column, column_type)) = layout.in_heap(position) {
            self.each(column, column_type, rows, |row, array| array.each_item(|it| visit(row, it)));
        }
    }

    /// Those of `rows` that have a value in that column.
    pub fn not_null(&self, layout: &TupleLayout<'q>, position: usize, rows: RowSet) -> RowSet {
        let mut found = RowSet::EMPTY;
        if let Some((column, column_type)) = layout.in_heap(position) {
            self.each(column, column_type, rows, |row, _| found.add_if(row, true));
        }
        found
    }

    /// Visits the values that are not NULL. `column_type` is the one that the layout has for `column`.
    #[inline(always)]
    fn each(
        &self,
        column: &HeapColumn,
        column_type: ColumnType,
        rows: RowSet,
        mut visit: impl FnMut(usize, ColumnValue<'_>),
    ) {
        let may_allocate = column_type.array || column_type.key.is_textual();
        for row in (rows & self.rows).iter() {
            let Some(&header) = self.headers.get(row) else { continue };
            // SAFETY: the row is one of the batch, so its tuple is pinned. The layout is of the same
            // node, and has checked the type. `visit` cannot keep the value.
            if let Some(value) = unsafe { column.value(HeapTuple::new(header), column_type) } {
                visit(row, value);
            }
            if may_allocate {
                // SAFETY: only the value that was just visited can have been unpacked there.
                unsafe { self.memory.reset() };
            }
        }
    }
}
