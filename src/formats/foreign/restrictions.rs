//! Keeping an import from giving more access than the other system does.
//!
//! That system may restrict a node in a way that pg_rights cannot apply, such as a PIN on a
//! collection or a network filter on a group. The import then *closes* the node: it leaves out the
//! entries or memberships through which the node would give access.
//!
//! A parser records each node's [`Restriction`]s with [`DocumentBuilder::set_restrictions`]. They
//! are stored as a setting of the node, because what they forbid often comes in another file: a
//! group has the network filter, but its members are listed with the users. When the whole file is
//! read, [`DocumentBuilder::enforce_restrictions`] takes out of the document all that a restriction
//! forbids, whether the restriction is in this file or is stored.
//!
//! Entries and memberships that are stored already are removed once, by the import that brings the
//! restriction, with or without pruning (see `ForcedRemovals`). No later import can put them back.
//! So whatever the node has afterwards was granted by hand, and stays as other grants do.

use std::collections::BTreeSet;
use std::rc::Rc;

use foldhash::HashSet;

use super::DocumentBuilder;
use super::collection_tree::CollectionTree;
use crate::formats::desired::reaches_into_closed_collection;
use crate::formats::{Document, NodeAttributes};
use crate::model::settings::Restriction;
use crate::model::{Kind, Ref};

impl Restriction {
    /// The restriction in words, to follow the name of the restricted node in a report.
    fn reason(self) -> &'static str {
        match self {
            Self::Pin => "asks for a PIN",
            Self::SharingOff => "has its sharing switched off",
            Self::NoOwner => "has no owner, and without one it needs no backing",
            Self::CreateObject => "bounds what is created in it by something unknown",
            Self::Withheld => "came with its ACL withheld",
            Self::Network => "counts only from some networks",
            Self::Login => "cannot sign in, or only for a time",
            Self::Inactive => "is inactive",
        }
    }

    /// What the import does about the restriction, in words.
    fn outcome(self, kind: &Kind) -> &'static str {
        match (self, kind) {
            (Self::Withheld, Kind::Group) => "it gets no members; fetch it as root",
            (Self::Withheld, _) => "it is private; fetch it as root",
            (Self::Pin | Self::SharingOff | Self::NoOwner, _) => {
                "it is private and gets no entries"
            }
            (Self::CreateObject, _) => "it is private, so that it inherits no right to create",
            (Self::Network, _) => "it gets no members; pass it to rights.act_as",
            (Self::Login, _) => {
                "it gets no groups or entries; the gateway must refuse to act as it"
            }
            (Self::Inactive, _) => "its objects can only be read",
        }
    }

    /// Whether no entry may reach the collection: neither its own, nor a sticky one from above.
    fn closes_collection(self) -> bool {
        matches!(self, Self::Pin | Self::SharingOff | Self::NoOwner)
    }

    /// Whether the group may get no members.
    fn closes_group(self) -> bool {
        matches!(self, Self::Network | Self::Withheld)
    }

    /// Whether the user may get no groups and no entries.
    fn closes_user(self) -> bool {
        self == Self::Login
    }
}

/// The collections whose entries are affected because another collection is closed.
struct AffectedCollections {
    /// Their entries must not be sticky, or they would reach into the closed collection.
    above_closed: HashSet<Ref>,
    /// They get no entries. easydb does not document whether a PIN guards them, so it is taken to.
    below_pin: HashSet<Ref>,
}

impl DocumentBuilder<'_> {
    /// Sets and reports the restrictions of a node of the file: those `in_record`, and the stored
    /// ones unless the record shows that they have ended. A restricted pool or collection becomes
    /// private.
    pub fn set_restrictions(
        &mut self,
        target: &Ref,
        attributes: &mut NodeAttributes,
        in_record: &[Restriction],
        has_ended: impl Fn(Restriction) -> bool,
    ) {
        let stored: BTreeSet<_> = match self.stored.nodes.get(target) {
            Some(node) => node.restrictions().collect(),
            None => BTreeSet::new(),
        };
        let kept = stored.iter().copied().filter(|it| !has_ended(*it));
        let restrictions: BTreeSet<_> = kept.chain(in_record.iter().copied()).collect();
        if restrictions.is_empty() {
            if !stored.is_empty() {
                self.removals.restrictions.insert(target.clone());
            }
            return;
        }
        for restriction in &restrictions {
            let (reason, outcome) = (restriction.reason(), restriction.outcome(&target.kind));
            self.skip(target, format!("it {reason}: {outcome}"));
            if stored.contains(restriction) {
                continue;
            }
            let newly_closed = match target.kind {
                Kind::Collection if restriction.closes_collection() => &mut self.removals.acls,
                Kind::Group if restriction.closes_group() => &mut self.removals.groups,
                Kind::User if restriction.closes_user() => &mut self.removals.users,
                _ => continue,
            };
            newly_closed.insert(target.clone());
        }
        if target.kind.is_tree() && !target.is_root() {
            attributes.private = Some(true);
        }
        Rc::make_mut(attributes.settings.get_or_insert_default()).source_restrictions =
            Some(restrictions);
    }

    /// Adds a restriction that shows in another record than the node's own. The node may be stored
    /// and not in the file.
    pub fn add_restriction(&mut self, target: &Ref, restriction: Restriction) {
        let Some(attributes) = self.attributes_after_import(target) else { return };
        let mut restrictions: Vec<_> = attributes.restrictions().collect();
        if self.will_exist(target) && !restrictions.contains(&restriction) {
            let mut attributes = attributes.clone();
            restrictions.push(restriction);
            self.set_restrictions(target, &mut attributes, &restrictions, |_| true);
            self.document.nodes.insert(target.clone(), attributes);
        }
    }

    fn attributes_after_import(&self, node: &Ref) -> Option<&NodeAttributes> {
        self.document.nodes.get(node).or_else(|| self.stored.nodes.get(node))
    }

    /// Takes out of the document what the restrictions forbid, and reports it.
    pub(super) fn enforce_restrictions(&mut self) {
        self.remove_forbidden_links();
        let affected = self.find_affected_collections();
        self.remove_forbidden_entries(&affected);
    }

    /// If `node` is of `kind`, and after the import has a restriction that `closes` it: why, in
    /// words.
    fn why_closed(
        &self,
        node: &Ref,
        kind: &Kind,
        closes: fn(Restriction) -> bool,
    ) -> Option<String> {
        if node.kind != *kind {
            return None;
        }
        let restriction =
            self.attributes_after_import(node)?.restrictions().find(|it| closes(*it))?;
        Some(format!("{node} {}", restriction.reason()))
    }

    fn remove_forbidden_links(&mut self) {
        let mut links = std::mem::take(&mut self.document.links);
        links.retain(|(group, member)| {
            self.host.checkpoint();
            let why = self
                .why_closed(group, &Kind::Group, Restriction::closes_group)
                .or_else(|| self.why_closed(member, &Kind::User, Restriction::closes_user));
            let Some(why) = why else { return true };
            self.skip(member, format!("its membership: {why}"));
            false
        });
        self.document.links = links;
    }

    /// Where it is this import that affects a collection, by a new restriction or a move, this also
    /// records that the collection's stored entries must change.
    fn find_affected_collections(&mut self) -> AffectedCollections {
        let before = CollectionTree { imported: &Document::default(), stored: self.stored };
        let after = CollectionTree { imported: &self.document, stored: self.stored };
        let is_closed = |tree: CollectionTree<'_>, collection| {
            tree.restrictions(collection).any(Restriction::closes_collection)
        };

        let closed: Vec<&Ref> =
            after.collections().filter(|it| is_closed(after, it) && self.will_exist(it)).collect();
        let above_closed = after.ancestors_of_all(closed.iter().copied(), self.host);
        let newly_closed_or_moved = closed
            .iter()
            .copied()
            .filter(|it| !is_closed(before, it) || !before.ancestors(it).eq(after.ancestors(it)));
        self.removals.sticky_flags = after.ancestors_of_all(newly_closed_or_moved, self.host);

        let mut below_pin = HashSet::default();
        if !closed.is_empty() {
            below_pin.extend(after.collections().filter(|it| after.is_below_pin(it)).cloned());
        }
        self.removals.acls.extend(below_pin.iter().filter(|it| !before.is_below_pin(it)).cloned());
        AffectedCollections { above_closed, below_pin }
    }

    fn remove_forbidden_entries(&mut self, affected: &AffectedCollections) {
        let mut entries = std::mem::take(&mut self.document.entries);
        entries.retain_mut(|entry| {
            self.host.checkpoint();
            let (target, who) = (&entry.target, &entry.who);
            let below_pin = || {
                affected
                    .below_pin
                    .contains(target)
                    .then(|| "a collection above it asks for a PIN".into())
            };
            let why = self
                .why_closed(target, &Kind::Collection, Restriction::closes_collection)
                .or_else(below_pin)
                .or_else(|| self.why_closed(who, &Kind::User, Restriction::closes_user));
            if let Some(why) = why {
                self.skip(target, format!("the entry for {who}: {why}"));
                return false;
            }
            if affected.above_closed.contains(target) && reaches_into_closed_collection(entry) {
                let why = "it would pass into a closed collection";
                self.skip(target, format!("that the entry for {who} is sticky: {why}"));
                entry.sticky = false;
            }
            true
        });
        self.document.entries = entries;
    }
}
