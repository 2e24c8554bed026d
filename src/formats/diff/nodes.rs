//! Comparing the nodes: which to create and drop, and which attributes to change.

use foldhash::{HashMap, HashSet};
use serde_json::{Map, Value};

use super::ImportStep;
use super::comparison::Comparison;
use crate::formats::NodeAttributes;
use crate::model::error::check_limit;
use crate::model::settings::{SOURCE_RESTRICTIONS, TO_ADD};
use crate::model::{Code, Error, Kind, MAX_DEPTH, Node, Ref, Result};

impl Comparison<'_> {
    pub fn compare_nodes(&mut self) -> Result<()> {
        let (stored, imported) = (self.stored, self.imported);
        let blank = NodeAttributes::default();
        let mut created = HashSet::default();
        let prunes_to_add = imported.nodes.values().any(has_to_add);
        for target in self.in_creation_order(imported.nodes.keys())? {
            let new = imported.nodes.get(target).unwrap_or(&blank);
            let old = stored.nodes.get(target);
            if old.is_some() || !stored.must_be_created(target) {
                self.compare_attributes(target, old.unwrap_or(&blank), new, prunes_to_add);
                continue;
            }
            // Users and groups may own each other, so the owner may not exist yet. Most settings
            // can name other nodes too. What is left out here is set by later steps.
            let exists = |owner: &Ref| created.contains(owner) || stored.nodes.contains_key(owner);
            let node = Node {
                parent: new.parent.clone(),
                private: new.private == Some(true),
                owner: new.owner.clone().filter(exists),
                label: new.label.clone(),
                settings: new.restrictions_as_settings(),
            };
            self.steps.push(ImportStep::Create(target.clone(), node.clone()));
            self.compare_attributes(target, &node.into(), new, prunes_to_add);
            created.insert(target);
        }
        // A node that cannot be dropped, such as a root or a row, is pruned by clearing its
        // attributes.
        for (target, old) in &stored.nodes {
            if !imported.nodes.contains_key(target)
                && self.prunes_at(target)
                && !stored.must_be_created(target)
            {
                self.compare_attributes(target, old, &blank, prunes_to_add);
            }
            // A tag cannot be dropped while it has that setting.
            if prunes_to_add && has_to_add(old) && self.drops(target) {
                let cleared = Map::from_iter([(TO_ADD.to_owned(), Value::Null)]);
                self.steps.push(ImportStep::Configure(target.clone(), cleared));
            }
        }
        let dropped = self.in_creation_order(stored.nodes.keys().filter(|it| self.drops(it)))?;
        self.steps.extend(dropped.into_iter().rev().cloned().map(ImportStep::Drop));
        Ok(())
    }

    /// The parent that `target` has after the import, or has now if it is dropped. For a pool or
    /// collection at the top level, this is either the root or none.
    pub fn final_parent(&self, target: &Ref) -> Option<&Ref> {
        match self.imported.nodes.get(target) {
            Some(NodeAttributes { parent: Some(parent), .. }) => Some(parent),
            Some(_) if target.kind.is_tree() && self.prunes_at(target) => None,
            _ => self.stored.parent_of(target),
        }
    }

    /// Sorts targets so that each comes after its ancestors. Users and groups come first, because
    /// they own other nodes. Collections come last, because their settings name pools and
    /// objecttypes. Fails if the parents form a cycle, or a tree is too deep.
    fn in_creation_order<'t>(
        &self,
        targets: impl Iterator<Item = &'t Ref>,
    ) -> Result<Vec<&'t Ref>> {
        let mut depths: HashMap<Ref, usize> = HashMap::default();
        let mut with_depths = Vec::new();
        for target in targets {
            self.host.checkpoint();
            // Go up as far as the root, or a node whose depth is known.
            let (mut path, mut seen) = (Vec::new(), HashSet::default());
            let mut next = Some(target);
            while let Some(node) = next
                && !node.is_root()
                && !depths.contains_key(node)
            {
                if !seen.insert(node) {
                    return Err(Error::new(
                        Code::Violation,
                        format!("\"{node}\" would be below itself"),
                    )
                    .detail("Its parents form a cycle.")
                    .hint("Give one of them another parent in the document."));
                }
                path.push(node);
                next = self.final_parent(node);
            }
            let depth_above = next.and_then(|known| depths.get(known).copied()).unwrap_or(0);
            let depth = depth_above + path.len();
            check_limit(
                depth,
                MAX_DEPTH,
                &format!("levels of {}s", target.kind.noun()),
                "Give the deepest ones a parent nearer the root.",
            )?;
            depths.extend(path.into_iter().rev().cloned().zip(depth_above + 1..));
            with_depths.push((depth, target));
        }
        with_depths
            .sort_by_key(|(depth, target)| (target.kind == Kind::Collection, &target.kind, *depth));
        Ok(with_depths.into_iter().map(|(_, target)| target).collect())
    }

    /// An attribute that `new` leaves out keeps its value, unless pruning resets it to its default.
    ///
    /// A file in which no tag has `to_add` may be of a format or release that cannot have it, and must not
    /// lift that restriction. Then `prunes_to_add` is false.
    fn compare_attributes(
        &mut self,
        target: &Ref,
        old: &NodeAttributes,
        new: &NodeAttributes,
        prunes_to_add: bool,
    ) {
        let prunes = self.prunes_at(target);

        let default_parent =
            (target.kind.is_tree() && !target.is_root()).then(|| target.kind.root());
        let old_parent = old.parent.as_ref().or(default_parent.as_ref());
        let new_parent = match &new.parent {
            None if prunes => default_parent.as_ref(),
            parent => parent.as_ref(),
        };
        if let Some(parent) = new_parent
            && new_parent != old_parent
        {
            self.steps.push(ImportStep::Move { target: target.clone(), parent: parent.clone() });
        }

        if new.owner != old.owner && (prunes || new.owner.is_some()) {
            self.steps.push(ImportStep::SetOwner(target.clone(), new.owner.clone()));
        }

        let private = new.private.unwrap_or(false);
        if private != old.private.unwrap_or(false) && (prunes || new.private.is_some()) {
            self.steps.push(ImportStep::SetPrivate(target.clone(), private));
        }

        let (old, new) = (label_and_settings(old), label_and_settings(new));
        let mut changes = Map::new();
        for name in old.keys().filter(|name| !new.contains_key(*name)) {
            if prunes && (prunes_to_add || name != TO_ADD)
                || name == SOURCE_RESTRICTIONS && self.removals.restrictions.contains(target)
            {
                changes.insert(name.clone(), Value::Null);
            }
        }
        changes.extend(new.into_iter().filter(|(name, value)| old.get(name) != Some(value)));
        if !changes.is_empty() {
            self.steps.push(ImportStep::Configure(target.clone(), changes));
        }
    }
}

fn has_to_add(node: &NodeAttributes) -> bool {
    node.settings.as_ref().is_some_and(|it| it.to_add.is_some())
}

/// The attributes that `rights.configure` sets, as it takes them.
fn label_and_settings(node: &NodeAttributes) -> Map<String, Value> {
    let mut fields = node.settings.as_ref().map(|settings| settings.write()).unwrap_or_default();
    if let Some(label) = &node.label {
        fields.insert("label".to_owned(), label.clone().into());
    }
    fields
}
