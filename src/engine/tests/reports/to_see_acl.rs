//! The system's setting `to_see_acl`.

use crate::engine::authorize::Disclosure::{self, Full, Limited};
use crate::engine::reports::{Access, Limits};
use crate::engine::tests::prelude::*;
use crate::engine::{answers, reports};

/// Ann owns `docs:1`. Ben writes it, and Cy reads it, by its own entries. Dee reads it by its pool.
fn documents() -> World {
    let mut world = World::default();
    world
        .protect("docs", Model::Realms, &[Column::Pool, Column::Owner, Column::Parent])
        .parent_table("docs");
    world.create("pool:north");
    world.create("user:ann");
    world.insert("docs:1").in_pool("north").owned_by("ann");
    world.grant("write", "docs:1", "user:ben");
    world.grant("read", "docs:1", "user:cy");
    world.grant("read", "pool:north", "user:dee");
    world.configure("system", json!({"to_see_acl": "write"}));
    world
}

fn may_see(world: &World, user: &str, target: &str) -> Option<Disclosure> {
    world.as_user(user, |it| it.may_see_access(&world.target(target))).ok()
}

fn readers_for_ben(world: &World, row: &str) -> Vec<String> {
    let (row, ben) = (&world.target(row), &world.user("ben"));
    Vec::from_iter(Limits::new(world, ben, row).who_can(answers::who_can(world, "read", row)))
}

#[test]
fn it_takes_a_named_user_with_that_right_and_read() {
    let mut world = documents();
    assert_eq!(
        ["ann", "ben", "cy"].map(|it| may_see(&world, it, "docs:1")),
        [Some(Full), Some(Limited), None]
    );
    world.grant("write", "pool:north", "everyone");
    assert_eq!(may_see(&world, "cy", "docs:1"), Some(Limited));
    assert_eq!(may_see(&world, "anonymous", "docs:1"), None);
    assert_eq!(may_see(&world, "cy", "pool:north"), None);

    let mut world = documents();
    world.configure("system", json!({"to_see_acl": "change_owner"}));
    world.grant("change_owner", "pool:north", "authenticated");
    assert_eq!(["cy", "eve"].map(|it| may_see(&world, it, "docs:1")), [Some(Limited), None]);
}

#[test]
fn who_can_lists_the_users_that_the_row_names_or_the_caller_reads() {
    let mut world = documents();
    world.link("group:board", "user:eve");
    world.grant("read", "docs:1", "group:board");
    assert_eq!(readers_for_ben(&world, "docs:1"), ["ann", "ben", "cy"]);
    world.grant("read", "group:board", "user:ben");
    assert_eq!(readers_for_ben(&world, "docs:1"), ["ann", "ben", "cy", "eve"]);
}

#[test]
fn access_leaves_out_hidden_users_grantors_parents_and_collections() {
    let mut world = documents();
    world.insert("docs:2");
    world.update("docs:1").set(Column::Parent, reference("docs:2").key);
    world.grant("read", "docs:2", "group:board").by("user:dee");
    world.create("collection:best");
    world.link("collection:best", "docs:1");
    world.grant("write", "collection:best", "user:cy").by("user:ann");
    let secondary = |world: &World| {
        let (row, ben) = (&world.target("docs:1"), &world.user("ben"));
        let found = Limits::new(world, ben, row).access(reports::access(world, row));
        let line = |it: Access| {
            let parts = [Some(it.who), it.grantor, it.cause]
                .map(|it| it.map_or("-".into(), |it| it.to_string()));
            parts.join(" ")
        };
        let mut lines: Vec<_> = found.into_iter().filter(|it| it.is_secondary).map(line).collect();
        lines.sort();
        lines
    };
    assert_eq!(secondary(&world), ["group:board - -", "user:cy user:ann -"]);
    world.grant("read", "user:dee", "user:ben");
    world.grant("bag_read", "collection:best", "user:ben");
    world.update("docs:2").owned_by("ben");
    assert_eq!(
        secondary(&world),
        [
            "group:board user:dee docs:2",
            "user:cy user:ann collection:best",
            "user:dee - pool:north"
        ]
    );
}

#[test]
fn a_child_row_takes_the_same_on_each_row_that_it_points_to() {
    let mut world = documents();
    world.insert("docs:2");
    world.grant("read", "docs:2", "authenticated");
    world
        .protect_child("notes", "docs", &[Column::Key])
        .also_read("docs", &[Column::Key])
        .with_author()
        .taking(["read", "read", "write", "write"]);
    world.insert("notes:1").pointing_to(&["1", ""]).written_by("dee");
    world.insert("notes:2").pointing_to(&["1", "2"]);
    assert!(world.can("dee", "write", "notes:1") && world.can("ben", "write", "notes:2"));
    assert_eq!(may_see(&world, "dee", "notes:1"), None);
    assert_eq!(may_see(&world, "ben", "notes:1"), Some(Limited));
    assert_eq!(may_see(&world, "ben", "notes:2"), None);
    assert_eq!(readers_for_ben(&world, "notes:1"), ["ann", "ben", "cy", "dee"]);
}
