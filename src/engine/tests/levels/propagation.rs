//! With `forced_propagation` off, a grant passes to a child only while its grantor owns that child.

use super::library;
use crate::engine::tests::prelude::*;

/// Forced propagation is off, and Mari has made Jaan a viewer of the library. She owns nothing yet.
fn granted_by_mari() -> World {
    let mut world = library();
    world.configure("system", json!({"forced_propagation": false}));
    world.grant("viewer", "folders:library", "user:jaan").by("user:mari");
    world
}

#[test]
fn by_default_a_grant_passes_whoever_made_it() {
    let mut world = granted_by_mari();
    assert!(!world.can("jaan", "viewer", "books:1"));
    world.configure("system", json!({"forced_propagation": null}));
    assert!(world.can("jaan", "viewer", "books:1"));
}

#[test]
fn a_grant_always_counts_on_its_own_row() {
    assert_eq!(granted_by_mari().rows_for("jaan", "viewer", "folders"), "library");
}

#[test]
fn a_grant_passes_only_into_rows_that_its_grantor_owns() {
    let mut world = granted_by_mari();
    world.grant("editor", "folders:poetry", "user:mari");
    assert!(!world.can("jaan", "viewer", "folders:poetry"));
    world.link("group:librarians", "user:mari");
    world.grant("owner", "folders:poetry", "group:librarians").valid_to(NOW);
    assert!(world.can("jaan", "viewer", "books:1"));
    assert!(!world.at(NOW + 1).can("jaan", "viewer", "books:1"));
}

#[test]
fn a_grant_does_not_skip_a_row_that_its_grantor_does_not_own() {
    let mut world = granted_by_mari();
    world.grant("owner", "books:1", "user:mari");
    assert!(!world.can("jaan", "viewer", "books:1"));
    world.link("folders:library", "books:1");
    assert!(world.can("jaan", "viewer", "books:1"));
}

#[test]
fn one_grantors_ownership_does_not_carry_anothers_grant() {
    let mut world = granted_by_mari();
    world.grant("owner", "folders:library", "user:mari");
    world.grant("editor", "folders:library", "user:jaan").by("user:kati");
    world.grant("expander", "folders:library", "user:jaan").by("user:mari");
    assert_eq!(world.rights_of("jaan", "books:1"), "expander read view_public viewer");
}

#[test]
fn the_grants_of_a_superuser_or_of_root_always_pass() {
    let mut world = granted_by_mari();
    world.grant("viewer", "folders:library", "user:kati");
    assert!(world.can("kati", "viewer", "books:1"));
    world.grant("system.root", "system", "user:mari");
    assert!(world.can("jaan", "viewer", "books:1"));
}

#[test]
fn the_grantors_ownership_is_inherited_under_the_same_rule() {
    let mut world = granted_by_mari();
    world.grant("owner", "folders:library", "user:mari").by("user:kati");
    assert!(!world.can("jaan", "viewer", "books:1"));
    world.grant("owner", "folders:library", "user:kati");
    assert!(world.can("jaan", "viewer", "books:1"));
}

#[test]
fn grantors_who_only_make_each_other_owners_own_nothing_below() {
    let mut world = granted_by_mari();
    world.grant("owner", "folders:library", "user:mari").by("user:kati");
    world.grant("owner", "folders:library", "user:kati").by("user:mari");
    for user in ["mari", "kati", "jaan"] {
        assert_eq!(world.rows_for(user, "viewer", "folders"), "library");
    }
}

#[test]
fn a_sticky_grant_stops_at_a_private_row_that_cuts_off_its_grantor() {
    let mut world = granted_by_mari();
    world.alter("folders:poetry").private();
    world.grant("viewer", "folders:library", "user:jaan").by("user:mari").sticky();
    world.grant("owner", "folders:library", "user:mari");
    assert!(!world.can("jaan", "viewer", "folders:poetry"));
    world.grant("owner", "folders:library", "user:mari").sticky();
    assert!(world.can("jaan", "viewer", "folders:poetry"));
}

#[test]
fn the_grant_of_a_dropped_user_passes_nowhere() {
    let mut world = granted_by_mari();
    world.grant("system.root", "system", "authenticated");
    world.grant("viewer", "folders:library", "everyone").by("anonymous");
    assert_eq!(world.rows_for("anonymous", "viewer", "folders"), "library");
}

#[test]
fn a_row_that_gains_an_owner_takes_that_owners_grants_from_its_other_parents() {
    let mut world = granted_by_mari();
    world.insert("folders:town");
    world.update("folders:library").under("town");
    world.link("folders:class", "folders:poetry");
    world.alter("books:1").private();
    world.grant("viewer", "folders:poetry", "user:jaan").by("user:mari").sticky();
    // Mari owns poetry through the town. So Kati does through the class, and then Kati's sticky
    // grant to Mari reaches poetry too. It is the only one that can go on into the private book.
    world.grant("owner", "folders:town", "user:mari");
    world.grant("owner", "folders:class", "user:kati").by("user:mari");
    world.grant("owner", "folders:class", "user:mari").by("user:kati").sticky();
    assert!(!world.can("jaan", "viewer", "books:1"));
    world.grant("owner", "books:1", "user:kati");
    assert!(world.can("jaan", "viewer", "books:1"));
}
