//! What may be granted where, and what a second grant or a revoke does.

use crate::engine::memory::EntryBuilder;
use crate::engine::tests::prelude::*;
use crate::engine::tests::realms::office;
use crate::engine::{Facts, integrity, models};
use crate::model::{Entry, Key, spec};

/// The office, with `folders:1` of a `levels` table and `racks:1` of a `gated` one.
fn all_models() -> World {
    let mut world = office();
    world.protect("folders", Model::Levels, &[]);
    world.protect("racks", Model::Gated, &[]);
    world.insert("folders:1");
    world.insert("racks:1");
    world
}

fn check(entry: EntryBuilder<'_>) -> Result<()> {
    check_entry(&entry.entry())
}

fn check_entry(entry: &Entry) -> Result<()> {
    let world = all_models();
    integrity::check_entry(&world, integrity::realm_for_entries(&world, &entry.target)?, entry)
}

#[test]
fn a_target_has_no_acl_if_entries_on_it_would_have_no_effect() {
    let mut world = all_models();
    world.protect("scans", Model::Realms, &[]).without_object_acl();
    let realm = |target| integrity::realm_for_entries(&world, &reference(target));
    for target in ["racks:1", "objecttype:photos", "scans:1", "everyone"] {
        assert_fails(realm(target), Code::Invalid, "has no ACL");
    }
    assert_eq!(realm("objecttype:racks"), Ok(Realm::Gated));
    assert_eq!(realm("objecttype:scans"), Ok(Realm::Objecttype));
    assert_eq!(realm("photos:1"), Ok(Realm::Object));
    assert_eq!(realm("folders:1"), Ok(Realm::Levels));
}

#[test]
fn an_entry_is_for_a_principal() {
    let entry = all_models().grant("read", "photos:1", "everyone").entry();
    assert_ok(check_entry(&entry));
    let for_a_pool = Entry { who: reference("pool:hr"), ..entry };
    assert_eq!(check_entry(&for_a_pool).unwrap_err().code, Code::Invalid);
}

#[test]
fn an_entry_cannot_end_before_it_begins() {
    let mut world = all_models();
    let mut until =
        |end| check(world.grant("read", "photos:1", "everyone").valid_from(5).valid_to(end));
    assert_ok(until(5));
    assert_fails(until(4), Code::Invalid, "cannot end before it begins");
}

#[test]
fn a_tag_filter_is_only_for_entries_that_reach_realms_rows() {
    let mut world = all_models();
    let mut filtered = |right, target| {
        check(world.grant(right, target, "group:staff").tagfilter(json!({"not": ["draft"]})))
    };
    assert_ok(filtered("read", "pool:office"));
    assert_fails(filtered("read", "group:staff"), Code::Invalid, "no tag filter");
    assert_fails(filtered("system.user", "system"), Code::Invalid, "no tag filter");
    assert_fails(filtered("viewer", "folders:1"), Code::Invalid, "no tag filter");
    assert_fails(filtered("read", "objecttype:racks"), Code::Invalid, "no tag filter");
}

#[test]
fn an_objecttype_gives_only_its_own_masks() {
    let mut world = all_models();
    let mut masks_of = |objecttype: &str| {
        let params = json!({"mask_ids": {objecttype: ["full"]}});
        check(world.grant_with("mask", "objecttype:notes", "everyone", params))
    };
    assert_ok(masks_of("notes"));
    assert_fails(masks_of("photos"), Code::Invalid, "cannot give masks");
}

#[test]
fn the_rights_of_a_preset_must_belong_in_the_entrys_realm() {
    let mut entry = all_models().grant("acl", "pool:office", "everyone").entry();
    entry.preset = Some(Key::new("keeper"));
    assert_ok(check_entry(&entry));
    entry.target = reference("photos:1");
    assert_fails(check_entry(&entry), Code::Invalid, "cannot be granted in the realm object");
}

#[test]
fn a_level_is_for_a_user_or_a_group() {
    let mut world = all_models();
    assert_ok(check(world.grant("viewer", "folders:1", "group:staff")));
    assert_ok(check(world.grant("create", "objecttype:folders", "everyone")));
    let refused = check(world.grant("viewer", "folders:1", "everyone"));
    assert_fails(refused, Code::Invalid, "is for a user or a group");
}

#[test]
fn a_gated_entry_is_for_a_group_and_has_permissions_and_nothing_else() {
    let mut world = all_models();
    let racks = "objecttype:racks";
    assert_ok(check(world.grant("read", racks, "group:staff")));
    assert_fails(check(world.grant("read", racks, "user:uwe")), Code::Invalid, "is for a group");
    let timed = check(world.grant("read", racks, "group:staff").valid_to(NOW));
    assert_fails(timed, Code::Invalid, "nothing else");
    let inactive = check(world.grant("read", racks, "group:staff").inactive());
    assert_fails(inactive, Code::Invalid, "nothing else");
}

#[test]
fn the_same_grant_from_another_user_is_a_repeat_except_on_a_levels_row() {
    let mut world = all_models();
    let mut is_repeat = |realm, right, target| {
        let stored = world.grant(right, target, "user:cy").by("user:ada").entry();
        let same = world.grant(right, target, "user:cy").by("user:ada").entry();
        let sticky = world.grant(right, target, "user:cy").by("user:ada").sticky().entry();
        let by_ben = world.grant(right, target, "user:cy").by("user:ben").entry();
        [same, sticky, by_ben].map(|new| models::entries::is_repeat(realm, &stored, &new))
    };
    assert_eq!(is_repeat(Realm::Object, "read", "photos:1"), [true, false, true]);
    assert_eq!(is_repeat(Realm::Levels, "viewer", "folders:1"), [true, false, false]);
}

fn left_after_revoking(realm: Realm, held: &str, revoked: &str) -> String {
    let catalog = World::default().catalog();
    let held = spec::assemble(&catalog, realm, held, &Default::default()).unwrap();
    spec::describe(&models::entries::after_revoking(&catalog, realm, &held, &[revoked.into()]))
}

#[test]
fn a_revoke_removes_just_the_right_that_it_names() {
    assert_eq!(left_after_revoking(Realm::Pool, "read, write, create", "read"), "create, write");
    assert_eq!(left_after_revoking(Realm::Gated, "read, delete", "delete"), "read");
}

#[test]
fn revoking_a_level_removes_every_grant_that_includes_it() {
    assert_eq!(left_after_revoking(Realm::Levels, "editor", "viewer"), "");
    assert_eq!(left_after_revoking(Realm::Levels, "editor", "editor"), "");
    assert_eq!(left_after_revoking(Realm::Levels, "editor", "owner"), "editor");
}
