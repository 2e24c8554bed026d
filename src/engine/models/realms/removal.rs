//! What the collection policies `remove_acl` and `remove_objects` take out of collections, and how to
//! tell that to a user who may not see all of it.

use std::collections::{BTreeMap, BTreeSet};

use foldhash::HashMap;

use super::shares::Share;
use crate::engine::authorize::Actor;
use crate::engine::{Facts, Target};
use crate::model::{Entry, Ref, spec};

/// The most collections, rows or entries that a message lists.
const MOST_LISTED: usize = 5;

/// The followed table that puts a row in a collection, if one does. The collection comes first.
pub type TableOfLink<'a> = &'a dyn Fn(&Ref, &Ref) -> Option<String>;

/// What goes from one collection.
#[derive(Default)]
pub struct Removed {
    /// By id.
    pub entries: BTreeMap<i64, Entry>,
    /// The unbacked rights for which those entries go.
    rights: BTreeSet<String>,
    pub rows: BTreeSet<Ref>,
}

/// What goes, by collection.
pub struct Removal(pub BTreeMap<Ref, Removed>);

impl Removal {
    /// `removes_entries` is true for `remove_acl`. `facts` is the state after the change.
    pub fn plan(
        facts: &dyn Facts,
        lost: &[Share],
        removes_entries: bool,
        table_of_link: TableOfLink<'_>,
    ) -> Self {
        let mut plan: BTreeMap<Ref, Removed> = BTreeMap::new();
        // An entry that the collection inherits also serves other collections. So even under
        // `remove_acl` it stays, and the row is taken out of the collection instead. The same goes for
        // an entry that belongs to a row of a followed table.
        let mut removable: HashMap<&Ref, HashMap<i64, Entry>> = HashMap::default();
        for share in lost {
            let own = removable.entry(&share.collection).or_insert_with(|| {
                let acl = facts.entries(&share.collection, None);
                let own = acl.iter().filter(|entry| removes_entries && entry.source.is_none());
                own.map(|entry| (entry.id, entry.clone())).collect()
            });
            let removed = plan.entry(share.collection.clone()).or_default();
            if let Some(entry) = own.get(&share.entry) {
                removed.entries.entry(entry.id).or_insert_with(|| entry.clone());
                removed.rights.insert(share.right.clone());
            } else {
                removed.rows.insert(share.row.clone());
            }
        }
        // A link that a followed table holds must stay as long as its row does. It gives nothing
        // meanwhile, as under `keep`.
        plan.retain(|collection, removed| {
            removed.rows.retain(|row| table_of_link(collection, row).is_none());
            !removed.entries.is_empty() || !removed.rows.is_empty()
        });
        Self(plan)
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    pub fn has_entries(&self) -> bool {
        self.0.values().any(|removed| !removed.entries.is_empty())
    }

    /// What goes, as the object of "remove". It neither names nor counts the rows that `user` cannot
    /// read, or the entries of a collection that they do not administer.
    pub fn describe(&self, user: Actor<'_>) -> String {
        let from = |(collection, removed): (&Ref, &Removed)| {
            let entries = describe_entries(user, collection, removed);
            let parts: Vec<_> = entries.into_iter().chain(describe_rows(user, removed)).collect();
            format!("{} from {collection}", parts.join(", and "))
        };
        let mut parts: Vec<String> = self.0.iter().take(MOST_LISTED).map(from).collect();
        if self.0.len() > MOST_LISTED {
            parts.push(format!("the like from {} more", self.0.len() - MOST_LISTED));
        }
        parts.join("; ")
    }
}

/// Whether a message may name a row to the user.
pub fn may_name(user: Actor<'_>, row: &Ref) -> bool {
    Target::find(user.facts, row).is_some_and(|row| user.holds("read", &row))
}

fn describe_entries(user: Actor<'_>, collection: &Ref, removed: &Removed) -> Option<String> {
    if removed.entries.is_empty() {
        return None;
    }
    if user.may_administer(&Target::Node(collection.clone())).is_err() {
        let rights: Vec<_> = removed.rights.iter().map(|name| format!("\"{name}\"")).collect();
        return Some(format!("the entries that give {}", rights.join(" or ")));
    }
    let one = |entry: &Entry| format!("{} ({})", entry.who, spec::describe(&entry.rights));
    let noun = if removed.entries.len() == 1 { "entry" } else { "entries" };
    Some(format!("the {noun} for {}", list(removed.entries.values().map(one).collect(), None)))
}

fn describe_rows(user: Actor<'_>, removed: &Removed) -> Option<String> {
    if removed.rows.is_empty() {
        return None;
    }
    let named: Vec<_> =
        removed.rows.iter().filter(|row| may_name(user, row)).map(Ref::to_string).collect();
    let hidden = (named.len() < removed.rows.len()).then_some("rows that you cannot read");
    Some(list(named, hidden))
}

/// As in "a, b and c". `last` is listed even where the items are cut short.
fn list(mut items: Vec<String>, last: Option<&str>) -> String {
    if items.len() > MOST_LISTED {
        let more = items.split_off(MOST_LISTED).len();
        items.push(format!("{more} more"));
    }
    items.extend(last.map(str::to_owned));
    match items.split_last() {
        Some((last, others)) if !others.is_empty() => format!("{} and {last}", others.join(", ")),
        _ => items.concat(),
    }
}
