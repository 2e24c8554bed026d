//! Child tables: comments, order lines and join tables, whose rows have no rights of their own.
//!
//! A right on such a row is a right on its parent, which may be of any model or a child itself.
//! [`rules`] says which. The search, the filter and the reports all apply those rules.

pub mod answers;
pub mod binding;
pub(super) mod filter;
pub mod rules;
pub(super) mod search;
pub(super) mod writes;

use super::Features;
use crate::model::Column;

pub(super) const FEATURES: Features = Features {
    uses_column,
    rows_inherit: false,
    rows_link_under_rows: false,
    rows_go_in_collections: false,
    has_public_columns: false,
    needs_system_right: false,
    has_several_conditions: true,
};

fn uses_column(column: Column) -> bool {
    matches!(column, Column::Key | Column::Author | Column::ForeignKey(_) | Column::Referenced(_))
}
