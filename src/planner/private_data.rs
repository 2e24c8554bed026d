//! What the planner leaves in a custom scan's plan node, for the choice of a strategy.
//!
//! PostgreSQL copies plans and sends them to parallel workers, so this is stored as JSON text. It
//! says nothing about any user.

use std::ffi::CString;

use serde::{Deserialize, Serialize};

use super::strategy::{CountIndex, ScanStrategy};
use crate::model::json;

/// The "planned path" is the one that PostgreSQL made, and that the custom scan has replaced.
#[derive(Debug, Default, Serialize, Deserialize)]
pub struct PrivateData {
    /// The position of the planned path among the scan's children. None if it is a sequential scan,
    /// which the custom scan does itself.
    pub planned_child: Option<usize>,
    /// The position of the index scan among the children. None if no bound column has an index.
    pub index_child: Option<usize>,
    /// The positions of the bound columns that the index scan can look up.
    pub indexed_columns: Vec<usize>,
    /// The indexes that an index-only count can use. Empty unless the query only counts rows.
    pub count_indexes: Vec<CountIndex>,
    pub table_rows: f64,
    /// The fraction of the table's pages in which every row is visible.
    pub all_visible_fraction: f64,
    /// The number of rows that the planned path reads if it runs to its end.
    pub planned_rows: f64,
    /// What reading one of those costs, in the unit of [`super::cost`].
    pub planned_row_cost: f64,
    /// The number of parallel workers that the planned path was to have.
    pub workers: u32,
    /// About how many rows the query wants, if the planned path can stop after those.
    pub wanted_rows: Option<f64>,
    /// The most rows that can be read from the scan, if that is certain.
    pub max_rows: Option<i64>,
    /// Whether the query reads no other table, and so needs workers only for this one.
    pub is_only_table: bool,
}

impl PrivateData {
    pub fn encode(&self) -> CString {
        CString::new(json::write(self).to_string()).unwrap_or_default()
    }

    /// Text that cannot be read gives the default, which leaves only the filtered sequential scan.
    pub fn decode(text: &[u8]) -> Self {
        serde_json::from_slice(text).unwrap_or_default()
    }

    /// The strategy that reads the rows as PostgreSQL planned. It needs no filter, and is right for
    /// every user.
    pub fn default_strategy(&self) -> ScanStrategy {
        match self.planned_child {
            Some(_) => ScanStrategy::PlannedScan,
            None => ScanStrategy::FilteredSeqScan,
        }
    }
}
