//! Which earlier entries a second grant leaves wider than it seems to want them.

use serde_json::Value;

use crate::engine::memory::EntryBuilder;
use crate::engine::narrowing::wider_entries;
use crate::engine::tests::prelude::*;
use crate::engine::tests::realms::office;
use crate::model::Entry;

fn with(
    rights: &str,
    params: Value,
    limit: impl Fn(EntryBuilder<'_>) -> EntryBuilder<'_>,
) -> Entry {
    limit(office().grant_with(rights, "pool:office", "everyone", params)).entry()
}

fn limited(rights: &str, limit: impl Fn(EntryBuilder<'_>) -> EntryBuilder<'_>) -> Entry {
    with(rights, json!({}), limit)
}

fn plain(rights: &str) -> Entry {
    limited(rights, |it| it)
}

fn between(from: i64, to: i64) -> Entry {
    limited("read", |it| it.valid_from(NOW + from).valid_to(NOW + to))
}

fn filtered(filter: Value) -> Entry {
    limited("read", |it| it.tagfilter(filter.clone()))
}

/// The rights of `old` that are wider than `new`.
fn wider(old: Entry, new: Entry) -> String {
    let stored = [old];
    let found = wider_entries(&office(), Realm::Pool, &stored, &new);
    found.iter().flat_map(|it| it.wider.keys().cloned()).collect::<Vec<_>>().join(" ")
}

#[test]
fn a_shorter_span_is_narrower_and_another_span_is_not() {
    assert_eq!(wider(plain("read, create"), between(-5, 5)), "read");
    assert_eq!(wider(plain("read"), limited("read", |it| it.valid_from(NOW + 1))), "read");
    assert_eq!(wider(between(-5, 9), between(-9, 5)), "read");
    assert_eq!(wider(between(-5, 5), between(-9, -1)), "read");
    assert_eq!(wider(between(-5, 5), between(3, 9)), "");
    assert_eq!(wider(between(-9, 5), between(-5, 5)), "");
    assert_eq!(wider(between(-5, 5), plain("read")), "");
}

#[test]
fn an_entry_that_gives_nothing_any_more_is_never_wider() {
    let off = |rights| limited(rights, |it| it.inactive());
    assert_eq!(wider(plain("read"), off("read")), "read");
    assert_eq!(wider(off("write"), off("read")), "");
    assert_eq!(wider(limited("write", |it| it.valid_to(NOW - 1)), off("read")), "");
}

#[test]
fn a_stricter_tag_filter_is_narrower_and_other_tags_are_not() {
    let compare = |old, new| wider(filtered(old), filtered(new));
    assert_eq!(wider(plain("read"), filtered(json!({"not": ["draft"]}))), "read");
    assert_eq!(compare(json!({"all": ["a"]}), json!({"all": ["a", "b"]})), "read");
    assert_eq!(compare(json!({"any": ["a", "b"]}), json!({"all": ["a"]})), "read");
    assert_eq!(compare(json!({"not": ["a"]}), json!({"not": ["b"]})), "read");
    assert_eq!(compare(json!({"all": ["a"]}), json!({"all": ["b"]})), "");
    assert_eq!(compare(json!({"all": ["a"]}), json!({"any": ["a"]})), "");
    assert_eq!(compare(json!({"not": ["a", "b"]}), json!({"not": ["a"]})), "");
    let both = limited("read, bag_read", |it| it.tagfilter(json!({"all": ["a"]})));
    assert_eq!(wider(plain("read, bag_read"), both), "read");
}

#[test]
fn a_new_limit_counts_even_if_an_old_one_is_left_out() {
    assert_eq!(wider(between(-5, 5), filtered(json!({"all": ["a"]}))), "read");
    assert_eq!(wider(plain("read"), limited("read", |it| it.sticky().valid_to(NOW))), "read");
}

#[test]
fn narrower_parameters_count() {
    let of = |types: Value| with("read", json!({"objecttype_ids": types}), |it| it);
    assert_eq!(wider(plain("read"), of(json!(["photos"]))), "read");
    assert_eq!(wider(of(json!(["photos", "media"])), of(json!(["photos"]))), "read");
    assert_eq!(wider(of(json!(["media"])), of(json!(["photos"]))), "");
    let up_to = |bytes: i64| with("upload_limit", json!({"max_bytes": bytes}), |it| it);
    assert_eq!(wider(up_to(9), up_to(5)), "upload_limit");
    assert_eq!(wider(up_to(5), up_to(9)), "");
}

#[test]
fn a_lesser_right_or_a_missing_flag_counts_only_if_the_grant_gives_nothing_new() {
    assert_eq!(wider(plain("delete, create"), plain("read")), "delete");
    assert_eq!(wider(limited("write", |it| it.valid_to(NOW + 5)), plain("read")), "");
    assert_eq!(wider(plain("write"), limited("read", |it| it.grantable())), "");
    assert_eq!(wider(limited("read", |it| it.grantable()), plain("read")), "read");
    assert_eq!(wider(limited("read", |it| it.sticky()), plain("read")), "read");
    assert_eq!(wider(limited("read", |it| it.sticky().valid_to(NOW + 5)), plain("read")), "");
    assert_eq!(wider(limited("read", |it| it.sticky()), limited("read", |it| it.grantable())), "");
}

#[test]
fn more_rights_or_other_rights_are_additions() {
    assert_eq!(wider(plain("read"), limited("write", |it| it.valid_to(NOW + 5))), "");
    assert_eq!(wider(plain("write"), plain("read, write")), "");
    assert_eq!(wider(plain("write"), plain("read, delete")), "");
    assert_eq!(wider(plain("read, create"), plain("read")), "");
}
