//! What owners hold without an entry.

use super::office;
use crate::engine::tests::prelude::*;

#[test]
fn the_owner_of_a_row_holds_read_write_and_delete_grantably_and_acl() {
    let mut world = office();
    world.update("photos:3").owned_by("alice");
    let grantably = json!({"_grantable": true});
    assert_eq!(
        world.effective("alice", "photos:3"),
        json!({"read": grantably, "write": grantably, "delete": grantably, "acl": {}})
    );
    assert_eq!(world.rights_of("bob", "photos:3"), "");
}

#[test]
fn each_user_in_the_owning_group_is_an_owner() {
    let mut world = office();
    world.link("group:staff", "group:press");
    world.link("group:press", "user:alice");
    world.update("photos:1").with(Column::OwnerGroup, "staff");
    assert_eq!(world.rights_of("alice", "photos:1"), "acl delete read write");
    assert_eq!(world.rights_of("bob", "photos:1"), "");
}

#[test]
fn the_owner_column_names_a_user_and_the_owner_group_column_a_group() {
    let mut world = office();
    world.link("group:staff", "user:alice");
    world.update("photos:1").owned_by("staff").with(Column::OwnerGroup, "alice");
    assert_eq!(world.rights_of("alice", "photos:1"), "");
}

#[test]
fn the_owner_of_a_collection_manages_it_but_holds_nothing_on_its_rows() {
    let mut world = office();
    world.create("collection:best").owned_by("alice");
    world.link("collection:best", "photos:1");
    assert_eq!(
        world.rights_of("alice", "collection:best"),
        "bag_acl bag_create bag_delete bag_read bag_write link unlink"
    );
    assert_eq!(world.rights_of("alice", "photos:1"), "");
}

#[test]
fn owning_a_collection_gives_nothing_on_another_users_collection_below_it() {
    let mut world = office();
    world.create("collection:best").owned_by("alice");
    world.create("collection:bobs").under("collection:best").owned_by("bob");
    assert_eq!(world.rights_of("alice", "collection:bobs"), "");
}

#[test]
fn the_owner_of_a_user_holds_read_write_and_delete() {
    let mut world = World::default();
    world.create("user:guest").owned_by("alice");
    assert_eq!(world.rights_of("alice", "user:guest"), "delete read write");
    assert_eq!(world.rights_of("guest", "user:guest"), "");
}

#[test]
fn the_owner_of_a_group_holds_three_bag_rights_and_nothing_on_its_users() {
    let mut world = World::default();
    world.create("group:club").owned_by("alice");
    world.link("group:club", "user:bob");
    assert_eq!(world.rights_of("alice", "group:club"), "bag_delete bag_read bag_write");
    assert_eq!(world.rights_of("alice", "user:bob"), "");
}
