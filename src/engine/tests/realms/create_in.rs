//! Inserting a row into a collection.

use super::office;
use crate::engine::models::realms::create_in::may_create_in;
use crate::engine::tests::prelude::*;

/// Cy may put photos for `pool:press` into Ben's inbox, and Ben may create them. The row is such a photo.
fn inbox() -> (World, Row) {
    let mut world = office();
    world.create("collection:inbox").owned_by("ben");
    let create_object = json!({"objecttype": "photos", "pool_id": "press"});
    world.configure("collection:inbox", json!({"create_object": create_object}));
    world.grant("create_in_collection", "collection:inbox", "user:cy");
    world.grant("create", "pool:office", "user:ben");
    let photo = world.new_row("photos:9").in_pool("press").owned_by("ben");
    (world, entering("collection:inbox", photo))
}

fn entering(collection: &str, row: Row) -> Row {
    Row { entering: Some(reference(collection)), ..row }
}

#[test]
fn it_takes_create_in_collection_instead_of_create() {
    let (world, photo) = inbox();
    assert_ok(may_insert(&world, "cy", photo.clone()));
    assert_lacks(may_insert(&world, "ben", photo), "create_in_collection", "collection:inbox");
}

#[test]
fn it_is_the_collections_owner_who_must_hold_create() {
    let (mut world, photo) = inbox();
    world.revoke_all("pool:office", "user:ben");
    world.grant("create", "pool:office", "user:cy");
    assert_lacks(may_insert(&world, "cy", photo), "create", "pool:press");
}

#[test]
fn the_row_must_have_the_objecttype_and_the_pool_of_the_setting() {
    let (world, photo) = inbox();
    let note = entering("collection:inbox", world.new_row("notes:9"));
    assert_fails(may_insert(&world, "cy", note), Code::Denied, "only rows of objecttype:photos");
    let elsewhere = photo.in_pool("office");
    assert_fails(may_insert(&world, "cy", elsewhere), Code::Denied, "only rows in pool:press");
}

#[test]
fn a_collection_without_the_setting_takes_nothing() {
    let (mut world, photo) = inbox();
    world.configure("collection:inbox", json!({"create_object": null}));
    assert_fails(may_insert(&world, "cy", photo), Code::Denied, "No objecttype is set");
}

#[test]
fn what_the_setting_leaves_null_comes_from_the_collections_above() {
    let (mut world, photo) = inbox();
    world.create("collection:urgent").under("collection:inbox").owned_by("ben");
    world.configure("collection:urgent", json!({"create_object": {"pool_id": "office"}}));
    let photo = entering("collection:urgent", photo);
    assert_ok(may_insert(&world, "cy", photo.clone().in_pool("office")));
    assert_fails(may_insert(&world, "cy", photo), Code::Denied, "only rows in pool:office");
}

#[test]
fn the_row_belongs_to_the_collections_owner_alone() {
    let (world, photo) = inbox();
    for row in [photo.clone().owned_by("cy"), photo.with(Column::OwnerGroup, "staff")] {
        assert_fails(may_insert(&world, "cy", row), Code::Denied, "its owner alone");
    }
}

#[test]
fn in_a_collection_with_no_owner_the_inserter_needs_create_too() {
    let (mut world, photo) = inbox();
    world.create("collection:imported").under("collection:inbox");
    let photo = entering("collection:imported", Row { owner: None, ..photo });
    assert_lacks(may_insert(&world, "cy", photo.clone()), "create", "pool:press");
    world.grant("create", "pool:press", "user:cy");
    assert_ok(may_insert(&world, "cy", photo));
}

#[test]
fn the_inserter_can_read_the_new_row_only_if_the_collection_gives_read() {
    let (mut world, photo) = inbox();
    assert_eq!(may_insert(&world, "cy", photo.clone()), Ok(ByStoredRights));
    world.grant("read", "collection:inbox", "user:cy");
    assert_eq!(may_insert(&world, "cy", photo), Ok(AfterWrite));
}

#[test]
fn the_owner_must_hold_create_even_when_a_superuser_inserts() {
    let (mut world, photo) = inbox();
    let (inbox, photo) = (reference("collection:inbox"), photo.into());
    assert_ok(world.as_superuser(|actor| may_create_in(actor, &inbox, &photo)));
    world.revoke_all("pool:office", "user:ben");
    assert_lacks(
        world.as_superuser(|it| may_create_in(it, &inbox, &photo)),
        "create",
        "pool:press",
    );
}
