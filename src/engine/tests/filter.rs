//! What a filter decides alone, for how long it is valid, and when compiling gives up.
//!
//! That its verdicts are right is tested in [`super::agreement`]. A filter that left every row to
//! the search would pass there, and would make every query slow.

use super::gated::inventory;
use super::levels::library;
use super::prelude::*;
use super::realms::{add_media, office};
use crate::engine::filter::Verdict::{self, Allow, Deny, Undecided};
use crate::engine::filter::{Limits, RowFilter};
use crate::engine::models;
use crate::model::Time;

/// The filter of a new statement, for a user's `read`.
fn compile(world: &World, user: &str, table: &str, limits: Limits) -> Option<RowFilter> {
    let world = world.clone();
    models::filter::compile(&world, &world.user(user), "read", world.table_named(table), limits)
}

/// The verdicts on a table's rows, in the order of their keys.
fn verdicts(world: &World, user: &str, table: &str) -> Vec<Verdict> {
    let filter = compile(world, user, table, Limits::NONE).unwrap();
    world.rows_of(world.table_named(table)).map(|row| filter.verdict(&row.as_ref())).collect()
}

#[test]
fn pools_owners_tags_and_tag_filters_need_no_search() {
    let mut world = office();
    world.update("photos:2").tagged("secret");
    world.update("photos:3").owned_by("alice");
    world.update("photos:4").tagged("approved");
    world.grant("read", "pool:office", "user:alice").tagfilter(json!({"not": ["secret"]}));
    world.grant("read", "tag:approved", "user:alice");
    assert_eq!(verdicts(&world, "alice", "photos"), [Allow, Deny, Allow, Allow]);
}

#[test]
fn levels_and_gated_types_need_no_search() {
    let mut world = library();
    world.grant("viewer", "folders:library", "user:mari");
    assert_eq!(verdicts(&world, "mari", "books"), [Allow, Deny]);
    assert_eq!(verdicts(&inventory("base.*"), "uwe", "assets"), [Allow, Allow, Deny]);
}

#[test]
fn a_collection_leaves_its_rows_to_the_search_only_if_it_has_an_owner() {
    let mut world = office();
    world.create("collection:imported");
    world.create("collection:bens").owned_by("ben");
    world.link("collection:imported", "notes:1");
    world.link("collection:bens", "notes:2");
    world.grant("read", "collection:/", "user:alice");
    assert_eq!(verdicts(&world, "alice", "notes"), [Allow, Undecided]);
}

#[test]
fn a_users_grant_is_left_to_the_search_unless_a_superuser_made_the_grantor_an_owner() {
    let mut world = library();
    world.configure("system", json!({"forced_propagation": false}));
    world.grant("viewer", "folders:library", "user:jaan").by("user:mari");
    assert_eq!(verdicts(&world, "jaan", "books"), [Undecided, Deny]);
    world.grant("owner", "folders:library", "user:mari");
    assert_eq!(verdicts(&world, "jaan", "books"), [Allow, Deny]);
}

#[test]
fn a_sticky_grant_is_left_to_the_search_unless_the_grantors_ownership_is_sticky_too() {
    let mut world = library();
    world.configure("system", json!({"forced_propagation": false}));
    world.alter("folders:poetry").private();
    world.grant("viewer", "folders:library", "user:jaan").by("user:mari").sticky();
    world.grant("owner", "folders:library", "user:mari");
    assert_eq!(verdicts(&world, "jaan", "books"), [Undecided, Deny]);
    world.grant("owner", "folders:library", "user:mari").sticky();
    assert_eq!(verdicts(&world, "jaan", "books"), [Allow, Deny]);
}

#[test]
fn a_right_with_two_lists_of_objecttypes_is_left_to_the_search() {
    let mut world = office();
    add_media(&mut world);
    let lists = ["first", "second"].map(|name| json!({"name": name, "type": "objecttype-select"}));
    world.define_right(json!({"name": "review", "parameters": lists}), &[Realm::Pool], &["read"]);
    world.grant_with("review", "pool:office", "user:ada", json!({"first": ["film"]}));
    let both = json!({"first": ["film"], "second": ["film", "song"]});
    world.grant_with("review", "pool:office", "user:ben", both);
    assert_eq!(verdicts(&world, "ada", "media"), [Allow, Deny, Deny]);
    assert_eq!(verdicts(&world, "ben", "media"), [Undecided; 3]);
    assert_eq!(world.rows_for("ben", "read", "media"), "1");
}

#[test]
fn conditions_past_the_last_bit_are_left_to_the_search() {
    let mut world = office();
    world.update("notes:1").tagged("12");
    world.update("notes:2").tagged("13");
    for tag in 0..=13 {
        world.grant("read", "objecttype:notes", "user:alice").tagfilter(json!({"all": [tag]}));
    }
    assert_eq!(verdicts(&world, "alice", "notes"), [Allow, Undecided]);
}

#[test]
fn a_filter_is_valid_until_one_of_its_entries_starts_or_ends() {
    let mut world = office();
    world.grant("read", "pool:press", "user:alice").valid_to(NOW - 6);
    world.grant("read", "pool:hr", "user:alice").valid_from(NOW + 6);
    let filter = compile(&world, "alice", "photos", Limits::NONE).unwrap();
    let is_valid = |later| filter.is_valid_at(Time(NOW + later));
    assert_eq!([-6, -5, 5, 6].map(is_valid), [false, true, true, false]);
}

#[test]
fn entries_for_other_users_or_other_rights_do_not_shorten_that_span() {
    let mut world = office();
    world.grant("read", "pool:office", "user:bob").valid_to(NOW);
    world.grant("create", "pool:office", "user:alice").valid_to(NOW);
    assert!(compile(&world, "alice", "photos", Limits::NONE).unwrap().is_valid_at(Time::LATEST));
}

#[test]
fn there_are_column_sets_unless_a_row_can_pass_whatever_its_values() {
    let mut world = office();
    world.grant("read", "objecttype:notes", "user:alice");
    let has_sets =
        |user| compile(&world, user, "notes", Limits::NONE).unwrap().column_sets().is_some();
    assert!(!has_sets("alice"));
    assert!(has_sets("bob"));
}

#[test]
fn compiling_gives_up_past_either_limit() {
    let mut world = office();
    world.grant("read", "pool:office", "user:alice").sticky();
    let compiles = |work, containers| {
        compile(&world, "alice", "photos", Limits { work, containers }).is_some()
    };
    assert!(compiles(100, 3));
    assert!(!compiles(3, 3));
    assert!(!compiles(100, 2));
}

/// `rights.protect` refuses such a parent table, but a subscriber may still come to have one.
#[test]
fn a_row_gains_nothing_from_a_parent_table_of_another_model() {
    let mut world = World::default();
    world.protect("albums", Model::Realms, &[]);
    world.protect("folders", Model::Levels, &[]).parent_table("albums");
    world.protect("notes", Model::Realms, &[]).parent_table("folders");
    world.insert("albums:1");
    world.insert("folders:1").under("1");
    world.insert("notes:1").under("1");
    world.grant("read", "albums:1", "user:mari");

    assert!(!world.can("mari", "read", "notes:1"));
    let (note, mari) = (world.stored_row("notes:1"), world.user("mari"));
    let filter = models::filter::compile(&world, &mari, "read", &note.table, Limits::NONE).unwrap();
    assert_eq!(filter.verdict(&&note), Verdict::Deny);
}

#[test]
fn a_row_that_is_moved_below_itself_gains_nothing_from_its_old_parent() {
    let mut world = World::default();
    world.protect("folders", Model::Levels, &[]).parent_table("folders");
    world.insert("folders:1");
    world.insert("folders:2").under("1");
    world.insert("folders:3").under("2");
    world.grant("owner", "folders:1", "user:mari");
    let (leaf, mari) = (world.stored_row("folders:3"), world.user("mari"));
    let filter = models::filter::compile(&world, &mari, "read", &leaf.table, Limits::NONE).unwrap();

    assert_eq!(filter.verdict_on_any_row(&&leaf.clone().under("1")), Verdict::Allow);
    for moved in [world.stored_row("folders:2").under("3"), leaf.under("3")] {
        assert!(!world.can_on("mari", "read", &moved.clone().into()));
        assert_eq!(filter.verdict_on_any_row(&&moved), Verdict::Undecided);
    }
}
