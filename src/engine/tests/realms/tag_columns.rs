//! Columns whose values give a row tags.

use crate::engine::integrity::Rename;
use crate::engine::integrity::column_tags::{Rebinding, TagChange, change};
use crate::engine::models::realms::shares;
use crate::engine::tests::prelude::*;
use crate::model::{Key, TagColumn, TagColumnKind};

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

fn column(kind: TagColumnKind) -> TagColumn {
    TagColumn { name: "t.c".into(), kind }
}

#[test]
fn a_tag_changes_if_other_values_give_it() {
    use TagChange::{Impossible, Lost, Retyped};
    use TagColumnKind::{Boolean, LowerCaseValue, NotNull, Value};
    for (tag, old, new, expected) in [
        ("t.c", Some(Boolean), None, Some(Lost)),
        ("t.c=a", Some(Boolean), None, None),
        ("t.other", Some(Value), Some(Boolean), None),
        ("t.c", Some(Boolean), Some(Value), Some(Retyped)),
        ("t.c", Some(NotNull), Some(Boolean), Some(Retyped)),
        ("t.c", Some(NotNull), Some(LowerCaseValue), None),
        ("t.c=a", Some(Value), Some(LowerCaseValue), Some(Retyped)),
        ("t.c=a", Some(LowerCaseValue), Some(Value), Some(Retyped)),
        ("t.c=a", Some(Value), Some(Value), None),
        ("t.c=a", Some(Value), Some(Boolean), Some(Impossible)),
        ("t.c=a", None, Some(NotNull), Some(Impossible)),
        ("t.c", None, Some(Boolean), None),
    ] {
        let [before, after] = [old, new].map(|kind| Vec::from_iter(kind.map(column)));
        let can_give = |nth: usize| after[nth].test_for(&Key::new(tag)).is_some();
        assert_eq!(
            change(&Key::new(tag), &before, &after, can_give),
            expected,
            "{tag} {old:?} {new:?}"
        );
    }
}

#[test]
fn a_tag_remembers_its_column_until_that_table_gives_it_again() {
    let (tag, flag) = (Key::new("t.c"), [column(TagColumnKind::Boolean)]);
    let rebinding = |name: &str, old: &[TagColumn], new| Rebinding {
        old_names: [name.to_owned()].into(),
        new_names: [name.to_owned()].into(),
        old: old.to_vec(),
        new,
    };
    let former = rebinding("t", &flag, &[]).former_columns_after(&tag, &[]);
    assert_eq!(rebinding("T", &[], &[]).columns_that_gave(&tag, &former), flag);
    assert_eq!(rebinding("u", &[], &[]).columns_that_gave(&tag, &former), []);
    assert_eq!(rebinding("u", &[], &flag).former_columns_after(&tag, &former), former);
    assert_eq!(rebinding("t", &[], &flag).former_columns_after(&tag, &former), []);
}

#[test]
fn a_new_key_leaves_behind_the_tag_of_the_old_one() {
    let world = docs();
    let rename = Rename { from: reference("user:eve"), to: reference("user:eva") };
    let left = |column| rename.tag_left_behind(world.table_named("docs"), column, 0);
    assert_eq!(left(Column::Owner), Some(reference("tag:docs.status=eve")));
    assert_eq!(left(Column::Pool), None);
}
