//! The index-only count: it does for a checked `count(*)` what PostgreSQL's index-only scan does
//! for an unchecked one.
//!
//! Some values of a bound column give the right by themselves, such as a pool whose rows the user
//! may all read. For each visible entry with such a value in the column's index, the scan returns a
//! row without columns, and neither fetches nor checks it.
//!
//! The user's other rows come from the index scan, which runs first. It does not look the counted
//! values up, but may still find a counted row through another column, such as its owner. Such rows
//! are skipped, or they would count twice.
//!
//! The counted values are sorted and cut into chunks. Each chunk is a task, which one process of a
//! parallel query takes.

use std::ops::Range;
use std::rc::Rc;

use super::parallel::{Task, Tasks};
use super::row_check::RowCheck;
use crate::engine::filter::{RowFilter, RowValues};
use crate::model::{Key, KeyView};
use crate::pg::executor::{
    ChildPlans, IndexOnlyScan, KeyLookup, ResultSlot, ScanNode, TableRow, Unguarded,
};
use crate::pg::key_type::KeyType;
use crate::planner::strategy::CountMethod;

const MAX_CHUNKS: usize = 128;

pub struct IndexOnlyCount<'q> {
    scan: IndexOnlyScan<'q>,
    lookup: KeyLookup,
    filter: Rc<RowFilter>,
    /// The position of the counted column among the bound columns.
    position: usize,
    /// The values that give the right by themselves, in ascending order.
    values: Vec<Key>,
    /// The positions in `values` of those in the present chunk that are still to be read.
    unread: Range<usize>,
}

impl<'q> IndexOnlyCount<'q> {
    /// `key_type` is the type of the counted column.
    pub fn open(
        node: ScanNode<'q>,
        filter: Rc<RowFilter>,
        method: CountMethod,
        key_type: KeyType,
    ) -> Self {
        let position = method.index.position;
        let mut values = Vec::new();
        if let Some(set) = filter.column_set(position) {
            let storable = set.allowing_keys().filter(|value| key_type.can_hold(*value));
            values.extend(storable.map(|value| value.to_key()));
        }
        values.sort_unstable();
        let lookup = if method.reads_ranges { KeyLookup::Range } else { KeyLookup::Equal };
        let scan = IndexOnlyScan::open(node, method.index.id.into(), key_type, lookup);
        Self { scan, lookup, filter, position, values, unread: 0..0 }
    }

    /// From the index scan's row `first` on, the first row that this count does not include. None
    /// when the index scan has no more.
    pub fn skip_counted_rows(
        &self,
        children: &mut ChildPlans<'q>,
        check: &RowCheck<'q>,
        first: ResultSlot<'q>,
    ) -> Option<ResultSlot<'q>> {
        let set = self.filter.column_set(self.position)?;
        let is_counted = |row: TableRow<'_>| {
            let _memory = check.bound_relation.binding.memory_for_row();
            check.values(row).get(self.position).is_some_and(|value| set.allows(value))
        };
        let mut slot = first;
        while !slot.is_end() {
            if children.with_table_row(is_counted) != Some(true) {
                return Some(slot);
            }
            slot = children.next_guarded();
        }
        None
    }

    /// Moves on to the chunk with that number. Past the last chunk, nothing is left to read.
    pub fn start_chunk(&mut self, number: usize) {
        let total = self.values.len();
        let length = total.div_ceil(MAX_CHUNKS);
        self.unread = (number * length).min(total)..((number + 1) * length).min(total);
    }

    /// Finds one more row to count. False when this process has counted all of its rows.
    #[inline(always)]
    pub fn next(&mut self, tasks: &mut Tasks<'q>, unguarded: &mut Unguarded) -> bool {
        loop {
            let (filter, position) = (&self.filter, self.position);
            let is_counted = |value: KeyView<'_>| {
                filter.column_set(position).is_some_and(|set| set.allows(value))
            };
            if self.scan.next(unguarded, is_counted) {
                return true;
            }
            if !unguarded.guarded(|| self.seek_unread(tasks)) {
                return false;
            }
        }
    }

    /// Has the index read at the next value of the chunk, or over the whole chunk as one range.
    /// Takes another chunk if this one is done. False if there is none.
    fn seek_unread(&mut self, tasks: &mut Tasks<'q>) -> bool {
        pgrx::check_for_interrupts!();
        if self.unread.is_empty() {
            // The index scan is the first task, and this process has already taken a task.
            let Task::CountChunk(number) = tasks.take() else { return false };
            self.start_chunk(number);
        }
        let Some(first) = self.unread.next() else { return false };
        let last = match self.lookup {
            KeyLookup::Equal => first,
            KeyLookup::Range => std::mem::take(&mut self.unread).next_back().unwrap_or(first),
        };
        let (Some(first), Some(last)) = (self.values.get(first), self.values.get(last)) else {
            return false;
        };
        self.scan.seek(first.view(), last.view());
        true
    }

    pub fn close(self) {
        self.scan.close();
    }
}
