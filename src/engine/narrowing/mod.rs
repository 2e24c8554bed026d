//! A grant that looks as if it narrowed an earlier one.
//!
//! Entries only add. Someone who grants `read` again with an end date may believe that the right now
//! ends, while the first entry goes on giving it. [`wider_entries`] finds such entries, and [`advice`]
//! says how to narrow them. Only the entries for the same principal on the same target are compared.

pub mod advice;
mod limits;

use super::Facts;
use crate::model::{Entry, Grant, Realm, Spec};
use limits::Breadth;

/// A stored entry that gives what a new one seems meant to withhold.
pub struct WiderEntry<'a> {
    pub entry: &'a Entry,
    /// Those of its rights that do so.
    pub wider: Spec,
    /// Its other rights.
    pub rest: Spec,
}

impl WiderEntry<'_> {
    /// Whether `new` drops one of this entry's limits, as when a grant with an end date leaves out the
    /// tag filter. It then gives more than was given before.
    pub fn has_limit_missing_from(&self, facts: &dyn Facts, new: &Entry) -> bool {
        self.wider.iter().any(|(name, old_grant)| {
            new.rights.get(name).is_some_and(|grant| {
                let comparison =
                    limits::compare(facts, (self.entry, old_grant), (new, grant), name);
                limits::counts_now_or_later(facts, new)
                    && comparison.limits.contains(&Breadth::Narrower)
            })
        })
    }
}

/// Those of `stored`, the principal's entries on the target, that are wider than `new`.
pub fn wider_entries<'a>(
    facts: &dyn Facts,
    realm: Realm,
    stored: &'a [Entry],
    new: &Entry,
) -> Vec<WiderEntry<'a>> {
    let mut found = Vec::new();
    for entry in stored.iter().filter(|entry| limits::counts_now_or_later(facts, entry)) {
        let rights = Spec::clone(&entry.rights).into_iter();
        let (wider, rest): (Spec, Spec) =
            rights.partition(|(held, grant)| is_wider(facts, realm, (entry, grant), held, new));
        if !wider.is_empty() {
            found.push(WiderEntry { entry, wider, rest });
        }
    }
    found
}

/// Whether the right `held` of the entry `old` defeats a limit of `new`.
fn is_wider(
    facts: &dyn Facts,
    realm: Realm,
    old: (&Entry, &Grant),
    held: &str,
    new: &Entry,
) -> bool {
    let catalog = facts.catalog();
    let implies =
        |one: &str, other: &str| catalog.requested(realm.model(), other).is_implied_by(one);
    let covers =
        |all: &[Breadth]| all.iter().all(|it| matches!(it, Breadth::Same | Breadth::Wider));

    if let Some(grant) = new.rights.get(held) {
        let limits::Comparison { limits, flags } = limits::compare(facts, old, (new, grant), held);
        // A limit was asked for, so it matters even if the new entry gives more in another respect. A
        // flag that is left out may mean nothing. Other times or other tags are a plain addition.
        let has_new_limit = limits.contains(&Breadth::Wider) && !limits.contains(&Breadth::Other);
        return has_new_limit
            || flags.contains(&Breadth::Wider) && covers(&limits) && covers(&flags);
    }
    // A greater right, even for a while, is an addition.
    if new.rights.keys().any(|given| implies(given, held)) {
        return false;
    }
    new.rights.iter().filter(|(given, _)| implies(held, given)).any(|(lesser, grant)| {
        let limits::Comparison { limits, flags } =
            limits::compare(facts, old, (new, grant), lesser);
        covers(&limits) && covers(&flags)
    })
}
