//! What nobody may store: cycles, trees that are too deep, and names of what has been dropped.

use crate::engine::integrity;
use crate::engine::tests::prelude::*;
use crate::engine::tests::realms::{add_media, office};
use crate::model::{MAX_DEPTH, json};

fn check_parent(world: &World, target: &str, parent: &str, depth_bound: usize) -> Result<usize> {
    integrity::check_parent(world, &reference(target), &reference(parent), depth_bound)
}

fn check_nesting(world: &World, container: &str, member: &str) -> Result<()> {
    integrity::check_nesting(world, &reference(container), &reference(member))
}

#[test]
fn a_pool_cannot_go_under_itself_or_a_pool_below_it() {
    let world = office();
    assert_ok(check_parent(&world, "pool:hr", "pool:press", 3));
    assert_fails(check_parent(&world, "pool:hr", "pool:hr", 3), Code::Violation, "cycle");
    assert_fails(check_parent(&world, "pool:office", "pool:payroll", 3), Code::Violation, "cycle");
}

/// The office, and beside it a chain in which `pool:n` is at level n, down to the limit.
fn deepest_tree() -> World {
    let mut world = office();
    world.create("pool:1");
    for level in 2..=MAX_DEPTH {
        world.create(&format!("pool:{level}")).under(&format!("pool:{}", level - 1));
    }
    world
}

#[test]
fn a_new_pool_can_be_at_the_deepest_level_and_no_deeper() {
    let world = deepest_tree();
    assert_eq!(check_parent(&world, "pool:new", "pool:999", MAX_DEPTH), Ok(MAX_DEPTH));
    assert_fails(check_parent(&world, "pool:new", "pool:1000", MAX_DEPTH), Code::Limit, "levels");
}

#[test]
fn a_move_counts_the_levels_below_the_moved_pool_be_they_few_or_many() {
    let world = deepest_tree();
    assert_ok(check_parent(&world, "pool:office", "pool:997", MAX_DEPTH));
    assert_fails(check_parent(&world, "pool:office", "pool:998", MAX_DEPTH), Code::Limit, "levels");
    assert_ok(check_parent(&world, "pool:2", "pool:office", MAX_DEPTH));
    assert_fails(check_parent(&world, "pool:2", "pool:press", MAX_DEPTH), Code::Limit, "levels");
}

#[test]
fn a_group_cannot_join_itself_or_a_group_that_is_in_it() {
    let mut world = World::default();
    world.link("group:company", "group:staff");
    world.link("group:staff", "group:press");
    assert_ok(check_nesting(&world, "group:company", "group:press"));
    assert_fails(check_nesting(&world, "group:press", "group:press"), Code::Violation, "cycle");
    assert_fails(check_nesting(&world, "group:press", "group:company"), Code::Violation, "cycle");
}

#[test]
fn groups_nest_no_deeper_than_the_limit() {
    let mut world = World::default();
    for level in 2..MAX_DEPTH {
        world.link(&format!("group:{}", level - 1), &format!("group:{level}"));
    }
    world.link("group:outer", "group:inner");
    assert_ok(check_nesting(&world, "group:999", "group:inner"));
    assert_fails(
        check_nesting(&world, "group:999", "group:outer"),
        Code::Limit,
        "levels of groups",
    );
}

#[test]
fn groups_take_principals_collections_take_realms_rows_and_levels_rows_take_each_other() {
    let mut world = office();
    world.protect("folders", Model::Levels, &[]);
    world.protect("racks", Model::Gated, &[]);
    let members = ["user:a", "group:a", "everyone", "photos:1", "folders:1", "racks:1"];
    let members_for = |container| {
        let fits = |member: &&str| {
            integrity::check_link(&world, &reference(container), &reference(member)).is_ok()
        };
        members.into_iter().filter(fits).collect::<Vec<_>>()
    };
    assert_eq!(members_for("group:b"), ["user:a", "group:a"]);
    assert_eq!(members_for("collection:b"), ["photos:1"]);
    assert_eq!(members_for("folders:2"), ["folders:1"]);
    for container in ["collection:/", "pool:office", "photos:2", "racks:2"] {
        assert!(members_for(container).is_empty(), "{container}");
    }
}

#[test]
fn a_pool_user_group_type_or_parent_is_in_use_while_a_row_names_it() {
    let mut world = office();
    add_media(&mut world);
    world.update("photos:1").owned_by("ada").with(Column::OwnerGroup, "staff").under("2");
    let is_in_use = |target| integrity::named_by_rows(&world, &reference(target)).is_some();
    assert_eq!(
        ["pool:hr", "user:ada", "group:staff", "objecttype:film", "photos:2"].map(is_in_use),
        [true; 5]
    );
    assert_eq!(
        ["pool:new", "user:staff", "group:ada", "objecttype:mime", "notes:2"].map(is_in_use),
        [false; 5]
    );
}

#[test]
fn an_entry_names_the_tags_objecttypes_and_pools_in_its_conditions() {
    let mut world = office();
    world.create("collection:best");
    let params = json!({"objecttype_ids": ["photos"], "pool_ids": ["hr"]});
    let entry = world.grant_with("link", "collection:best", "everyone", params);
    let entry = entry.tagfilter(json!({"not": ["draft"]})).entry();
    assert_eq!(
        integrity::named_in(&world, &entry.rights, entry.tagfilter.as_deref()),
        ["tag:draft", "objecttype:photos", "pool:hr"].map(reference)
    );
}

#[test]
fn a_dropped_pool_leaves_the_lists_and_a_right_goes_with_its_last_pool() {
    let mut world = office();
    world.create("collection:best");
    let params = json!({"pool_ids": ["hr", "press"]});
    let entry = world.grant_with("link, bag_read", "collection:best", "everyone", params).entry();
    let rights = integrity::without(&world, &entry.rights, &reference("pool:hr"));
    assert_eq!(json::write(&rights), json!({"bag_read": {}, "link": {"pool_ids": ["press"]}}));
    assert_eq!(integrity::without(&world, &rights, &reference("objecttype:press")), rights);
    let rights = integrity::without(&world, &rights, &reference("pool:press"));
    assert_eq!(json::write(&rights), json!({"bag_read": {}}));
}

#[test]
fn the_error_for_an_unknown_name_suggests_another_only_if_asked_to() {
    let hint = |suggest| integrity::unknown(&office(), &reference("pool:ofice"), suggest).hint;
    assert_eq!(hint(true), "Perhaps you meant \"office\".");
    assert!(!hint(false).contains("office"));
}

#[test]
fn the_error_for_a_name_with_capitals_hints_at_its_lower_case_form_if_that_exists() {
    let hint = |name| integrity::unknown(&office(), &reference(name), false).hint;
    assert!(hint("pool:Office").contains("meant \"office\""));
    assert!(!hint("pool:Ofice").contains("meant"));
}
