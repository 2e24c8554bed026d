//! The `gated` model, after DataGerry: a user needs a system right for the operation, and must also
//! be listed in the ACL of the row's objecttype if that ACL is activated. Rows have no ACL.

pub(super) mod entries;
pub(super) mod filter;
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
    needs_system_right: true,
    has_several_conditions: true,
};

fn uses_column(column: Column) -> bool {
    match column {
        Column::Key | Column::Type | Column::Referenced(_) => true,
        Column::Pool
        | Column::Owner
        | Column::OwnerGroup
        | Column::Tags
        | Column::Tag(_)
        | Column::User(_)
        | Column::Parent
        | Column::Visibility
        | Column::Refers(_)
        | Column::Author
        | Column::ForeignKey(_) => false,
    }
}
