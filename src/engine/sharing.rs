//! Which rights in collections a change leaves without backing.

use std::collections::BTreeSet;

use foldhash::HashSet;

use super::backing::Backers;
use super::way::{Miss, Search};
use super::{Facts, GO_ON, STOP, Target, principals, reach, target, way};
use crate::model::{Code, Entry, Error, Kind, Model, Ref};

/// A grantable right that an entry offers on a row through a collection.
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

/// The shares of a row that are backed, or those that are not.
pub fn shares(facts: &dyn Facts, row: &Ref, backed: bool) -> BTreeSet<Share> {
    let mut found = BTreeSet::new();
    let offers = |container: &Ref| {
        container.kind == Kind::Collection
            && reach::climb_tree(facts, container.clone(), &mut |trail| {
                if facts.entries(trail.node(), None).is_empty() { GO_ON } else { STOP }
            })
            .is_break()
    };
    let Some(values) = facts.containers(row).iter().any(offers).then(|| facts.row(row)).flatten()
    else {
        return found;
    };
    let (catalog, collections) = (facts.catalog(), target::collections_of(facts, &values));
    for want in catalog
        .names()
        .map(|name| catalog.wanted(Model::Realms, name))
        .filter(|want| want.has_grantable)
    {
        let search = Search {
            facts,
            among: None,
            want: &want,
            row: Some(&values),
            misses: true,
            clock: facts.clock(),
        };
        let backers = Backers::new(search, &values, &collections);
        for collection in &collections {
            let _ = Search { misses: false, ..search }.entries_reaching(
                collection.clone(),
                &mut |way| {
                    backers.limit(way, &mut |way| {
                        if let Some(entry) = way
                            .entry()
                            .filter(|_| backed != matches!(way.miss, Some(Miss::Unbacked(_))))
                        {
                            let (source, who, right) =
                                (entry.target.clone(), entry.who.clone(), want.name.clone());
                            let (collection, row) = (collection.clone(), row.clone());
                            found.insert(Share {
                                collection,
                                row,
                                right,
                                source,
                                who,
                                entry: entry.id,
                            });
                        }
                        GO_ON
                    })
                },
            );
        }
    }
    found
}

/// The shares that have no backing `after` a change, and were not so `before`.
#[derive(Default)]
pub struct Damage {
    /// Those that the change itself offers.
    pub offered: Vec<Share>,
    /// Those whose backing it took away.
    pub lost: Vec<Share>,
}

/// `rekeyed` is a row's new reference and its old one, if the change gave it another key.
pub fn damage(
    before: &dyn Facts,
    after: &dyn Facts,
    rows: &BTreeSet<Ref>,
    rekeyed: Option<(&Ref, &Ref)>,
) -> Damage {
    // An entry that is stored anew, as set_acl may do, is the same share under another id.
    let earlier = |row: &Ref, backed: bool| -> BTreeSet<Share> {
        let was = rekeyed.filter(|(new, _)| *new == row).map_or(row, |(_, old)| old);
        shares(before, was, backed)
            .into_iter()
            .map(|it| Share { entry: 0, row: row.clone(), ..it })
            .collect()
    };
    let mut damage = Damage::default();
    for row in rows {
        let unbacked = shares(after, row, false);
        if unbacked.is_empty() {
            continue;
        }
        let [was_unbacked, was_backed] = [false, true].map(|backed| earlier(row, backed));
        for share in unbacked {
            let same = Share { entry: 0, ..share.clone() };
            match (was_unbacked.contains(&same), was_backed.contains(&same)) {
                (true, _) => {}
                (_, true) => damage.lost.push(share),
                _ => damage.offered.push(share),
            }
        }
    }
    damage
}

/// The rows in a collection and in those below it.
pub fn rows_below(facts: &dyn Facts, collection: &Ref) -> Vec<Ref> {
    reach::subtree(facts, collection).iter().flat_map(|(node, _)| facts.all_members(node)).collect()
}

/// Whether an entry can be what backs a share.
pub fn can_back(facts: &dyn Facts, entry: &Entry) -> bool {
    entry.target != Ref::SYSTEM
        && entry.rights.values().any(|grant| grant.grantable)
        && way::lapse(facts.clock(), entry).is_none()
}

/// The entries that reach a pool, collection or row from above and can back a share.
pub fn backing_above(facts: &dyn Facts, target: &Ref) -> Vec<Entry> {
    let mut found = Vec::new();
    let mut gather = |trail: reach::Trail<'_>| {
        if trail.node() != target {
            let reaches = |entry: &Entry| reach::passes_into(entry.sticky, trail.cut().is_some());
            found.extend(
                facts
                    .entries(trail.node(), None)
                    .iter()
                    .filter(|it| reaches(it) && can_back(facts, it))
                    .cloned(),
            );
        }
        GO_ON
    };
    let _ = match Target::find(facts, target) {
        Some(Target::Row(row)) => reach::climb_rows(facts, &row, &|_| true, &mut gather),
        _ => reach::climb_tree(facts, target.clone(), &mut gather),
    };
    found
}

/// The rows whose shares can suffer if `entries` no longer reach what they did.
pub fn rows_at_stake(facts: &dyn Facts, entries: &[Entry]) -> Vec<Ref> {
    let (mut rows, mut holders) = (Vec::new(), HashSet::default());
    for entry in entries.iter().filter(|entry| can_back(facts, entry)) {
        if entry.target.kind.is_row() && facts.tables_below(&entry.target.kind).next().is_none() {
            rows.push(entry.target.clone());
        } else {
            holders.insert(entry.who.clone());
        }
    }
    if !holders.is_empty() && facts.containers_of_kind(&Kind::Collection, &mut |_| STOP).is_break()
    {
        let owned = principals::users_among(facts, holders)
            .into_iter()
            .flat_map(|user| facts.owned_by(&user));
        rows.extend(
            owned.filter(|it| it.kind == Kind::Collection).flat_map(|it| facts.all_members(&it)),
        );
    }
    rows
}

/// The refusal of a change that leaves `shares` unbacked. It names only rows that `shows` passes.
pub fn refusal(facts: &dyn Facts, shares: &[Share], shows: &dyn Fn(&Ref) -> bool) -> Error {
    const SHOWN: usize = 5;
    let collections: BTreeSet<String> =
        shares.iter().map(|share| share.collection.to_string()).collect();
    let mut names: Vec<String> = collections.iter().take(SHOWN).cloned().collect();
    names
        .extend((collections.len() > SHOWN).then(|| format!("{} more", collections.len() - SHOWN)));
    let line = |share: &Share| {
        let owner =
            facts.owner(&share.collection).map(|owner| owner.to_string()).unwrap_or_default();
        let row = if shows(&share.row) { share.row.to_string() } else { "a row".into() };
        format!(
            "{} gives \"{}\" on {row}, which its owner {owner} would not hold grantably.",
            share.collection, share.right
        )
    };
    let lines = crate::model::spec::distinct(shares.iter().take(SHOWN).map(line).collect());
    Error::new(
        Code::Violation,
        format!("the change would leave rights unbacked in {}", names.join(", ")),
    )
    .detail(lines.join("\n"))
}
