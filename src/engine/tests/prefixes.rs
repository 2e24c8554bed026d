//! Columns whose values get a prefix to make the keys.

use super::prelude::*;
use crate::engine::filter::{Limits, Verdict};
use crate::engine::{integrity, models};
use crate::model::KeyView;

/// `bills:1` names 7 in each column, and `bills:2` names 8. All that `7` could be taken for exists.
fn billing() -> World {
    let mut world = World::default();
    let prefixes = [
        (Column::Pool, "org/"),
        (Column::Owner, "staff/"),
        (Column::OwnerGroup, "team/"),
        (Column::Tags, "label/"),
        (Column::Type, "kind/"),
    ];
    let mut table = world.protect("bills", Model::Realms, &prefixes.map(|(column, _)| column));
    for (column, prefix) in prefixes {
        table = table.with_prefix(column, prefix);
    }
    for (row, value) in [("bills:1", "7"), ("bills:2", "8")] {
        world.insert(row);
        for (column, _) in prefixes {
            world.update(row).with(column, value);
        }
    }
    for target in ["pool:org/7", "pool:org/007", "pool:org/8", "pool:7", "tag:label/7", "tag:7"] {
        world.create(target);
    }
    for objecttype in ["objecttype:kind/7", "objecttype:7"] {
        world.create(objecttype).under("objecttype:bills");
    }
    world
}

/// The rows on which the user holds the right. The filter must allow just those, with no search.
fn rows_for(world: &World, user: &str, right: &str, table: &str) -> String {
    let (searched, table) = (world.rows_for(user, right, table), world.table_named(table));
    let filter =
        models::filter::compile(world, &world.user(user), right, table, Limits::NONE).unwrap();
    let allowed =
        world.rows_of(table).filter(|row| filter.verdict(&row.as_ref()) == Verdict::Allow);
    assert_eq!(allowed.map(|row| row.key.to_string()).collect::<Vec<_>>().join(" "), searched);
    searched
}

#[test]
fn a_value_names_the_key_with_the_prefix_and_no_other() {
    for (target, expected) in [
        ("pool:org/7", "1"),
        ("pool:org/007", ""),
        ("pool:7", ""),
        ("tag:label/7", "1"),
        ("tag:7", ""),
    ] {
        let mut world = billing();
        world.grant("read", target, "user:ada");
        assert_eq!(rows_for(&world, "ada", "read", "bills"), expected, "{target}");
    }
    let mut world = billing();
    world.link("group:team/8", "user:ada");
    world.link("group:8", "user:ben");
    let seen = ["staff/7", "7", "ada", "ben"].map(|user| rows_for(&world, user, "read", "bills"));
    assert_eq!(seen, ["1", "", "2", ""]);
}

#[test]
fn tag_filters_and_lists_of_objecttypes_hold_whole_keys() {
    for (tagfilter, expected) in [
        (json!({"all": ["label/7"]}), "1"),
        (json!({"all": ["label/7", "7"]}), ""),
        (json!({"any": ["label/7", "8"]}), "1"),
        (json!({"any": ["7"]}), ""),
        (json!({"not": ["label/7"]}), "2"),
        (json!({"not": ["7"]}), "1 2"),
    ] {
        let mut world = billing();
        world.grant("read", "pool:/", "user:ada").tagfilter(tagfilter.clone());
        assert_eq!(rows_for(&world, "ada", "read", "bills"), expected, "{tagfilter}");
    }
    for (objecttype, expected) in [("kind/7", "1"), ("7", "")] {
        let mut world = billing();
        world.grant_with("read", "pool:/", "user:ada", json!({"objecttype_ids": [objecttype]}));
        assert_eq!(rows_for(&world, "ada", "read", "bills"), expected, "{objecttype}");
    }
}

#[test]
fn a_filter_holds_the_values_that_an_index_has() {
    let mut world = billing();
    world.grant("read", "pool:org/7", "user:ada");
    world.grant("read", "pool:7", "user:ada");
    let table = world.table_named("bills");
    let filter =
        models::filter::compile(&world, &world.user("ada"), "read", table, Limits::NONE).unwrap();
    let [pools] = filter.column_sets().unwrap() else { panic!("{filter:?}") };
    assert_eq!(Vec::from_iter(pools.allowing_keys()), [KeyView::Int(7)]);
}

#[test]
fn an_author_is_the_user_with_the_prefix() {
    let mut world = billing();
    world
        .protect_child("notes", "bills", &[Column::Key])
        .with_author()
        .with_prefix(Column::Author, "client/");
    world.insert("notes:1").pointing_to(&["1"]).written_by("5");
    world.grant("read", "pool:org/7", "everyone");
    assert_eq!(["client/5", "5"].map(|user| rows_for(&world, user, "delete", "notes")), ["1", ""]);
}

#[test]
fn rows_name_only_the_keys_with_the_prefix() {
    let world = billing();
    let is_in_use = |target| integrity::named_by_rows(&world, &reference(target)).is_some();
    assert_eq!(
        ["pool:org/7", "user:staff/7", "group:team/7", "objecttype:kind/7"].map(is_in_use),
        [true; 4]
    );
    assert_eq!(["pool:7", "user:7", "group:7", "objecttype:7"].map(is_in_use), [false; 4]);
}
