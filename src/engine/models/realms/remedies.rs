//! The errors for a change that would leave shares unbacked, with their hints.
//!
//! A hint offers the calls that this user has the rights for, gentlest first. A user who follows it
//! must not end other people's shares unawares, so it says what each policy would remove.

use std::collections::BTreeSet;

use super::contributed;
use super::removal::{Removal, TableOfLink, may_name};
use super::shares::{self, Share};
use crate::engine::authorize::Actor;
use crate::engine::models::search::unmet_requirement;
use crate::engine::{Facts, Target, membership};
use crate::model::sql_text::literal;
use crate::model::{Error, Realm, Ref};

const RULE: &str = "A collection gives only what its owner holds with the flag _grantable.";
const ASK: &str = "Ask somebody with \"acl\" on the row to grant the owner that right with grantable => true, or keep the row out of the collection. rights.links lists its rows.";
const KEEP: &str = "With pg_rights.collection_policy = keep, nothing is removed, and those shares give nothing until their backing returns.";

/// A change that is refused.
#[derive(Clone, Copy)]
pub struct Refused<'a> {
    /// The user who made it, in the state before it.
    pub before: Actor<'a>,
    pub after: &'a dyn Facts,
    /// The shares that it leaves unbacked.
    pub shares: &'a [Share],
    pub table_of_link: TableOfLink<'a>,
}

impl Refused<'_> {
    /// The error for shares that the change itself adds. No policy lets those pass.
    pub fn as_offered(self) -> Error {
        let mut remedies = [self.reassign(), self.unlink(), self.contribute(), self.grant()];
        // What the user can do alone comes before what they must ask for.
        if self.before.needs_management().is_err() {
            remedies.swap(2, 3);
        }
        let ask = remedies.iter().all(Option::is_none).then(|| ASK.to_owned());
        self.error(remedies.into_iter().chain([Some(RULE.to_owned()), ask]))
    }

    /// The error for shares that lose their backing, under the policy `refuse`.
    pub fn as_lost(self) -> Error {
        let (keep, reassign) = (Some(KEEP.to_owned()), self.reassign());
        let (first, later) =
            if self.leaves_row_ownerless() { (reassign, None) } else { (None, reassign) };
        // A grant to the same owner would only undo the change.
        let has_new_owner = |share: &Share| {
            self.before.facts.owner(&share.collection) != self.after.owner(&share.collection)
        };
        let grant = self.shares.iter().any(has_new_owner).then(|| self.grant()).flatten();
        let removals = Some(self.removals());
        self.error([first, grant, self.unlink(), self.contribute(), keep, later, removals])
    }

    fn error(self, remedies: impl IntoIterator<Item = Option<String>>) -> Error {
        let sentences: Vec<String> = remedies.into_iter().flatten().collect();
        shares::refusal(self.after, self.shares, &|row| may_name(self.before, row))
            .hint(sentences.join(" "))
    }

    fn links(&self) -> BTreeSet<(&Ref, &Ref)> {
        self.shares.iter().map(|share| (&share.collection, &share.row)).collect()
    }

    fn rights_in(self, collection: &Ref) -> BTreeSet<String> {
        let theirs = self.shares.iter().filter(|share| share.collection == *collection);
        theirs.map(|share| share.right.clone()).collect()
    }

    fn was_linked(self, collection: &Ref, row: &Ref) -> bool {
        self.before.facts.containers(row).contains(collection)
    }

    fn readable(self, row: &Ref) -> Option<Target> {
        Target::find(self.before.facts, row).filter(|row| self.before.holds("read", row))
    }

    /// If the user may take each row out of its collection.
    fn unlink(self) -> Option<String> {
        let links = self.links();
        for (collection, row) in &links {
            let found = self.readable(row).filter(|_| self.was_linked(collection, row))?;
            self.before.may_unlink(&Target::Node((*collection).clone()), &found).ok()?;
        }
        let (collection, row) = links.first()?;
        let how = match (self.table_of_link)(collection, row) {
            Some(table) => format!("by deleting from table {table}"),
            None => format!("with rights.unlink({}, {})", literal(collection), literal(row)),
        };
        Some(match links.len() {
            1 => format!("Take the row out of the collection first, {how}."),
            _ => format!("Take each such row out of its collection first, as {how}."),
        })
    }

    /// If the setting `contributed` would let the change pass, as far as the first collection goes.
    fn contribute(self) -> Option<String> {
        let (facts, Share { collection, row, .. }) = (self.before.facts, self.shares.first()?);
        let mut rights = self.rights_in(collection);
        let old = contributed::listed(facts, collection);
        // If the two differ, it is this very change that narrows the setting.
        if old != contributed::listed(self.after, collection)
            || !rights.iter().all(|right| contributed::can_be_contributed(facts, right))
        {
            return None;
        }
        rights.extend(old);
        let listed = Vec::from_iter(rights);
        let is_new_link = !self.was_linked(collection, row);
        if is_new_link {
            self.before.may_contribute_with(&listed, collection, &self.readable(row)?).ok()?;
        }
        let settings = format!("{{\"contributed\": {}}}", serde_json::json!(listed));
        let call = format!("rights.configure({}, {})", literal(collection), literal(settings));
        if self.before.may_set_contributed(collection, &listed).is_ok() {
            Some(format!("{call} lets the collection share its rows without backing."))
        } else if is_new_link && self.before.needs_management().is_err() {
            Some(format!("Ask a user with \"system.rightsmanagement\" for {call}."))
        } else {
            None
        }
    }

    /// If the user can give the owner what is lacking, on the one row concerned. Or why no entry would do.
    fn grant(self) -> Option<String> {
        let links = self.links();
        let (collection, row) = links.first().filter(|_| links.len() == 1)?;
        let (found, rights) = (self.readable(row)?, self.rights_in(collection));
        let (catalog, owner) = (self.after.catalog(), self.after.owner(collection)?);
        let fits_in_call = |right: &String| {
            let description = catalog.description(Realm::Object, right);
            description.is_some_and(|it| it.parameters.is_empty())
        };
        let (values, principals) = (found.row()?, membership::principals_of(self.after, &owner));
        let is_stopped =
            |right: &String| unmet_requirement(self.after, &principals, right, values).is_some();
        if rights.iter().any(is_stopped) {
            return Some(format!(
                "The collection's owner does not meet a requirement of \"{}\", which rights.requirements lists.",
                values.table.name
            ));
        }
        if !values.table.object_acl
            || !rights.iter().all(fits_in_call)
            || self.before.may_administer(&found).is_err()
        {
            return None;
        }
        Some(format!(
            "rights.grant({}, {}, {}, grantable => true) lets the collection's owner share the row.",
            literal(Vec::from_iter(rights).join(", ")),
            literal(row),
            literal(owner)
        ))
    }

    /// For an administrator whose change gives a row and its collection different owners, where they
    /// had the same one. Handing over either alone loses the backing.
    fn reassign(self) -> Option<String> {
        if !self.before.is_administrator() {
            return None;
        }
        let former_owner = |share: &Share| {
            let owner_of_both = |facts: &dyn Facts| {
                let row = facts.row(&share.row)?;
                facts.owner(&share.collection).filter(|it| row.owner.as_ref() == Some(&it.key))
            };
            owner_of_both(self.before.facts).filter(|_| owner_of_both(self.after).is_none())
        };
        let owner = self.shares.iter().find_map(former_owner)?;
        Some(format!(
            "If {owner} is being removed, rights.reassign({}, successor) hands over their rows and collections together, and keeps the shares.",
            literal(&owner)
        ))
    }

    /// Whether a row loses its owner, as by `ON DELETE SET NULL` when that user is deleted.
    fn leaves_row_ownerless(self) -> bool {
        let is_ownerless = |row| self.after.row(row).is_some_and(|row| row.owner.is_none());
        self.shares.iter().any(|share| is_ownerless(&share.row))
    }

    /// What the two policies that remove something would remove.
    fn removals(self) -> String {
        let [rows, entries] = [false, true].map(|removes_entries| {
            Removal::plan(self.after, self.shares, removes_entries, self.table_of_link)
        });
        let for_rows = if rows.is_empty() {
            "remove_objects would remove nothing, since a followed table holds the links".into()
        } else {
            format!("remove_objects would remove {}", rows.describe(self.before))
        };
        let for_entries = if entries.has_entries() {
            format!(
                "remove_acl would remove {}. All that such an entry gives goes with it, on other rows too",
                entries.describe(self.before)
            )
        } else {
            "remove_acl would do the same".into()
        };
        format!(
            "The value {for_rows}. The value {for_entries}. Any collection that these back would lose its shares in turn."
        )
    }
}
