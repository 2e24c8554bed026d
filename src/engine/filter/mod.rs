//! Filters: one user's right on one table, compiled into sets of column values.
//!
//! Searching upward from each row is too slow for a query over many rows. So the user's entries are
//! followed downward once, into sets such as "these pools, this owner, these keys". A row is then
//! checked with a lookup or two, and the planner can use the sets as the keys of an index scan.
//!
//! Some answers depend on more than the row's own columns, as backing does. For those rows the
//! filter says [`Verdict::Undecided`], and the caller runs the search. So a filter may leave any row
//! undecided, but where it says yes or no, the search must say the same.
//!
//! [`super::models::filter::compile`] makes a filter. Each model says which sets to fill, using the
//! steps in `FilterBuilder`.

mod batch;
mod budget;
mod builder;
mod child_sets;
mod condition;
mod flags;
mod intersect;
mod keymap;
mod propagate;
mod row_filter;
mod source;
mod uuid_table;
mod values;

pub use self::budget::{Budget, Limits};
pub(super) use self::builder::{FilterBuilder, PassesDown};
pub(super) use self::child_sets::{ChildSets, ForeignKeySet, IF_AUTHOR};
pub(super) use self::flags::{ALLOW, UNDECIDED};
pub use self::keymap::KeyMap;
pub use self::row_filter::{ColumnSet, Part, RowFilter};
pub use self::source::{Candidate, FilterSource};
pub use self::values::{RowBatch, RowValues, Verdict};
