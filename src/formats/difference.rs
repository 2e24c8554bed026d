//! The changes that lead from the present document to a wanted one.

use std::collections::BTreeMap;
use std::rc::Rc;

use foldhash::{HashMap, HashSet};
use serde_json::{Map, Value};

use super::{
    Change, Document, Host, Prune, Scope, Traits, Wanted, Withdrawn, closing, definitions,
};
use crate::model::error::check_limit;
use crate::model::settings::SOURCE_RESTRICTIONS;
use crate::model::{Code, Entry, Error, Kind, MAX_DEPTH, Model, Node, Ref, Result, json};

impl Scope {
    /// Whether the file speaks of `target`, if only by leaving it out.
    pub(super) fn covers(&self, present: &Document, given: &Document, target: &Ref) -> bool {
        given.nodes.contains_key(target)
            || self.kinds.contains(&target.kind)
                && present.needs_making(target)
                && (target.kind != Kind::Objecttype || present.model_of(target, None) == self.model)
    }
}

/// The changes that make `present` hold what is `wanted`, in an order in which they can be made.
pub fn difference(present: &Document, wanted: &Wanted, host: &dyn Host) -> Result<Vec<Change>> {
    let mut comparison = Comparison {
        present,
        given: &wanted.document,
        prune: &wanted.prune,
        withdrawn: &wanted.withdrawn,
        host,
        changes: Vec::new(),
    };
    comparison.check_nothing_named_is_dropped()?;
    comparison.definitions()?;
    comparison.nodes()?;
    comparison.links();
    comparison.entries();
    let mut changes = comparison.changes;
    changes.sort_by_key(Change::phase);
    Ok(changes)
}

struct Comparison<'a> {
    present: &'a Document,
    given: &'a Document,
    prune: &'a Prune,
    withdrawn: &'a Withdrawn,
    host: &'a dyn Host,
    changes: Vec<Change>,
}

impl Comparison<'_> {
    fn prunes(&self, in_scope: impl FnOnce(&Scope) -> bool) -> bool {
        match self.prune {
            Prune::Nowhere => false,
            Prune::Everywhere => true,
            Prune::Within(scope) => in_scope(scope),
        }
    }

    fn prunes_at(&self, target: &Ref) -> bool {
        self.prunes(|scope| scope.covers(self.present, self.given, target))
    }

    fn drops(&self, target: &Ref) -> bool {
        self.prunes_at(target)
            && !self.given.nodes.contains_key(target)
            && self.present.nodes.contains_key(target)
            && self.present.needs_making(target)
    }

    /// Dropping it would take away again what the document has just given.
    fn check_nothing_named_is_dropped(&self) -> Result<()> {
        let nodes =
            self.given.nodes.values().flat_map(|traits| traits.parent.iter().chain(&traits.owner));
        let links = self.given.links.iter().flat_map(|(container, member)| [container, member]);
        let entries = self
            .given
            .entries
            .iter()
            .flat_map(|it| [&it.target, &it.who].into_iter().chain(&it.grantor));
        match nodes.chain(links).chain(entries).find(|named| self.drops(named)) {
            None => Ok(()),
            Some(named) => Err(Error::new(
                Code::InUse,
                format!("the document names \"{named}\", which pruning would drop"),
            )
            .hint("List it among the nodes, or take out what names it.")),
        }
    }

    fn definitions(&mut self) -> Result<()> {
        let (present, given) = (self.present, self.given);
        if self.prunes(|_| false) {
            let gone = present.rights.iter().filter(|(name, _)| !given.rights.contains_key(*name));
            self.changes.extend(gone.map(|(_, definition)| Change::Undefine(definition.clone())));
        }
        let new = given
            .rights
            .iter()
            .filter(|(name, definition)| present.rights.get(*name) != Some(definition));
        let new = definitions::in_order(new.map(|(_, definition)| definition))?;
        self.changes.extend(new.into_iter().cloned().map(Change::Define));

        let new =
            given.presets.iter().filter(|(name, preset)| present.presets.get(name) != Some(preset));
        self.changes
            .extend(new.map(|(name, preset)| Change::DefinePreset(name.clone(), preset.clone())));
        if self.prunes(|scope| scope.presets) {
            let gone = present.presets.keys().filter(|name| !given.presets.contains_key(name));
            self.changes.extend(gone.cloned().map(Change::DropPreset));
        }
        Ok(())
    }

    /// The parent that `target` has in the end, or had last. A root may stand for none.
    fn parent(&self, target: &Ref) -> Option<&Ref> {
        let present = || self.present.nodes.get(target)?.parent.as_ref();
        match self.given.nodes.get(target) {
            Some(Traits { parent: Some(parent), .. }) => Some(parent),
            Some(_) if target.kind.is_tree() && self.prunes_at(target) => None,
            _ => present(),
        }
    }

    /// The targets, each after its ancestors. Users and groups, which own, come first, and
    /// collections, whose settings name the others, last.
    fn top_down<'t>(&self, targets: impl Iterator<Item = &'t Ref>) -> Result<Vec<&'t Ref>> {
        let mut depths: HashMap<Ref, usize> = HashMap::default();
        let mut ranked = Vec::new();
        for target in targets {
            self.host.pulse();
            let (mut path, mut seen) = (Vec::new(), HashSet::default());
            let mut next = Some(target);
            while let Some(here) = next.filter(|here| !here.is_root() && !depths.contains_key(here))
            {
                if !seen.insert(here) {
                    return Err(Error::new(
                        Code::Violation,
                        format!("\"{here}\" would be below itself"),
                    )
                    .detail("Its parents form a cycle."));
                }
                path.push(here);
                next = self.parent(here);
            }
            let above = next.and_then(|known| depths.get(known).copied()).unwrap_or(0);
            let depth = above + path.len();
            check_limit(depth, MAX_DEPTH, &format!("levels of {}s", target.kind.noun()))?;
            depths.extend(path.into_iter().rev().cloned().zip(above + 1..));
            ranked.push((depth, target));
        }
        ranked
            .sort_by_key(|(depth, target)| (target.kind == Kind::Collection, &target.kind, *depth));
        Ok(ranked.into_iter().map(|(_, target)| target).collect())
    }

    fn nodes(&mut self) -> Result<()> {
        let (present, given) = (self.present, self.given);
        let blank = Traits::default();
        let mut made = HashSet::default();
        for target in self.top_down(given.nodes.keys())? {
            let wanted = given.nodes.get(target).unwrap_or(&blank);
            match present.nodes.get(target) {
                None if present.needs_making(target) => {
                    // Users and groups may own each other, so an owner may have to wait.
                    let owner = wanted
                        .owner
                        .clone()
                        .filter(|it| made.contains(it) || present.nodes.contains_key(it));
                    let Traits { parent, private, label, .. } = wanted.clone();
                    let node = Node {
                        parent,
                        private: private == Some(true),
                        owner,
                        label,
                        settings: wanted.restrictions_alone(),
                    };
                    self.changes.push(Change::Create(target.clone(), node.clone()));
                    self.update(target, &node.into(), wanted);
                    made.insert(target);
                }
                old => self.update(target, old.unwrap_or(&blank), wanted),
            }
        }
        for (target, old) in
            present.nodes.iter().filter(|(target, _)| !given.nodes.contains_key(target))
        {
            if self.prunes_at(target) && !present.needs_making(target) {
                self.update(target, old, &blank);
            }
        }
        let gone = self.top_down(present.nodes.keys().filter(|target| self.drops(target)))?;
        self.changes.extend(gone.into_iter().rev().cloned().map(Change::Drop));
        Ok(())
    }

    /// What `wanted` leaves unsaid stays as it is, unless it is pruned.
    fn update(&mut self, target: &Ref, old: &Traits, wanted: &Traits) {
        let prunes = self.prunes_at(target);
        let top = (target.kind.is_tree() && !target.is_root()).then(|| target.kind.root());
        let parent = wanted.parent.as_ref().or(top.as_ref().filter(|_| prunes));
        if let Some(parent) =
            parent.filter(|parent| Some(*parent) != old.parent.as_ref().or(top.as_ref()))
        {
            self.changes.push(Change::Move(target.clone(), parent.clone()));
        }
        if wanted.owner != old.owner && (prunes || wanted.owner.is_some()) {
            self.changes.push(Change::SetOwner(target.clone(), wanted.owner.clone()));
        }
        let private = wanted.private.or(prunes.then_some(false));
        if let Some(private) = private.filter(|private| *private != old.private.unwrap_or(false)) {
            self.changes.push(Change::SetPrivate(target.clone(), private));
        }
        let fields = |traits: &Traits| {
            let mut fields =
                traits.settings.as_ref().map(|settings| settings.write()).unwrap_or_default();
            fields.extend(traits.label.clone().map(|label| ("label".to_owned(), label.into())));
            fields
        };
        let (old, wanted) = (fields(old), fields(wanted));
        let is_lifted = |name: &str| {
            name == SOURCE_RESTRICTIONS && self.withdrawn.restrictions.contains(target)
        };
        let gone = old
            .keys()
            .filter(|name| (prunes || is_lifted(name)) && !wanted.contains_key(*name))
            .map(|name| (name, &Value::Null));
        let new = wanted.iter().filter(|(name, value)| old.get(*name) != Some(value));
        let changes: Map<_, _> =
            gone.chain(new).map(|(name, value)| (name.clone(), value.clone())).collect();
        if !changes.is_empty() {
            self.changes.push(Change::Configure(target.clone(), changes));
        }
    }

    fn links(&mut self) {
        let (present, given) = (&self.present.links, &self.given.links);
        for (container, member) in present.difference(given) {
            // The other systems list a user's groups with the user, and have no other links.
            if self.prunes(|scope| member.kind == Kind::User && scope.kinds.contains(&Kind::User))
                || self.withdrawn.has_link(container, member)
            {
                self.changes.push(Change::Unlink(container.clone(), member.clone()));
            }
        }
        self.changes.extend(
            given
                .difference(present)
                .map(|(container, member)| Change::Link(container.clone(), member.clone())),
        );
    }

    fn prunes_entries(&self, target: &Ref, who: &Ref) -> bool {
        match target.kind {
            Kind::System => {
                self.prunes_at(who) || self.prunes(|scope| scope.built_in.contains(who))
            }
            _ => self.prunes_at(target),
        }
    }

    fn entries(&mut self) {
        let mut pairs: BTreeMap<_, (Vec<_>, Vec<_>)> = BTreeMap::new();
        for entry in &self.given.entries {
            self.host.pulse();
            pairs.entry((&entry.target, &entry.who)).or_default().1.push(entry);
        }
        for entry in &self.present.entries {
            self.host.pulse();
            pairs.entry((&entry.target, &entry.who)).or_default().0.push(entry);
        }
        for ((target, who), (mut old, wanted)) in pairs {
            self.host.pulse();
            let is_withdrawn = |stored: &mut &Entry| {
                self.withdrawn.has_entry(stored) && !wanted.iter().any(|it| it.same_as(stored))
            };
            let withdrawn: Vec<_> =
                old.extract_if(.., is_withdrawn).cloned().map(Change::Revoke).collect();
            self.changes.extend(withdrawn);
            let prunes =
                self.prunes_entries(target, who) || self.withdrawn.has_entries(target, who);
            if target.kind == Kind::Objecttype
                && self.present.model_of(target, self.parent(target)) == Model::Gated
            {
                let joined = join(&wanted, old.first().copied().filter(|_| !prunes));
                self.replace(old, joined.iter().collect(), true, prunes);
            } else if !prunes && self.withdrawn.stickiness.contains(target) {
                let old: Vec<_> = old.into_iter().map(|entry| self.unstick(entry)).collect();
                self.replace(old.iter().collect(), wanted, false, true);
            } else {
                self.replace(old, wanted, prunes, true);
            }
        }
    }

    /// A stored entry, altered if it would pass into a closed collection.
    fn unstick(&mut self, stored: &Entry) -> Entry {
        let mut entry = stored.clone();
        if closing::passes_closed_collection(stored) {
            entry.sticky = false;
            self.changes.push(Change::Alter(entry.clone()));
        }
        entry
    }

    /// Compares the entries that one principal has on one target. The same entry may be there twice.
    /// With `grantors`, one that differs only in who granted it is altered.
    fn replace(
        &mut self,
        mut old: Vec<&Entry>,
        mut wanted: Vec<&Entry>,
        prunes: bool,
        grantors: bool,
    ) {
        pair_off(&mut old, &mut wanted, |entry| (content(entry), entry.grantor.clone()));
        for (old, wanted) in pair_off(&mut old, &mut wanted, content) {
            if grantors && (prunes || wanted.grantor.is_some()) {
                self.changes.push(Change::Alter(Entry { id: old.id, ..wanted.clone() }));
            }
        }
        self.changes.extend(old.into_iter().filter(|_| prunes).cloned().map(Change::Revoke));
        self.changes.extend(wanted.into_iter().cloned().map(Change::Grant));
    }
}

/// A gated ACL lists a group once, with all its permissions: those `wanted` and those `kept`.
fn join(wanted: &[&Entry], kept: Option<&Entry>) -> Option<Entry> {
    // One with more than permissions goes first, so that it is refused and not lost in the others.
    let is_plain = |it: &Entry| {
        it.same_as(&Entry::new(it.target.clone(), it.who.clone(), (*it.rights).clone()))
    };
    let all = || wanted.iter().copied().chain(kept);
    let rights = Rc::new(all().flat_map(|entry| (*entry.rights).clone()).collect());
    all().min_by_key(|entry| is_plain(entry)).map(|first| Entry { rights, ..first.clone() })
}

/// All that an entry says but its target, principal and grantor.
fn content(entry: &Entry) -> String {
    let Entry { rights, tagfilter, preset, sticky, active, from, to, .. } = entry;
    json::write(&(rights, tagfilter, preset, sticky, active, from, to)).to_string()
}

/// Takes the pairs that have the same `likeness` out of the two lists.
fn pair_off<'a, 'b, K: Eq + std::hash::Hash>(
    old: &mut Vec<&'a Entry>,
    wanted: &mut Vec<&'b Entry>,
    likeness: impl Fn(&Entry) -> K,
) -> Vec<(&'a Entry, &'b Entry)> {
    let mut pairs = Vec::new();
    if old.is_empty() || wanted.is_empty() {
        return pairs;
    }
    let mut waiting: HashMap<K, Vec<&Entry>> = HashMap::default();
    old.drain(..).rev().for_each(|entry| waiting.entry(likeness(entry)).or_default().push(entry));
    wanted.retain(|entry| {
        let partner = waiting.get_mut(&likeness(entry)).and_then(Vec::pop);
        pairs.extend(partner.map(|partner| (partner, *entry)));
        partner.is_none()
    });
    old.extend(waiting.into_values().flatten());
    old.sort_by_key(|entry| entry.id);
    pairs
}
