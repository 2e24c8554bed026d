//! An import never widens: what is restricted at the source in a way that pg_rights cannot apply
//! stays closed here.
//!
//! A reader notes each node's [`Restriction`]s with [`Intake::restrict`]. They are stored as a
//! setting of the node, because what they forbid often comes in another file: a group has the
//! network filter, but its members are listed with the users. When the whole file is read,
//! [`Intake::close`] takes out of it all that a restriction forbids, whether that is the file's own
//! or a stored one.
//!
//! What is stored already is [`Withdrawn`] once, by the import that brings the restriction, with
//! or without pruning. No later import can put it back, so whatever is there afterwards was granted
//! by hand, and stays as other grants do.

use std::collections::BTreeSet;
use std::rc::Rc;

use foldhash::HashSet;

use super::foreign::Intake;
use super::{Document, Traits};
use crate::model::settings::Restriction;
use crate::model::{Entry, Kind, Ref, Settings};

impl Restriction {
    /// The reason for a skip, to follow the name of the restricted node.
    fn reason(self) -> &'static str {
        match self {
            Self::Pin => "asks for a PIN",
            Self::SharingOff => "has its sharing switched off",
            Self::NoOwner => "has no owner, and without one it needs no backing",
            Self::Withheld => "came with its ACL withheld",
            Self::Network => "counts only from some networks",
            Self::Login => "cannot sign in, or only for a time",
            Self::Inactive => "is inactive",
        }
    }

    /// What closing the node comes to.
    fn outcome(self, kind: &Kind) -> &'static str {
        match (self, kind) {
            (Self::Withheld, Kind::Group) => "it gets no members; fetch it as root",
            (Self::Withheld, _) => "it is private; fetch it as root",
            (Self::Pin | Self::SharingOff | Self::NoOwner, _) => {
                "it is private and gets no entries"
            }
            (Self::Network, _) => "it gets no members; pass it to rights.act_as",
            (Self::Login, _) => {
                "it gets no groups or entries; the gateway must refuse to act as it"
            }
            (Self::Inactive, _) => "its objects can only be read",
        }
    }

    /// Whether no entry may reach the collection, be it its own or a sticky one from above.
    fn closes_collection(self) -> bool {
        matches!(self, Self::Pin | Self::SharingOff | Self::NoOwner)
    }

    fn closes_group(self) -> bool {
        matches!(self, Self::Network | Self::Withheld)
    }

    fn closes_user(self) -> bool {
        self == Self::Login
    }
}

impl Traits {
    fn restrictions(&self) -> impl Iterator<Item = Restriction> {
        self.settings.iter().flat_map(|it| it.source_restrictions.iter().flatten().copied())
    }

    /// Its settings without all but the restrictions, which name nothing that must exist first.
    pub(super) fn restrictions_alone(&self) -> Option<Rc<Settings>> {
        let source_restrictions = Some(self.settings.as_ref()?.source_restrictions.clone()?);
        Some(Rc::new(Settings { source_restrictions, ..Settings::default() }))
    }
}

impl Document {
    pub(super) fn is_restricted(&self, target: &Ref, by: Restriction) -> bool {
        self.nodes.get(target).is_some_and(|traits| traits.restrictions().any(|it| it == by))
    }
}

/// What is stored and must go even without pruning, unless the file gives it.
#[derive(Debug, Default)]
pub struct Withdrawn {
    /// The entries on these targets.
    pub acls: HashSet<Ref>,
    /// The entries on a target for a principal.
    pub entries: HashSet<(Ref, Ref)>,
    /// These memberships, each as the group and the member.
    pub links: HashSet<(Ref, Ref)>,
    /// The sticky flags of the entries on these collections.
    pub stickiness: HashSet<Ref>,
    /// The setting that holds the restrictions of these nodes.
    pub restrictions: HashSet<Ref>,
    /// The members of these groups.
    groups: HashSet<Ref>,
    /// The entries and memberships of these users.
    users: HashSet<Ref>,
}

impl Withdrawn {
    pub fn has_entries(&self, target: &Ref, who: &Ref) -> bool {
        self.acls.contains(target)
            || self.users.contains(who)
            || self.entries.contains(&(target.clone(), who.clone()))
    }

    pub fn has_link(&self, container: &Ref, member: &Ref) -> bool {
        self.groups.contains(container)
            || self.users.contains(member)
            || self.links.contains(&(container.clone(), member.clone()))
    }
}

/// Whether an entry above a closed collection would give something in it, private though that is.
/// A PIN does not hide the collection itself, so `bag_read` may pass.
pub fn passes_closed_collection(entry: &Entry) -> bool {
    entry.sticky && (entry.preset.is_some() || entry.rights.keys().any(|right| right != "bag_read"))
}

impl Intake<'_> {
    /// Gives a node of the file the restrictions that its record shows, and those stored ones that
    /// the record does not lift. It lists them, and makes a restricted pool or collection private.
    pub fn restrict(
        &mut self,
        target: &Ref,
        traits: &mut Traits,
        shown: &[Restriction],
        lifts: impl Fn(Restriction) -> bool,
    ) {
        let stored: BTreeSet<_> =
            self.present.nodes.get(target).into_iter().flat_map(Traits::restrictions).collect();
        let kept = stored.iter().copied().filter(|it| !lifts(*it));
        let restrictions: BTreeSet<_> = kept.chain(shown.iter().copied()).collect();
        if restrictions.is_empty() {
            if !stored.is_empty() {
                self.withdrawn.restrictions.insert(target.clone());
            }
            return;
        }
        for restriction in &restrictions {
            let (reason, outcome) = (restriction.reason(), restriction.outcome(&target.kind));
            self.skip(target, format!("it {reason}: {outcome}"));
            let withdrawn = match target.kind {
                _ if stored.contains(restriction) => continue,
                Kind::Collection if restriction.closes_collection() => &mut self.withdrawn.acls,
                Kind::Group if restriction.closes_group() => &mut self.withdrawn.groups,
                Kind::User if restriction.closes_user() => &mut self.withdrawn.users,
                _ => continue,
            };
            withdrawn.insert(target.clone());
        }
        if target.kind.is_tree() && !target.is_root() {
            traits.private = Some(true);
        }
        Rc::make_mut(traits.settings.get_or_insert_default()).source_restrictions =
            Some(restrictions);
    }

    /// Why `node` is closed once the file is imported, if it is of `kind` and a restriction `closes` it.
    fn why_closed(
        &self,
        node: &Ref,
        kind: &Kind,
        closes: fn(Restriction) -> bool,
    ) -> Option<String> {
        if node.kind != *kind {
            return None;
        }
        let traits = self.document.nodes.get(node).or_else(|| self.present.nodes.get(node))?;
        let restriction = traits.restrictions().find(|it| closes(*it))?;
        Some(format!("{node} {}", restriction.reason()))
    }

    /// Takes out of the document what the restrictions forbid, and lists it.
    pub(super) fn close(&mut self) {
        let mut links = std::mem::take(&mut self.document.links);
        links.retain(|(group, member)| {
            self.host.pulse();
            let why = self
                .why_closed(group, &Kind::Group, Restriction::closes_group)
                .or_else(|| self.why_closed(member, &Kind::User, Restriction::closes_user));
            let Some(why) = why else { return true };
            self.skip(member, format!("its membership: {why}"));
            false
        });
        self.document.links = links;

        let above = self.above_closed_collections(&self.document);
        let mut entries = std::mem::take(&mut self.document.entries);
        entries.retain_mut(|entry| {
            self.host.pulse();
            let (target, who) = (&entry.target, &entry.who);
            let why = self
                .why_closed(target, &Kind::Collection, Restriction::closes_collection)
                .or_else(|| self.why_closed(who, &Kind::User, Restriction::closes_user));
            if let Some(why) = why {
                self.skip(target, format!("the entry for {who}: {why}"));
                return false;
            }
            if above.contains(target) && passes_closed_collection(entry) {
                let why = "it would pass into a closed collection";
                self.skip(target, format!("that the entry for {who} is sticky: {why}"));
                entry.sticky = false;
            }
            true
        });
        self.document.entries = entries;
        self.withdrawn.stickiness = &above - &self.above_closed_collections(&Document::default());
    }

    /// The ancestors of the closed collections, as they are with `given` laid over what is stored.
    fn above_closed_collections(&self, given: &Document) -> HashSet<Ref> {
        let root = Kind::Collection.root();
        let stored = self.present.nodes.iter().filter(|(node, _)| !given.nodes.contains_key(node));
        let parent_of = |node: &Ref| {
            let parent_in = |document: &Document| document.nodes.get(node)?.parent.clone();
            parent_in(given).or_else(|| parent_in(self.present)).unwrap_or_else(|| root.clone())
        };
        let mut above = HashSet::default();
        for (node, traits) in stored.chain(&given.nodes) {
            let is_closed = traits.restrictions().any(Restriction::closes_collection);
            if node.kind == Kind::Collection && is_closed && self.will_have(node) {
                self.host.pulse();
                let mut next = parent_of(node);
                while above.insert(next.clone()) {
                    next = parent_of(&next);
                }
            }
        }
        above
    }
}
