//! Child tables, as docs/children.md describes them.

use super::prelude::*;
use crate::engine::models::child::binding::{check_no_cycle, check_rights};
use crate::engine::{answers, integrity, reports};
use crate::model::Table;

const KEY: &[Column] = &[Column::Key];

/// Ann owns `docs:1`, and Bob reads it by its pool. Cy owns `docs:2`.
fn documents() -> World {
    let mut world = World::default();
    world.protect("docs", Model::Realms, &[Column::Pool, Column::Owner, Column::Referenced(0)]);
    world.create("pool:north");
    world.create("user:ann");
    world.create("user:cy");
    world.insert("docs:1").in_pool("north").owned_by("ann").with(Column::Referenced(0), "acme");
    world.insert("docs:2").owned_by("cy").with(Column::Referenced(0), "other");
    world.grant("read", "pool:north", "user:bob");
    world
}

fn with_lines() -> World {
    let mut world = documents();
    world.protect_child("lines", "docs", KEY);
    world.insert("lines:1").pointing_to(&["1"]);
    world.insert("lines:2").pointing_to(&["2"]);
    world
}

/// Readers may comment, and only authors edit. Bob wrote `comments:1`, and Ann `comments:2`.
fn with_comments() -> World {
    let mut world = documents();
    world
        .protect_child("comments", "docs", KEY)
        .with_author()
        .taking(["read", "read", "", "write"]);
    world.insert("comments:1").pointing_to(&["1"]).written_by("bob");
    world.insert("comments:2").pointing_to(&["1"]).written_by("ann");
    world
}

fn with_related() -> World {
    let mut world = documents();
    world.protect_child("related", "docs", KEY).also_read("docs", KEY);
    for (key, to) in [("1", "1"), ("2", "2"), ("3", ""), ("4", "404")] {
        world.insert(&format!("related:{key}")).pointing_to(&["1", to]);
    }
    world
}

#[test]
fn a_row_has_the_rights_that_its_parent_gives_by_any_route() {
    let world = with_lines();
    assert_eq!(world.rights_of("ann", "lines:1"), "acl create delete read write");
    assert_eq!(world.rights_of("bob", "lines:1"), "read");
    assert_eq!(world.rights_of("cy", "lines:1"), "");
    assert_eq!(world.effective("bob", "lines:1"), json!({"read": {}}));
}

#[test]
fn a_row_without_a_parent_is_closed_to_all_but_administrators() {
    let mut world = with_lines();
    world.insert("lines:3");
    world.insert("lines:4").pointing_to(&["404"]);
    world.grant("read", "objecttype:docs", "user:ann");
    world.grant("system.root", "system", "user:root");
    assert_eq!(world.rows_for("ann", "read", "lines"), "1");
    assert_eq!(world.rows_for("root", "read", "lines"), "1 2 3 4");
}

#[test]
fn writing_and_deleting_also_take_read() {
    let mut world = documents();
    world.protect_child("notes", "docs", KEY).taking(["acl", "read", "read", "read"]);
    world.insert("notes:1").pointing_to(&["1"]);
    assert_eq!(world.rights_of("bob", "notes:1"), "create");
    assert!(world.can("ann", "write", "notes:1"));
}

#[test]
fn a_child_of_a_child_asks_that_childs_rules() {
    let mut world = with_comments();
    world.protect_child("files", "comments", KEY);
    world.insert("files:1").pointing_to(&["1"]);
    assert!(world.can("bob", "create", "files:1"));
    assert!(world.can("ann", "read", "files:1") && !world.can("ann", "create", "files:1"));
    assert!(!world.can("cy", "read", "files:1"));
}

#[test]
fn all_columns_of_a_foreign_key_must_match() {
    let mut world = documents();
    world.protect_child("lines", "docs", &[Column::Key, Column::Referenced(0)]);
    world.insert("lines:1").pointing_to(&["1", "acme"]);
    world.insert("lines:2").pointing_to(&["1", "other"]);
    world.insert("lines:3").pointing_to(&["1", ""]);
    assert_eq!(world.rows_for("ann", "read", "lines"), "1");
}

#[test]
fn an_author_edits_and_deletes_only_while_the_parent_allows() {
    let mut world = with_comments();
    assert_eq!(world.rows_for("bob", "write", "comments"), "1");
    assert_eq!(world.rows_for("bob", "delete", "comments"), "1");
    assert_eq!(world.rows_for("ann", "write", "comments"), "2");
    assert_eq!(world.rows_for("ann", "delete", "comments"), "1 2");
    world.revoke_all("pool:north", "user:bob");
    assert_eq!(world.rights_of("bob", "comments:1"), "");
}

#[test]
fn an_author_who_can_no_longer_insert_can_still_delete() {
    let mut world = documents();
    world.protect_child("notes", "docs", KEY).with_author();
    world.insert("notes:1").pointing_to(&["1"]).written_by("bob");
    assert_eq!(world.rights_of("bob", "notes:1"), "delete read");
}

#[test]
fn the_author_is_the_inserting_user_and_stays() {
    let world = with_comments();
    let by = |author| world.new_row("comments:9").pointing_to(&["1"]).written_by(author);
    assert_ok(may_insert(&world, "bob", by("bob")));
    assert_fails(may_insert(&world, "bob", by("ann")), Code::Denied, "author");
    let handed_over = may_update(&world, "bob", "comments:1", |row| row.written_by("ann"));
    assert_fails(handed_over, Code::Denied, "author");
}

#[test]
fn an_authors_key_counts_as_named_by_rows() {
    let world = with_comments();
    let named_by = |user| integrity::named_by_rows(&world, &reference(user));
    assert_eq!(named_by("user:bob").as_deref(), Some("comments"));
    assert_eq!(named_by("user:dora"), None);
}

#[test]
fn also_read_hides_a_row_that_points_to_a_hidden_or_missing_one() {
    let world = with_related();
    assert_eq!(world.rows_for("ann", "read", "related"), "1 3");
    let pointing_to = |to| world.new_row("related:9").pointing_to(&["1", to]);
    assert_ok(may_insert(&world, "ann", pointing_to("")));
    assert_fails(may_insert(&world, "ann", pointing_to("2")), Code::Denied, "cannot read");
    assert_ok(may_update(&world, "ann", "related:3", |row| row.pointing_to(&["1", "1"])));
    let to_hidden = may_update(&world, "ann", "related:3", |row| row.pointing_to(&["1", "2"]));
    assert_fails(to_hidden, Code::Denied, "cannot read");
}

#[test]
fn a_move_takes_delete_before_and_create_after() {
    let mut world = documents();
    world.protect_child("lines", "docs", KEY).taking(["read", "write", "read", "write"]);
    world.insert("lines:1").pointing_to(&["1"]);
    let moved =
        |world: &World, user| may_update(world, user, "lines:1", |row| row.pointing_to(&["2"]));
    assert_fails(moved(&world, "ann"), Code::Denied, "lacks the right \"write\"");
    world.grant("write", "docs:2", "user:ann");
    world.grant("write", "docs:2", "user:bob");
    assert_ok(moved(&world, "ann"));
    assert_fails(moved(&world, "bob"), Code::Denied, "lacks the right \"write\"");
}

#[test]
fn a_refusal_reads_the_same_for_a_hidden_parent_and_a_missing_one() {
    let world = with_lines();
    let [hidden, missing] = ["2", "404"]
        .map(|parent| may_insert(&world, "ann", world.new_row("lines:9").pointing_to(&[parent])));
    assert_eq!(hidden.unwrap_err(), missing.unwrap_err());
}

#[test]
fn who_can_lists_those_who_meet_every_condition() {
    let (comments, mut related) = (with_comments(), with_related());
    let who = |world: &World, right, row| {
        Vec::from_iter(answers::who_can(world, right, &world.target(row)))
    };
    assert_eq!(who(&comments, "write", "comments:1"), ["bob"]);
    related.grant("read", "docs:2", "user:bob");
    assert_eq!(who(&related, "read", "related:2"), ["bob"]);
}

#[test]
fn explain_goes_to_the_parent_and_is_silent_about_a_hidden_row() {
    let world = with_lines();
    let explain = |user, right, row| {
        let reasons = reports::explain(&world, &world.user(user), right, &world.target(row), false);
        reasons.into_iter().map(|it| (!it.missed, it.text)).collect::<Vec<_>>()
    };
    let owns = "user:ann owns docs:1; delete on lines:1 takes write on its parent";
    assert_eq!(explain("ann", "delete", "lines:1"), [(true, owns.into())]);
    let lacks = "user:bob lacks the right \"write\" on the parent row in \"docs\"";
    assert_eq!(explain("bob", "delete", "lines:1"), [(false, lacks.into())]);
    assert_eq!(explain("bob", "read", "lines:2"), []);
}

#[test]
fn a_table_cannot_become_its_own_ancestor() {
    let mut world = with_lines();
    world.protect_child("parts", "lines", KEY);
    assert_ok(check_no_cycle(&world, world.table_named("parts")));
    let docs = Table { name: "docs".into(), ..(**world.table_named("parts")).clone() };
    assert_fails(check_no_cycle(&world, &docs), Code::Violation, "docs > lines > docs");
    world.protect_child("replies", "docs", KEY).also_read("replies", KEY);
    assert_fails(check_no_cycle(&world, world.table_named("replies")), Code::Violation, "cycle");
}

#[test]
fn a_right_that_no_parent_can_give_is_refused() {
    let check = |right| {
        let mut world = with_lines();
        world.protect_child("parts", "lines", KEY).taking([right, "", "", ""]);
        check_rights(&world, world.table_named("parts"))
    };
    assert_ok(check("acl"));
    assert_fails(check("viewer"), Code::Invalid, "nobody can hold");
    assert_fails(check("raed"), Code::Unknown, "raed");
}
