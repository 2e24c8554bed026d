//! A collection's setting `contributed`.

use super::office;
use crate::engine::models::realms::contributed::checked_names;
use crate::engine::reports::explain;
use crate::engine::tests::prelude::*;

/// Ann's trip takes `read` as contributed, and Cy may read its rows. Ben may link, and owns photo 2.
fn trip() -> World {
    let mut world = office();
    world.create("collection:trip").owned_by("ann");
    world.configure("collection:trip", json!({"contributed": ["read"]}));
    world.grant("link", "collection:trip", "user:ben");
    world.grant("read", "collection:trip", "user:cy");
    world.update("photos:2").owned_by("ben");
    world
}

fn may_set(world: &World, user: &str, listed: &[&str]) -> Result<()> {
    let listed: Vec<String> = listed.iter().map(|it| it.to_string()).collect();
    world.as_user(user, |it| it.may_set_contributed(&reference("collection:trip"), &listed))
}

#[track_caller]
fn assert_cannot_pass_on(result: Result<impl std::fmt::Debug>, right: &str) {
    assert_fails(result, Code::Denied, &format!("pass on \"{right}\""));
}

#[test]
fn only_the_listed_rights_and_those_that_they_imply_need_no_backing() {
    let mut world = trip();
    world.link("collection:trip", "photos:2");
    world.grant("delete", "collection:trip", "user:dee");
    assert_eq!(world.rights_of("dee", "photos:2"), "read");
    assert_eq!(world.rights_of("ann", "photos:2"), "");
    world.configure("collection:trip", json!({"contributed": ["write"]}));
    assert_eq!(world.rights_of("dee", "photos:2"), "read write");
    assert_eq!(world.rights_of("cy", "photos:2"), "read");
    world.configure("collection:trip", json!({"contributed": null}));
    assert_eq!(world.rights_of("dee", "photos:2"), "");
}

#[test]
fn the_setting_of_the_collection_that_holds_the_row_counts() {
    let mut world = trip();
    world.create("collection:day").under("collection:trip").owned_by("ann");
    world.link("collection:day", "photos:2");
    assert!(!world.can("cy", "read", "photos:2"));
    world.configure("collection:trip", json!({"contributed": null}));
    world.configure("collection:day", json!({"contributed": ["read"]}));
    assert!(world.can("cy", "read", "photos:2"));
}

#[test]
fn a_collection_that_needs_an_owner_stays_closed() {
    let mut world = office();
    world.create("collection:lost");
    world.configure("collection:lost", json!({"contributed": ["read"], "needs_owner": true}));
    world.grant("read", "collection:lost", "user:cy");
    world.link("collection:lost", "photos:1");
    assert!(!world.can("cy", "read", "photos:1"));
}

#[test]
fn the_linker_must_hold_each_right_grantably() {
    let mut world = trip();
    assert_ok(may_link(&world, "ben", "collection:trip", "photos:2"));
    world.grant("write", "photos:1", "user:ben");
    world.grant("write", "photos:1", "user:ann").grantable();
    assert_cannot_pass_on(may_link(&world, "ben", "collection:trip", "photos:1"), "read");
    world.grant("read", "photos:1", "user:ben").grantable();
    assert_ok(may_link(&world, "ben", "collection:trip", "photos:1"));
    world.configure("collection:trip", json!({"contributed": ["write"]}));
    assert_cannot_pass_on(may_link(&world, "ben", "collection:trip", "photos:1"), "write");
}

#[test]
fn a_right_without_the_flag_does_not_carry_one_that_has_it() {
    let mut world = trip();
    world.define_right(json!({"name": "comment"}), &[Realm::Collection, Realm::Object], &["read"]);
    world.configure("collection:trip", json!({"contributed": ["comment"]}));
    world.grant("comment", "photos:1", "user:ben");
    assert_cannot_pass_on(may_link(&world, "ben", "collection:trip", "photos:1"), "read");
    world.grant("read", "photos:1", "user:ben").grantable();
    assert_ok(may_link(&world, "ben", "collection:trip", "photos:1"));
}

#[test]
fn a_user_column_contributes_nothing() {
    let mut world = trip();
    world.define_right(json!({"name": "rate"}), &[Realm::Collection, Realm::Object], &[]);
    world.protect("tasks", Model::Realms, &[]).with_user_column("assignee", &["rate", "read"]);
    world.insert("tasks:1").with(Column::User(0), "ben");
    world.configure("collection:trip", json!({"contributed": ["rate"]}));
    assert_cannot_pass_on(may_link(&world, "ben", "collection:trip", "tasks:1"), "rate");
    world.grant("rate", "tasks:1", "user:ben");
    assert_ok(may_link(&world, "ben", "collection:trip", "tasks:1"));
}

#[test]
fn a_contributed_right_backs_other_collections_but_is_not_contributed_again() {
    let mut world = trip();
    world.link("collection:trip", "photos:2");
    world.grant("link, read", "collection:trip", "user:dee").grantable();
    world.create("collection:copy").owned_by("dee");
    world.grant("read", "collection:copy", "user:eve");
    world.link("collection:copy", "photos:2");
    assert!(world.can("eve", "read", "photos:2"));
    assert_cannot_pass_on(may_link(&world, "dee", "collection:trip", "photos:2"), "read");

    world.create("collection:mine").owned_by("dee");
    world.configure("collection:mine", json!({"contributed": ["read"]}));
    world.grant("read", "collection:copy", "user:dee").grantable();
    assert_cannot_pass_on(may_link(&world, "dee", "collection:mine", "photos:2"), "read");

    world.unlink("collection:trip", "photos:2");
    assert!(!world.can("eve", "read", "photos:2"));
}

#[test]
fn rights_with_parameters_and_rights_on_the_collection_cannot_be_contributed() {
    let mut world = trip();
    assert_eq!(checked_names(&world, ["write", " READ", "read"]).unwrap(), ["read", "write"]);
    for name in ["asset_show", "upload_limit", "link", "bag_read", "acl", "system.root"] {
        assert_fails(checked_names(&world, [name]), Code::Invalid, name);
    }
    assert_fails(checked_names(&world, ["raed"]), Code::Unknown, "raed");

    let preview = json!({"name": "preview", "has_grantable": true});
    world.define_right(preview, &[Realm::Collection], &["asset_show"]);
    world.configure("collection:trip", json!({"contributed": ["preview"]}));
    world.link("collection:trip", "photos:2");
    world.grant_with("asset_show", "collection:trip", "user:cy", json!({"versions": ["print"]}));
    assert!(!world.can("cy", "asset_show", "photos:2"));
}

#[test]
fn a_new_row_is_contributed_by_its_inserter_or_the_collections_owner() {
    let mut world = trip();
    world.protect("scans", Model::Realms, &[]);
    world.configure("collection:trip", json!({"create_object": {"objecttype": "scans"}}));
    world.grant("create_in_collection", "collection:trip", "user:ben");
    world.grant("read", "collection:trip", "authenticated").grantable();
    world.grant("create", "objecttype:scans", "user:ann");
    let scan = Row { entering: Some(reference("collection:trip")), ..world.new_row("scans:1") };
    assert_cannot_pass_on(may_insert(&world, "ben", scan.clone()), "read");
    for user in ["user:ann", "user:ben"] {
        let mut world = world.clone();
        world.grant("read", "objecttype:scans", user).grantable();
        assert_ok(may_insert(&world, "ben", scan.clone()));
    }
}

#[test]
fn widening_the_setting_opens_no_row_that_nobody_entitled_has_agreed_to() {
    let mut world = trip();
    world.link("collection:trip", "photos:2");
    world.grant("system.rightsmanagement", "system", "user:max");
    world.grant("system.root", "system", "user:admin");
    assert_lacks_management(may_set(&world, "ann", &[]));
    assert_ok(may_set(&world, "max", &[]));
    assert_fails(may_set(&world, "max", &["write"]), Code::Denied, "It holds a row, on which");
    assert_ok(may_set(&world, "admin", &["write"]));
    for user in ["user:ann", "user:max"] {
        let mut world = world.clone();
        world.grant("write", "photos:2", user).grantable();
        assert_ok(may_set(&world, "max", &["write"]));
        assert_cannot_pass_on(may_set(&world, "max", &["delete"]), "delete");
    }
}

#[test]
fn explain_says_that_the_right_is_contributed() {
    let mut world = trip();
    world.link("collection:trip", "photos:2");
    let reasons = explain(&world, &world.user("cy"), "read", &world.target("photos:2"), false);
    assert!(reasons[0].text.ends_with("read is contributed there, and needs no backing"));
}

#[test]
fn acl_on_a_row_takes_it_out_of_any_collection() {
    let mut world = trip();
    world.grant("delete", "photos:1", "user:ben").grantable();
    assert_ok(may_unlink(&world, "ben", "collection:trip", "photos:2"));
    let refused = may_unlink(&world, "ben", "collection:trip", "photos:1");
    assert_lacks(refused, "unlink", "collection:trip");
}
