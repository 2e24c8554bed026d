//! What `rights.explain` tells, and what it keeps to itself.

use crate::engine::reports::{self, Reason};
use crate::engine::tests::gated::{activate, inventory};
use crate::engine::tests::levels::library;
use crate::engine::tests::prelude::*;
use crate::engine::tests::realms::office;

/// What a caller who administers the target is told about a user's `read`.
fn explain_read(world: &World, user: &str, target: &str) -> Vec<Reason> {
    reports::explain(world, &world.user(user), "read", &world.target(target), true)
}

/// What Alice is told about herself.
fn told_to_alice(world: &World, right: &str, target: &str) -> Vec<String> {
    let reasons =
        reports::explain(world, &world.user("alice"), right, &world.target(target), false);
    reasons.into_iter().map(|reason| reason.text).collect()
}

/// Asserts that all there is to tell is one near miss, whose text begins with `why`.
#[track_caller]
fn assert_near_miss(world: &World, user: &str, target: &str, why: &str) {
    let reasons = explain_read(world, user, target);
    assert!(matches!(&reasons[..], [it] if it.missed && it.text.starts_with(why)), "{reasons:?}");
}

#[test]
fn a_reason_names_the_entry_the_memberships_and_the_chain_of_pools() {
    let mut world = office();
    world.link("group:staff", "user:alice");
    let entry = world.grant("write", "pool:office", "group:staff").entry();
    let text = "group:staff has write on pool:office, which implies read; \
        user:alice is in group:staff; inherited along pool:office > pool:press; \
        photos:2 is in pool:press";
    let (source, who) = ("pool:office".into(), "group:staff".into());
    let reason = Reason {
        missed: false,
        source,
        who,
        entry: Some(entry.id),
        text: text.into(),
        is_root: false,
    };
    assert_eq!(explain_read(&world, "alice", "photos:2"), [reason]);
}

#[test]
fn entries_for_other_users_or_other_rights_do_not_come_close() {
    let mut world = office();
    world.grant("read", "pool:office", "user:bob").inactive();
    world.grant("create", "pool:office", "user:alice").inactive();
    assert_eq!(explain_read(&world, "alice", "photos:1"), []);
}

#[test]
fn each_grant_path_is_told_once_and_before_the_near_misses() {
    let mut world = office();
    world.update("photos:3").owned_by("alice").tagged("draft").tagged("draft");
    world.grant("read", "pool:office", "user:alice");
    world.grant("read", "tag:draft", "user:alice");
    let reasons = explain_read(&world, "alice", "photos:3");
    let sources: Vec<_> = reasons.iter().map(|it| (it.source.as_str(), it.missed)).collect();
    assert_eq!(sources, [("owner", false), ("tag:draft", false), ("pool:office", true)]);
}

#[test]
fn an_entry_that_is_not_valid_now_is_a_near_miss() {
    let mut world = office();
    world.grant("read", "photos:1", "user:ada").inactive();
    world.grant("read", "photos:1", "user:ben").valid_from(NOW + 1);
    world.grant("read", "photos:1", "user:cy").valid_to(NOW - 1);
    assert_near_miss(&world, "ada", "photos:1", "the entry is inactive");
    assert_near_miss(&world, "ben", "photos:1", "the entry is not yet valid");
    assert_near_miss(&world, "cy", "photos:1", "the entry expired");
}

#[test]
fn an_entry_that_is_cut_off_or_is_for_other_rows_is_a_near_miss() {
    let mut world = office();
    world.grant("read", "pool:office", "user:ada");
    world.grant("read", "pool:hr", "user:ben").tagfilter(json!({"all": ["draft"]}));
    world.grant_with("read", "pool:hr", "user:cy", json!({"objecttype_ids": ["notes"]}));
    assert_near_miss(&world, "ada", "photos:4", "cut by the private pool:hr");
    assert_near_miss(&world, "ben", "photos:4", "the row fails the tag filter");
    assert_near_miss(&world, "cy", "photos:4", "the entry is for another objecttype");
}

#[test]
fn an_unbacked_share_is_a_near_miss() {
    let mut world = office();
    world.create("collection:best").owned_by("ben");
    world.link("collection:best", "photos:1");
    world.grant("read", "collection:best", "user:cy");
    assert_near_miss(&world, "cy", "photos:1", "unbacked, as the collection's owner user:ben");
}

#[test]
fn a_level_whose_grantor_does_not_own_the_row_is_a_near_miss() {
    let mut world = library();
    world.configure("system", json!({"forced_propagation": false}));
    world.grant("viewer", "folders:library", "user:jaan").by("user:mari");
    assert_near_miss(&world, "jaan", "books:1", "not propagated, as its grantor user:mari");
    world.grant("owner", "folders:library", "user:mari");
    assert!(matches!(&explain_read(&world, "jaan", "books:1")[..], [it] if !it.missed));
}

#[test]
fn passing_one_gate_of_two_is_a_near_miss() {
    let mut world = inventory("base.*");
    activate(&mut world, "objecttype:firewall");
    world.link("group:network", "user:nina");
    world.grant("read", "objecttype:firewall", "group:network");
    assert_near_miss(&world, "uwe", "assets:2", "the ACL of objecttype:firewall must list");
    assert_near_miss(&world, "nina", "assets:2", "the user lacks the system right");
    assert_near_miss(&world, "uwe", "assets:3", "the row's type was never made");
}

#[test]
fn of_a_hidden_row_a_user_learns_only_of_entries_that_are_not_valid_now() {
    let mut world = office();
    world.grant("read", "pool:office", "user:alice");
    world.grant("read", "pool:office", "user:alice").inactive();
    world.grant("read", "pool:hr", "user:alice").tagfilter(json!({"all": ["draft"]})).inactive();
    assert!(told_to_alice(&world, "read", "photos:4").is_empty());
    world.grant("read", "pool:hr", "user:alice").inactive();
    assert_eq!(
        told_to_alice(&world, "read", "photos:4"),
        ["the entry is inactive: user:alice has read on pool:hr"]
    );
}

#[test]
fn of_a_readable_row_a_user_learns_every_near_miss() {
    let mut world = office();
    world.grant("write", "pool:office", "user:alice");
    assert!(told_to_alice(&world, "write", "photos:4").is_empty());
    world.grant("read", "photos:4", "user:alice");
    assert!(
        told_to_alice(&world, "write", "photos:4")[0].starts_with("cut by the private pool:hr")
    );
}
