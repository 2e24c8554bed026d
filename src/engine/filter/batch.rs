//! Judging a batch of stored rows at once, column by column.
//!
//! It gives the verdicts of [`RowFilter::verdict`], several times faster. Each loop here reads one
//! column and looks in one set, so what depends on the column's type or the filter's shape is decided
//! outside it. No branch in it depends on whether a row is allowed, so the processor can wait for the
//! memory of many rows at the same time.

use super::flags::{self, ALLOW, ALLOW_SO_FAR, Flags, UNDECIDED};
use super::row_filter::Lookup;
use super::uuid_table::UuidTable;
use super::{ColumnSet, Part, RowBatch, RowFilter};
use crate::model::{Column, KeyView, RowSet, Verdicts};

/// A row with one of these needs no further lookup.
const SETTLING: Flags = ALLOW | ALLOW_SO_FAR;

/// The flags that the rows of a batch have been given so far.
struct RowFlags {
    by_row: [Flags; RowSet::CAPACITY],
    /// The rows that have [`ALLOW`]. Most rows have that or nothing.
    allowed: RowSet,
    /// The rows that have any other flag.
    flagged: RowSet,
}

impl RowFlags {
    fn new(rows: RowSet, for_all: Flags) -> Self {
        let all_if = |condition| if condition { rows } else { RowSet::EMPTY };
        Self {
            by_row: [for_all; RowSet::CAPACITY],
            allowed: all_if(for_all & ALLOW != 0),
            flagged: all_if(for_all & !ALLOW != 0),
        }
    }

    #[inline(always)]
    fn add(&mut self, row: usize, flags: Flags) {
        self.allowed.add_if(row, flags & ALLOW != 0);
        if flags & !ALLOW != 0 {
            self.flagged.add_if(row, true);
            if let Some(known) = self.by_row.get_mut(row) {
                *known |= flags;
            }
        }
    }

    /// Those of `rows` that have `flag`, which is not [`ALLOW`].
    fn having(&self, rows: RowSet, flag: Flags) -> RowSet {
        (rows & self.flagged).filter(|row| self.by_row.get(row).is_some_and(|it| it & flag != 0))
    }
}

impl RowFilter {
    /// The verdicts on `rows`, which are as they are stored, and whose keys are not NULL. A row that the
    /// `ChildSets` would decide stays undecided.
    pub fn verdicts(&self, batch: &impl RowBatch, rows: RowSet) -> Verdicts {
        let mut found = RowFlags::new(rows, self.for_all_rows);
        let mut open = if self.for_all_rows & SETTLING == 0 { rows } else { RowSet::EMPTY };
        for set in &self.column_sets {
            if open.is_empty() {
                break;
            }
            self.look_up(set, batch, open, &mut found);
            open = open - found.allowed;
            open = open - found.having(open, ALLOW_SO_FAR);
        }
        for (nth, condition) in self.conditions.iter().enumerate() {
            let candidates = found.having(open, flags::of_condition(nth).unwrap_or(0));
            open = open - condition.rows_that_meet(batch, candidates);
        }
        // A row that is no longer open has passed the filter's own sets.
        let mut own = Verdicts {
            allowed: rows - open - found.allowed,
            undecided: found.having(open, UNDECIDED),
        };
        for part in &self.parts {
            own = part.restrict(own, batch);
        }
        Verdicts { allowed: own.allowed | found.allowed, ..own }
    }

    fn look_up(&self, set: &ColumnSet, batch: &impl RowBatch, rows: RowSet, found: &mut RowFlags) {
        let (position, keys) = (set.position, &set.keys);
        match set.lookup {
            Lookup::Items => {
                batch.each_item(position, rows, |row, it| found.add(row, keys.get(it)))
            }
            Lookup::Value if set.column == Column::Parent && !self.private_rows.is_empty() => {
                let is_private = |key: KeyView<'_>| self.private_rows.get(key) != 0;
                let private = batch.rows_with_value(self.key_position, rows, is_private);
                for row in batch.rows_with_value(position, private, |it| keys.get(it) != 0).iter() {
                    found.add(row, UNDECIDED);
                }
                look_up_values(set, batch, rows - private, found);
            }
            Lookup::Value => look_up_values(set, batch, rows, found),
            Lookup::AnyValue(for_any) => {
                for row in batch.not_null(position, rows).iter() {
                    found.add(row, for_any);
                }
                look_up_values(set, batch, rows, found);
            }
        }
    }
}

#[inline(never)]
fn look_up_values(set: &ColumnSet, batch: &impl RowBatch, rows: RowSet, found: &mut RowFlags) {
    if let Some(table) = set.keys.uuid_table() {
        load_slots(table, batch, set.position, rows);
    }
    batch.each_value(
        set.position,
        rows,
        #[inline(always)]
        |row, value| found.add(row, set.keys.get(value)),
    );
}

/// Brings the slots in which the rows' values will be looked up into the processor's cache.
#[inline(never)]
fn load_slots(table: &UuidTable, batch: &impl RowBatch, position: usize, rows: RowSet) {
    let mut slot_numbers = [0; RowSet::CAPACITY];
    batch.each_value(
        position,
        rows,
        #[inline(always)]
        |row, value| {
            if let (KeyView::Uuid(bytes), Some(number)) = (value, slot_numbers.get_mut(row)) {
                *number = table.slot_of(u128::from_ne_bytes(bytes)).unwrap_or(0);
            }
        },
    );
    table.load(&slot_numbers);
}

impl Part {
    /// What is left of the verdicts if the rows must pass this part too.
    fn restrict(&self, so_far: Verdicts, batch: &impl RowBatch) -> Verdicts {
        let concerned = match &self.only_for {
            Some(condition) => condition.rows_that_meet(batch, so_far.not_denied()),
            None => so_far.not_denied(),
        };
        let own = match &self.filter {
            Some(filter) if !concerned.is_empty() => filter.verdicts(batch, concerned),
            _ => Verdicts::all_undecided(concerned),
        };
        let allowed = so_far.allowed - (concerned - own.allowed);
        let not_denied = so_far.not_denied() - (concerned - own.not_denied());
        Verdicts { allowed, undecided: not_denied - allowed }
    }
}
