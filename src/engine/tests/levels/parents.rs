//! The settings `allowed_children` and `default_parents`.

use super::library;
use crate::engine::models::levels::parents;
use crate::engine::tests::prelude::*;

fn check_child(world: &World, parent: &str, child: &str) -> Result<()> {
    parents::check_child(world, &reference(parent), &world.stored_row(child))
}

#[test]
fn any_row_may_go_under_a_parent_until_its_objecttype_lists_some() {
    let mut world = library();
    assert_ok(check_child(&world, "folders:class", "authors:1"));
    world.configure("objecttype:folders", json!({"allowed_children": ["books"]}));
    assert_ok(check_child(&world, "folders:class", "books:1"));
    let refused = check_child(&world, "folders:class", "authors:1");
    assert_fails(refused, Code::Violation, "authors:1 is not an allowed child of folders:class");
}

#[test]
fn a_rows_list_replaces_its_objecttypes() {
    let mut world = library();
    world.configure("objecttype:folders", json!({"allowed_children": ["books"]}));
    world.configure("folders:class", json!({"allowed_children": ["authors"]}));
    assert_ok(check_child(&world, "folders:class", "authors:1"));
    assert_fails(check_child(&world, "folders:class", "books:1"), Code::Violation, "[\"authors\"]");
}

#[test]
fn an_empty_list_allows_no_child() {
    let mut world = library();
    world.configure("objecttype:books", json!({"allowed_children": []}));
    assert_fails(check_child(&world, "books:1", "books:2"), Code::Violation, "is []");
}

#[test]
fn a_new_row_gets_the_default_parents_of_its_own_objecttype() {
    let mut world = library();
    world.configure("objecttype:books", json!({"default_parents": ["folders:class"]}));
    let parents_of = |row| parents::default_parents(&world, &world.new_row(row));
    assert_eq!(parents_of("books:9"), [reference("folders:class")]);
    assert_eq!(parents_of("authors:9"), []);
}
