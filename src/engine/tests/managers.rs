//! Who is left to manage a target, and what the maker of a change is told.

use super::levels::library;
use super::prelude::*;
use super::realms::office;
use crate::engine::Facts;
use crate::engine::managers::{self, Loss, Managers};

fn managers_of(world: &World, target: &str) -> Managers {
    managers::managers(world, &world.target(target))
}

/// What `user` is told of `target`, when `change` is made to a copy of the world.
fn loss(before: &World, user: &str, target: &str, change: impl FnOnce(&mut World)) -> Option<Loss> {
    let mut after = before.at(NOW);
    change(&mut after);
    before
        .as_user(user, |was| after.as_user(user, |is| managers::loss(was, is, &reference(target))))
}

#[test]
fn an_administrator_is_no_manager_and_a_group_is_one_by_its_members() {
    let mut world = office();
    for principal in ["user:alice", "group:leads", "group:inner"] {
        world.create(principal);
    }
    world.grant("system.root", "system", "user:alice");
    assert_eq!(managers_of(&world, "pool:press"), Managers::Nobody);
    assert_eq!(managers_of(&world, "system"), Managers::Somebody);
    world.grant("bag_acl", "pool:office", "group:leads");
    world.link("group:leads", "group:inner");
    assert_eq!(managers_of(&world, "pool:press"), Managers::EmptyGroups);
    world.link("group:inner", "user:alice");
    assert_eq!(managers_of(&world, "pool:press"), Managers::Somebody);
    assert_eq!(managers_of(&world, "pool:hr"), Managers::Nobody);
}

#[test]
fn rights_management_manages_the_top_level_pools() {
    let mut world = office();
    world.create("user:alice");
    world.grant("system.rightsmanagement", "system", "user:alice");
    assert_eq!(managers_of(&world, "pool:office"), Managers::Somebody);
    assert_eq!(managers_of(&world, "pool:press"), Managers::Nobody);
}

#[test]
fn only_one_who_could_administer_the_target_is_told() {
    let mut world = library();
    world.create("user:mari");
    world.grant("owner", "books:1", "user:mari");
    world.grant("editor", "books:1", "user:jaan");
    let revoke = |world: &mut World| world.revoke_all("books:1", "user:mari");
    assert_eq!(loss(&world, "mari", "books:1", revoke), Some(Loss::LeftTo(Managers::Nobody)));
    assert_eq!(loss(&world, "jaan", "books:1", revoke), None);
    world.create("user:kai");
    world.grant("owner", "folders:library", "user:kai");
    assert_eq!(loss(&world, "mari", "books:1", revoke), Some(Loss::LockedOut));
    assert_eq!(loss(&world, "kai", "books:1", revoke), None);
}

#[test]
fn a_lost_sticky_entry_puts_the_private_pools_below_at_stake() {
    let (mut before, after) = (office(), office());
    let at_stake =
        |before: &World| managers::private_below(before, &after, &reference("pool:office"));
    before.create("user:alice");
    before.grant("bag_acl", "pool:office", "user:alice");
    assert_eq!(at_stake(&before), []);
    before.grant("bag_acl", "pool:office", "user:alice").sticky();
    assert_eq!(at_stake(&before), [reference("pool:hr")]);
}

#[test]
fn others_rely_on_an_entry_that_manages_or_can_back_a_share() {
    let mut world = office();
    for user in ["user:reader", "user:manager", "user:backer"] {
        world.create(user);
    }
    world.grant("read, write", "pool:press", "user:reader");
    world.grant("bag_acl", "pool:press", "user:manager");
    world.grant("read", "pool:press", "user:backer").grantable();
    let entries = world.entries(&reference("pool:press"), None);
    let relied_on = entries.iter().filter(|it| managers::is_relied_on(&world, it));
    let holders: Vec<_> = relied_on.map(|it| it.who.to_string()).collect();
    assert_eq!(holders, ["user:manager", "user:backer"]);
}

#[test]
fn only_a_right_on_the_system_manages_a_target_from_outside() {
    let mut world = office();
    for user in ["user:admin", "user:keeper", "user:manager"] {
        world.create(user);
    }
    world.grant("system.root", "system", "user:admin");
    world.grant("system.rightsmanagement", "system", "user:keeper");
    world.grant("bag_acl", "pool:press", "user:manager");
    let manages = |user| {
        ["pool:press", "photos:1", "system"]
            .map(|target| world.as_user(user, |it| it.manages_from_outside(&reference(target))))
    };
    assert_eq!(manages("admin"), [true, true, false]);
    assert_eq!(manages("keeper"), [true, false, false]);
    assert_eq!(manages("manager"), [false, false, false]);
}
