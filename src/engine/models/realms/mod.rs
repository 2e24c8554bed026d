//! The `realms` model, after easydb: a row gains rights from its owner, its user columns, its pool or
//! objecttype, its tags, its own ACL, its parents and its collections.
//!
//! It also governs everything that belongs to no table: pools, collections, users, groups, tags and
//! the system.

mod backing;
pub mod binding;
pub mod contributed;
pub mod create_in;
mod direct;
pub(super) mod entries;
pub(super) mod filter;
pub mod guarded_tags;
pub mod own_pool;
pub mod remedies;
pub mod removal;
pub mod rights;
pub(super) mod search;
pub mod shares;
mod user_columns;
pub(super) mod writes;

use super::Features;
use crate::model::Column;

pub(super) const FEATURES: Features = Features {
    uses_column,
    rows_inherit: true,
    rows_link_under_rows: false,
    rows_go_in_collections: true,
    has_public_columns: false,
    needs_system_right: false,
    has_several_conditions: false,
};

fn uses_column(column: Column) -> bool {
    match column {
        Column::Key
        | Column::Type
        | Column::Parent
        | Column::Pool
        | Column::Owner
        | Column::OwnerGroup
        | Column::Tags
        | Column::Tag(_)
        | Column::User(_)
        | Column::Referenced(_) => true,
        Column::Visibility | Column::Refers(_) | Column::Author | Column::ForeignKey(_) => false,
    }
}
