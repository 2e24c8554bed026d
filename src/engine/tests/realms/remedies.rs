//! The hints of the errors about backing.

use std::collections::BTreeSet;

use super::office;
use crate::engine::models::realms::remedies::Refused;
use crate::engine::models::realms::shares;
use crate::engine::tests::prelude::*;

/// Ann's trip gives Cy her own photo 1, and Ben's photo 2, which Ben lets her share.
fn trip() -> World {
    let mut world = office();
    world.create("collection:trip").owned_by("ann");
    world.update("photos:1").owned_by("ann");
    world.update("photos:2").owned_by("ben");
    world.grant("read", "photos:2", "user:ann").grantable();
    world.link("collection:trip", "photos:1");
    world.link("collection:trip", "photos:2");
    world.grant("read", "collection:trip", "user:cy");
    world.grant("system.root", "system", "user:admin");
    world
}

fn hint(before: &World, user: &str, table: Option<&str>, change: impl Fn(&mut World)) -> String {
    let mut after = before.clone();
    change(&mut after);
    let rows = BTreeSet::from(["photos:1", "photos:2", "photos:3"].map(reference));
    let found = shares::newly_unbacked(before, &after, &rows, None);
    let error = before.as_user(user, |before| {
        let table_of_link = &|_: &_, _: &_| table.map(str::to_owned);
        let refused = Refused { before, after: &after, shares: &found.lost, table_of_link };
        if found.offered.is_empty() {
            refused.as_lost()
        } else {
            Refused { shares: &found.offered, ..refused }.as_offered()
        }
    });
    error.hint
}

fn withdraw(world: &mut World) {
    world.revoke_all("photos:2", "user:ann");
}

#[track_caller]
fn assert_in_order(hint: &str, parts: &[&str]) {
    let positions: Vec<_> = parts.iter().map(|part| hint.find(part)).collect();
    assert!(positions.iter().all(Option::is_some) && positions.is_sorted(), "{hint}");
}

#[test]
fn a_contributor_is_told_to_unlink_and_not_whom_the_collection_is_shared_with() {
    let hint = hint(&trip(), "ben", None, withdraw);
    let parts = [
        "rights.unlink('collection:trip', 'photos:2')",
        "= keep",
        "remove_objects would remove photos:2 from collection:trip",
        "remove_acl would remove the entries that give \"read\" from collection:trip",
    ];
    assert_in_order(&hint, &parts);
    assert!(!hint.contains("user:cy") && !hint.contains("contributed"), "{hint}");
}

#[test]
fn an_administrator_is_told_all() {
    let parts = ["rights.unlink", r#"{"contributed": ["read"]}"#, "= keep", "for user:cy (read)"];
    assert_in_order(&hint(&trip(), "admin", None, withdraw), &parts);
}

#[test]
fn a_stranger_is_offered_no_call_and_told_of_no_row() {
    let hint = hint(&trip(), "eve", None, withdraw);
    assert!(hint.starts_with("With pg_rights.collection_policy = keep"), "{hint}");
    assert!(hint.contains("rows that you cannot read") && !hint.contains("photos:"), "{hint}");
}

#[test]
fn a_followed_link_goes_with_its_row_and_by_no_policy() {
    let parts = ["deleting from table album_photos", "remove_objects would remove nothing"];
    assert_in_order(&hint(&trip(), "ben", Some("album_photos"), withdraw), &parts);
}

#[test]
fn reassign_comes_first_where_a_user_seems_to_be_going() {
    let orphan = |world: &mut World| world.update("photos:1").owner = None;
    let hand_over = |world: &mut World| _ = world.alter("collection:trip").owned_by("cy");
    let call = "rights.reassign('user:ann', successor)";
    assert_in_order(&hint(&trip(), "admin", None, orphan), &[call, "rights.unlink", "= keep"]);
    assert_in_order(&hint(&trip(), "admin", None, hand_over), &["= keep", call, "remove_acl"]);
    assert!(!hint(&trip(), "ann", None, orphan).contains("reassign"));
    assert!(!hint(&trip(), "admin", None, withdraw).contains("reassign"));
}

#[test]
fn a_linker_is_offered_only_what_would_let_the_link_pass() {
    let mut world = trip();
    world.update("photos:3").owned_by("ben");
    world.grant("read", "photos:3", "user:dee");
    world.grant("read", "photos:3", "user:eve").grantable();
    let hint = |user| hint(&world, user, None, |it| it.link("collection:trip", "photos:3"));
    assert!(hint("ben").starts_with("rights.grant('read', 'photos:3', 'user:ann', grantable"));
    assert!(hint("admin").starts_with("rights.configure('collection:trip'"));
    assert!(hint("eve").starts_with("Ask a user with \"system.rightsmanagement\""));
    assert_in_order(&hint("dee"), &["A collection gives only", "Ask somebody with \"acl\""]);
    assert!(!hint("ben").contains("Ask somebody"));
}
