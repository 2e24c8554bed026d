//! What each level gives, and where it passes.

use super::library;
use crate::engine::tests::prelude::*;

#[test]
fn each_level_includes_the_ones_before_it_and_answers_to_the_usual_rights() {
    let given_by = |level| {
        let mut world = library();
        world.grant(level, "books:1", "user:mari");
        world.rights_of("mari", "books:1")
    };
    assert_eq!(given_by("viewer"), "read view_public viewer");
    assert_eq!(given_by("expander"), "expander read view_public viewer");
    assert_eq!(given_by("editor"), "delete editor expander read view_public viewer write");
    assert_eq!(given_by("owner"), "acl delete editor expander owner read view_public viewer write");
}

#[test]
fn a_level_passes_to_every_row_below_and_to_none_above() {
    let mut world = library();
    world.grant("editor", "folders:poetry", "user:mari");
    assert_eq!(world.rows_for("mari", "editor", "books"), "1");
    assert_eq!(world.rows_for("mari", "viewer", "folders"), "poetry");
}

#[test]
fn a_row_gains_from_each_of_its_parents_for_as_long_as_the_link_lasts() {
    let mut world = library();
    world.link("folders:class", "folders:poetry");
    world.grant("viewer", "folders:class", "user:jaan");
    world.grant("viewer", "folders:library", "user:mari");
    assert_eq!(world.rows_for("jaan", "viewer", "books"), "1 2");
    assert_eq!(world.rows_for("mari", "viewer", "books"), "1");
    world.unlink("folders:class", "folders:poetry");
    assert_eq!(world.rows_for("jaan", "viewer", "books"), "2");
}

#[test]
fn a_cycle_does_no_harm() {
    let mut world = library();
    world.link("books:1", "folders:library");
    world.grant("viewer", "folders:poetry", "user:mari");
    assert_eq!(world.rows_for("mari", "viewer", "folders"), "library poetry");
    assert_eq!(world.rows_for("jaan", "viewer", "folders"), "");
}

#[test]
fn a_private_row_takes_only_sticky_entries_from_above() {
    let mut world = library();
    world.alter("folders:poetry").private();
    world.grant("viewer", "folders:library", "user:mari");
    world.grant("viewer", "folders:library", "user:jaan").sticky();
    assert!(!world.can("mari", "viewer", "books:1"));
    assert!(world.can("jaan", "viewer", "books:1"));
}

#[test]
fn one_chain_without_a_private_row_is_enough_however_long_it_is() {
    let mut world = library();
    world.alter("folders:poetry").private();
    world.grant("viewer", "folders:library", "user:mari");
    world.link("folders:library", "folders:class");
    assert!(!world.can("mari", "viewer", "books:1"));
    world.link("books:2", "books:1");
    assert!(world.can("mari", "viewer", "books:1"));
}

#[test]
fn a_level_can_have_a_time_window() {
    let mut world = library();
    world.grant("viewer", "folders:library", "user:mari").valid_to(NOW);
    assert!(world.can("mari", "viewer", "books:1"));
    assert!(!world.at(NOW + 1).can("mari", "viewer", "books:1"));
}
