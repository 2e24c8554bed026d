//! What the planner leaves in a custom scan's plan node, for the choice of a strategy.
//!
//! PostgreSQL copies plans and sends them to parallel workers, so this is stored as text. It
//! says nothing about any user.

use std::ffi::CString;

use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use super::strategy::{CountIndex, ScanStrategy};

/// The "planned path" is the one that PostgreSQL made, and that the custom scan has replaced.
#[derive(Debug, Default, Serialize, Deserialize)]
pub struct PrivateData {
    /// The position of the planned path among the scan's children. None if it is a sequential scan,
    /// which the custom scan does itself.
    pub planned_child: Option<usize>,
    /// The position of the index scan among the children. None if no bound column has an index.
    pub index_child: Option<usize>,
    pub unchecked_child: Option<UncheckedChild>,
    /// The position of the bound column that the query fixes. The plan node has its value.
    pub fixed_position: Option<usize>,
    /// Whether the check's right and username are constants, so that a rescan cannot change them.
    pub has_constant_arguments: bool,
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

/// The child that runs the unchecked scan. It looks up the fixed column's value if there is one, and
/// otherwise the filter's values.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct UncheckedChild {
    /// Its position among the children.
    pub child: usize,
    /// The position of the bound column that it looks up.
    pub position: usize,
    /// What it costs for each row that has one of the values, in the unit of [`super::cost`].
    pub row_cost: f64,
    /// The most rows that it reads for one value.
    pub rows_each: Option<i64>,
}

impl PrivateData {
    pub fn encode(&self) -> CString {
        encode(self)
    }

    /// Text that cannot be read gives the default, which leaves only the filtered sequential scan.
    pub fn decode(text: &[u8]) -> Self {
        decode(text).unwrap_or_default()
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

/// A value as text for a plan: two letters for each of its bytes. Each execution decodes it, and JSON
/// would take as long as a short scan.
pub fn encode(value: &impl Serialize) -> CString {
    let bytes = postcard::to_stdvec(value).unwrap_or_default();
    let letters = bytes.iter().flat_map(|byte| [b'a' + (byte >> 4), b'a' + (byte & 15)]);
    CString::new(letters.collect::<Vec<_>>()).unwrap_or_default()
}

pub fn decode<T: DeserializeOwned>(text: &[u8]) -> Option<T> {
    let byte = |[high, low]: &[u8; 2]| high.wrapping_sub(b'a') << 4 | low.wrapping_sub(b'a');
    postcard::from_bytes(&text.as_chunks().0.iter().map(byte).collect::<Vec<_>>()).ok()
}
