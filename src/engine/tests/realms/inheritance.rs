//! What passes down pools, collections and parent rows.

use super::office;
use crate::engine::tests::prelude::*;

#[test]
fn an_entry_on_a_pool_passes_down_and_never_up() {
    let mut world = office();
    world.grant("read", "pool:hr", "user:alice");
    assert_eq!(world.rows_for("alice", "read", "photos"), "3 4");
}

#[test]
fn a_private_pool_cuts_off_itself_and_all_below_it() {
    let mut world = office();
    world.grant("read", "pool:office", "user:alice");
    assert_eq!(world.rows_for("alice", "read", "photos"), "1 2");
}

#[test]
fn a_sticky_entry_passes_any_number_of_private_pools() {
    let mut world = office();
    world.alter("pool:payroll").private();
    world.grant("read", "pool:office", "user:alice").sticky();
    world.grant("read", "pool:hr", "user:bob");
    assert_eq!(world.rows_for("alice", "read", "photos"), "1 2 3 4");
    assert_eq!(world.rows_for("bob", "read", "photos"), "3");
}

#[test]
fn a_sticky_entry_takes_no_other_entry_with_it() {
    let mut world = office();
    world.grant("read", "pool:office", "user:alice").sticky();
    world.grant("write", "pool:office", "user:alice");
    assert_eq!(world.rights_of("alice", "photos:3"), "read");
}

#[test]
fn an_entry_on_the_root_covers_all_pools_but_the_private_ones() {
    let mut world = office();
    world.grant("read", "pool:/", "user:alice");
    assert_eq!(world.rows_for("alice", "read", "photos"), "1 2");
    assert_eq!(world.rows_for("alice", "read", "notes"), "");
}

#[test]
fn a_moved_pool_inherits_from_its_new_parent_at_once() {
    let mut world = office();
    world.grant("read", "pool:hr", "user:alice");
    world.grant("read", "pool:press", "user:bob");
    world.alter("pool:payroll").under("pool:press");
    assert!(!world.can("alice", "read", "photos:4"));
    assert!(world.can("bob", "read", "photos:4"));
}

#[test]
fn rights_on_a_pool_itself_are_inherited_alike() {
    let mut world = office();
    world.grant("bag_read", "pool:office", "user:alice");
    assert!(world.can("alice", "bag_read", "pool:press"));
    assert!(!world.can("alice", "bag_read", "pool:hr"));
}

#[test]
fn collections_inherit_as_pools_do() {
    let mut world = office();
    world.create("collection:all");
    world.create("collection:open").under("collection:all");
    world.create("collection:closed").under("collection:all").private();
    world.link("collection:open", "photos:1");
    world.link("collection:closed", "photos:2");
    world.grant("read", "collection:all", "user:alice");
    world.grant("read", "collection:all", "user:bob").sticky();
    assert_eq!(world.rows_for("alice", "read", "photos"), "1");
    assert_eq!(world.rows_for("bob", "read", "photos"), "1 2");
}

/// The photos in a chain, with 1 at the top and 4 at the bottom.
fn chain_of_photos() -> World {
    let mut world = office();
    world.update("photos:2").under("1");
    world.update("photos:3").under("2");
    world.update("photos:4").under("3");
    world
}

#[test]
fn an_entry_on_a_row_passes_to_the_rows_below_it_in_any_table() {
    let mut world = chain_of_photos();
    world.update("notes:1").under("4");
    world.grant("read", "photos:2", "user:alice");
    assert_eq!(world.rows_for("alice", "read", "photos"), "2 3 4");
    assert_eq!(world.rows_for("alice", "read", "notes"), "1");
}

#[test]
fn an_entry_passes_through_a_table_in_which_the_user_has_no_entry() {
    let mut world = office();
    world.protect("replies", Model::Realms, &[]).parent_table("notes");
    world.update("notes:1").under("1");
    world.insert("replies:1").under("1");
    world.insert("replies:2").under("2");
    world.grant("read", "photos:1", "user:alice");
    assert_eq!(world.rows_for("alice", "read", "replies"), "1");
}

#[test]
fn a_private_row_takes_only_sticky_entries_and_its_own() {
    let mut world = chain_of_photos();
    world.alter("photos:3").private();
    world.grant("read", "photos:1", "user:alice");
    world.grant("read", "photos:1", "user:bob").sticky();
    world.grant("read", "photos:3", "user:carla");
    assert_eq!(world.rows_for("alice", "read", "photos"), "1 2");
    assert_eq!(world.rows_for("bob", "read", "photos"), "1 2 3 4");
    assert_eq!(world.rows_for("carla", "read", "photos"), "3 4");
}

#[test]
fn a_private_row_still_gains_from_its_pool() {
    let mut world = chain_of_photos();
    world.alter("photos:2").private();
    world.grant("read", "pool:press", "user:alice");
    assert_eq!(world.rows_for("alice", "read", "photos"), "2");
}

#[test]
fn a_child_gets_nothing_from_its_parents_pool_tags_owner_or_collections() {
    let mut world = office();
    world.update("photos:1").tagged("draft").owned_by("owen");
    world.update("notes:1").under("1");
    world.create("collection:best");
    world.link("collection:best", "photos:1");
    world.grant("read", "pool:office", "user:paula");
    world.grant("read", "tag:draft", "user:tom");
    world.grant("read", "collection:best", "user:carla");
    for user in ["paula", "tom", "owen", "carla"] {
        assert!(world.can(user, "read", "photos:1"));
        assert!(!world.can(user, "read", "notes:1"));
    }
}

#[test]
fn a_cycle_of_rows_passes_on_its_entries_and_nothing_more() {
    let mut world = chain_of_photos();
    world.update("photos:1").under("3");
    world.grant("read", "photos:2", "user:alice");
    world.grant("read", "photos:4", "user:bob");
    assert_eq!(world.rows_for("alice", "read", "photos"), "1 2 3 4");
    assert_eq!(world.rows_for("bob", "read", "photos"), "4");
}

#[test]
fn a_cycle_of_pools_that_was_stored_by_hand_does_not_hang_a_check() {
    let mut world = office();
    world.alter("pool:office").under("pool:press");
    world.grant("read", "pool:press", "user:alice");
    assert!(world.can("alice", "read", "photos:1"));
    assert!(!world.can("bob", "read", "photos:1"));
}

#[test]
fn nothing_passes_between_rows_of_different_models() {
    let mut world = office();
    world.protect("folders", Model::Levels, &[]).parent_table("photos");
    world.insert("folders:1").under("1");
    world.grant("read", "photos:1", "user:alice");
    assert!(!world.can("alice", "read", "folders:1"));
}
