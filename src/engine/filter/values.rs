//! How a filter reads a row, and what it says of it.

use crate::model::{KeyView, RowSet};

/// The bound values of a row. A column is named by its position among the table's bound columns.
/// The values are as they are stored, without the columns' prefixes.
pub trait RowValues<'a> {
    /// None for NULL, and for an array.
    fn get(&self, position: usize) -> Option<KeyView<'a>>;
    /// Unlike [`Self::get`], this tells NULL from a value that has no key.
    fn is_null(&self, position: usize) -> bool;
    /// Visits the items of an array.
    fn each_item(&self, position: usize, visit: impl FnMut(KeyView<'a>));
}

/// The same for a batch of rows. Each method reads one column, in the rows that it is given.
pub trait RowBatch {
    /// Visits each row's number and value, unless [`RowValues::get`] would have none.
    fn each_value(&self, position: usize, rows: RowSet, visit: impl FnMut(usize, KeyView<'_>));
    /// Visits the items of each row's array.
    fn each_item(&self, position: usize, rows: RowSet, visit: impl FnMut(usize, KeyView<'_>));
    fn not_null(&self, position: usize, rows: RowSet) -> RowSet;

    /// The rows that have a value which passes `test`.
    #[inline(always)]
    fn rows_with_value(
        &self,
        position: usize,
        rows: RowSet,
        test: impl Fn(KeyView<'_>) -> bool,
    ) -> RowSet {
        let mut found = RowSet::EMPTY;
        self.each_value(
            position,
            rows,
            #[inline(always)]
            |row, value| found.add_if(row, test(value)),
        );
        found
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Verdict {
    Allow,
    Deny,
    /// The caller must search for the row's grant paths.
    Undecided,
}
