//! Which ACLs a row gains from.

use super::{add_media, office};
use crate::engine::tests::prelude::*;

#[test]
fn a_user_holds_the_sum_of_what_all_sources_give() {
    let mut world = office();
    world.update("photos:1").tagged("draft");
    world.grant("change_owner", "pool:office", "user:alice");
    world.grant("acl", "tag:draft", "user:alice");
    world.grant("read", "photos:1", "user:alice");
    assert_eq!(world.rights_of("alice", "photos:1"), "acl change_owner read");
    assert_eq!(world.rights_of("alice", "photos:2"), "change_owner");
}

#[test]
fn a_row_with_no_known_pool_gets_nothing_from_the_root() {
    let mut world = office();
    world.insert("photos:5");
    world.insert("photos:6").in_pool("ofice");
    world.insert("photos:7").in_pool("/");
    world.alter("pool:/");
    world.grant("read", "pool:/", "user:alice").sticky();
    assert_eq!(world.rows_for("alice", "read", "photos"), "1 2 3 4");
}

#[test]
fn the_objecttype_counts_only_for_a_table_without_a_pool_column() {
    let mut world = office();
    world.grant("read", "objecttype:notes", "user:alice");
    world.grant("read", "objecttype:photos", "user:alice");
    assert_eq!(world.rows_for("alice", "read", "notes"), "1 2");
    assert_eq!(world.rows_for("alice", "read", "photos"), "");
}

#[test]
fn with_a_type_column_a_row_gains_only_from_a_type_of_its_own_table() {
    let mut world = office();
    add_media(&mut world);
    world.protect("letters", Model::Realms, &[Column::Type]);
    world.create("objecttype:invoice").under("objecttype:letters");
    world.insert("letters:1").of_type("invoice");
    world.insert("letters:2").of_type("film");
    world.insert("letters:3").of_type("letters");
    world.insert("letters:4");
    world.grant("read", "objecttype:invoice", "user:alice");
    world.grant("read", "objecttype:film", "user:alice");
    world.grant("read", "objecttype:letters", "user:bob");
    assert_eq!(world.rows_for("alice", "read", "letters"), "1");
    assert_eq!(world.rows_for("bob", "read", "letters"), "");
}

#[test]
fn an_entry_on_a_tag_covers_the_rows_that_carry_it_in_any_table_or_pool() {
    let mut world = office();
    world.update("photos:3").tagged("draft").tagged("approved");
    world.update("photos:1").tagged("draft");
    world.update("notes:2").tagged("approved");
    world.grant("read", "tag:approved", "user:alice");
    assert_eq!(world.rows_for("alice", "read", "photos"), "3");
    assert_eq!(world.rows_for("alice", "read", "notes"), "2");
}

#[test]
fn entries_that_are_left_on_rows_without_object_acl_count_for_nothing() {
    let mut world = office();
    world.protect("scans", Model::Realms, &[]).parent_table("photos").without_object_acl();
    world.insert("scans:1").under("1");
    world.grant("read", "scans:1", "user:alice");
    world.grant("read", "photos:1", "user:bob");
    assert!(!world.can("alice", "read", "scans:1"));
    assert!(world.can("bob", "read", "scans:1"));
}

#[test]
fn rights_on_a_pool_or_collection_itself_are_not_rights_on_its_rows() {
    let mut world = office();
    world.create("collection:best");
    world.link("collection:best", "photos:1");
    world.grant("bag_delete, bag_acl", "pool:office", "user:alice");
    world.grant("bag_read, link, unlink, create_in_collection", "collection:best", "user:alice");
    assert!(world.can("alice", "link", "collection:best"));
    assert_eq!(world.rights_of("alice", "photos:1"), "");
}

#[test]
fn a_row_is_judged_by_the_values_given_and_not_by_the_stored_ones() {
    let mut world = office();
    world.update("photos:2").under("1");
    world.grant("read", "pool:hr", "user:alice");
    world.grant("read", "photos:1", "user:bob");
    let changed = world.stored_row("photos:2").in_pool("hr").under("4").into();
    assert!(world.can_on("alice", "read", &changed) && !world.can("alice", "read", "photos:2"));
    assert!(!world.can_on("bob", "read", &changed) && world.can("bob", "read", "photos:2"));
}
