//! Columns that give rights to the users whom they name.

use crate::engine::models::realms::binding::check_rights;
use crate::engine::tests::prelude::*;
use crate::engine::{answers, integrity};

const ASSIGNEE: Column = Column::User(0);
const WATCHERS: Column = Column::User(1);

/// `tasks:1` is assigned to Ada, and watched by Ben and Cy.
fn tasks() -> World {
    let mut world = World::default();
    world
        .protect("tasks", Model::Realms, &[Column::Owner])
        .with_user_column("assignee", &["write"])
        .with_user_column("watchers[]", &["read"]);
    for user in ["user:ada", "user:ben", "user:cy", "user:di"] {
        world.create(user);
    }
    world.insert("tasks:1").with(ASSIGNEE, "ada").with(WATCHERS, "ben").with(WATCHERS, "cy");
    world
}

#[test]
fn each_named_user_holds_the_columns_rights_without_the_grantable_flag() {
    let world = tasks();
    assert_eq!(world.effective("ada", "tasks:1"), json!({"read": {}, "write": {}}));
    let held = ["ben", "cy", "di", "anonymous"].map(|user| world.rights_of(user, "tasks:1"));
    assert_eq!(held, ["read", "read", "", ""]);
    let readers = answers::who_can(&world, "read", &world.target("tasks:1"));
    assert_eq!(Vec::from_iter(readers), ["ada", "ben", "cy"]);
}

#[test]
fn a_value_names_a_user_and_no_group() {
    let mut world = tasks();
    world.link("group:ada", "user:di");
    assert_eq!(world.rights_of("di", "tasks:1"), "");
}

#[test]
fn they_back_no_collection_even_with_a_right_that_has_no_grantable_flag() {
    let mut world = World::default();
    world.define_right(json!({"name": "triage"}), &[Realm::Collection], &[]);
    world.protect("tasks", Model::Realms, &[]).with_user_column("assignee", &["read", "triage"]);
    world.insert("tasks:1").with(ASSIGNEE, "ada");
    world.create("collection:mine").owned_by("ada");
    world.link("collection:mine", "tasks:1");
    world.grant("read, triage", "collection:mine", "user:ben");
    assert_eq!(world.rights_of("ada", "tasks:1"), "read triage");
    assert_eq!(world.rights_of("ben", "tasks:1"), "");
}

#[test]
fn whoever_may_insert_names_anybody_and_being_named_is_not_enough() {
    let mut world = tasks();
    let row = world.new_row("tasks:2").with(ASSIGNEE, "ada");
    assert_lacks(may_insert(&world, "ada", row.clone()), "create", "objecttype:tasks");
    world.grant("create", "objecttype:tasks", "user:di");
    assert_ok(may_insert(&world, "di", row));
}

#[test]
fn changing_one_takes_acl_or_change_owner_beside_write() {
    let add_watcher = |row: Row| row.with(WATCHERS, "di");
    assert_lacks(may_update(&tasks(), "ada", "tasks:1", add_watcher), "acl", "tasks:1");
    let clear = |row| Row { users: Vec::new(), ..row };
    assert_lacks(may_update(&tasks(), "ada", "tasks:1", clear), "acl", "tasks:1");
    for right in ["acl", "change_owner"] {
        let mut world = tasks();
        world.grant(right, "objecttype:tasks", "authenticated");
        assert_ok(may_update(&world, "ada", "tasks:1", add_watcher));
        assert_lacks(may_update(&world, "ben", "tasks:1", add_watcher), "write", "tasks:1");
    }
}

#[test]
fn naming_the_same_users_again_takes_only_write() {
    assert_ok(may_update(&tasks(), "ada", "tasks:1", |row| row.with(WATCHERS, "ben")));
}

#[test]
fn the_empty_text_names_nobody() {
    assert_ok(may_update(&tasks(), "ada", "tasks:1", |row| row.with(WATCHERS, "")));
}

#[test]
fn a_user_is_in_use_while_a_column_names_them() {
    let world = tasks();
    let is_in_use = |target| integrity::named_by_rows(&world, &reference(target)).is_some();
    assert_eq!(["user:ada", "user:cy"].map(is_in_use), [true, true]);
    assert_eq!(["user:di", "group:ada"].map(is_in_use), [false, false]);
}

#[test]
fn a_refused_right_is_reported_with_its_column() {
    let mut world = World::default();
    world.protect("tasks", Model::Realms, &[]).with_user_column("assignee", &["link"]);
    assert_fails(check_rights(&world, world.table_named("tasks")), Code::Invalid, "\"assignee\"");
}
