//! What a user may give up with `rights.leave`.

use crate::engine::tests::prelude::*;
use crate::engine::tests::realms::office;

#[test]
fn a_named_user_leaves_rows_collections_and_groups() {
    let world = office();
    let leaver = |user, target| world.as_user(user, |it| it.leaver(&reference(target)));
    for target in ["photos:1", "collection:trip", "group:club"] {
        assert_eq!(leaver("ben", target), Ok(reference("user:ben")));
        assert_fails(leaver("anonymous", target), Code::Denied, "No user is named");
    }
    for target in ["pool:office", "tag:draft", "system", "user:ann", "objecttype:notes"] {
        assert_fails(leaver("ben", target), Code::Invalid, "cannot be left");
    }
}

#[test]
fn an_own_entry_makes_a_row_known_only_while_it_gives_something() {
    let mut world = office();
    let versions = json!({"versions": ["thumb"]});
    world.grant_with("asset_show", "photos:1", "user:ben", versions.clone());
    world.grant_with("asset_show", "photos:2", "user:ben", versions).inactive();
    let right = |row| world.as_user("ben", |it| it.right_to_know_of(&reference(row)));
    assert_eq!(["photos:1", "photos:2", "photos:9"].map(right), ["asset_show", "read", "read"]);
}

#[test]
fn leaving_a_group_takes_its_own_setting() {
    let mut world = World::default();
    world.link("group:all", "group:club");
    world.link("group:club", "user:ben");
    world.configure("group:all", json!({"may_leave": true}));
    let may_leave = |group| world.as_user("ben", |it| it.may_leave_group(&reference(group)));
    assert_ok(may_leave("group:all"));
    assert_fails(may_leave("group:club"), Code::Denied, "may_leave");
}

#[test]
fn only_a_refusal_about_oneself_points_to_leave() {
    let world = office();
    let row = reference("photos:1");
    let points_to_leave = |who| {
        let refusal = world.as_user("ben", |it| {
            it.pointing_to_leave(it.lacks("acl", &row), &row, &reference(who))
        });
        refusal.hint.contains("rights.leave('photos:1')")
    };
    assert!(points_to_leave("user:ben") && !points_to_leave("user:cy"));
}
