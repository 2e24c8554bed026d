//! What compiling a filter reads: the facts and, for a child table, the rows of other tables.

use std::rc::Rc;

use super::{Budget, Limits, RowFilter};
use crate::engine::{Facts, Principals};
use crate::flow::Flow;
use crate::model::{Column, KeyView, Row, Table};

/// A stored row that a filter does not deny.
pub enum Candidate<'a> {
    /// The filter allows it. These are its values in the columns that were asked for.
    Allowed(&'a [KeyView<'a>]),
    Undecided(Rc<Row>),
}

pub trait FilterSource {
    fn facts(&self) -> &dyn Facts;

    /// The filter of another table, from a cache or else newly compiled.
    fn filter(
        &self,
        user: &Principals,
        right: &str,
        table: &Table,
        limits: Limits,
    ) -> Option<Rc<RowFilter>>;

    /// Whether rows can be found by that column without reading the whole table.
    fn has_index(&self, table: &Table, column: Column) -> bool;

    /// Visits each stored row that the filter does not deny, at least once, and charges the budget for
    /// the reading. It may leave out the rows that are NULL in one of `columns`.
    ///
    /// As [`Facts::row_with`] does, it finds nothing unless the columns are sure to be unique together.
    fn candidates(
        &self,
        table: &Table,
        filter: &RowFilter,
        columns: &[Column],
        budget: &Budget,
        visit: &mut dyn FnMut(Candidate<'_>) -> Flow,
    ) -> Flow;
}
