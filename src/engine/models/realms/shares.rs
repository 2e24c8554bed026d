//! Which shares a change leaves without backing.
//!
//! A check never relies on this: it tests backing itself, in `backing.rs`. This module lets a
//! change be refused, or cleaned up after, when it would leave a collection offering rights that
//! it cannot give.

use std::collections::BTreeSet;

use foldhash::HashSet;

use super::backing::Backers;
use crate::engine::inherit::{self, Ancestor};
use crate::engine::models::search::with_requirements;
use crate::engine::search::{GrantPath, NearMiss, Search};
use crate::engine::{Facts, Target, conditions, membership, target};
use crate::flow::{CONTINUE, STOP};
use crate::model::{Code, Entry, Error, Kind, Model, Ref, Unhinted, spec};

/// One right that an entry offers on one row through a collection. Only the rights that have a
/// grantable flag count as shares.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Share {
    pub collection: Ref,
    pub row: Ref,
    pub right: String,
    /// What the entry is on: the collection, or one above it.
    pub source: Ref,
    pub who: Ref,
    pub entry: i64,
}

/// The shares of a row that have no backing.
pub fn unbacked(facts: &dyn Facts, row: &Ref) -> BTreeSet<Share> {
    shares_that_are(BackingState::Unbacked, facts, row)
}

#[derive(Clone, Copy, PartialEq)]
enum BackingState {
    Backed,
    Unbacked,
    /// Unbacked, and it would be so even without requirements.
    UnbackedByEntries,
}

fn shares_that_are(wanted: BackingState, facts: &dyn Facts, row: &Ref) -> BTreeSet<Share> {
    let mut shares = BTreeSet::new();
    // Most rows are in no collection that has entries, and need not be read at all.
    if !facts.containers(row).iter().any(|container| is_shared_collection(facts, container)) {
        return shares;
    }
    let Some(values) = facts.row(row) else { return shares };
    let (catalog, collections) = (facts.catalog(), target::collections_of(facts, &values));
    let rights = catalog.names().map(|name| catalog.requested(Model::Realms, name));
    for right in rights.filter(|right| right.has_grantable) {
        let search = Search::new(facts, None, &right, Some(&values));
        let by_entries = wanted == BackingState::UnbackedByEntries;
        let search = if by_entries { search } else { with_requirements(search) };
        let backers =
            Backers::new(Search { with_near_misses: true, ..search }, &values, &collections);
        for collection in &collections {
            let mut collect = |path: GrantPath<'_>| {
                let state = match path.miss {
                    Some(NearMiss::Unbacked(_)) if by_entries => BackingState::UnbackedByEntries,
                    Some(NearMiss::Unbacked(_)) => BackingState::Unbacked,
                    _ => BackingState::Backed,
                };
                let Some(entry) = path.entry().filter(|_| state == wanted) else { return CONTINUE };
                shares.insert(Share {
                    collection: collection.clone(),
                    row: row.clone(),
                    right: right.name.clone(),
                    source: entry.target.clone(),
                    who: entry.who.clone(),
                    entry: entry.id,
                });
                CONTINUE
            };
            let _ = search.entries_reaching(collection.clone(), &mut |path| {
                backers.limit(path, &mut collect)
            });
        }
    }
    shares
}

/// Whether it is a collection with any entry, on itself or above it.
fn is_shared_collection(facts: &dyn Facts, container: &Ref) -> bool {
    let mut stop_at_an_entry = |ancestor: Ancestor<'_>| {
        if facts.entries(ancestor.node(), None).is_empty() { CONTINUE } else { STOP }
    };
    container.kind == Kind::Collection
        && inherit::climb_tree(facts, container.clone(), &mut stop_at_an_entry).is_break()
}

/// The shares that are unbacked after a change, and were not before it.
#[derive(Default)]
pub struct NewlyUnbacked {
    /// Those that the change itself added.
    pub offered: Vec<Share>,
    /// Those that were backed before. One that only a requirement stops is left out: otherwise anybody
    /// who had shared a row could keep it from being locked.
    pub lost: Vec<Share>,
}

/// Compares the shares of `rows` in two states. If the change gave a row another key, `rekeyed` has
/// its new reference and its old one.
pub fn newly_unbacked(
    before: &dyn Facts,
    after: &dyn Facts,
    rows: &BTreeSet<Ref>,
    rekeyed: Option<(&Ref, &Ref)>,
) -> NewlyUnbacked {
    let mut found = NewlyUnbacked::default();
    for row in rows {
        let unbacked_now = unbacked(after, row);
        if unbacked_now.is_empty() {
            continue;
        }
        // `set_acl` may store the same entry again under another id, so ids are not compared.
        let comparable = |share: Share| Share { entry: 0, row: row.clone(), ..share };
        let old_reference = rekeyed.filter(|(new, _)| *new == row).map_or(row, |(_, old)| old);
        let [was_backed, was_unbacked] =
            [BackingState::Backed, BackingState::Unbacked].map(|state| {
                let shares = shares_that_are(state, before, old_reference);
                shares.into_iter().map(comparable).collect::<BTreeSet<_>>()
            });
        let by_entries = shares_that_are(BackingState::UnbackedByEntries, after, row);
        for share in unbacked_now {
            let same = comparable(share.clone());
            if was_unbacked.contains(&same) {
                continue;
            }
            if !was_backed.contains(&same) {
                found.offered.push(share);
            } else if by_entries.contains(&share) {
                found.lost.push(share);
            }
        }
    }
    found
}

/// The shares of a collection that had no backing before a change, and have it now.
pub fn newly_backed(before: &dyn Facts, after: &dyn Facts, collection: &Ref) -> Vec<Share> {
    let mut found = Vec::new();
    for row in after.all_members(collection) {
        let mut shares = unbacked(before, &row);
        shares.retain(|share| share.collection == *collection);
        if !shares.is_empty() {
            let backed = shares_that_are(BackingState::Backed, after, &row);
            found.extend(shares.intersection(&backed).cloned());
        }
    }
    found
}

/// The rows in a collection and in those below it.
pub fn rows_below(facts: &dyn Facts, collection: &Ref) -> Vec<Ref> {
    let collections = inherit::subtree(facts, collection);
    collections.iter().flat_map(|(collection, _)| facts.all_members(collection)).collect()
}

/// Whether an entry can be what backs a share.
pub fn can_back(facts: &dyn Facts, entry: &Entry) -> bool {
    entry.target != Ref::SYSTEM
        && entry.rights.values().any(|grant| grant.grantable)
        && conditions::is_valid(facts.clock(), entry)
}

/// The entries that a pool, collection or row inherits, and that can back a share.
pub fn backing_above(facts: &dyn Facts, target: &Ref) -> Vec<Entry> {
    let mut found = Vec::new();
    let mut collect = |ancestor: Ancestor<'_>| {
        if ancestor.node() == target {
            return CONTINUE;
        }
        for entry in facts.entries(ancestor.node(), None).iter() {
            if inherit::passes_into(entry.sticky, ancestor.cut_by().is_some())
                && can_back(facts, entry)
            {
                found.push(entry.clone());
            }
        }
        CONTINUE
    };
    let _ = match Target::find(facts, target) {
        Some(Target::Row(row)) => inherit::climb_rows(facts, &row, &|_| true, &mut collect),
        _ => inherit::climb_tree(facts, target.clone(), &mut collect),
    };
    found
}

/// The rows whose shares may lose their backing if `entries` no longer reach what they did.
///
/// An entry on a row with no table below it affects that row alone. Any other may affect each row
/// in a collection that belongs to a user whom the entry is for.
pub fn rows_at_stake(facts: &dyn Facts, entries: &[Entry]) -> Vec<Ref> {
    let (mut rows, mut holders) = (Vec::new(), HashSet::default());
    for entry in entries.iter().filter(|entry| can_back(facts, entry)) {
        if entry.target.kind.is_row() && facts.tables_below(&entry.target.kind).next().is_none() {
            rows.push(entry.target.clone());
        } else {
            holders.insert(entry.who.clone());
        }
    }
    let has_any_collection_rows =
        || facts.containers_of_kind(&Kind::Collection, &mut |_| STOP).is_break();
    if holders.is_empty() || !has_any_collection_rows() {
        return rows;
    }
    for user in membership::users_among(facts, holders) {
        for owned in facts.owned_by(&user).iter().filter(|it| it.kind == Kind::Collection) {
            rows.extend(facts.all_members(owned));
        }
    }
    rows
}

/// The error for a change that would leave `shares` unbacked. A row is named only if `may_name`
/// allows it, since the user may not be able to read it.
pub fn refusal(facts: &dyn Facts, shares: &[Share], may_name: &dyn Fn(&Ref) -> bool) -> Unhinted {
    const MOST_LISTED: usize = 5;
    let collections: BTreeSet<String> =
        shares.iter().map(|share| share.collection.to_string()).collect();
    let mut names: Vec<String> = collections.iter().take(MOST_LISTED).cloned().collect();
    if collections.len() > MOST_LISTED {
        names.push(format!("{} more", collections.len() - MOST_LISTED));
    }
    let line = |share: &Share| {
        let owner =
            facts.owner(&share.collection).map(|owner| owner.to_string()).unwrap_or_default();
        let row = if may_name(&share.row) { share.row.to_string() } else { "a row".into() };
        format!(
            "{} gives \"{}\" on {row}, which its owner {owner} would not hold grantably.",
            share.collection, share.right
        )
    };
    let lines = spec::distinct(shares.iter().take(MOST_LISTED).map(line).collect());
    let message = format!("the change would leave rights unbacked in {}", names.join(", "));
    Error::new(Code::Violation, message).detail(lines.join("\n"))
}
