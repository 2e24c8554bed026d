//! Who may change each bound column of a row.

use super::{add_media, office};
use crate::engine::tests::prelude::*;

/// Alice may write the rows of all pools.
fn writer() -> World {
    let mut world = office();
    world.grant("write", "pool:office", "user:alice").sticky();
    world
}

/// Alice updates photo 2, which is in `pool:press`.
fn update(world: &World, change: impl FnOnce(Row) -> Row) -> Result<Readability> {
    may_update(world, "alice", "photos:2", change)
}

#[test]
fn an_update_needs_write_on_the_row_as_it_was() {
    assert_eq!(update(&writer(), |row| row.tagged("draft")), Ok(ByStoredRights));
    assert_lacks(update(&office(), |row| row.owned_by("alice")), "write", "photos:2");
}

#[test]
fn without_delete_the_writer_must_still_be_able_to_read_the_row() {
    let mut world = office();
    world.grant("write", "pool:press", "user:alice").tagfilter(json!({"not": ["secret"]}));
    assert_fails(update(&world, |row| row.tagged("secret")), Code::Denied, "could not read");
    world.grant("read", "pool:press", "user:alice");
    assert_ok(update(&world, |row| row.tagged("secret")));
}

#[test]
fn delete_on_the_old_row_lets_an_update_hide_it_and_replaces_no_other_right() {
    let mut world = office();
    world.grant("delete", "pool:press", "user:alice").tagfilter(json!({"not": ["secret"]}));
    assert_eq!(update(&world, |row| row.tagged("secret")), Ok(Lost));
    assert_eq!(update(&world, |row| row.tagged("draft")), Ok(ByStoredRights));
    assert_lacks(update(&world, |row| row.in_pool("hr")), "unlink", "pool:press");
}

#[test]
fn a_new_pool_needs_unlink_from_the_old_one_and_link_to_the_new_one() {
    let mut world = writer();
    world.grant("unlink", "pool:hr", "user:alice");
    assert_lacks(update(&world, |row| row.in_pool("hr")), "unlink", "pool:press");
    world.grant("link, unlink", "pool:press", "user:alice");
    assert_lacks(update(&world, |row| row.in_pool("hr")), "link", "pool:hr");
    world.grant("link", "pool:hr", "user:alice");
    assert_ok(update(&world, |row| row.in_pool("hr")));
}

#[test]
fn no_row_moves_to_no_pool_or_to_the_root() {
    let mut world = writer();
    world.grant("system.root", "system", "user:alice");
    assert_fails(update(&world, |row| Row { pool: None, ..row }), Code::Denied, "cannot move");
    assert_fails(update(&world, |row| row.in_pool("/")), Code::Denied, "cannot move");
}

#[test]
fn a_new_owner_or_owning_group_needs_change_owner_even_for_the_owner() {
    let mut world = writer();
    world.update("photos:2").owned_by("alice");
    let to_group = |row: Row| row.with(Column::OwnerGroup, "staff");
    assert_lacks(update(&world, |row| row.owned_by("bob")), "change_owner", "photos:2");
    assert_lacks(update(&world, to_group), "change_owner", "photos:2");
    world.grant("change_owner", "pool:press", "user:alice");
    assert_ok(update(&world, |row| to_group(row.owned_by("bob"))));
}

#[test]
fn a_new_parent_needs_acl_and_the_right_to_insert_such_a_row() {
    let mut world = office();
    world.grant("write", "pool:press", "user:alice");
    assert_lacks(update(&world, |row| row.under("3")), "acl", "photos:2");
    world.grant("acl", "pool:press", "user:alice");
    assert_lacks(update(&world, |row| row.under("3")), "write", "photos:3");
    world.grant("write", "photos:3", "user:alice");
    assert_lacks(update(&world, |row| row.under("3")), "create", "pool:press");
    world.grant("create", "pool:press", "user:alice");
    assert_ok(update(&world, |row| row.under("3")));
}

#[test]
fn a_new_key_needs_acl_and_create_and_the_row_keeps_its_entries() {
    let mut world = office();
    world.grant("write", "photos:2", "user:alice");
    let rekey = |row: Row| row.with(Column::Key, "9");
    assert_lacks(update(&world, rekey), "acl", "photos:2");
    world.grant("acl, create", "pool:press", "user:alice");
    assert_eq!(update(&world, rekey), Ok(AfterWrite));
}

#[test]
fn a_new_type_needs_acl_and_create_for_that_type() {
    let mut world = writer();
    add_media(&mut world);
    let to_song = |world: &World| may_update(world, "alice", "media:1", |row| row.of_type("song"));
    assert_lacks(to_song(&world), "acl", "media:1");
    world.grant_with(
        "acl, create",
        "pool:office",
        "user:alice",
        json!({"objecttype_ids": ["film"]}),
    );
    assert_lacks(to_song(&world), "create", "pool:office");
    world.grant_with("create", "pool:office", "user:alice", json!({"objecttype_ids": ["song"]}));
    assert_ok(to_song(&world));
}

#[test]
fn a_tag_needs_acl_only_if_it_gives_the_writer_more() {
    let mut world = writer();
    world.grant("read", "tag:approved", "everyone");
    world.grant("delete", "tag:draft", "user:alice");
    assert_ok(update(&world, |row| row.tagged("approved")));
    assert_lacks(update(&world, |row| row.tagged("draft")), "acl", "photos:2");
    world.grant("acl", "pool:press", "user:alice");
    assert_ok(update(&world, |row| row.tagged("draft")));
}

#[test]
fn removing_a_tag_to_pass_a_filter_is_a_gain() {
    let mut world = writer();
    world.update("photos:2").tagged("secret");
    let untag = |row| Row { tags: Vec::new(), ..row };
    assert_ok(update(&world, untag));
    world.grant("delete", "pool:press", "user:alice").tagfilter(json!({"not": ["secret"]}));
    assert_lacks(update(&world, untag), "acl", "photos:2");
}

#[test]
fn the_grantable_flag_or_a_higher_limit_is_a_gain() {
    let mut world = writer();
    world.grant_with("upload_limit", "pool:press", "user:alice", json!({"max_bytes": 5}));
    world.grant_with("upload_limit", "tag:approved", "user:alice", json!({"max_bytes": 4}));
    world.grant_with("upload_limit", "tag:draft", "user:alice", json!({"max_bytes": 6}));
    world.grant("read", "tag:secret", "user:alice").grantable();
    assert_ok(update(&world, |row| row.tagged("approved")));
    assert_lacks(update(&world, |row| row.tagged("draft")), "acl", "photos:2");
    assert_lacks(update(&world, |row| row.tagged("secret")), "acl", "photos:2");
}

#[test]
fn a_right_that_begins_later_is_a_gain_unless_the_writer_would_have_it_by_then() {
    let mut world = writer();
    world.grant("delete", "tag:draft", "user:alice").valid_from(NOW + 10);
    world.grant("delete", "pool:press", "user:alice").valid_from(NOW + 11);
    assert_lacks(update(&world, |row| row.tagged("draft")), "acl", "photos:2");
    world.grant("delete", "pool:press", "user:alice").valid_from(NOW + 10);
    assert_ok(update(&world, |row| row.tagged("draft")));
}

#[test]
fn keeping_a_right_for_longer_is_no_gain() {
    let mut world = office();
    world.grant("write", "pool:press", "user:alice").valid_to(NOW + 10);
    world.grant("read", "tag:approved", "everyone");
    assert_ok(update(&world, |row| row.tagged("approved")));
}

#[test]
fn a_tag_is_a_gain_if_it_passes_a_filter_of_the_pool_that_the_row_moves_to() {
    let mut world = writer();
    world.grant("link, unlink", "pool:office", "user:alice").sticky();
    world.grant("delete", "pool:hr", "user:alice").tagfilter(json!({"all": ["draft"]}));
    assert_ok(update(&world, |row| row.in_pool("hr")));
    assert_lacks(update(&world, |row| row.in_pool("hr").tagged("draft")), "acl", "photos:2");
}

#[test]
fn a_tag_is_a_gain_if_it_passes_a_filter_of_the_pool_that_the_row_leaves() {
    let mut world = writer();
    world.grant("link, unlink", "pool:office", "user:alice").sticky();
    world.grant("delete", "pool:press", "user:alice").tagfilter(json!({"all": ["draft"]}));
    assert_ok(update(&world, |row| row.in_pool("hr").tagged("approved")));
    assert_lacks(update(&world, |row| row.in_pool("hr").tagged("draft")), "acl", "photos:2");
}

#[test]
fn link_is_judged_by_the_tags_that_the_row_had_before() {
    let mut world = writer();
    world.grant("unlink, acl", "pool:press", "user:alice");
    world.grant("link", "pool:hr", "user:alice").tagfilter(json!({"all": ["approved"]}));
    assert_lacks(update(&world, |row| row.in_pool("hr").tagged("approved")), "link", "pool:hr");
    world.update("photos:2").tagged("approved");
    assert_ok(update(&world, |row| row.in_pool("hr")));
}

#[test]
fn losing_a_limit_is_a_gain() {
    let mut world = writer();
    let one_column = json!({"versions": ["thumb"], "column_ids": [1]});
    world.grant_with("asset_show", "pool:press", "user:alice", one_column.clone());
    world.grant_with("asset_show", "tag:approved", "user:alice", one_column);
    world.grant_with("asset_show", "tag:draft", "user:alice", json!({"versions": ["thumb"]}));
    assert_ok(update(&world, |row| row.tagged("approved")));
    assert_lacks(update(&world, |row| row.tagged("draft")), "acl", "photos:2");
}
