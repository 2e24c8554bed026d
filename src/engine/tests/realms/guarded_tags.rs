//! The setting `to_add` of a tag.

use super::office;
use crate::engine::Facts;
use crate::engine::models::realms::guarded_tags::{GuardedTag, Mistake, check_right};
use crate::engine::tests::prelude::*;

/// Adding `tag:approved` takes `approve`. Alice may create and write photos, and change their ACLs.
fn guarded() -> World {
    let mut world = office();
    world.define_right(json!({"name": "approve"}), &[Realm::Pool, Realm::Tag], &[]);
    world.configure("tag:approved", json!({"to_add": "approve"}));
    world.grant("create, write, acl", "pool:office", "user:alice");
    world
}

fn approve(world: &World) -> Result<Readability> {
    may_update(world, "alice", "photos:2", |row| row.tagged("approved"))
}

fn insert(world: &World, tags: &[&str]) -> Result<Readability> {
    let row = world.new_row("photos:9").in_pool("press");
    may_insert(world, "alice", tags.iter().fold(row, |row, tag| row.tagged(tag)))
}

#[test]
fn giving_a_row_the_tag_takes_the_right() {
    let mut world = guarded();
    assert_lacks(approve(&world), "approve", "photos:2");
    assert_lacks(insert(&world, &["approved"]), "approve", "photos:9");
    assert_ok(insert(&world, &["draft"]));
    world.grant("approve", "pool:press", "user:alice");
    assert_ok(approve(&world));
    assert_ok(insert(&world, &["approved", "approved"]));
}

#[test]
fn keeping_or_removing_it_does_not() {
    let mut world = guarded();
    world.update("photos:2").tagged("approved");
    assert_ok(may_update(&world, "alice", "photos:2", |row| row.tagged("draft")));
    assert_ok(may_update(&world, "alice", "photos:2", |row| Row { tags: Vec::new(), ..row }));
}

#[test]
fn the_tag_does_not_give_the_right_to_add_it() {
    let mut world = guarded();
    world.grant("approve", "tag:approved", "user:alice");
    assert_lacks(approve(&world), "approve", "photos:2");
    assert_lacks(insert(&world, &["approved", "approved"]), "approve", "photos:9");
}

#[test]
fn an_update_is_judged_on_the_old_row() {
    let mut world = guarded();
    world.grant("approve", "tag:draft", "user:alice");
    let both = |row: Row| row.tagged("draft").tagged("approved");
    assert_lacks(may_update(&world, "alice", "photos:2", both), "approve", "photos:2");
    world.update("photos:2").tagged("draft");
    assert_ok(approve(&world));
}

#[test]
fn two_tags_of_a_new_row_do_not_vouch_for_each_other() {
    let mut world = guarded();
    world.define_right(json!({"name": "classify"}), &[Realm::Pool, Realm::Tag], &[]);
    world.configure("tag:secret", json!({"to_add": "classify"}));
    world.grant("approve", "tag:secret", "user:alice");
    world.grant("classify", "tag:approved", "user:alice");
    assert_lacks(insert(&world, &["approved", "secret"]), "approve", "photos:9");
    world.grant("classify", "pool:press", "user:alice");
    assert_ok(insert(&world, &["approved", "secret"]));
}

#[test]
fn a_system_right_counts() {
    let mut world = guarded();
    world.define_right(json!({"name": "app.approve"}), &[Realm::System], &[]);
    world.configure("tag:approved", json!({"to_add": "app.approve"}));
    assert_lacks(approve(&world), "app.approve", "photos:2");
    world.grant("app.*", "system", "user:alice");
    assert_ok(approve(&world));
}

#[test]
fn the_right_must_be_one_that_rows_with_tags_can_give() {
    let catalog = guarded().catalog();
    assert_eq!(check_right(&catalog, " Approve"), Ok("approve".to_owned()));
    assert_fails(check_right(&catalog, "aprove"), Code::Unknown, "does not exist");
    for right in ["bag_acl", "editor", "create_in_collection"] {
        assert_fails(check_right(&catalog, right), Code::Invalid, "nobody can hold");
    }
}

#[test]
fn an_entry_on_the_tag_itself_is_a_mistake() {
    let mut world = guarded();
    let tag = GuardedTag::find(&world, &reference("tag:approved")).unwrap();
    let on_tag = world.grant("approve", "tag:approved", "user:alice").entry();
    assert_eq!(tag.mistake(&world, &[on_tag]), Some(Mistake::NobodyHolds));
    let on_pool = world.grant("approve", "pool:press", "user:alice").entry();
    assert_eq!(tag.mistake(&world, &[on_pool]), None);
}

#[test]
fn granting_the_right_on_a_row_takes_holding_it() {
    let mut world = guarded();
    world.configure("tag:approved", json!({"to_add": "delete"}));
    let entry = |right| office().grant(right, "photos:2", "user:alice").entry();
    let (of_delete, of_read) = (entry("delete"), entry("read"));
    let give = |world: &World, entry| world.as_user("alice", |actor| actor.may_give(entry));
    assert_lacks(give(&world, &of_delete), "delete", "photos:2");
    assert_ok(give(&world, &of_read));
    world.grant("delete", "pool:press", "user:alice");
    assert_ok(give(&world, &of_delete));
}
