//! The parameters of rights, as `rights.allows` and `rights.effective` treat them.

use serde_json::Value;

use super::office;
use crate::engine::tests::prelude::*;

/// One user's entries for one right on `pool:office`, and questions about a photo in that pool.
struct Holder {
    world: World,
    right: &'static str,
}

impl Holder {
    /// Each item of `grants` is the parameters of one entry.
    fn of(right: &'static str, grants: &[Value]) -> Self {
        let mut world = office();
        world.configure("system", json!({"asset_versions": ["thumb", "screen", "print"]}));
        for params in grants {
            world.grant_with(right, "pool:office", "user:alice", params.clone());
        }
        Self { world, right }
    }

    fn is_allowed(&self, params: Value) -> bool {
        self.world.allows("alice", json!({self.right: params}), "photos:1")
    }

    fn effective(&self) -> Value {
        self.world.effective("alice", "photos:1")[self.right].clone()
    }
}

#[test]
fn has_right_ignores_limits_and_allows_heeds_them() {
    let alice = Holder::of("upload_limit", &[json!({"max_bytes": 500})]);
    assert!(alice.world.can("alice", "upload_limit", "photos:1"));
    assert!(alice.is_allowed(json!({"max_bytes": 500})));
    assert!(!alice.is_allowed(json!({"max_bytes": 501})));
}

#[test]
fn allows_asks_for_every_right_in_the_question_and_for_the_flag() {
    let world = Holder::of("write", &[json!({})]).world;
    assert!(world.allows("alice", json!({"read": {}, "write": {}}), "photos:1"));
    assert!(!world.allows("alice", json!({"read": {}, "delete": {}}), "photos:1"));
    assert!(!world.allows("alice", json!({"read": {"_grantable": true}}), "photos:1"));
}

#[test]
fn a_version_covers_those_before_it_and_no_unknown_one() {
    let alice = Holder::of("asset_show", &[json!({"versions": ["screen"]})]);
    let shows = |version| alice.is_allowed(json!({"versions": [version]}));
    assert_eq!(["thumb", "screen", "print", "raw"].map(shows), [true, true, false, false]);
}

#[test]
fn no_list_of_columns_or_an_empty_one_covers_all_columns() {
    let shows_back = |columns: Value| {
        let alice =
            Holder::of("asset_show", &[json!({"versions": ["thumb"], "column_ids": columns})]);
        alice.is_allowed(json!({"column_ids": ["back"]}))
    };
    assert!(shows_back(Value::Null) && shows_back(json!([])) && shows_back(json!(["back"])));
    assert!(!shows_back(json!(["front"])));
}

fn front_in_print_and_back_as_thumbnail() -> Holder {
    let front = json!({"versions": ["print"], "column_ids": ["front"]});
    let back = json!({"versions": ["thumb"], "column_ids": ["back"]});
    Holder::of("asset_show", &[front, back])
}

#[test]
fn allows_mixes_entries_only_for_the_items_of_a_list() {
    let alice = front_in_print_and_back_as_thumbnail();
    assert!(alice.is_allowed(json!({"versions": ["thumb"], "column_ids": ["front", "back"]})));
    assert!(!alice.is_allowed(json!({"versions": ["print"], "column_ids": ["back"]})));
    assert!(!alice.is_allowed(json!({"versions": ["print"], "column_ids": ["front", "back"]})));
}

#[test]
fn effective_joins_lists() {
    assert_eq!(
        front_in_print_and_back_as_thumbnail().effective(),
        json!({"versions": ["print", "thumb"], "column_ids": ["front", "back"]})
    );
}

#[test]
fn effective_takes_the_higher_number_and_true_over_false() {
    let small = json!({"limit": 5, "allow_update_and_remove": true});
    let large = json!({"limit": 9, "allow_update_and_remove": false});
    for grants in [[small.clone(), large.clone()], [large, small]] {
        let both = json!({"limit": 9, "allow_update_and_remove": true});
        assert_eq!(Holder::of("asset_upload", &grants).effective(), both);
    }
}

#[test]
fn effective_drops_a_limit_that_one_entry_does_not_have() {
    let limited = json!({"limit": 5, "column_ids": ["front"], "classes": ["image"]});
    assert_eq!(Holder::of("asset_upload", &[limited, json!({})]).effective(), json!({}));
}

#[test]
fn a_later_choice_covers_the_earlier_ones() {
    let mut world = office();
    let quality = json!({"name": "quality", "type": "text", "choices": ["low", "fair", "high"]});
    world.define_right(json!({"name": "print", "parameters": [quality]}), &[Realm::Pool], &[]);
    world.grant_with("print", "pool:office", "user:alice", json!({"quality": "fair"}));
    let prints = |it| world.allows("alice", json!({"print": {"quality": it}}), "photos:1");
    assert_eq!(["low", "fair", "high"].map(prints), [true, true, false]);
    world.grant_with("print", "pool:office", "user:alice", json!({"quality": "high"}));
    assert_eq!(world.effective("alice", "photos:1"), json!({"print": {"quality": "high"}}));
}

#[test]
fn an_upload_must_match_the_classes_or_the_extensions_unless_both_are_empty() {
    let file = |class, extension| json!({"classes": [class], "extensions": [extension]});
    let alice = Holder::of("asset_upload", &[file("image", "pdf")]);
    assert!(alice.is_allowed(file("image", "png")) && alice.is_allowed(file("office", "pdf")));
    assert!(!alice.is_allowed(file("video", "mp4")));
    let images_only = Holder::of("asset_upload", &[json!({"classes": ["image"]})]);
    assert!(!images_only.is_allowed(file("video", "mp4")));
    assert!(Holder::of("asset_upload", &[json!({})]).is_allowed(file("video", "mp4")));
}

#[test]
fn an_upload_has_no_limit_and_may_not_replace_files_unless_the_entry_says_so() {
    let alice = Holder::of("asset_upload", &[json!({})]);
    assert!(alice.is_allowed(json!({"limit": i64::MAX, "allow_update_and_remove": false})));
    assert!(!alice.is_allowed(json!({"allow_update_and_remove": true})));
}

#[test]
fn masks_are_given_for_one_objecttype_each() {
    let alice = Holder::of("mask", &[json!({"mask_ids": {"photos": ["full"]}})]);
    assert!(alice.is_allowed(json!({"mask_ids": {"photos": ["full"]}})));
    assert!(!alice.is_allowed(json!({"mask_ids": {"photos": ["full", "short"]}})));
    assert!(!alice.is_allowed(json!({"mask_ids": {"notes": ["full"]}})));
}

#[test]
fn the_standard_mask_is_that_of_the_nearest_pool_or_else_of_the_objecttype() {
    let mut world = office();
    world.configure("objecttype:photos", json!({"standard_masks": {"photos": "plain"}}));
    world.configure("pool:hr", json!({"standard_masks": {"photos": "staff"}}));
    world.create("pool:bonus").under("pool:payroll");
    world.configure("pool:bonus", json!({"standard_masks": {"photos": "brief"}}));
    world.insert("photos:5").in_pool("bonus");
    let masks = |mask: &str| json!({"mask_ids": {"photos": [mask]}});
    world.grant_with("mask", "pool:office", "user:alice", masks("standard")).sticky();
    for (row, mask) in [("photos:1", "plain"), ("photos:4", "staff"), ("photos:5", "brief")] {
        assert_eq!(world.effective("alice", row), json!({"mask": masks(mask)}));
        assert!(world.allows("alice", json!({"mask": masks("standard")}), row));
    }
    assert!(!world.allows("alice", json!({"mask": masks("plain")}), "photos:4"));
}
