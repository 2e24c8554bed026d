//! Requirements: docs/requirements.md.

use serde_json::Value;

use super::prelude::*;
use crate::engine::filter::{Limits, RowFilter, Verdict};
use crate::engine::models::{self, realms::shares};
use crate::engine::reports::explain;
use crate::engine::{answers, integrity};
use crate::model::{KeyView, Requirement};

/// Ada and Ben may do anything in two pools. Ada is a member in the first. Ben owns the locked `docs:2`.
fn firm() -> World {
    let mut world = World::default();
    let realms = [Realm::Pool, Realm::Object, Realm::Collection];
    world.define_right(json!({"name": "member"}), &realms, &[]);
    world.define_right(json!({"name": "unlock"}), &realms, &[]);
    world.define_right(json!({"name": "system.verified"}), &[Realm::System], &[]);
    world
        .protect("docs", Model::Realms, &[Column::Pool, Column::Owner, Column::Tags])
        .with_user_column("assignee", &["member"]);
    for node in ["pool:one", "pool:two", "tag:locked"] {
        world.create(node);
    }
    world.insert("docs:1").in_pool("one");
    world.insert("docs:2").in_pool("one").owned_by("ben").tagged("locked");
    world.insert("docs:3").in_pool("two");
    for user in ["user:ada", "user:ben"] {
        world.grant("delete, create, acl", "pool:/", user);
    }
    world.grant("member", "pool:one", "user:ada");
    world
}

fn walled() -> World {
    let mut world = firm();
    world.require("docs", "read", "member", Value::Null);
    world
}

fn locked() -> World {
    let mut world = firm();
    world.require("docs", "write", "unlock", json!({"all": ["locked"]}));
    world
}

fn filter(world: &World, user: &str, limits: Limits) -> Option<RowFilter> {
    models::filter::compile(world, &world.user(user), "read", world.table_named("docs"), limits)
}

#[test]
fn a_requirement_on_read_stops_every_right_even_an_owners() {
    let world = walled();
    assert_eq!(world.rows_for("ada", "read", "docs"), "1 2");
    assert_eq!(world.rights_of("ben", "docs:2"), "");
    assert_eq!(world.rights_of("ada", "docs:3"), "");
    assert_eq!(Vec::from_iter(answers::who_can(&world, "acl", &world.target("docs:2"))), ["ada"]);
}

#[test]
fn another_binds_its_right_and_those_that_imply_it_on_the_rows_of_its_filter() {
    let mut world = locked();
    assert_eq!(world.rights_of("ben", "docs:2"), "acl create read");
    assert_eq!(world.rows_for("ben", "delete", "docs"), "1 3");
    world.grant("unlock", "pool:one", "user:ben");
    assert_eq!(world.rows_for("ben", "delete", "docs"), "1 2 3");
}

#[test]
fn what_is_needed_gives_nothing_by_itself() {
    let mut world = walled();
    world.grant("member", "pool:one", "user:cy");
    assert_eq!(world.rows_for("cy", "read", "docs"), "");
}

#[test]
fn a_system_right_meets_it_and_root_passes() {
    let mut world = firm();
    world.require("docs", "read", "system.verified", Value::Null);
    world.grant("system.verified", "system", "user:ada");
    world.grant("system.root", "system", "user:cy");
    let readers = ["ada", "ben", "cy"].map(|user| world.rows_for(user, "read", "docs"));
    assert_eq!(readers, ["1 2 3", "", "1 2 3"]);
}

#[test]
fn what_is_needed_is_judged_without_requirements() {
    let mut world = firm();
    world.require("docs", "write", "member", Value::Null);
    world.require("docs", "member", "unlock", Value::Null);
    assert!(world.can("ada", "write", "docs:1") && !world.can("ada", "member", "docs:1"));
}

#[test]
fn a_user_column_meets_it_but_not_for_an_insert() {
    let mut world = walled();
    world.update("docs:3").with(Column::User(0), "ben");
    assert_eq!(world.rows_for("ben", "read", "docs"), "3");
    let new = |user| world.new_row("docs:4").in_pool("one").with(Column::User(0), user);
    assert_lacks(may_insert(&world, "ben", new("ben")), "member", "docs:4");
    assert_ok(may_insert(&world, "ada", new("ben")));
}

#[test]
fn taking_a_row_out_of_the_filter_takes_what_is_needed() {
    let mut world = firm();
    world.require("docs", "delete", "unlock", json!({"all": ["locked"]}));
    let untag = |row| Row { tags: Vec::new(), ..row };
    assert_lacks(may_update(&world, "ben", "docs:2", untag), "unlock", "docs:2");
    assert_ok(may_update(&world, "ben", "docs:1", |row| row.tagged("locked")));
    world.grant("unlock", "docs:2", "user:ben");
    assert_ok(may_update(&world, "ben", "docs:2", untag));
}

#[test]
fn acl_on_a_row_is_not_enough_to_grant_what_is_needed() {
    let mut world = locked();
    let entry = world.clone().grant("unlock", "docs:2", "user:ben").entry();
    assert_lacks(world.as_user("ben", |actor| actor.may_give(&entry)), "unlock", "docs:2");
    world.grant("unlock", "pool:one", "user:ada");
    assert_ok(world.as_user("ada", |actor| actor.may_give(&entry)));
}

#[test]
fn a_collections_owner_who_does_not_meet_it_backs_nothing() {
    let mut before = firm();
    before.create("collection:his").owned_by("ben");
    before.link("collection:his", "docs:2");
    before.grant("write", "collection:his", "user:cy");
    before.grant("unlock", "pool:one", "user:cy");
    assert!(before.can("cy", "write", "docs:2"));

    let mut world = before.clone();
    world.require("docs", "write", "unlock", json!({"all": ["locked"]}));
    assert_eq!(world.rights_of("cy", "docs:2"), "read unlock");
    // It does not count as lost, so no policy refuses the change or removes the share.
    let rows = [reference("docs:2")].into();
    assert_eq!(shares::unbacked(&world, &reference("docs:2")).len(), 1);
    assert!(shares::newly_unbacked(&before, &world, &rows, None).lost.is_empty());
    world.grant("unlock", "pool:one", "user:ben");
    assert!(world.can("cy", "write", "docs:2"));
}

#[test]
fn a_right_that_a_requirement_holds_back_is_a_gain_all_the_same() {
    let mut world = locked();
    world.create("collection:open");
    world.grant("read", "docs:2", "user:cy");
    world.grant("link, write", "collection:open", "user:cy");
    let linking = may_link(&world, "cy", "collection:open", "docs:2");
    assert_fails(linking, Code::Denied, "would gain \"write\"");
}

#[test]
fn it_binds_the_children_of_its_rows_and_a_child_table_can_have_its_own() {
    let mut world = walled();
    world.protect_child("notes", "docs", &[Column::Key]);
    world.insert("notes:1").pointing_to(&["1"]);
    world.insert("notes:3").pointing_to(&["3"]);
    assert_eq!(world.rows_for("ada", "delete", "notes"), "1");
    world.require("notes", "write", "unlock", Value::Null);
    assert_eq!(world.rows_for("ada", "delete", "notes"), "");
    world.grant("unlock", "docs:1", "user:ada");
    assert_eq!(world.rows_for("ada", "delete", "notes"), "1");
}

#[test]
fn a_levels_row_under_a_parent_meets_those_on_create() {
    let mut world = World::default();
    world.protect("nodes", Model::Levels, &[]).parent_table("nodes");
    world.insert("nodes:1");
    world.grant("expander", "nodes:1", "user:ben");
    world.require("nodes", "create", "system.own_collections", Value::Null);
    let new = world.new_row("nodes:2").under("1");
    assert_lacks(may_insert(&world, "ben", new.clone()), "system.own_collections", "nodes:2");
    world.grant("system.own_collections", "system", "user:ben");
    assert_ok(may_insert(&world, "ben", new));
}

#[test]
fn in_gated_one_on_update_binds_write() {
    let mut world = World::default();
    world.protect("things", Model::Gated, &[]);
    world.insert("things:1");
    world.grant("base.framework.object.*", "system", "user:ben");
    world.require("things", "update", "system.own_collections", Value::Null);
    assert_eq!(world.rights_of("ben", "things:1"), "create delete read");
}

#[test]
fn explain_names_it_unless_the_row_is_hidden_from_the_caller() {
    let reasons = |world: &World, right, administers| {
        let found = explain(world, &world.user("ben"), right, &world.target("docs:2"), administers);
        assert!(
            found.iter().all(|it| it.missed && it.text.contains("does not meet the requirement"))
        );
        found.len()
    };
    assert_eq!(reasons(&locked(), "write", false), 2);
    assert_eq!(reasons(&walled(), "read", true), 2);
    assert_eq!(reasons(&walled(), "read", false), 0);
}

#[test]
fn a_filter_whose_tag_the_table_cannot_give_is_refused_and_would_cover_all_rows() {
    let mut world = firm();
    world.protect("plain", Model::Realms, &[Column::Pool]);
    world.insert("plain:1").in_pool("one");
    let fields = json!({"table": "plain", "right": "read", "needs": "member", "tagfilter": {"all": ["locked"]}});
    let requirement: Requirement = serde_json::from_value(fields).unwrap();
    let checked = integrity::check_requirement(&world, world.table_named("plain"), &requirement);
    assert_fails(checked, Code::Invalid, "can have tag:locked");
    world.require("plain", "read", "member", json!({"all": ["locked"]}));
    assert!(world.can("ada", "read", "plain:1") && !world.can("ben", "read", "plain:1"));
}

#[test]
fn a_filter_keeps_the_pools_with_both_rights_and_they_allow_by_themselves() {
    let mut world = firm();
    world.protect("files", Model::Realms, &[Column::Pool]);
    world.require("files", "read", "member", Value::Null);
    let (user, table) = (world.user("ada"), world.table_named("files"));
    let filter = models::filter::compile(&world, &user, "read", table, Limits::NONE).unwrap();
    let [pools] = filter.column_sets().unwrap() else { panic!("{filter:?}") };
    assert_eq!(Vec::from_iter(pools.allowing_keys()), [KeyView::Text("one")]);
    assert_eq!(pools.undecided_keys().count(), 0);
}

#[test]
fn the_narrow_one_of_two_rights_gives_the_sets_if_the_wide_one_is_past_the_limits() {
    let mut world = walled();
    for nth in 0..100 {
        world.create(&format!("pool:{nth}"));
    }
    world.grant("read", "pool:one", "user:cy");
    world.grant("member", "pool:/", "user:cy");
    for user in ["ada", "cy"] {
        let partial = filter(&world, user, Limits::of_work(20)).unwrap();
        let verdicts = ["docs:1", "docs:3"].map(|row| partial.verdict(&&world.stored_row(row)));
        assert_eq!(verdicts, [Verdict::Undecided, Verdict::Deny]);
        assert!(partial.can_improve_within(Limits::NONE));
        assert!(!partial.can_improve_within(Limits::of_work(20)));
        let whole = filter(&world, user, Limits::NONE).unwrap();
        assert_eq!(whole.verdict(&&world.stored_row("docs:1")), Verdict::Allow);
        assert!(!whole.can_improve_within(Limits::NONE));
    }
}
