//! The `gated` model, as docs/gated.md describes it.

use super::prelude::*;

/// `assets:1` is a laptop, `assets:2` a firewall, and `assets:3` has a type that was never created.
/// Uwe is in `group:support`, which has these system rights.
pub fn inventory(system_rights: &str) -> World {
    let mut world = World::default();
    world.protect("assets", Model::Gated, &[Column::Type]);
    world.create("objecttype:laptop").under("objecttype:assets");
    world.create("objecttype:firewall").under("objecttype:assets");
    world.insert("assets:1").of_type("laptop");
    world.insert("assets:2").of_type("firewall");
    world.insert("assets:3").of_type("drone");
    world.link("group:support", "user:uwe");
    world.grant(system_rights, "system", "group:support");
    world
}

pub fn activate(world: &mut World, objecttype: &str) {
    world.configure(objecttype, json!({"activated": true}));
}

#[test]
fn each_operation_has_a_system_right_of_its_own() {
    let given_by = |name: &str| {
        inventory(&format!("base.framework.object.{name}")).rights_of("uwe", "assets:1")
    };
    assert_eq!(
        ["add", "view", "edit", "delete"].map(given_by),
        ["create", "read", "update write", "delete"]
    );
}

#[test]
fn while_the_acl_is_off_the_system_right_decides_alone() {
    let mut world = inventory("base.framework.object.view");
    world.link("group:network", "user:nina");
    world.grant("read", "objecttype:firewall", "group:network");
    assert!(world.can("uwe", "read", "assets:2"));
    assert!(!world.can("nina", "read", "assets:2"));
}

#[test]
fn an_activated_acl_must_list_one_of_the_users_groups_whatever_the_wildcard() {
    let mut world = inventory("base.*");
    activate(&mut world, "objecttype:firewall");
    world.grant("read", "objecttype:firewall", "group:network");
    assert_eq!(world.rows_for("uwe", "read", "assets"), "1");
    world.link("group:network", "group:support");
    assert_eq!(world.rows_for("uwe", "read", "assets"), "1 2");
}

#[test]
fn the_acl_can_only_narrow_the_system_right() {
    let mut world = inventory("base.framework.object.view");
    activate(&mut world, "objecttype:firewall");
    world.grant("create, read, update, delete", "objecttype:firewall", "group:support");
    assert_eq!(world.rights_of("uwe", "assets:2"), "read");
}

#[test]
fn no_permission_includes_another() {
    let given_by = |permission| {
        let mut world = inventory("base.*");
        activate(&mut world, "objecttype:firewall");
        world.grant(permission, "objecttype:firewall", "group:support");
        world.rights_of("uwe", "assets:2")
    };
    assert_eq!(
        ["create", "read", "write", "delete"].map(given_by),
        ["create", "read", "update write", "delete"]
    );
}

#[test]
fn a_system_right_that_has_expired_opens_no_activated_type() {
    let mut world = inventory("base.framework.object.add");
    activate(&mut world, "objecttype:firewall");
    world.grant("read", "objecttype:firewall", "group:support");
    world.grant("base.framework.object.view", "system", "user:uwe").valid_to(NOW);
    assert!(world.can("uwe", "read", "assets:2"));
    assert!(!world.at(NOW + 1).can("uwe", "read", "assets:2"));
}

#[test]
fn only_root_gets_a_row_of_an_unknown_type() {
    let mut world = inventory("base.*");
    world.insert("assets:4");
    world.grant("system.root", "system", "user:admin");
    assert_eq!(world.rows_for("uwe", "read", "assets"), "1 2");
    assert_eq!(world.rows_for("admin", "read", "assets"), "1 2 3 4");
}

#[test]
fn the_tables_own_objecttype_closes_rows_only_without_a_type_column() {
    let mut world = inventory("base.*");
    world.protect("racks", Model::Gated, &[]);
    world.insert("racks:1");
    assert!(world.can("uwe", "read", "racks:1"));
    activate(&mut world, "objecttype:racks");
    activate(&mut world, "objecttype:assets");
    assert!(!world.can("uwe", "read", "racks:1"));
    assert!(world.can("uwe", "read", "assets:1"));
}

#[test]
fn an_insert_must_pass_both_gates_for_the_new_rows_type() {
    let mut world = inventory("base.framework.object.add");
    activate(&mut world, "objecttype:firewall");
    let insert = |user, kind| may_insert(&world, user, world.new_row("assets:9").of_type(kind));
    assert_eq!(insert("uwe", "laptop"), Ok(ByStoredRights));
    assert_lacks(insert("uwe", "firewall"), "create", "objecttype:firewall");
    assert_lacks(insert("nina", "laptop"), "create", "objecttype:laptop");
}

#[test]
fn a_new_key_or_type_takes_root() {
    let mut world = inventory("base.*");
    world.grant("system.root", "system", "user:admin");
    for (column, value) in [(Column::Key, "9"), (Column::Type, "firewall")] {
        let update = |user| may_update(&world, user, "assets:1", |row| row.with(column, value));
        assert_lacks(update("uwe"), "acl", "assets:1");
        assert_ok(update("admin"));
    }
}
