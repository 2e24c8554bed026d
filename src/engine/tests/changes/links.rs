//! Who may put rows in collections and users in groups.

use crate::engine::tests::prelude::*;
use crate::engine::tests::realms::office;

/// Alice can read photos 1 and 2. `collection:best` has no owner.
fn reader_and_collection() -> World {
    let mut world = office();
    world.create("collection:best");
    world.grant("read", "pool:office", "user:alice");
    world
}

#[test]
fn linking_takes_link_and_unlinking_takes_unlink() {
    for (container, member) in [("collection:best", "photos:1"), ("group:club", "user:alice")] {
        let mut world = reader_and_collection();
        world.grant("unlink", container, "user:bob");
        assert_lacks(may_link(&world, "alice", container, member), "link", container);
        world.grant("link", container, "user:alice");
        assert_ok(may_link(&world, "alice", container, member));
        assert_lacks(may_unlink(&world, "alice", container, member), "unlink", container);
        assert_ok(may_unlink(&world, "bob", container, member));
    }
}

#[test]
fn the_linker_must_be_able_to_read_the_row() {
    let mut world = reader_and_collection();
    world.grant("link", "collection:best", "user:alice");
    assert_lacks(may_link(&world, "alice", "collection:best", "photos:3"), "read", "photos:3");
}

#[test]
fn link_can_be_limited_to_the_rows_of_some_pools() {
    let mut world = reader_and_collection();
    world.grant_with("link", "collection:best", "user:alice", json!({"pool_ids": ["press"]}));
    assert_ok(may_link(&world, "alice", "collection:best", "photos:2"));
    assert_lacks(
        may_link(&world, "alice", "collection:best", "photos:1"),
        "link",
        "collection:best",
    );
}

#[test]
fn the_linker_must_gain_nothing_on_the_row_now_or_later() {
    let mut world = reader_and_collection();
    world.grant("link, read", "collection:best", "user:alice");
    world.grant("write", "collection:best", "user:bob");
    assert_ok(may_link(&world, "alice", "collection:best", "photos:1"));
    world.grant("write", "collection:best", "user:alice").valid_from(NOW + 10);
    let refused = may_link(&world, "alice", "collection:best", "photos:1");
    assert_fails(refused, Code::Denied, "would gain \"write\"");
}

/// The check that runs once Alice has put `member` in `group:club`.
fn may_have_linked(before: &World, member: &str) -> Result<()> {
    let mut after = before.clone();
    after.link("group:club", member);
    before
        .as_user("alice", |it| it.may_have_linked(&reference(member), &after, &after.user("alice")))
}

#[test]
fn the_linker_must_gain_nothing_on_any_user_who_joins_a_group() {
    let mut world = World::default();
    world.link("group:board", "user:bob");
    world.grant("link, write", "group:club", "user:alice");
    for member in ["user:bob", "group:board"] {
        assert_fails(may_have_linked(&world, member), Code::Denied, "would gain");
    }
    world.grant("write", "user:bob", "user:alice");
    assert_ok(may_have_linked(&world, "group:board"));
}

#[test]
fn only_root_adds_members_to_a_group_that_has_root_or_will_have_it() {
    let mut world = World::default();
    world.link("group:admins", "group:club");
    world.grant("link", "group:club", "user:alice");
    world.grant("system.rightsmanagement", "system", "group:admins");
    world.grant("system.root", "system", "user:admin");
    assert_ok(may_link(&world, "alice", "group:club", "user:alice"));
    world.grant("system.root", "system", "group:admins").valid_from(NOW + 10);
    assert_lacks(may_link(&world, "alice", "group:club", "user:alice"), "system.root", "system");
    assert_ok(may_link(&world, "admin", "group:club", "user:alice"));
}

#[test]
fn a_share_whose_backing_begins_later_is_a_gain_too() {
    let mut world = reader_and_collection();
    world.alter("collection:best").owned_by("ben");
    world.grant("link, write", "collection:best", "user:alice");
    assert_ok(may_link(&world, "alice", "collection:best", "photos:1"));
    world.grant("write", "photos:1", "user:ben").grantable().valid_from(NOW + 10);
    let refused = may_link(&world, "alice", "collection:best", "photos:1");
    assert_fails(refused, Code::Denied, "would gain \"write\"");
}
