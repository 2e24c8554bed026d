//! What narrows an entry: time, tag filters, and lists of objecttypes or pools.

use serde_json::Value;

use super::{add_media, office};
use crate::engine::Target;
use crate::engine::tests::prelude::*;

#[test]
fn an_entry_counts_within_its_time_window_both_ends_included() {
    let mut world = office();
    world.grant("read", "pool:office", "user:alice").valid_from(10).valid_to(20);
    let reads_at = |time| world.at(time).can("alice", "read", "photos:1");
    assert_eq!([9, 10, 20, 21].map(reads_at), [false, true, true, false]);
}

#[test]
fn an_inactive_entry_counts_for_nothing_and_takes_nothing_away() {
    let mut world = office();
    world.grant("write", "photos:1", "user:alice").inactive();
    world.grant("read", "pool:office", "user:alice");
    assert_eq!(world.rights_of("alice", "photos:1"), "read");
}

/// The photos that an entry with this filter gives. Photo 1 has no tag, 2 is a draft, 3 is approved,
/// and 4 is both.
fn passing(filter: Value) -> String {
    let mut world = office();
    world.update("photos:2").tagged("draft");
    world.update("photos:3").tagged("approved");
    world.update("photos:4").tagged("draft").tagged("approved");
    world.grant("read", "pool:office", "user:alice").sticky().tagfilter(filter);
    world.rows_for("alice", "read", "photos")
}

#[test]
fn a_tag_filter_asks_for_all_any_or_none_of_its_tags() {
    assert_eq!(passing(json!({"all": ["draft", "approved"]})), "4");
    assert_eq!(passing(json!({"any": ["draft", "approved"]})), "2 3 4");
    assert_eq!(passing(json!({"not": ["draft", "approved"]})), "1");
}

#[test]
fn a_row_must_pass_each_list_of_a_tag_filter() {
    assert_eq!(passing(json!({"any": ["draft", "secret"], "not": ["approved"]})), "2");
    assert_eq!(passing(json!({"all": ["draft"], "any": ["approved"]})), "4");
}

#[test]
fn a_tag_filter_narrows_its_own_entry_only() {
    let mut world = office();
    world.update("photos:1").tagged("secret");
    world.grant("write", "pool:office", "user:alice").tagfilter(json!({"not": ["secret"]}));
    world.grant("read", "pool:office", "user:alice");
    assert_eq!(world.rights_of("alice", "photos:1"), "read");
    assert_eq!(world.rights_of("alice", "photos:2"), "read write");
}

#[test]
fn an_inherited_tag_filter_tests_the_tags_of_the_child() {
    let mut world = office();
    world.update("photos:1").tagged("approved");
    world.update("notes:1").under("1");
    world.update("notes:2").under("1").tagged("approved");
    world.grant("read", "photos:1", "user:alice").tagfilter(json!({"all": ["approved"]}));
    assert_eq!(world.rows_for("alice", "read", "notes"), "2");
}

#[test]
fn a_tag_filter_does_not_narrow_the_rights_on_a_pool_itself() {
    let mut world = office();
    world.grant("read, bag_read", "pool:office", "user:alice").tagfilter(json!({"all": ["draft"]}));
    assert!(world.can("alice", "bag_read", "pool:office"));
    assert!(!world.can("alice", "read", "photos:1"));
}

#[test]
fn a_list_of_objecttypes_chooses_tables_and_types() {
    let mut world = office();
    add_media(&mut world);
    world.grant_with("write", "pool:office", "user:alice", json!({"objecttype_ids": ["photos"]}));
    world.grant_with(
        "write",
        "pool:office",
        "user:bob",
        json!({"objecttype_ids": ["film", "mime"]}),
    );
    world.grant("write", "pool:office", "user:carla");
    let readable = |user| ["photos", "media"].map(|table| world.rows_for(user, "read", table));
    assert_eq!(readable("alice"), ["1 2", ""]);
    assert_eq!(readable("bob"), ["", "1"]);
    assert_eq!(readable("carla"), ["1 2", "1 2 3"]);
}

#[test]
fn an_empty_list_is_no_objecttype_except_for_link_and_unlink() {
    let mut world = office();
    let none = json!({"objecttype_ids": []});
    world.grant_with("read, create, link, unlink", "pool:office", "user:alice", none);
    assert_eq!(world.rights_of("alice", "photos:1"), "link unlink");
}

#[test]
fn a_list_of_pools_chooses_their_rows_and_those_of_their_subpools() {
    let mut world = office();
    world.create("collection:best");
    world.grant_with("link", "collection:best", "user:alice", json!({"pool_ids": ["hr"]}));
    let can_link = |row| {
        let target = Target::NodeForRow(reference("collection:best"), world.stored_row(row).into());
        world.can_on("alice", "link", &target)
    };
    let rows = ["photos:3", "photos:4", "photos:1", "notes:1"];
    assert_eq!(rows.map(can_link), [true, true, false, false]);
}

#[test]
fn a_right_on_rows_is_held_on_a_pool_if_it_is_given_for_some_rows() {
    let mut world = office();
    world.grant_with("read", "pool:office", "user:alice", json!({"objecttype_ids": ["photos"]}));
    world.grant_with("read", "pool:office", "user:bob", json!({"objecttype_ids": []}));
    assert!(world.can("alice", "read", "pool:press"));
    assert!(!world.can("bob", "read", "pool:press"));
}
