//! The `levels` model, after Entu: the levels `viewer`, `expander`, `editor` and `owner` pass down a
//! graph of rows, in which a row may have several parents.
//!
//! A row also gains from the ACL of its objecttype, from its visibility, and, if the system's
//! setting `viewer_on_referred` is on, from the rows that refer to it.

pub(super) mod entries;
pub(super) mod filter;
pub mod parents;
mod propagation;
pub(super) mod search;
pub mod visibility;
pub mod writes;

use super::Features;
use crate::model::Column;

pub const VIEWER: &str = "viewer";
/// The level that lets a user put rows under a row.
pub const EXPANDER: &str = "expander";
pub const OWNER: &str = "owner";
/// The right to see a row's public columns.
pub const VIEW_PUBLIC: &str = "view_public";

pub(super) const FEATURES: Features = Features {
    uses_column,
    rows_inherit: true,
    rows_link_under_rows: true,
    rows_go_in_collections: false,
    has_public_columns: true,
    needs_system_right: false,
    has_several_conditions: false,
};

fn uses_column(column: Column) -> bool {
    match column {
        Column::Key
        | Column::Type
        | Column::Parent
        | Column::Visibility
        | Column::Refers(_)
        | Column::Referenced(_) => true,
        Column::Pool
        | Column::Owner
        | Column::OwnerGroup
        | Column::Tags
        | Column::Tag(_)
        | Column::User(_)
        | Column::Author
        | Column::ForeignKey(_) => false,
    }
}
