//! `rights.who_can`, `rights.access`, `rights.visible` and `rights.tree`.

use crate::engine::tests::gated::{activate, inventory};
use crate::engine::tests::levels::library;
use crate::engine::tests::prelude::*;
use crate::engine::tests::realms::office;
use crate::engine::{answers, reports};
use crate::model::Kind;

fn readers(world: &World, target: &str) -> Vec<String> {
    answers::who_can(world, "read", &world.target(target)).into_iter().collect()
}

fn access(world: &World, target: &str) -> Vec<String> {
    let line = |it: reports::Access| match it.cause {
        Some(cause) => format!("{} has {} through {cause}", it.who, it.right),
        None => format!("{} has {}", it.who, it.right),
    };
    reports::access(world, &world.target(target)).into_iter().map(line).collect()
}

#[test]
fn who_can_names_members_owners_and_root_and_no_near_miss() {
    let mut world = office();
    world.link("group:staff", "group:press");
    world.link("group:press", "user:ada");
    world.create("user:ben");
    world.update("photos:3").owned_by("ben");
    world.grant("write", "pool:hr", "group:staff");
    world.grant("system.root", "system", "user:cy");
    world.grant("read", "pool:office", "user:dan");
    assert_eq!(readers(&world, "photos:3"), ["ada", "ben", "cy"]);
}

#[test]
fn who_can_names_only_users_that_exist() {
    let mut world = office();
    world.create("user:ada");
    world.update("photos:1").owned_by("gone");
    world.grant("read", "photos:1", "anonymous");
    assert!(readers(&world, "photos:1").is_empty());
    world.grant("read", "photos:1", "authenticated");
    assert_eq!(readers(&world, "photos:1"), ["ada"]);
}

#[test]
fn who_can_names_only_those_who_pass_both_gates() {
    let mut world = inventory("base.*");
    activate(&mut world, "objecttype:firewall");
    world.link("group:support", "user:ben");
    world.link("group:network", "user:ben");
    world.link("group:network", "user:nina");
    world.grant("read", "objecttype:firewall", "group:network");
    assert_eq!(readers(&world, "assets:2"), ["ben"]);
}

#[test]
fn access_lists_the_entries_that_count_without_owners_root_or_implied_rights() {
    let mut world = office();
    world.update("photos:2").owned_by("owen");
    world.grant("system.root", "system", "user:admin");
    world.grant("read", "photos:2", "user:ada");
    world.grant("delete", "pool:office", "group:staff");
    world.grant("read", "pool:office", "user:cy").inactive();
    assert_eq!(
        access(&world, "photos:2"),
        ["user:ada has read", "group:staff has delete through pool:press"]
    );
}

#[test]
fn access_lists_an_entry_for_each_parent_that_it_comes_through() {
    let mut world = library();
    world.grant("viewer", "folders:library", "user:jaan");
    world.link("folders:class", "books:1");
    assert_eq!(access(&world, "books:1"), ["user:jaan has viewer through folders:poetry"]);
    world.link("folders:library", "folders:class");
    assert_eq!(
        access(&world, "books:1"),
        [
            "user:jaan has viewer through folders:class",
            "user:jaan has viewer through folders:poetry"
        ]
    );
}

#[test]
fn access_lists_any_level_on_a_referring_row_as_viewer() {
    let mut world = library();
    world.configure("system", json!({"viewer_on_referred": true}));
    world.update("books:1").referring_to("1");
    world.grant("owner", "books:1", "user:mari");
    assert_eq!(access(&world, "authors:1"), ["user:mari has viewer through books:1"]);
}

#[test]
fn access_lists_wildcards_on_the_system_and_the_acl_of_a_gated_rows_type() {
    let mut world = inventory("base.*");
    activate(&mut world, "objecttype:firewall");
    world.grant("read", "objecttype:firewall", "group:network");
    world.grant("system.user", "system", "user:uwe").inactive();
    assert_eq!(access(&world, "system"), ["group:support has base.*"]);
    assert_eq!(access(&world, "assets:2"), ["group:network has read through objecttype:firewall"]);
}

#[test]
fn visible_leaves_hidden_pools_out_of_the_list_and_of_the_paths() {
    let mut world = office();
    world.grant("bag_read", "pool:/", "user:alice");
    world.grant("bag_read", "pool:payroll", "user:alice");
    let visible = reports::visible(&world, &world.user("alice"), &Kind::Pool, "bag_read");
    let paths: Vec<Vec<String>> = visible
        .iter()
        .map(|(_, path)| path.iter().map(|it| it.key.to_string()).collect())
        .collect();
    assert_eq!(paths, [vec!["office"], vec!["office", "payroll"], vec!["office", "press"]]);
}

#[test]
fn tree_draws_what_is_below_a_node_with_the_entries() {
    let mut world = office();
    world.grant("read", "pool:office", "group:staff").sticky();
    world.grant("create, write", "pool:press", "user:ada");
    assert_eq!(
        reports::tree(&world, &reference("pool:office"), &|_| true),
        [
            "pool:office",
            "│ · group:staff: read, sticky",
            "├─ pool:hr (private)",
            "│  └─ pool:payroll",
            "└─ pool:press",
            "     · user:ada: create, write",
        ]
    );
}

#[test]
fn tree_leaves_out_a_hidden_node_with_all_below_it() {
    let may_show = |node: &_| *node != reference("pool:hr");
    let lines = reports::tree(&office(), &reference("pool:office"), &may_show);
    assert_eq!(lines, ["pool:office", "└─ pool:press"]);
}

#[test]
fn tree_draws_a_cycle_once() {
    let mut world = library();
    world.link("books:2", "folders:class");
    assert_eq!(
        reports::tree(&world, &reference("folders:class"), &|_| true),
        ["folders:class", "└─ books:2", "   └─ folders:class (see above)"]
    );
}
