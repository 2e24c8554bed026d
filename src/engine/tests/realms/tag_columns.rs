//! Columns whose values give a row tags.

use crate::engine::integrity;
use crate::engine::models::realms::shares;
use crate::engine::tests::prelude::*;
use crate::model::{Key, TagColumnKind, TagFilter};

const STATUS: Column = Column::Tag(0);
const PUBLISHED: Column = Column::Tag(1);
const DELETED_AT: Column = Column::Tag(2);

/// `docs:1` is a draft, `docs:2` is published, and `docs:3` is a deleted draft.
fn docs() -> World {
    let mut world = World::default();
    world
        .protect("docs", Model::Realms, &[Column::Tags])
        .with_tag_column("status", TagColumnKind::Value)
        .with_tag_column("published", TagColumnKind::Boolean)
        .with_tag_column("deleted_at", TagColumnKind::NotNull);
    for tag in ["status", "status=draft", "published", "deleted_at"] {
        world.create(&format!("tag:docs.{tag}"));
    }
    world.insert("docs:1").with(STATUS, "draft").with(PUBLISHED, "0");
    world.insert("docs:2").with(PUBLISHED, "1");
    world.insert("docs:3").with(STATUS, "draft").with(DELETED_AT, "0");
    world
}

#[test]
fn their_tags_have_acls_and_count_in_tag_filters() {
    let mut world = docs();
    world.grant("read", "tag:docs.published", "user:ada");
    world.grant("read", "tag:docs.status", "user:ben");
    world
        .grant("read", "tag:docs.status=draft", "user:cy")
        .tagfilter(json!({"not": ["docs.deleted_at"]}));
    let seen = ["ada", "ben", "cy"].map(|user| world.rows_for(user, "read", "docs"));
    assert_eq!(seen, ["2", "1 3", "1"]);
}

#[test]
fn such_a_name_counts_in_the_array_of_other_tables_only() {
    let mut world = docs();
    world.protect("notes", Model::Realms, &[Column::Tags]);
    world.insert("notes:1").tagged("docs.published");
    world.update("docs:1").tagged("docs.published");
    world.grant("read", "tag:docs.published", "user:ada");
    assert_eq!(["docs", "notes"].map(|table| world.rows_for("ada", "read", table)), ["2", "1"]);
}

#[test]
fn a_change_takes_acl_only_if_the_writer_gains_by_it() {
    let mut world = docs();
    world.grant("write", "objecttype:docs", "user:ada");
    world.grant("read", "tag:docs.published", "everyone");
    world.grant("delete", "tag:docs.status=draft", "user:ada");
    assert_ok(may_update(&world, "ada", "docs:1", |row| row.with(PUBLISHED, "1")));
    assert_ok(may_update(&world, "ada", "docs:1", |row| row.with(STATUS, "final")));
    let to_draft = |row: Row| row.with(STATUS, "draft");
    assert_lacks(may_update(&world, "ada", "docs:2", to_draft), "acl", "docs:2");
    world.grant("acl", "objecttype:docs", "user:ada");
    assert_ok(may_update(&world, "ada", "docs:2", to_draft));
}

#[test]
fn a_share_loses_its_backing_with_the_tag() {
    let mut world = docs();
    world.grant("read", "tag:docs.status=draft", "user:ada").grantable();
    world.create("collection:mine").owned_by("ada");
    world.link("collection:mine", "docs:1");
    world.grant("read", "collection:mine", "user:ben");
    assert!(world.can("ben", "read", "docs:1"));
    world.update("docs:1").with(STATUS, "final");
    assert!(!world.can("ben", "read", "docs:1"));
    assert_eq!(shares::unbacked(&world, &reference("docs:1")).len(), 1);
}

#[test]
fn a_filter_loses_a_tag_that_no_column_gives_any_more() {
    let world = docs();
    let old = &world.table_named("docs").tag_columns;
    let mut as_flag = old.clone();
    as_flag[0].kind = TagColumnKind::Boolean;
    let is_lost = |tag: &str, new| {
        let filter = TagFilter { not: vec![Key::new(tag)], ..TagFilter::default() };
        integrity::lost_column_tag(&filter, old, new).is_some()
    };
    assert!(is_lost("docs.status=draft", &old[1..]) && is_lost("docs.status=draft", &as_flag));
    assert!(!is_lost("docs.published", &old[1..]) && !is_lost("docs.published=true", &[]));
}
