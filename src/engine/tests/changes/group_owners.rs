//! The system's setting `group_owner_rights`.

use crate::engine::integrity::system_settings::{self, Fault};
use crate::engine::tests::prelude::*;
use crate::engine::{Facts, answers};
use crate::model::Settings;

/// Ann owns `group:club`, and owners hold `rights`.
fn club(rights: &[&str]) -> World {
    let mut world = World::default();
    world.create("user:ann");
    world.create("user:ben");
    world.create("group:club").owned_by("ann");
    world.configure("system", json!({"group_owner_rights": rights}));
    world
}

/// Both checks of Ann's putting `member` in `group:club`.
fn may_add(before: &World, member: &str) -> Result<()> {
    may_link(before, "ann", "group:club", member)?;
    let mut after = before.clone();
    after.link("group:club", member);
    before.as_user("ann", |it| it.may_have_linked(&reference(member), &after, &after.user("ann")))
}

#[test]
fn the_setting_replaces_what_an_owner_holds() {
    assert_eq!(
        club(&["bag_write", "link"]).rights_of("ann", "group:club"),
        "bag_read bag_write link"
    );
    assert_eq!(club(&[]).rights_of("ann", "group:club"), "");
    let world = club(&["link"]);
    assert_eq!(world.rights_of("ben", "group:club"), "");
    assert_eq!(
        Vec::from_iter(answers::who_can(&world, "link", &world.target("group:club"))),
        ["ann"]
    );
}

#[test]
fn an_owner_with_link_adds_members_and_holds_nothing_on_them() {
    let mut world = club(&["bag_delete", "link"]);
    assert_ok(may_add(&world, "user:ben"));
    assert_ok(may_add(&world, "user:ann"));
    world.link("group:club", "user:ben");
    assert_eq!(world.rights_of("ann", "user:ben"), "");
    assert_lacks_management(
        world.as_user("ann", |it| it.may_administer(&world.target("group:club"))),
    );
}

#[test]
fn only_an_owner_is_pointed_to_the_setting() {
    let world = club(&["link"]);
    let hint = |user| may_unlink(&world, user, "group:club", "user:ben").unwrap_err().hint;
    assert!(hint("ann").contains("group_owner_rights"));
    assert!(!hint("ben").contains("group_owner_rights"));
}

#[test]
fn an_owner_cannot_add_a_user_first_and_gain_on_them_by_joining_later() {
    let mut world = club(&["link"]);
    world.create("group:inner").owned_by("ann");
    world.create("group:outer").with_owner("group:inner");
    world.grant("write", "group:club", "group:helpdesk");
    assert_ok(may_add(&world, "user:ben"));
    world.grant("write", "group:club", "group:outer");
    assert_fails(may_add(&world, "user:ben"), Code::Denied, "would gain");
    world.grant("write", "user:ben", "user:ann");
    assert_ok(may_add(&world, "user:ben"));
}

#[test]
fn an_owner_adds_nobody_to_a_group_that_leads_to_root() {
    let mut world = club(&["link"]);
    world.link("group:admins", "group:club");
    world.grant("system.root", "system", "group:admins");
    assert_lacks(may_add(&world, "user:ann"), "system.root", "system");
}

#[test]
fn the_setting_takes_only_rights_on_the_group_itself() {
    let mut world = World::default();
    world.define_right(json!({"name": "moderate"}), &[Realm::Group], &["unlink"]);
    world.define_right(json!({"name": "coach"}), &[Realm::Group], &["write"]);
    let resolve = |name: &str| {
        let mut settings =
            Settings { group_owner_rights: Some(vec![name.into()]), ..Settings::default() };
        system_settings::resolve_rights(&world.catalog(), &mut settings)
            .map(|()| settings.group_owner_rights.unwrap())
    };
    assert_eq!(resolve(" Moderate").unwrap(), ["moderate"]);
    assert_fails(resolve("lnik"), Code::Unknown, "does not exist");
    for name in ["bag_acl", "system.root", "viewer"] {
        assert_fails(resolve(name), Code::Invalid, "no right on groups");
    }
    for name in ["read", "delete", "coach"] {
        assert_fails(resolve(name), Code::Invalid, "a right on the members");
    }
}

#[test]
fn a_group_with_system_rights_is_a_fault_unless_its_owner_manages_rights() {
    let mut world = club(&["link"]);
    assert_eq!(system_settings::faults(&world), [Fault::OwnersCannotSee]);
    world.configure("system", json!({"group_owner_rights": ["bag_read", "link"]}));
    world.link("group:staff", "group:club");
    world.grant("system.own_collections", "system", "group:staff");
    assert_eq!(
        system_settings::faults(&world),
        [Fault::OwnerGivesSystemRights(reference("group:club"))]
    );
    world.grant("system.rightsmanagement", "system", "user:ann");
    assert_eq!(system_settings::faults(&world), []);
}
