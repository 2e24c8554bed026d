//! The strategies by which the custom scan can read a table. Those that read have a file in [`super::scan`].

use std::rc::Rc;

use serde::{Deserialize, Serialize};

use crate::engine::filter::RowFilter;

/// Any one plan has either the first strategy or the second: see
/// [`super::private_data::PrivateData::default_strategy`].
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub enum ScanStrategy {
    /// Run the index scan or bitmap scan that PostgreSQL planned, and check each row.
    PlannedScan,
    /// PostgreSQL planned a sequential scan. Read the whole table, and check each row.
    FilteredSeqScan,
    /// Look the filter's values up in the indexes of the bound columns, and check the rows found.
    IndexScan,
    /// Look up only values that give the right by themselves, and check nothing.
    UncheckedScan,
    /// Read nothing, since the filter shows that no row can pass.
    NoRows,
    /// For a bare `count(*)`: count the rows that one column's value allows in that column's index
    /// alone, and find the other rows by the index scan.
    IndexOnlyCount(CountMethod),
}

/// How an index-only count reads its index.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct CountMethod {
    pub index: CountIndex,
    /// Whether to read ranges of the index and skip the entries of other values, rather than look
    /// each value up.
    pub reads_ranges: bool,
}

/// A btree that begins with a bound column.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct CountIndex {
    /// The column's position among the bound columns.
    pub position: usize,
    /// The index's OID.
    pub id: u32,
}

/// The strategy for one execution, with the filter that it was chosen for.
#[derive(Clone)]
pub struct Choice {
    pub filter: Rc<RowFilter>,
    pub strategy: ScanStrategy,
    /// False if the strategy is cheaper without parallel workers.
    pub wants_workers: bool,
}
