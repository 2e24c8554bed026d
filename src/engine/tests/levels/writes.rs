//! Who may insert, update and link rows.

use super::library;
use crate::engine::tests::prelude::*;

/// Mari has this level on book 1, and none on anything else.
fn with_level_on_book(level: &str) -> World {
    let mut world = library();
    world.grant(level, "books:1", "user:mari");
    world
}

fn update_book(world: &World, change: impl FnOnce(Row) -> Row) -> Result<Readability> {
    may_update(world, "mari", "books:1", change)
}

#[test]
fn a_row_with_no_parent_takes_create_and_any_other_takes_expander_on_its_parent() {
    let mut world = library();
    world.grant("create", "objecttype:books", "user:mari");
    world.grant("viewer", "folders:library", "user:mari");
    world.grant("expander", "folders:library", "user:jaan");
    let (alone, in_poetry) = (world.new_row("books:9"), world.new_row("books:9").under("poetry"));
    assert_ok(may_insert(&world, "mari", alone.clone()));
    assert_lacks(may_insert(&world, "jaan", alone), "create", "objecttype:books");
    assert_ok(may_insert(&world, "jaan", in_poetry.clone()));
    assert_lacks(may_insert(&world, "mari", in_poetry), "expander", "folders:poetry");
}

#[test]
fn the_inserter_will_own_the_row_if_it_is_a_user_and_the_row_takes_entries() {
    let mut world = library();
    world.protect("loans", Model::Levels, &[]).without_object_acl();
    world.grant("create", "objecttype:books", "everyone");
    world.grant("create", "objecttype:loans", "everyone");
    assert_eq!(may_insert(&world, "mari", world.new_row("books:9")), Ok(AfterWrite));
    assert_eq!(may_insert(&world, "anonymous", world.new_row("books:9")), Ok(ByStoredRights));
    assert_eq!(may_insert(&world, "mari", world.new_row("loans:9")), Ok(ByStoredRights));
}

#[test]
fn setting_a_reference_takes_viewer_on_the_row_that_it_points_to() {
    let mut world = with_level_on_book("editor");
    world.grant("create", "objecttype:books", "user:mari");
    world.grant("viewer", "authors:1", "user:mari");
    let insert = |author| may_insert(&world, "mari", world.new_row("books:9").referring_to(author));
    assert_ok(insert("1"));
    assert_lacks(insert("2"), "viewer", "authors:2");
    assert_lacks(insert("77"), "viewer", "authors:77");
    assert_ok(update_book(&world, |row| row.referring_to("1")));
    world.update("books:1").referring_to("1");
    assert_lacks(update_book(&world, |row| row.referring_to("2")), "viewer", "authors:2");
}

#[test]
fn a_reference_that_stays_or_that_points_to_its_own_row_takes_nothing() {
    let mut world = with_level_on_book("owner");
    world.update("books:1").referring_to("2");
    world.grant("create", "objecttype:authors", "user:mari");
    assert_ok(update_book(&world, |row| row.with_visibility("public")));
    assert_ok(may_insert(&world, "mari", world.new_row("authors:9").referring_to("9")));
}

#[test]
fn an_update_takes_editor_and_a_new_visibility_takes_owner() {
    let publish =
        |level| update_book(&with_level_on_book(level), |row| row.with_visibility("public"));
    assert_lacks(publish("expander"), "write", "books:1");
    assert_lacks(publish("editor"), "owner", "books:1");
    assert_eq!(publish("owner"), Ok(ByStoredRights));
}

#[test]
fn a_new_parent_takes_owner_on_the_row_and_expander_on_both_parents() {
    let mut world = with_level_on_book("editor");
    let to_class = |row: Row| row.under("class");
    assert_lacks(update_book(&world, to_class), "owner", "books:1");
    world.grant("owner", "books:1", "user:mari");
    assert_lacks(update_book(&world, to_class), "expander", "folders:poetry");
    world.grant("expander", "folders:poetry", "user:mari");
    assert_lacks(update_book(&world, to_class), "expander", "folders:class");
    world.grant("expander", "folders:class", "user:mari");
    assert_ok(update_book(&world, to_class));
}

#[test]
fn a_new_key_takes_owner_and_the_right_to_insert_such_a_row() {
    let mut world = with_level_on_book("editor");
    let rekey = |row: Row| row.with(Column::Key, "9");
    assert_lacks(update_book(&world, rekey), "acl", "books:1");
    world.grant("owner", "books:1", "user:mari");
    assert_lacks(update_book(&world, rekey), "expander", "folders:poetry");
    world.grant("expander", "folders:poetry", "user:mari");
    assert_eq!(update_book(&world, rekey), Ok(AfterWrite));
}

#[test]
fn a_new_type_takes_owner_and_create_for_that_type() {
    let mut world = World::default();
    world.protect("things", Model::Levels, &[Column::Type]);
    world.create("objecttype:map").under("objecttype:things");
    world.insert("things:1");
    let to_map = |world: &World| may_update(world, "mari", "things:1", |row| row.of_type("map"));
    world.grant("editor", "things:1", "user:mari");
    assert_lacks(to_map(&world), "acl", "things:1");
    world.grant("owner", "things:1", "user:mari");
    assert_lacks(to_map(&world), "create", "objecttype:map");
    world.grant("create", "objecttype:map", "user:mari");
    assert_ok(to_map(&world));
}

#[test]
fn linking_and_unlinking_take_expander_on_the_parent_and_owner_on_the_child() {
    for may_change in [may_link, may_unlink] {
        let mut world = with_level_on_book("editor");
        let check = |world: &World| may_change(world, "mari", "folders:class", "books:1");
        world.grant("viewer", "folders:class", "user:mari");
        assert_lacks(check(&world), "expander", "folders:class");
        world.grant("expander", "folders:class", "user:mari");
        assert_lacks(check(&world), "owner", "books:1");
        world.grant("owner", "books:1", "user:mari");
        assert_ok(check(&world));
    }
}

#[test]
fn an_owner_may_move_a_row_out_of_their_own_sight() {
    let mut world = library();
    world.grant("owner", "folders:poetry", "user:mari");
    assert_eq!(update_book(&world, |row| Row { parent: None, ..row }), Ok(Lost));
}
