//! A collection passes on only what its owner may pass on.

use serde_json::Value;

use super::office;
use crate::engine::tests::prelude::*;

/// Puts photo 1 in the collection that `owner` has under their own name, and returns its reference.
fn collect_photo(world: &mut World, owner: &str) -> String {
    let collection = format!("collection:{owner}");
    world.create(&collection).owned_by(owner);
    world.link(&collection, "photos:1");
    collection
}

/// Ben shares photo 1 with Cy through his collection. He has no right on it yet.
fn ben_shares(rights: &str) -> World {
    let mut world = office();
    let collection = collect_photo(&mut world, "ben");
    world.grant(rights, &collection, "user:cy");
    world
}

#[test]
fn owning_the_row_backs_a_share() {
    let mut world = ben_shares("delete");
    assert_eq!(world.rights_of("cy", "photos:1"), "");
    world.update("photos:1").owned_by("ben");
    assert_eq!(world.rights_of("cy", "photos:1"), "delete read write");
}

#[test]
fn an_entry_backs_a_share_only_if_it_is_grantable() {
    let mut world = ben_shares("read");
    world.link("group:staff", "user:ben");
    world.grant("read", "pool:office", "group:staff");
    assert!(!world.can("cy", "read", "photos:1"));
    world.grant("read", "pool:office", "group:staff").grantable();
    assert!(world.can("cy", "read", "photos:1"));
}

#[test]
fn root_backs_a_share_and_gives_no_more_than_is_shared() {
    let mut world = ben_shares("read");
    world.grant("system.root", "system", "user:ben");
    assert_eq!(world.rights_of("cy", "photos:1"), "read");
}

#[test]
fn a_right_without_the_flag_is_backed_by_holding_it() {
    let mut world = ben_shares("asset_upload");
    assert!(!world.can("cy", "asset_upload", "photos:1"));
    world.grant("asset_upload", "pool:office", "user:ben");
    assert!(world.can("cy", "asset_upload", "photos:1"));
}

#[test]
fn an_owner_who_is_left_with_read_passes_on_read() {
    let mut world = ben_shares("write");
    world.grant("read", "photos:1", "user:ben").grantable();
    assert_eq!(world.rights_of("cy", "photos:1"), "read");
}

#[test]
fn a_share_ends_when_the_owners_right_does() {
    let mut world = ben_shares("read");
    world.grant("read", "photos:1", "user:ben").grantable().valid_to(NOW);
    assert!(world.can("cy", "read", "photos:1"));
    assert!(!world.at(NOW + 1).can("cy", "read", "photos:1"));
}

#[test]
fn each_row_needs_backing_of_its_own() {
    let mut world = ben_shares("read");
    world.link("collection:ben", "photos:3");
    world.grant("read", "pool:office", "user:ben").grantable();
    assert_eq!(world.rows_for("cy", "read", "photos"), "1");
}

#[test]
fn a_collection_with_no_owner_needs_no_backing() {
    let mut world = office();
    world.create("collection:imported");
    world.link("collection:imported", "photos:3");
    world.grant("read", "collection:imported", "user:cy");
    assert_eq!(world.rows_for("cy", "read", "photos"), "3");
}

#[test]
fn an_inherited_entry_is_backed_by_the_owner_of_the_collection_that_holds_the_row() {
    let mut world = office();
    world.create("collection:top").owned_by("ada");
    let collection = collect_photo(&mut world, "ben");
    world.alter(&collection).under("collection:top");
    world.grant("read", "collection:top", "user:cy");
    world.update("photos:1").owned_by("ada");
    assert!(!world.can("cy", "read", "photos:1"));
    world.update("photos:1").owned_by("ben");
    assert!(world.can("cy", "read", "photos:1"));
}

#[test]
fn backing_can_come_through_a_chain_of_collections_that_all_give_grantably() {
    let mut world = ben_shares("read");
    world.update("photos:1").owned_by("zoe");
    let (adas, zoes) = (collect_photo(&mut world, "ada"), collect_photo(&mut world, "zoe"));
    world.grant("read", &adas, "user:ben").grantable();
    world.grant("read", &zoes, "user:ada");
    assert!(world.can("ada", "read", "photos:1") && !world.can("cy", "read", "photos:1"));
    world.grant("read", &zoes, "user:ada").grantable();
    assert_eq!(world.effective("cy", "photos:1"), json!({"read": {}}));
}

#[test]
fn a_collection_backs_only_the_owners_that_it_is_shared_with() {
    let mut world = ben_shares("read");
    world.create("collection:imported");
    world.link("collection:imported", "photos:1");
    world.grant("read", "collection:imported", "user:ada").grantable();
    assert!(!world.can("cy", "read", "photos:1"));
    world.grant("read", "collection:imported", "user:ben").grantable();
    assert!(world.can("cy", "read", "photos:1"));
}

#[test]
fn backing_does_not_go_round_a_circle() {
    let mut world = office();
    let (adas, bens) = (collect_photo(&mut world, "ada"), collect_photo(&mut world, "ben"));
    world.grant("read", &adas, "user:ben").grantable();
    world.grant("read", &bens, "everyone").grantable();
    assert!(!world.can("ada", "read", "photos:1") && !world.can("ben", "read", "photos:1"));
    world.update("photos:1").owned_by("ada");
    assert!(world.can("anonymous", "read", "photos:1"));
}

/// What Cy gets if Ben's collection gives a right with the parameters `shared`, and Ben holds it
/// with `held`. Null if she does not get the right.
fn narrowed(right: &str, shared: Value, held: Value) -> Value {
    let mut world = office();
    world.configure("system", json!({"asset_versions": ["thumb", "screen", "print"]}));
    let collection = collect_photo(&mut world, "ben");
    world.grant_with(right, &collection, "user:cy", shared);
    world.grant_with(right, "pool:office", "user:ben", held);
    world.effective("cy", "photos:1")[right].clone()
}

#[test]
fn a_shared_limit_is_the_lower_of_the_two() {
    let limit = |bytes| json!({"limit": bytes});
    assert_eq!(narrowed("asset_upload", limit(9), limit(5)), limit(5));
    assert_eq!(narrowed("asset_upload", limit(5), limit(9)), limit(5));
    assert_eq!(narrowed("asset_upload", json!({}), limit(5)), limit(5));
    assert_eq!(narrowed("asset_upload", limit(5), json!({})), limit(5));
}

#[test]
fn a_share_cannot_allow_replacing_files_unless_its_owner_may() {
    let replace = json!({"allow_update_and_remove": true});
    assert_eq!(narrowed("asset_upload", replace.clone(), replace.clone()), replace);
    assert_eq!(narrowed("asset_upload", replace, json!({})), json!({}));
}

#[test]
fn a_shared_version_is_no_better_than_the_owners() {
    let held = json!({"versions": ["screen"], "_grantable": true});
    let shown = |version| narrowed("asset_show", json!({"versions": [version]}), held.clone());
    assert_eq!(shown("print"), json!({"versions": ["screen"]}));
    assert_eq!(shown("thumb"), json!({"versions": ["thumb"]}));
    assert_eq!(shown("raw"), Value::Null);
}

#[test]
fn a_share_with_no_column_in_common_gives_none_and_not_all() {
    let columns = |ids: &[i32]| json!({"column_ids": ids});
    assert_eq!(narrowed("asset_upload", columns(&[1, 2]), columns(&[2, 3])), columns(&[2]));
    assert_eq!(narrowed("asset_upload", columns(&[1]), columns(&[3])), Value::Null);
}

#[test]
fn classes_are_backed_only_by_classes_and_extensions_only_by_extensions() {
    let (images, pngs) = (json!({"classes": ["image"]}), json!({"extensions": ["png"]}));
    assert_eq!(narrowed("asset_upload", images.clone(), images.clone()), images);
    assert_eq!(narrowed("asset_upload", pngs.clone(), images.clone()), Value::Null);
    assert_eq!(narrowed("asset_upload", images, pngs), Value::Null);
}

#[test]
fn a_collection_that_needs_an_owner_gives_and_backs_nothing_without_one() {
    let mut world = ben_shares("read");
    world.create("collection:stock");
    world.link("collection:stock", "photos:1");
    world.grant("read", "collection:stock", "user:ben").grantable();
    assert!(world.can("ben", "read", "photos:1") && world.can("cy", "read", "photos:1"));

    world.configure("collection:stock", json!({"needs_owner": true}));
    assert!(!world.can("ben", "read", "photos:1") && !world.can("cy", "read", "photos:1"));

    world.update("photos:1").owned_by("ada");
    world.alter("collection:stock").owned_by("ada");
    assert!(world.can("ben", "read", "photos:1") && world.can("cy", "read", "photos:1"));
}
