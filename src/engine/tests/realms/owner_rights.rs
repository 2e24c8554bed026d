//! Tables that say what their rows' owners hold.

use crate::engine::models::realms::binding::check_rights;
use crate::engine::models::realms::binding::owners_hold_beyond;
use crate::engine::tests::prelude::*;

/// Ada owns `bills:1`, and Ben is in the group that owns `bills:2`.
fn bills(owner_rights: &[&str]) -> World {
    let mut world = World::default();
    let columns = [Column::Owner, Column::OwnerGroup];
    world.protect("bills", Model::Realms, &columns).with_owner_rights(owner_rights);
    world.define_right(json!({"name": "dispute"}), &[Realm::Objecttype], &["read"]);
    world.define_right(json!({"name": "issue"}), &[Realm::Objecttype], &["create"]);
    world.link("group:payers", "user:ben");
    world.insert("bills:1").owned_by("ada");
    world.insert("bills:2").with(Column::OwnerGroup, "payers");
    world
}

#[test]
fn they_replace_what_the_owner_and_the_owning_group_hold() {
    for (named, held) in [
        (&[][..], ""),
        (&["read"], "read"),
        (&["delete", "change_owner"], "change_owner delete read write"),
    ] {
        let world = bills(named);
        assert_eq!(world.rights_of("ada", "bills:1"), held);
        assert_eq!(world.rights_of("ben", "bills:2"), held);
        assert_eq!(world.rights_of("ben", "bills:1"), "");
    }
}

#[test]
fn a_right_that_has_the_grantable_flag_is_held_with_it() {
    let held = |named| bills(named).effective("ada", "bills:1");
    assert_eq!(held(&["dispute"]), json!({"dispute": {}, "read": {}}));
    for named in [&["dispute", "read"], &["read", "dispute"]] {
        assert_eq!(held(named), json!({"dispute": {}, "read": {"_grantable": true}}));
    }
}

#[test]
fn an_owner_backs_no_more_than_they_hold() {
    for (named, shared) in [(&["read"], "read"), (&["dispute"], "")] {
        let mut world = bills(named);
        world.create("collection:mine").owned_by("ada");
        world.link("collection:mine", "bills:1");
        world.grant("write", "collection:mine", "user:cy");
        assert_eq!(world.rights_of("cy", "bills:1"), shared);
    }
}

#[test]
fn a_binding_names_only_rights_that_a_column_can_give() {
    let check = |named: &[&str]| {
        let world = bills(named);
        check_rights(&world, world.table_named("bills"))
    };
    assert_ok(check(&["delete", "acl", "change_owner", "dispute"]));
    assert_fails(check(&["raed"]), Code::Unknown, "raed");
    for right in ["create", "link", "unlink", "issue"] {
        assert_fails(check(&["read", right]), Code::Invalid, "must not authorise itself");
    }
    for right in ["bag_read", "system.root", "viewer", "create_in_collection"] {
        assert_fails(check(&[right]), Code::Invalid, "no right on the rows");
    }
    assert_fails(check(&["mask"]), Code::Invalid, "mask_ids");
}

#[test]
fn a_new_row_does_not_authorise_itself_even_if_the_binding_says_so() {
    let world = bills(&["issue"]);
    let row = world.new_row("bills:3").owned_by("ada");
    assert_lacks(may_insert(&world, "ada", row), "create", "objecttype:bills");
}

#[test]
fn owners_hold_more_only_by_rights_that_a_list_does_not_imply() {
    let mut world = World::default();
    world.protect("notes", Model::Realms, &[Column::Owner]);
    let beyond =
        |listed: &str| owners_hold_beyond(&world, world.table_named("notes"), &[listed.into()]);
    assert_eq!(beyond("write"), ["acl", "delete"]);
    assert_eq!(beyond("delete"), ["acl"]);
}
