//! Comparing the entries. A file does not have their ids, so they are matched by what they say.

use std::collections::BTreeMap;
use std::hash::Hash;
use std::rc::Rc;

use foldhash::HashMap;

use super::ImportStep;
use super::comparison::Comparison;
use crate::formats::desired::reaches_into_closed_collection;
use crate::model::{Entry, Kind, Model, Ref, json};

/// The entries that one principal has on one target. The same entry may be there several times.
#[derive(Default)]
struct EntryLists<'a> {
    stored: Vec<&'a Entry>,
    imported: Vec<&'a Entry>,
}

/// How imported entries are merged with stored ones. In each mode, those that are missing are
/// added.
#[derive(Clone, Copy, PartialEq)]
enum MergeMode {
    /// Other stored entries stay. A matching entry gets the file's grantor, if the file names one.
    Add,
    /// Other stored entries go. A matching entry gets the file's grantor, or loses its own.
    Replace,
    /// Other stored entries go. A matching entry keeps its grantor.
    ReplaceKeepingGrantors,
}

impl Comparison<'_> {
    pub fn compare_entries(&mut self) {
        let mut by_target_and_who: BTreeMap<_, EntryLists<'_>> = BTreeMap::new();
        for entry in &self.imported.entries {
            self.host.checkpoint();
            by_target_and_who.entry((&entry.target, &entry.who)).or_default().imported.push(entry);
        }
        for entry in &self.stored.entries {
            self.host.checkpoint();
            by_target_and_who.entry((&entry.target, &entry.who)).or_default().stored.push(entry);
        }
        for ((target, who), lists) in by_target_and_who {
            self.host.checkpoint();
            self.compare_entries_of(target, who, lists);
        }
    }

    fn compare_entries_of(&mut self, target: &Ref, who: &Ref, lists: EntryLists<'_>) {
        let EntryLists { mut stored, imported } = lists;
        let must_go = |entry: &mut &Entry| {
            self.removals.includes_entry(entry) && !imported.iter().any(|it| it.same_as(entry))
        };
        self.steps.extend(stored.extract_if(.., must_go).cloned().map(ImportStep::Revoke));

        let replaces =
            self.prunes_entries(target, who) || self.removals.includes_all_entries(target, who);
        if self.has_one_entry_per_principal(target) {
            // To add permissions, the stored entry is replaced by one that has its permissions too.
            let (kept, mode) = if replaces {
                (None, MergeMode::Replace)
            } else {
                (stored.first().copied(), MergeMode::ReplaceKeepingGrantors)
            };
            let joined = join(&imported, kept);
            self.merge(stored, joined.iter().collect(), mode);
        } else if replaces {
            self.merge(stored, imported, MergeMode::Replace);
        } else if self.removals.sticky_flags.contains(target) {
            let stored: Vec<_> = stored.into_iter().map(|entry| self.unstick(entry)).collect();
            self.merge(stored.iter().collect(), imported, MergeMode::Add);
        } else {
            self.merge(stored, imported, MergeMode::Add);
        }
    }

    /// A foreign file lists system rights with their principals, and all other entries with their
    /// targets.
    fn prunes_entries(&self, target: &Ref, who: &Ref) -> bool {
        if target.kind == Kind::System {
            self.prunes_at(who) || self.prunes(|it| it.built_in_principals.contains(who))
        } else {
            self.prunes_at(target)
        }
    }

    /// The ACL of a `gated` objecttype lists a group once, with all its permissions.
    fn has_one_entry_per_principal(&self, target: &Ref) -> bool {
        target.kind == Kind::Objecttype
            && match self.stored.model_of(target, self.final_parent(target)) {
                Model::Gated => true,
                Model::Realms | Model::Levels | Model::Child => false,
            }
    }

    /// Clears the sticky flag of a stored entry if it would reach into a closed collection. Returns
    /// the entry as it will then be.
    fn unstick(&mut self, stored: &Entry) -> Entry {
        let mut entry = stored.clone();
        if reaches_into_closed_collection(stored) {
            entry.sticky = false;
            self.steps.push(ImportStep::Alter(entry.clone()));
        }
        entry
    }

    fn merge(&mut self, mut stored: Vec<&Entry>, mut imported: Vec<&Entry>, mode: MergeMode) {
        // Equal entries need no step. Of the rest, two that match differ only in their grantors.
        take_matches(&mut stored, &mut imported, |entry| (content(entry), entry.grantor.clone()));
        for (old, new) in take_matches(&mut stored, &mut imported, content) {
            let sets_grantor = match mode {
                MergeMode::Add => new.grantor.is_some(),
                MergeMode::Replace => true,
                MergeMode::ReplaceKeepingGrantors => false,
            };
            if sets_grantor {
                self.steps.push(ImportStep::Alter(Entry { id: old.id, ..new.clone() }));
            }
        }
        if mode != MergeMode::Add {
            self.steps.extend(stored.into_iter().cloned().map(ImportStep::Revoke));
        }
        self.steps.extend(imported.into_iter().cloned().map(ImportStep::Grant));
    }
}

/// One entry with the rights of all `imported` entries and of the `kept` one. None if there are
/// none.
fn join(imported: &[&Entry], kept: Option<&Entry>) -> Option<Entry> {
    let all = || imported.iter().copied().chain(kept);
    let rights = Rc::new(all().flat_map(|entry| (*entry.rights).clone()).collect());
    // A `gated` entry cannot have a time window, a tag filter or the like. If one has, the result
    // keeps that, so that applying it fails. Otherwise the condition would be lost unnoticed.
    let has_only_rights = |it: &Entry| {
        it.same_as(&Entry::new(it.target.clone(), it.who.clone(), (*it.rights).clone()))
    };
    let template = all().min_by_key(|entry| has_only_rights(entry))?;
    Some(Entry { rights, ..template.clone() })
}

/// All that an entry says but its id, target, principal and grantor, in a form that can be hashed.
fn content(entry: &Entry) -> String {
    let Entry { rights, tagfilter, preset, sticky, active, from, to, .. } = entry;
    json::write(&(rights, tagfilter, preset, sticky, active, from, to)).to_string()
}

/// Pairs stored and imported entries that have the same `match_key`, and takes them out of the
/// lists.
fn take_matches<'a, 'b, K: Eq + Hash>(
    stored: &mut Vec<&'a Entry>,
    imported: &mut Vec<&'b Entry>,
    match_key: impl Fn(&Entry) -> K,
) -> Vec<(&'a Entry, &'b Entry)> {
    let mut pairs = Vec::new();
    if stored.is_empty() || imported.is_empty() {
        return pairs;
    }
    let mut unmatched: HashMap<K, Vec<&Entry>> = HashMap::default();
    // In reverse, so that `pop` returns the earliest of equal entries.
    for entry in stored.drain(..).rev() {
        unmatched.entry(match_key(entry)).or_default().push(entry);
    }
    imported.retain(|entry| match unmatched.get_mut(&match_key(entry)).and_then(Vec::pop) {
        Some(partner) => {
            pairs.push((partner, *entry));
            false
        }
        None => true,
    });
    stored.extend(unmatched.into_values().flatten());
    stored.sort_by_key(|entry| entry.id);
    pairs
}
