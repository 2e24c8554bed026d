//! What moves when a user, group or pool gets another key.

use serde_json::{Value, json};

use crate::engine::Facts;
use crate::engine::integrity::{Membership, PoolIdRename, Rename};
use crate::engine::memory::{World, reference};
use crate::model::{Column, Entry, Key, Kind, Node, Realm, json};

fn rename(from: &str, to: &str) -> Rename {
    Rename { from: reference(from), to: reference(to) }
}

fn pool_id_rename(world: &World, from: &str, to: &str) -> PoolIdRename {
    rename(from, to).of_pool_id(world.catalog()).unwrap()
}

fn node(world: &World, target: &str) -> Node {
    Node::clone(&world.node(&reference(target)).unwrap())
}

fn membership(group: &str, member: &str) -> Membership {
    Membership { group: reference(group), member: reference(member) }
}

/// The list `pool_ids` of an entry that gives `link`, after a rename.
fn pool_ids_after(from: &str, to: &str, pool_ids: Value) -> Value {
    let mut world = World::default();
    world.create("collection:inbox");
    let params = json!({"pool_ids": pool_ids});
    let entry = world.grant_with("link", "collection:inbox", "user:bob", params).entry();
    let renamed = pool_id_rename(&world, from, to).in_entry(&entry);
    json::write(&renamed.rights)["link"]["pool_ids"].clone()
}

#[test]
fn only_the_direct_children_of_a_pool_get_a_new_parent() {
    let mut world = World::default();
    world.create("pool:office");
    world.create("pool:hr").under("pool:office").private();
    world.create("pool:pay").under("pool:hr");
    let rename = rename("pool:office", "pool:firm");

    assert_eq!(rename.dependent_nodes(&world), [reference("pool:hr")]);
    let (hr, pay) = (node(&world, "pool:hr"), node(&world, "pool:pay"));
    assert_eq!(rename.in_node(&hr), Node { parent: Some(reference("pool:firm")), ..hr });
    assert_eq!(rename.in_node(&pay), pay);
}

#[test]
fn a_user_keeps_what_it_owns() {
    let mut world = World::default();
    world.create("user:alice");
    world.create("user:bob");
    world.create("collection:hers").owned_by("alice");
    world.create("collection:his").owned_by("bob");
    let rename = rename("user:alice", "user:ann");

    assert_eq!(rename.dependent_nodes(&world), [reference("collection:hers")]);
    let hers = node(&world, "collection:hers");
    assert_eq!(rename.in_node(&hers), Node { owner: Some(reference("user:ann")), ..hers });
}

#[test]
fn an_entry_changes_only_in_its_target_principal_and_grantor() {
    let mut world = World::default();
    world.create("user:alice");
    let entry =
        world.grant("read", "user:alice", "user:alice").by("user:alice").valid_to(7).entry();

    let ann = reference("user:ann");
    let expected =
        Entry { target: ann.clone(), who: ann.clone(), grantor: Some(ann), ..entry.clone() };
    assert_eq!(rename("user:alice", "user:ann").in_entry(&entry), expected);
}

#[test]
fn the_same_key_in_another_kind_stays() {
    let mut world = World::default();
    world.create("pool:1");
    let entry = world.grant("read", "pool:1", "group:1").entry();

    assert_eq!(rename("user:1", "user:2").in_entry(&entry), entry);
    assert!(rename("group:1", "group:2").of_pool_id(world.catalog()).is_none());
}

#[test]
fn a_group_keeps_its_members_and_its_own_groups() {
    let mut world = World::default();
    world.link("group:press", "user:bob");
    world.link("group:staff", "group:press");
    world.link("group:staff", "user:alice");
    let rename = rename("group:press", "group:media");

    let moving = rename.memberships_to_move(&world, |_| false);
    let moved: Vec<_> = moving.iter().map(|it| rename.in_membership(it)).collect();
    assert_eq!(
        moved,
        [membership("group:media", "user:bob"), membership("group:staff", "group:media")]
    );
}

#[test]
fn a_membership_from_a_followed_table_does_not_move() {
    let mut world = World::default();
    world.link("group:followed", "user:bob");
    world.link("group:manual", "user:bob");

    let is_followed = |it: &Membership| it.group == reference("group:followed");
    assert_eq!(
        rename("user:bob", "user:rob").memberships_to_move(&world, is_followed),
        [membership("group:manual", "user:bob")]
    );
}

#[test]
fn a_list_of_pools_keeps_its_order_and_its_other_pools() {
    assert_eq!(pool_ids_after("pool:3", "pool:4", json!([30, 3, "03"])), json!([30, 4, "03"]));
}

#[test]
fn a_pool_id_is_a_number_or_a_string_as_its_new_key_requires() {
    assert_eq!(pool_ids_after("pool:7", "pool:x", json!([7])), json!(["x"]));
    assert_eq!(pool_ids_after("pool:x", "pool:-7", json!(["x"])), json!([-7]));
    assert_eq!(pool_ids_after("pool:x", "pool:007", json!(["x"])), json!(["007"]));
}

#[test]
fn a_defined_right_changes_in_the_parameter_that_selects_pools() {
    let mut world = World::default();
    let parameters =
        json!([{"name": "into", "type": "pool-select"}, {"name": "copies", "type": "integer"}]);
    world.define_right(json!({"name": "ship", "parameters": parameters}), &[Realm::Pool], &[]);
    let params = json!({"into": [3], "copies": 3});
    let entry = world.grant_with("ship", "pool:/", "user:bob", params).entry();

    let renamed = pool_id_rename(&world, "pool:3", "pool:4").in_entry(&entry);
    assert_eq!(json::write(&renamed.rights), json!({"ship": {"into": [4], "copies": 3}}));
}

#[test]
fn a_preset_changes_in_its_pools_but_not_in_its_objecttypes_or_tags() {
    let preset_with = |pool: i64| {
        let link = json!({"pool_ids": [pool], "objecttype_ids": [3]});
        json!({"rights": {"link": link}, "tagfilter": {"any": [3]}})
    };
    let mut world = World::default();
    world.define_preset("linker", preset_with(3));
    let preset = world.preset(&Key::new("linker")).unwrap();

    let renamed = pool_id_rename(&world, "pool:3", "pool:4").in_preset(&preset);
    assert_eq!(json::write(&renamed), preset_with(4));
}

#[test]
fn a_collection_goes_on_creating_rows_in_the_renamed_pool() {
    let mut world = World::default();
    for (collection, pool) in [("collection:before", 3), ("collection:after", 4)] {
        world.create(collection);
        world.configure(collection, json!({"create_object": {"pool_id": pool, "mask_id": 3}}));
    }
    let (before, after) = (node(&world, "collection:before"), node(&world, "collection:after"));

    assert_eq!(pool_id_rename(&world, "pool:3", "pool:4").in_settings(&before), after);
    assert_eq!(pool_id_rename(&world, "pool:5", "pool:4").in_settings(&before), before);
}

#[test]
fn only_users_groups_pools_and_collections_are_renamed() {
    for kind in ["user", "group", "pool", "collection"] {
        let renamed = Rename::checked(reference(&format!("{kind}:a")), "b:c").unwrap();
        assert_eq!(renamed.to, reference(&format!("{kind}:b:c")));
    }
    for target in ["tag:a", "objecttype:a", "docs:1", "system", "everyone", "pool:/"] {
        assert!(Rename::checked(reference(target), "b").is_err(), "{target}");
    }
    assert!(Rename::checked(reference("user:a"), "").is_err());
}

#[test]
fn a_column_that_names_two_kinds_cannot_follow_just_one() {
    let user = rename("user:ann", "user:anna");
    assert_eq!(user.other_kind_named([Column::Key, Column::User(0)]), None);
    assert_eq!(user.other_kind_named([Column::Key, Column::Pool]), Some(Kind::Pool));
}
