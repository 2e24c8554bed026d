//! What code that serves all models needs to know about one of them.

use crate::model::Column;

/// Some flags turn on the rules of one model, and a new model that sets one gets those rules:
///
/// - `rows_link_under_rows`: links are authorized and checked as in `levels`.
/// - `rows_go_in_collections`: shares are backed as in `realms`.
/// - `needs_system_right`: `rights.explain` speaks of an activated ACL, as in `gated`.
pub struct Features {
    /// Whether `rights.protect` may bind such a column on a table of this model.
    pub uses_column: fn(Column) -> bool,
    /// Whether a row inherits entries from the rows above it, and so can be made private.
    pub rows_inherit: bool,
    /// Whether a row can be linked under other rows, beside the one that its parent column names.
    /// Only such rows can be the `default_parents` of an objecttype.
    pub rows_link_under_rows: bool,
    /// Whether a row can be linked into a collection, or created in one.
    pub rows_go_in_collections: bool,
    /// Whether a table can have public columns, which the view `<table>_public` shows.
    pub has_public_columns: bool,
    /// Whether a right takes a system right as well as an entry in the objecttype's ACL.
    pub needs_system_right: bool,
    /// Whether one user must meet several conditions to hold a right. In the other models, any one
    /// grant path is enough.
    pub has_several_conditions: bool,
}
