//! Who may insert a row.

use super::office;
use crate::engine::tests::prelude::*;

/// Alice may create rows in `pool:office`. The row is a photo for that pool.
fn creator_and_photo() -> (World, Row) {
    let mut world = office();
    world.grant("create", "pool:office", "user:alice");
    let photo = world.new_row("photos:9").in_pool("office");
    (world, photo)
}

#[test]
fn an_insert_needs_create_on_the_rows_pool() {
    let (world, photo) = creator_and_photo();
    assert_eq!(may_insert(&world, "alice", photo.clone()), Ok(ByStoredRights));
    assert_lacks(may_insert(&world, "alice", photo.in_pool("hr")), "create", "pool:hr");
}

#[test]
fn without_a_pool_column_it_needs_create_on_the_objecttype() {
    let (mut world, _) = creator_and_photo();
    world.grant("create", "objecttype:notes", "user:bob");
    assert_ok(may_insert(&world, "bob", world.new_row("notes:9")));
    assert_lacks(
        may_insert(&world, "alice", world.new_row("notes:9")),
        "create",
        "objecttype:notes",
    );
}

#[test]
fn owning_the_new_row_does_not_stand_for_create() {
    let (world, photo) = creator_and_photo();
    assert_lacks(may_insert(&world, "bob", photo.owned_by("bob")), "create", "pool:office");
}

#[test]
fn an_insert_needs_write_on_the_parent_row() {
    let (mut world, photo) = creator_and_photo();
    world.grant("write", "photos:1", "user:alice");
    world.grant("read", "photos:2", "user:alice");
    assert_ok(may_insert(&world, "alice", photo.clone().under("1")));
    assert_lacks(may_insert(&world, "alice", photo.under("2")), "write", "photos:2");
}

#[test]
fn a_missing_parent_is_refused_as_a_hidden_one_is_except_to_an_administrator() {
    let (mut world, photo) = creator_and_photo();
    world.grant("system.root", "system", "user:admin");
    assert_lacks(may_insert(&world, "alice", photo.clone().under("77")), "write", "photos:77");
    assert_ok(may_insert(&world, "admin", photo.under("77")));
}

#[test]
fn a_new_row_belongs_to_its_creator_unless_an_administrator_inserts_it() {
    let (mut world, photo) = creator_and_photo();
    world.grant("system.root", "system", "user:admin");
    assert_ok(may_insert(&world, "alice", photo.clone().owned_by("alice")));
    let for_bob = photo.owned_by("bob");
    assert_fails(may_insert(&world, "alice", for_bob.clone()), Code::Denied, "not to user:bob");
    assert_ok(may_insert(&world, "admin", for_bob));
}

#[test]
fn the_owning_group_must_be_one_of_the_creators() {
    let (mut world, photo) = creator_and_photo();
    world.link("group:staff", "user:alice");
    let for_group =
        |group| may_insert(&world, "alice", photo.clone().with(Column::OwnerGroup, group));
    assert_ok(for_group("staff"));
    assert_fails(for_group("board"), Code::Denied, "not to group:board");
}

#[test]
fn not_even_an_administrator_inserts_into_the_root_pool() {
    let (mut world, photo) = creator_and_photo();
    world.grant("system.root", "system", "user:admin");
    assert_fails(may_insert(&world, "admin", photo.in_pool("/")), Code::Denied, "root pool");
}
