//! The rows of a followed table as entries, as docs/shares.md describes them.

use serde_json::Value;

use crate::engine::followed::{self, Mapping, Reload};
use crate::engine::tests::prelude::*;
use crate::engine::tests::realms::office;
use crate::engine::{Facts, integrity};
use crate::model::followed::{Gone, GrantRow, Orphan, Pair};
use crate::model::{Entry, Kind, Time};

fn mapping(target_kind: Kind, map: &Value) -> Mapping {
    Mapping::new("shares", (target_kind, Kind::User), None, Some(map), None).unwrap()
}

fn on_photos() -> Mapping {
    let map =
        json!({"viewer": "read", "guest": "read", "editor": {"preset": "editor"}, "none": ""});
    mapping(Kind::Row("photos".into()), &map)
}

fn row(target: &str, who: &str, value: &str) -> GrantRow {
    let pair = Pair { source: "shares".into(), target: reference(target), who: reference(who) };
    GrantRow { pair, value: Some(value.into()), valid_to: None }
}

fn bobs(value: &str) -> GrantRow {
    row("photos:1", "user:bob", value)
}

fn entry_of(row: &GrantRow) -> Option<Entry> {
    on_photos().entry(&office().catalog(), Realm::Object, row).unwrap()
}

#[test]
fn a_row_gives_what_the_map_says_and_otherwise_nothing() {
    assert_eq!(entry_of(&bobs("viewer")).unwrap().describe(), "read");
    assert!(entry_of(&bobs("editor")).unwrap().preset.unwrap().is("editor"));
    for row in [bobs("read"), bobs("none"), GrantRow { value: None, ..bobs("") }] {
        assert_eq!(entry_of(&row), None);
    }
}

#[test]
fn an_entry_stands_for_each_row_that_gives_the_same() {
    let stored = entry_of(&bobs("viewer")).unwrap();
    let stands_for = |row| on_photos().stands_for(&office(), &row, &stored);
    assert!(stands_for(bobs("guest")));
    assert!(!stands_for(bobs("editor")));
    assert!(!stands_for(GrantRow { valid_to: Some(Time(5)), ..bobs("viewer") }));
}

#[test]
fn a_map_must_fit_the_realm_and_never_gives_root() {
    let mut world = office();
    world.define_preset("boss", json!({"rights": {"system.root": {}}}));
    let check = |kind, given: Value| mapping(kind, &json!({"a": given})).check(&world);
    assert_ok(check(Kind::Pool, json!("bag_acl, read")));
    assert_ok(check(Kind::Objecttype, json!("update")));
    assert_fails(check(Kind::Tag, json!("bag_acl")), Code::Invalid, "realm tag");
    assert_fails(check(Kind::Pool, json!({"preset": "x"})), Code::Unknown, "preset");
    for root in [json!("system.root"), json!({"preset": "boss"})] {
        assert_fails(check(Kind::System, root), Code::Invalid, "system.root");
    }
    let granted = world.grant("system.root", "system", "user:bob").entry();
    let followed = Entry { source: Some("shares".into()), ..granted };
    let outcome = integrity::check_entry(&world, Realm::System, &followed);
    assert_fails(outcome, Code::Invalid, "followed table");
}

#[test]
fn an_orphan_stays_one_until_the_end_that_has_gone_is_rewritten() {
    let after = |target, who| {
        followed::still_gone(Gone::TARGET, &bobs("").pair, &row(target, who, "").pair)
    };
    assert_eq!(after("photos:1", "user:cy"), Gone::TARGET);
    assert_eq!(after("photos:2", "user:bob"), Gone::default());
}

#[test]
fn only_an_update_to_the_new_key_alone_follows_it() {
    let moved = entry_of(&row("photos:2", "user:rob", "viewer")).unwrap();
    let follows = |new| followed::follows_key(&bobs("viewer"), &new, &moved);
    assert!(follows(row("photos:2", "user:rob", "viewer")));
    assert!(follows(row("photos:2", "user:bob", "viewer")));
    assert!(!follows(row("photos:3", "user:rob", "viewer")));
    assert!(!follows(row("photos:2", "user:cy", "viewer")));
    assert!(!follows(row("photos:2", "user:rob", "editor")));
}

#[test]
fn a_load_adds_no_entry_to_a_pair_with_orphans() {
    let [viewer, editor] = ["viewer", "editor"].map(|value| entry_of(&bobs(value)).unwrap());
    let reload = |has_orphans| {
        let (rows, stored) =
            (vec![bobs("viewer"), bobs("guest")], vec![editor.clone(), viewer.clone()]);
        followed::reload(&office(), &on_photos(), rows, stored, has_orphans)
    };
    let removed = vec![editor.clone()];
    let orphans = vec![bobs("guest")];
    assert_eq!(reload(true), Reload { removed: removed.clone(), added: Vec::new(), orphans });
    assert_eq!(reload(false), Reload { removed, added: vec![bobs("guest")], orphans: Vec::new() });
}

#[test]
fn a_row_that_gives_nothing_takes_no_record_of_one_that_would() {
    let record = |id, would_give| Orphan { id, pair: bobs("").pair, gone: Gone::WHO, would_give };
    let taken = |value, records: &[Orphan]| {
        followed::record_of(&on_photos(), &bobs(value), records).map(|it| it.id)
    };
    assert_eq!(taken("none", &[record(1, true)]), None);
    assert_eq!(taken("none", &[record(1, true), record(2, false)]), Some(2));
    assert_eq!(taken("viewer", &[record(1, false), record(2, true)]), Some(2));
    assert_eq!(taken("viewer", &[record(1, false)]), Some(1));
}

#[test]
fn whoever_may_delete_the_user_that_a_row_names_may_delete_the_row() {
    let mut world = office();
    world.create("user:ben");
    world.grant("delete", "user:ben", "user:cy");
    let may = |named| {
        let named = reference(named);
        world
            .as_user("cy", |it| it.may_delete_followed_row(&world.target("photos:2"), Some(&named)))
    };
    assert_ok(may("user:ben"));
    assert_lacks(may("user:ada"), "delete", "photos:2");
}

#[test]
fn to_manage_replaces_acl_but_not_rights_management() {
    let mut world = office();
    world.grant("write, bag_write", "pool:/", "user:ada");
    world.grant("read, acl, bag_acl", "pool:press", "user:ben");
    world.grant("system.rightsmanagement", "system", "user:cy");
    let may =
        |user, target, right| world.as_user(user, |it| it.may_share(&world.target(target), right));
    assert_ok(may("ben", "photos:2", None));
    assert_lacks(may("ada", "photos:2", None), "acl", "photos:2");
    assert_ok(may("ada", "photos:2", Some("write")));
    assert_lacks(may("ben", "photos:2", Some("write")), "write", "photos:2");
    assert_ok(may("ada", "pool:press", Some("bag_write")));
    assert_lacks(may("ben", "pool:press", Some("bag_write")), "bag_write", "pool:press");
    assert_lacks_management(may("ada", "pool:/", Some("bag_write")));
    assert_ok(may("cy", "tag:draft", Some("write")));
}
