//! Which kinds of target can be created, and which can have an owner, a parent or a private flag.

use crate::engine::integrity;
use crate::engine::tests::prelude::*;
use crate::model::Node;

#[test]
fn neither_a_row_nor_a_built_in_target_can_be_created() {
    let create = |target| integrity::check_new_node(&reference(target), &Node::default());
    assert_ok(create("tag:draft"));
    assert_fails(create("photos:1"), Code::Invalid, "cannot be created");
    assert_fails(create("everyone"), Code::Invalid, "cannot be created");
}

#[test]
fn a_collection_belongs_to_a_user_and_a_principal_to_a_user_or_a_group() {
    let own = |target, owner| integrity::check_owner(&reference(target), Some(&reference(owner)));
    assert_ok(own("collection:trip", "user:alice"));
    assert_ok(own("user:bob", "group:staff"));
    assert_fails(own("collection:trip", "group:staff"), Code::Invalid, "the owner group:staff");
    assert_fails(own("collection:/", "user:alice"), Code::Invalid, "an owner");
    assert_fails(own("pool:press", "user:alice"), Code::Invalid, "an owner");
}

#[test]
fn a_parent_is_of_the_same_tree_or_the_objecttype_of_a_table_with_a_type_column() {
    let mut world = World::default();
    world.protect("assets", Model::Gated, &[Column::Type]);
    world.protect("notes", Model::Realms, &[]);
    let put = |target, parent| {
        integrity::check_parent_kind(&world, &reference(target), &reference(parent))
    };
    assert_ok(put("pool:press", "pool:/"));
    assert_ok(put("objecttype:server", "objecttype:assets"));
    assert_fails(put("pool:press", "collection:/"), Code::Invalid, "the parent");
    assert_fails(put("objecttype:memo", "objecttype:notes"), Code::Invalid, "the parent");
}

#[test]
fn only_what_inherits_can_be_private() {
    let mut world = World::default();
    world.protect("photos", Model::Realms, &[]);
    world.protect("pages", Model::Levels, &[]);
    world.protect("assets", Model::Gated, &[]);
    let check = |target| integrity::check_has_private_flag(&world, &reference(target));
    for target in ["pool:hr", "collection:trip", "photos:1", "pages:1"] {
        assert_ok(check(target));
    }
    for target in ["pool:/", "tag:draft", "group:staff", "assets:1"] {
        assert_fails(check(target), Code::Invalid, "a private flag");
    }
}
