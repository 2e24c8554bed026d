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
use super::{Document, Host, Traits};
use crate::model::settings::Restriction;
use crate::model::{Entry, Kind, MAX_DEPTH, Ref, Settings};

impl Restriction {
    /// The reason for a skip, to follow the name of the restricted node.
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

    /// What closing the node comes to.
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
    /// For a target and a principal, the rights whose entries go. With none, those of presets go.
    pub rights: HashSet<(Ref, Ref, Option<String>)>,
    /// The sticky flags of the entries on these collections.
    pub stickiness: HashSet<Ref>,
    /// The setting that holds the restrictions of these nodes.
    pub restrictions: HashSet<Ref>,
    /// The members of these groups.
    groups: HashSet<Ref>,
    /// The memberships of these users, and their entries but for those on rows, which no file could
    /// bring back.
    users: HashSet<Ref>,
}

impl Withdrawn {
    pub fn has_entries(&self, target: &Ref, who: &Ref) -> bool {
        self.acls.contains(target) || self.users.contains(who) && !target.kind.is_row()
    }

    pub fn has_entry(&self, entry: &Entry) -> bool {
        let mut rights =
            entry.rights.keys().cloned().map(Some).chain(entry.preset.as_ref().map(|_| None));
        !self.rights.is_empty()
            && rights.any(|right| {
                self.rights.contains(&(entry.target.clone(), entry.who.clone(), right))
            })
    }

    pub fn has_link(&self, container: &Ref, member: &Ref) -> bool {
        self.groups.contains(container) || self.users.contains(member)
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

    /// Adds a restriction to a node whose own record, if the file has one, does not show it.
    pub fn restrict_also(&mut self, target: &Ref, restriction: Restriction) {
        let known = self.document.nodes.get(target).or_else(|| self.present.nodes.get(target));
        let Some(mut traits) = known.filter(|_| self.will_have(target)).cloned() else { return };
        let mut shown: Vec<_> = traits.restrictions().collect();
        if !shown.contains(&restriction) {
            shown.push(restriction);
            self.restrict(target, &mut traits, &shown, |_| true);
            self.document.nodes.insert(target.clone(), traits);
        }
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

        let (before, after) = (
            Layers { given: &Document::default(), stored: self.present },
            Layers { given: &self.document, stored: self.present },
        );
        let closed: Vec<&Ref> =
            after.collections().filter(|it| after.is_closed(it) && self.will_have(it)).collect();
        let above = after.ancestors(closed.iter().copied(), self.host);
        let newly_closed = closed
            .iter()
            .copied()
            .filter(|it| !before.is_closed(it) || !before.lineage(it).eq(after.lineage(it)));
        let stickiness = after.ancestors(newly_closed, self.host);
        // Whether a PIN guards the collections below too is not documented, so it is taken to.
        let below_pin: HashSet<Ref> = after
            .collections()
            .filter(|it| !closed.is_empty() && after.is_below_pin(it))
            .cloned()
            .collect();
        let newly_below_pin: Vec<Ref> =
            below_pin.iter().filter(|it| !before.is_below_pin(it)).cloned().collect();
        self.withdrawn.acls.extend(newly_below_pin);
        self.withdrawn.stickiness = stickiness;

        let mut entries = std::mem::take(&mut self.document.entries);
        entries.retain_mut(|entry| {
            self.host.pulse();
            let (target, who) = (&entry.target, &entry.who);
            let why = self
                .why_closed(target, &Kind::Collection, Restriction::closes_collection)
                .or_else(|| {
                    below_pin
                        .contains(target)
                        .then(|| "a collection above it asks for a PIN".into())
                })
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
    }
}

/// The nodes of a file, laid over the stored ones.
#[derive(Clone, Copy)]
struct Layers<'a> {
    given: &'a Document,
    stored: &'a Document,
}

impl<'a> Layers<'a> {
    fn collections(self) -> impl Iterator<Item = &'a Ref> {
        let stored = self.stored.nodes.keys().filter(|node| !self.given.nodes.contains_key(node));
        stored.chain(self.given.nodes.keys()).filter(|node| node.kind == Kind::Collection)
    }

    fn restrictions(self, node: &Ref) -> impl Iterator<Item = Restriction> + use<'a> {
        let traits = self.given.nodes.get(node).or_else(|| self.stored.nodes.get(node));
        traits.into_iter().flat_map(Traits::restrictions)
    }

    fn is_closed(self, node: &Ref) -> bool {
        self.restrictions(node).any(Restriction::closes_collection)
    }

    fn is_below_pin(self, node: &Ref) -> bool {
        self.lineage(node).any(|above| self.restrictions(&above).any(|it| it == Restriction::Pin))
    }

    /// The collections above one, up to the root. A cycle is refused later, and is cut short here.
    fn lineage(self, node: &Ref) -> impl Iterator<Item = Ref> + use<'a> {
        let parent_of = move |node: &Ref| {
            let parent_in = |document: &Document| document.nodes.get(node)?.parent.clone();
            let parent = parent_in(self.given).or_else(|| parent_in(self.stored));
            (!node.is_root()).then(|| parent.unwrap_or_else(|| Kind::Collection.root()))
        };
        std::iter::successors(parent_of(node), parent_of).take(MAX_DEPTH + 1)
    }

    fn ancestors<'n>(self, nodes: impl Iterator<Item = &'n Ref>, host: &dyn Host) -> HashSet<Ref> {
        nodes.inspect(|_| host.pulse()).flat_map(|node| self.lineage(node)).collect()
    }
}
