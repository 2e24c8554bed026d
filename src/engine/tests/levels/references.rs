//! With `viewer_on_referred` on, a level on a row gives `viewer` on the rows that it refers to.

use super::library;
use crate::engine::tests::prelude::*;

/// Mari owns the library, and its book refers to author 1.
fn book_with_author() -> World {
    let mut world = library();
    world.configure("system", json!({"viewer_on_referred": true}));
    world.update("books:1").referring_to("1");
    world.grant("owner", "folders:library", "user:mari");
    world
}

#[test]
fn any_level_gives_just_viewer_on_the_referred_row() {
    let world = book_with_author();
    assert_eq!(world.rights_of("mari", "authors:1"), "read view_public viewer");
    assert_eq!(world.rights_of("mari", "authors:2"), "");
}

#[test]
fn by_default_a_reference_gives_nothing() {
    let mut world = book_with_author();
    world.configure("system", json!({"viewer_on_referred": null}));
    assert_eq!(world.rights_of("mari", "authors:1"), "");
}

#[test]
fn that_viewer_passes_neither_to_children_nor_along_further_references() {
    let mut world = book_with_author();
    world.update("authors:1").referring_to("2");
    world.link("authors:1", "authors:2");
    assert_eq!(world.rows_for("mari", "viewer", "authors"), "1");
}

#[test]
fn a_reference_gives_nothing_in_the_other_direction() {
    let mut world = book_with_author();
    world.grant("owner", "authors:1", "user:jaan");
    assert_eq!(world.rights_of("jaan", "books:1"), "");
}

#[test]
fn a_public_row_does_not_open_the_rows_that_it_refers_to() {
    let mut world = book_with_author();
    world.update("books:1").with_visibility("public");
    assert_eq!(world.rights_of("jaan", "authors:1"), "");
}
