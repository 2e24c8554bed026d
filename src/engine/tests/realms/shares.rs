//! Finding the shares that a change leaves without backing.

use std::collections::BTreeSet;

use super::office;
use crate::engine::models::realms::shares::{self, NewlyUnbacked, Share};
use crate::engine::tests::prelude::*;
use crate::model::Entry;

/// Ben shares photos 1 and 2 with Cy. The entry that is returned, on `pool:office`, backs that.
fn backed_share() -> (World, Entry) {
    let mut world = office();
    world.create("collection:tender").owned_by("ben");
    world.link("collection:tender", "photos:1");
    world.link("collection:tender", "photos:2");
    world.grant("read", "collection:tender", "user:cy");
    let backing = world.grant("read", "pool:office", "user:ben").grantable().entry();
    (world, backing)
}

fn newly_unbacked(before: &World, change: impl FnOnce(&mut World)) -> NewlyUnbacked {
    let mut after = before.clone();
    change(&mut after);
    let rows = BTreeSet::from(["photos:1", "photos:2"].map(reference));
    shares::newly_unbacked(before, &after, &rows, None)
}

fn listed(shares: &[Share]) -> Vec<String> {
    shares.iter().map(|share| format!("{} on {}", share.right, share.row)).collect()
}

#[test]
fn a_share_is_lost_when_its_backing_no_longer_reaches_the_row() {
    let found = newly_unbacked(&backed_share().0, |world| {
        world.alter("pool:press").private();
    });
    assert_eq!(listed(&found.lost), ["read on photos:2"]);
    assert!(found.offered.is_empty());
}

#[test]
fn a_new_share_without_backing_is_offered_and_not_lost() {
    let found = newly_unbacked(&backed_share().0, |world| {
        world.grant("write", "collection:tender", "user:cy");
    });
    assert_eq!(listed(&found.offered), ["write on photos:1", "write on photos:2"]);
    assert!(found.lost.is_empty());
}

#[test]
fn a_share_that_was_unbacked_before_is_not_new_even_under_another_entry_id() {
    let (mut world, _) = backed_share();
    world.revoke_all("pool:office", "user:ben");
    assert_eq!(shares::unbacked(&world, &reference("photos:1")).len(), 1);
    let found = newly_unbacked(&world, |world| {
        world.revoke_all("collection:tender", "user:cy");
        world.grant("read", "collection:tender", "user:cy");
    });
    assert!(found.lost.is_empty() && found.offered.is_empty());
}

#[test]
fn a_row_with_a_new_key_is_compared_with_itself_under_the_old_key() {
    let (before, _) = backed_share();
    let mut after = before.clone();
    after.insert("photos:9").in_pool("hr");
    after.link("collection:tender", "photos:9");
    let (new, old) = (reference("photos:9"), reference("photos:1"));
    let rows = BTreeSet::from([new.clone()]);
    let found = shares::newly_unbacked(&before, &after, &rows, Some((&new, &old)));
    assert_eq!(listed(&found.lost), ["read on photos:9"]);
}

#[test]
fn only_a_grantable_entry_puts_the_rows_in_its_holders_collections_at_stake() {
    let (mut world, backing) = backed_share();
    let plain = world.grant("read", "pool:office", "user:ben").entry();
    let of_another = world.grant("read", "pool:office", "user:ada").grantable().entry();
    assert_eq!(shares::rows_at_stake(&world, &[backing]), ["photos:1", "photos:2"].map(reference));
    assert_eq!(shares::rows_at_stake(&world, &[plain, of_another]), []);
}

#[test]
fn the_backing_above_a_pool_is_what_it_inherits() {
    let (world, backing) = backed_share();
    assert_eq!(shares::backing_above(&world, &reference("pool:press")), [backing]);
    assert_eq!(shares::backing_above(&world, &reference("pool:hr")), []);
    assert_eq!(shares::backing_above(&world, &reference("pool:office")), []);
}

#[test]
fn the_refusal_names_the_collection_and_only_the_rows_that_it_may() {
    let (world, _) = backed_share();
    let lost = newly_unbacked(&world, |world| world.revoke_all("pool:office", "user:ben")).lost;
    let error = shares::refusal(&world, &lost, &|row| *row == reference("photos:1"));
    assert_eq!(error.code, Code::Violation);
    assert_eq!(error.message, "the change would leave rights unbacked in collection:tender");
    let detail = error.detail.unwrap();
    assert!(detail.contains("on photos:1") && detail.contains("on a row"), "{detail}");
    assert!(!detail.contains("photos:2"), "{detail}");
}

#[test]
fn an_entry_on_a_row_puts_other_rows_at_stake_only_if_the_row_can_have_children() {
    let (mut world, _) = backed_share();
    let on_note = world.grant("read", "notes:1", "user:ben").grantable().entry();
    let on_photo = world.grant("read", "photos:3", "user:ben").grantable().entry();
    assert_eq!(shares::rows_at_stake(&world, &[on_note]), [reference("notes:1")]);
    assert_eq!(shares::rows_at_stake(&world, &[on_photo]), ["photos:1", "photos:2"].map(reference));
}
