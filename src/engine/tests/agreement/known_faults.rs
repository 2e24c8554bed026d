//! Where a filter allows a row that the search denies. The property tests leave these cases out.

use crate::engine::filter::{Limits, Verdict};
use crate::engine::tests::prelude::*;
use crate::engine::{Facts, inherit, models};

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

#[track_caller]
fn assert_neither_lets_mari_read(world: &World, row: Row) {
    assert!(!world.can_on("mari", "read", &row.clone().into()));
    let mari = world.user("mari");
    let filter = models::filter::compile(world, &mari, "read", &row.table, Limits::NONE).unwrap();
    assert_ne!(filter.verdict(&&row), Verdict::Allow);
}

/// The filter lists folder 3 as a parent that gives the right, because of what folder 3 inherits
/// through the stored parent of folder 2. The search sees that the new value ends that inheritance.
#[test]
#[ignore = "known fault"]
fn a_row_that_is_moved_below_itself_gains_nothing_from_its_old_parent() {
    let mut world = World::default();
    world.protect("folders", Model::Levels, &[]).parent_table("folders");
    world.insert("folders:1");
    world.insert("folders:2").under("1");
    world.insert("folders:3").under("2");
    world.grant("owner", "folders:1", "user:mari");
    assert_neither_lets_mari_read(&world, world.stored_row("folders:2").under("3"));
}

/// `rights.protect` refuses such a parent table, and the search ignores it. The filter does not.
#[test]
#[ignore = "known fault"]
fn a_row_gains_nothing_from_a_parent_table_of_another_model() {
    let mut world = World::default();
    world.protect("albums", Model::Realms, &[]);
    world.protect("folders", Model::Levels, &[]).parent_table("albums");
    world.protect("notes", Model::Realms, &[]).parent_table("folders");
    world.insert("albums:1");
    world.insert("folders:1").under("1");
    world.insert("notes:1").under("1");
    world.grant("read", "albums:1", "user:mari");
    assert_neither_lets_mari_read(&world, world.stored_row("notes:1"));
}
