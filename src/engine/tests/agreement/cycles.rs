//! The one case in which a filter may differ from the search: a row that is not stored yet with its
//! new parent, and that this parent would make its own ancestor. See [`crate::engine::filter`].

use crate::engine::filter::{RowFilter, Verdict};
use crate::engine::tests::prelude::*;
use crate::engine::{Facts, inherit};

/// Whether a stored row is given another parent column, and is then among its own ancestors.
pub fn is_moved_within_a_cycle(world: &World, row: &Row) -> bool {
    let itself = row.reference();
    if world.row(&itself).is_none_or(|stored| stored.parent == row.parent) {
        return false;
    }
    let below = inherit::row_subtree(world, &itself);
    let parents = inherit::parents(world, &itself, row.parent(), row.table.model);
    parents.iter().any(|parent| below.contains(parent))
}

/// For such a row, a filter denies nothing that the search allows. And it allows only what the
/// search allows under the new parent or under the stored one.
pub fn is_within_bounds(
    world: &World,
    filter: &RowFilter,
    row: &Row,
    holds: impl Fn(Row) -> bool,
) -> bool {
    let unmoved =
        Row { parent: world.row(&row.reference()).unwrap().parent.clone(), ..row.clone() };
    match filter.verdict(&row) {
        Verdict::Allow => holds(row.clone()) || holds(unmoved),
        Verdict::Deny => !holds(row.clone()),
        Verdict::Undecided => true,
    }
}
