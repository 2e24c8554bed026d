//! Who sees a row's public columns, and which rows a stricter parent closes.

use super::library;
use crate::engine::models::levels::visibility::{self, Subtree};
use crate::engine::tests::prelude::*;
use crate::model::{Ref, Visibility};

#[test]
fn public_is_for_everyone_domain_for_users_and_anything_else_for_viewers() {
    let audience = |visibility| {
        let mut world = library();
        world.update("books:1").with_visibility(visibility);
        world.grant("viewer", "books:1", "user:mari");
        ["anonymous", "jaan", "mari"].map(|user| world.can(user, "view_public", "books:1"))
    };
    assert_eq!(audience("public"), [true, true, true]);
    assert_eq!(audience("domain"), [false, true, true]);
    assert_eq!(audience("private"), [false, false, true]);
    assert_eq!(audience("Public"), [false, false, true]);
}

#[test]
fn visibility_gives_no_level_and_does_not_pass_down() {
    let mut world = library();
    world.update("folders:poetry").with_visibility("public");
    assert_eq!(world.rights_of("jaan", "folders:poetry"), "view_public");
    assert_eq!(world.rights_of("jaan", "books:1"), "");
}

#[test]
fn the_strictest_parent_counts_and_one_without_the_column_is_private() {
    let mut world = library();
    world.update("folders:library").with_visibility("public");
    world.update("folders:class").with_visibility("domain");
    let strictest = |parents: &[&str]| {
        visibility::strictest_of(&world, &Vec::from_iter(parents.iter().map(|it| reference(it))))
    };
    assert_eq!(strictest(&["folders:library", "folders:missing"]), Visibility::Public);
    assert_eq!(strictest(&["folders:library", "folders:class"]), Visibility::Domain);
    assert_eq!(strictest(&["folders:library", "authors:1"]), Visibility::Private);
}

/// The rows that must change when `folders:poetry` is put under a parent of that visibility.
fn too_visible_under(world: &World, parent: Visibility) -> Vec<Ref> {
    let subtree = Subtree::read(world, &reference("folders:poetry"), parent);
    let mut rows = subtree.map(|it| it.too_visible_in(world)).unwrap_or_default();
    rows.sort();
    rows
}

#[test]
fn a_stricter_parent_closes_the_row_and_all_below_it_and_opens_none() {
    let mut world = library();
    world.link("books:1", "books:2");
    world.update("folders:poetry").with_visibility("public");
    world.update("books:1").with_visibility("domain");
    world.update("books:2").with_visibility("public");
    assert_eq!(too_visible_under(&world, Visibility::Public), []);
    assert_eq!(
        too_visible_under(&world, Visibility::Domain),
        ["books:2", "folders:poetry"].map(reference)
    );
}

#[test]
fn the_rows_below_a_moved_row_become_no_more_visible_than_that_row() {
    let mut world = library();
    world.update("books:1").with_visibility("domain");
    assert_eq!(too_visible_under(&world, Visibility::Public), [reference("books:1")]);
}
