//! How a filter reads a row, and what it says of it.

use crate::model::KeyView;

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

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Verdict {
    Allow,
    Deny,
    /// The caller must search for the row's grant paths.
    Undecided,
}
