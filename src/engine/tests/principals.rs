//! Whose entries count for a user.

use super::prelude::*;
use crate::engine::{answers, membership};

fn one_note() -> World {
    let mut world = World::default();
    world.protect("notes", Model::Realms, &[]);
    world.insert("notes:1");
    world
}

/// Which of a user and a visitor can read a note that is granted to `who`.
fn readers_through(who: &str) -> Vec<&'static str> {
    let mut world = one_note();
    world.grant("read", "notes:1", who);
    ["alice", "anonymous"].into_iter().filter(|user| world.can(user, "read", "notes:1")).collect()
}

#[test]
fn nobody_holds_anything_without_an_entry() {
    assert_eq!(one_note().rights_of("alice", "notes:1"), "");
    assert_eq!(one_note().rights_of("anonymous", "notes:1"), "");
}

#[test]
fn an_entry_for_a_user_counts_for_that_user_alone() {
    assert_eq!(readers_through("user:alice"), ["alice"]);
    assert!(readers_through("user:bob").is_empty());
}

#[test]
fn a_user_is_not_the_group_of_the_same_name() {
    assert!(readers_through("group:alice").is_empty());
}

#[test]
fn users_are_authenticated_visitors_are_anonymous_and_both_are_everyone() {
    assert_eq!(readers_through("authenticated"), ["alice"]);
    assert_eq!(readers_through("anonymous"), ["anonymous"]);
    assert_eq!(readers_through("everyone"), ["alice", "anonymous"]);
}

#[test]
fn a_user_counts_as_each_group_that_it_is_in_directly_or_through_others() {
    let mut world = one_note();
    world.link("group:company", "group:staff");
    world.link("group:staff", "group:press");
    world.link("group:press", "user:alice");
    world.grant("read", "notes:1", "group:company");
    assert!(world.can("alice", "read", "notes:1"));
    world.unlink("group:staff", "group:press");
    assert!(!world.can("alice", "read", "notes:1"));
}

#[test]
fn a_member_of_the_outer_group_is_not_in_the_inner_one() {
    let mut world = one_note();
    world.link("group:staff", "group:press");
    world.link("group:staff", "user:bob");
    world.link("group:press", "user:alice");
    world.grant("read", "notes:1", "group:press");
    assert!(world.can("alice", "read", "notes:1"));
    assert!(!world.can("bob", "read", "notes:1"));
}

#[test]
fn groups_that_a_gateway_names_count_with_the_groups_above_them() {
    let mut world = one_note();
    world.link("group:staff", "group:press");
    world.grant("read", "notes:1", "group:staff");
    let (alice, groups) = (reference("user:alice"), [reference("group:press")]);
    let in_press = membership::principals_with(&world, Some(&alice), &groups);
    assert!(answers::holds(&world, &in_press, "read", &world.target("notes:1")));
    assert!(!world.can("alice", "read", "notes:1"));
}

#[test]
fn rights_in_the_acl_of_a_group_are_on_its_users_and_bag_rights_are_on_itself() {
    let mut world = World::default();
    world.link("group:staff", "group:press");
    world.link("group:press", "user:alice");
    world.create("user:bob");
    world.grant("write, bag_read, link", "group:staff", "user:boss");
    assert_eq!(world.rights_of("boss", "user:alice"), "read write");
    assert_eq!(world.rights_of("boss", "user:bob"), "");
    assert!(world.can("boss", "bag_read", "group:staff"));
    assert!(!world.can("boss", "bag_read", "group:press"));
}
