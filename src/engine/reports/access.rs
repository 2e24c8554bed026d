//! The entries that reach a target, and through which parent each of them comes.

use std::collections::BTreeSet;

use foldhash::HashSet;

use crate::engine::models::search::{SearchMode, grant_paths};
use crate::engine::models::{self, levels};
use crate::engine::{Facts, Target, answers, conditions, inherit, target};
use crate::flow::CONTINUE;
use crate::model::{Entry, Ref};

/// One right that an entry gives on a target.
#[derive(Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Access {
    /// Whether the entry is not on the target itself.
    pub is_secondary: bool,
    /// For such an entry, the node just above that it came through.
    pub cause: Option<Ref>,
    pub who: Ref,
    pub right: String,
    pub grantor: Option<Ref>,
}

impl Access {
    fn new(entry: &Entry, right: &str, cause: Option<&Ref>) -> Self {
        let (who, grantor) = (entry.who.clone(), entry.grantor.clone());
        Self {
            is_secondary: cause.is_some(),
            cause: cause.cloned(),
            who,
            right: right.to_owned(),
            grantor,
        }
    }
}

/// The rights that entries give on a target now. A right that is only implied is not listed. For a
/// `gated` target it lists the ACL of the objecttype, whether or not that is activated. For a
/// row of a child table it lists the rights on the parent.
pub fn access(facts: &dyn Facts, target: &Target) -> BTreeSet<Access> {
    if let Some(row) = target.row().filter(|row| row.table.child.is_some()) {
        let Some(parent) = facts.parent_row(row) else { return BTreeSet::new() };
        let (cause, on_parent) = (parent.reference(), access(facts, &Target::Row(parent)));
        return on_parent
            .into_iter()
            .map(|it| Access { is_secondary: true, cause: Some(cause.clone()), ..it })
            .collect();
    }
    let (node, model) = (target.reference(), target.model(facts));
    // A search would miss wildcards on the system, and entries for groups that lack a system right.
    if node == Ref::SYSTEM || models::features(model).needs_system_right {
        return from_one_acl(facts, target);
    }
    let parents = match target.row() {
        Some(row) => inherit::parents(facts, &node, row.parent(), model),
        None => Vec::new(),
    };
    let parents: Vec<Target> = parents.iter().filter_map(|it| Target::find(facts, it)).collect();
    let mut found = BTreeSet::new();
    for right in answers::rights_on(facts, target) {
        // The search finds one path for each entry, but an entry may come through several parents.
        let entries_by_parent: Vec<_> = parents
            .iter()
            .map(|it| (it.reference(), entries_reaching(facts, &right, it)))
            .collect();
        let _ = grant_paths(facts, None, &right, target, SearchMode::Now, &mut |path| {
            let start = path.source.start();
            // Whatever level a user has on a row that refers to this one, it gives only `viewer` here.
            let is_by_referring_row = start.kind.is_row() && *start != node;
            let given = if is_by_referring_row { levels::VIEWER } else { path.right };
            let Some(entry) = path.entry().filter(|_| given == right && !path.is_root()) else {
                return CONTINUE;
            };
            let cause = path.source.chain().filter(|step| **step != node).last();
            found.insert(Access::new(entry, &right, cause));
            if cause.is_some() && *start == node {
                for (parent, _) in entries_by_parent.iter().filter(|(_, it)| it.contains(&entry.id))
                {
                    found.insert(Access::new(entry, &right, Some(parent)));
                }
            }
            CONTINUE
        });
    }
    found
}

/// The valid entries in the target's own ACL, or for a row, in that of its objecttype.
fn from_one_acl(facts: &dyn Facts, target: &Target) -> BTreeSet<Access> {
    let objecttype = target.row().and_then(|row| target::objecttype_of(facts, row));
    let holder = objecttype.clone().unwrap_or_else(|| target.reference());
    let mut found = BTreeSet::new();
    for entry in facts.entries(&holder, None).iter() {
        if conditions::is_valid(facts.clock(), entry) {
            found.extend(entry.rights.keys().map(|it| Access::new(entry, it, objecttype.as_ref())));
        }
    }
    found
}

/// The ids of the entries on a row, or on the rows above it, that give a right on it.
fn entries_reaching(facts: &dyn Facts, right: &str, row: &Target) -> HashSet<i64> {
    let mut ids = HashSet::default();
    let _ = grant_paths(facts, None, right, row, SearchMode::Now, &mut |path| {
        if *path.source.start() == row.reference() {
            ids.extend(path.entry().map(|entry| entry.id));
        }
        CONTINUE
    });
    ids
}
