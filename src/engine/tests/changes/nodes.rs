//! Who may administer, configure, create, move and drop pools, collections, users and the rest.

use crate::engine::tests::prelude::*;
use crate::engine::tests::realms::office;

/// The office, in which the user `manager` has `system.rightsmanagement`.
fn managed_office() -> World {
    let mut world = office();
    world.grant("system.rightsmanagement", "system", "user:manager");
    world
}

fn may_administer(world: &World, user: &str, target: &str) -> Result<()> {
    world.as_user(user, |actor| actor.may_administer(&world.target(target)))
}

/// Creating a node that gets its default owner.
fn may_create(world: &World, user: &str, target: &str, parent: Option<&str>) -> Result<()> {
    let (target, parent) = (reference(target), parent.map(reference));
    world.as_user(user, |actor| {
        let owner = actor.default_owner(&target, parent.as_ref());
        actor.may_create_node(&target, parent.as_ref(), owner.as_ref(), false)
    })
}

fn may_move(world: &World, user: &str, target: &str, parent: &str) -> Result<()> {
    world.as_user(user, |actor| actor.may_move(&reference(target), &reference(parent)))
}

#[test]
fn an_administrator_is_a_superuser_or_a_user_with_root() {
    let mut world = managed_office();
    world.grant("system.root", "system", "user:admin");
    assert_ok(world.as_superuser(|actor| actor.needs_administrator("truncate")));
    assert_ok(world.as_user("admin", |actor| actor.needs_administrator("truncate")));
    let refused = world.as_user("manager", |actor| actor.needs_administrator("truncate"));
    assert_fails(refused, Code::Denied, "takes an administrator");
}

#[test]
fn the_acl_of_a_row_takes_acl_and_that_of_a_pool_takes_bag_acl() {
    let mut world = managed_office();
    world.grant("acl", "pool:press", "user:alice");
    world.grant("bag_acl", "pool:press", "user:bob");
    assert_ok(may_administer(&world, "alice", "photos:2"));
    assert_lacks(may_administer(&world, "alice", "pool:press"), "bag_acl", "pool:press");
    assert_ok(may_administer(&world, "bob", "pool:press"));
    assert_lacks(may_administer(&world, "bob", "photos:2"), "acl", "photos:2");
}

#[test]
fn rights_management_covers_what_has_no_other_keeper() {
    let mut world = managed_office();
    world.create("user:guest").owned_by("alice");
    world.create("group:club").owned_by("alice");
    world.grant("bag_acl", "pool:/", "user:alice");
    let roots = ["pool:/", "collection:/"];
    let others = ["tag:draft", "objecttype:notes", "user:guest", "group:club", "system"];
    for target in roots.into_iter().chain(others) {
        assert_ok(may_administer(&world, "manager", target));
        assert_lacks_management(may_administer(&world, "alice", target));
    }
}

#[test]
fn rights_management_covers_top_level_pools_but_no_subpool_and_no_row() {
    let world = managed_office();
    assert_ok(may_administer(&world, "manager", "pool:office"));
    assert_lacks(may_administer(&world, "manager", "pool:press"), "bag_acl", "pool:press");
    assert_eq!(world.rights_of("manager", "photos:1"), "");
}

#[test]
fn configuring_takes_bag_write_and_dropping_takes_bag_delete() {
    let mut world = managed_office();
    world.grant("bag_read", "pool:press", "user:alice");
    world.grant("bag_write", "pool:press", "user:bob");
    world.grant("bag_delete", "pool:press", "user:carla");
    let configure = |user| world.as_user(user, |it| it.may_configure(&world.target("pool:press")));
    let drop = |user| world.as_user(user, |it| it.may_drop(&reference("pool:press")));
    assert_lacks(configure("alice"), "bag_write", "pool:press");
    assert_ok(configure("bob"));
    assert_lacks(drop("bob"), "bag_delete", "pool:press");
    assert_ok(drop("carla"));
}

#[test]
fn a_followed_row_may_be_deleted_by_its_user_and_by_one_who_may_delete_its_target() {
    let mut world = managed_office();
    world.grant("bag_delete", "pool:press", "user:carla");
    world.grant("delete", "pool:press", "user:bob");
    let delete = |user, target, named: Option<&str>| {
        let named = named.map(reference);
        world.as_user(user, |it| it.may_delete_followed_row(&world.target(target), named.as_ref()))
    };
    assert_ok(delete("alice", "pool:press", Some("user:alice")));
    assert_lacks(delete("alice", "pool:press", Some("user:bob")), "bag_delete", "pool:press");
    assert_lacks(delete("alice", "pool:press", None), "bag_delete", "pool:press");
    assert_ok(delete("carla", "pool:press", Some("user:bob")));
    assert_ok(delete("bob", "photos:2", None));
    assert_lacks(delete("carla", "photos:2", None), "delete", "photos:2");
}

#[test]
fn for_a_user_they_take_write_and_delete() {
    let mut world = managed_office();
    world.grant("read", "user:guest", "user:alice");
    world.grant("write", "user:guest", "user:bob");
    world.grant("delete", "user:guest", "user:carla");
    let configure = |user| world.as_user(user, |it| it.may_configure(&world.target("user:guest")));
    let drop = |user| world.as_user(user, |it| it.may_drop(&reference("user:guest")));
    assert_lacks(configure("alice"), "write", "user:guest");
    assert_ok(configure("bob"));
    assert_lacks(drop("bob"), "delete", "user:guest");
    assert_ok(drop("carla"));
}

#[test]
fn making_a_pool_takes_bag_create_on_its_parent_or_management_at_the_top() {
    let mut world = managed_office();
    world.grant("bag_create", "pool:/", "user:alice");
    let create_under = |user, parent| may_create(&world, user, "pool:new", Some(parent));
    assert_ok(create_under("alice", "pool:press"));
    assert_lacks(create_under("alice", "pool:hr"), "bag_create", "pool:hr");
    assert_lacks_management(create_under("alice", "pool:/"));
    assert_ok(create_under("manager", "pool:/"));
}

#[test]
fn making_a_tag_takes_management() {
    let world = managed_office();
    assert_ok(may_create(&world, "manager", "tag:new", None));
    assert_lacks_management(may_create(&world, "alice", "tag:new", None));
}

#[test]
fn a_top_level_collection_takes_own_collections() {
    let mut world = managed_office();
    world.grant("system.own_collections", "system", "user:alice");
    let create = |user| may_create(&world, user, "collection:new", Some("collection:/"));
    assert_ok(create("alice"));
    assert_lacks(create("bob"), "system.own_collections", "system");
}

#[test]
fn a_collection_belongs_to_the_owner_of_its_parent_or_else_to_its_creator() {
    let mut world = managed_office();
    world.create("collection:bobs").owned_by("bob");
    let owner_under = |parent| {
        let (new, parent) = (reference("collection:new"), reference(parent));
        world.as_user("alice", |actor| actor.default_owner(&new, Some(&parent)))
    };
    assert_eq!(owner_under("collection:bobs"), Some(reference("user:bob")));
    assert_eq!(owner_under("collection:/"), Some(reference("user:alice")));
}

#[test]
fn choosing_an_owner_takes_management_and_only_a_superuser_chooses_none() {
    let mut world = managed_office();
    world.create("collection:top").owned_by("alice");
    world.grant("bag_create", "collection:top", "user:manager");
    let (new, parent, bob) =
        (reference("collection:new"), reference("collection:top"), reference("user:bob"));
    let create = |user, owner| {
        world.as_user(user, |it| it.may_create_node(&new, Some(&parent), owner, false))
    };
    assert_lacks_management(create("alice", Some(&bob)));
    assert_ok(create("manager", Some(&bob)));
    assert_fails(create("manager", None), Code::Denied, "Only a superuser");
    assert_ok(world.as_superuser(|it| it.may_create_node(&new, Some(&parent), None, false)));
}

#[test]
fn making_a_user_takes_system_user_with_create_which_no_wildcard_gives() {
    let mut world = managed_office();
    world.grant_with("system.user", "system", "user:alice", json!({"create": true}));
    world.grant("system.user, system.*", "system", "user:bob");
    assert_ok(may_create(&world, "alice", "user:new", None));
    assert_lacks(may_create(&world, "alice", "group:new", None), "system.group", "system");
    assert_lacks(may_create(&world, "bob", "user:new", None), "system.user", "system");
}

#[test]
fn making_what_rows_name_already_takes_management_as_well() {
    let mut world = managed_office();
    world.insert("photos:5").in_pool("lost").owned_by("gone");
    world.grant("bag_create", "pool:office", "authenticated");
    world.grant_with("system.user", "system", "authenticated", json!({"create": true}));
    for (target, parent) in [("pool:lost", Some("pool:office")), ("user:gone", None)] {
        assert_lacks_management(may_create(&world, "alice", target, parent));
        assert_ok(may_create(&world, "manager", target, parent));
    }
}

#[test]
fn moving_takes_bag_acl_on_the_node_and_bag_create_on_the_new_parent() {
    let mut world = managed_office();
    let into_hr = |world: &World| may_move(world, "alice", "pool:press", "pool:hr");
    assert_lacks(into_hr(&world), "bag_acl", "pool:press");
    world.grant("bag_acl", "pool:press", "user:alice");
    assert_lacks(into_hr(&world), "bag_create", "pool:hr");
    world.grant("bag_create", "pool:hr", "user:alice");
    assert_ok(into_hr(&world));
}

#[test]
fn moving_a_pool_to_or_from_the_top_level_takes_management() {
    let mut world = managed_office();
    world.create("pool:annex");
    world.grant("bag_acl, bag_create", "pool:/", "authenticated");
    for (pool, parent) in [("pool:press", "pool:/"), ("pool:annex", "pool:press")] {
        assert_lacks_management(may_move(&world, "alice", pool, parent));
        assert_ok(may_move(&world, "manager", pool, parent));
    }
}

#[test]
fn only_root_gives_root() {
    let mut world = managed_office();
    let root = world.grant("system.root", "system", "user:admin").entry();
    let wildcard = world.grant("system.*", "system", "user:bob").entry();
    assert_ok(world.as_user("admin", |actor| actor.may_give(&root)));
    assert_lacks(world.as_user("manager", |actor| actor.may_give(&root)), "system.root", "system");
    assert_ok(world.as_user("manager", |actor| actor.may_give(&wildcard)));
}

#[test]
fn own_collections_moves_only_the_users_own_collections_to_the_top_level() {
    let mut world = managed_office();
    world.create("collection:top").owned_by("alice");
    world.create("collection:inner").under("collection:top").owned_by("alice");
    world.grant("bag_acl", "collection:inner", "user:bob");
    world.grant("system.own_collections", "system", "authenticated");
    assert_ok(may_move(&world, "alice", "collection:inner", "collection:/"));
    assert_lacks_management(may_move(&world, "bob", "collection:inner", "collection:/"));
}
