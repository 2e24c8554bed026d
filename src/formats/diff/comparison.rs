//! The state of one comparison, what pruning applies to, and the comparison of the simple parts:
//! rights, presets, requirements and links.

use super::ImportStep;
use crate::formats::desired::{Coverage, ForcedRemovals, Prune};
use crate::formats::{Document, Host, definitions};
use crate::model::{Code, Error, Kind, Ref, Result};

pub struct Comparison<'a> {
    pub stored: &'a Document,
    pub imported: &'a Document,
    pub prune: &'a Prune,
    pub removals: &'a ForcedRemovals,
    pub host: &'a dyn Host,
    /// The steps found so far, not yet sorted.
    pub steps: Vec<ImportStep>,
}

impl Comparison<'_> {
    /// Whether pruning applies to something. For a foreign file, `is_covered` says whether the file
    /// describes that thing.
    pub fn prunes(&self, is_covered: impl FnOnce(&Coverage) -> bool) -> bool {
        match self.prune {
            Prune::Nowhere => false,
            Prune::Everywhere => true,
            Prune::Within(coverage) => is_covered(coverage),
        }
    }

    /// Whether pruning applies to `target`: to the node itself, its attributes and its ACL.
    pub fn prunes_at(&self, target: &Ref) -> bool {
        self.prunes(|coverage| coverage.covers(self.stored, self.imported, target))
    }

    /// Whether pruning drops the node `target`.
    pub fn drops(&self, target: &Ref) -> bool {
        self.prunes_at(target)
            && !self.imported.nodes.contains_key(target)
            && self.stored.nodes.contains_key(target)
            && self.stored.must_be_created(target)
    }

    /// Refuses a file that refers to a node which pruning drops. The drop comes last, and would
    /// remove entries and links that the same import has just added.
    pub fn check_nothing_named_is_dropped(&self) -> Result<()> {
        let Document { nodes, links, entries, .. } = self.imported;
        let in_nodes = nodes.values().flat_map(|node| node.parent.iter().chain(&node.owner));
        let in_links = links.iter().flat_map(|(container, member)| [container, member]);
        let in_entries =
            entries.iter().flat_map(|it| [&it.target, &it.who].into_iter().chain(&it.grantor));
        match in_nodes.chain(in_links).chain(in_entries).find(|named| self.drops(named)) {
            None => Ok(()),
            Some(named) => Err(Error::new(
                Code::InUse,
                format!("the document names \"{named}\", which pruning would drop"),
            )
            .hint("List it among the nodes, or take out what names it.")),
        }
    }

    pub fn compare_rights(&mut self) -> Result<()> {
        let (stored, imported) = (&self.stored.rights, &self.imported.rights);
        // A foreign file does not list the defined rights, so it never prunes them.
        if matches!(self.prune, Prune::Everywhere) {
            for (key, definition) in stored {
                if !imported.contains_key(key) {
                    self.steps.push(ImportStep::DropRight(definition.clone()));
                }
            }
        }
        let changed = imported.iter().filter(|(key, new)| stored.get(*key) != Some(new));
        for definition in definitions::in_dependency_order(changed.map(|(_, new)| new))? {
            self.steps.push(ImportStep::DefineRight(definition.clone()));
        }
        Ok(())
    }

    pub fn compare_presets(&mut self) {
        let (stored, imported) = (&self.stored.presets, &self.imported.presets);
        for (name, preset) in imported {
            if stored.get(name) != Some(preset) {
                self.steps.push(ImportStep::DefinePreset(name.clone(), preset.clone()));
            }
        }
        if self.prunes(|coverage| coverage.presets) {
            for name in stored.keys().filter(|name| !imported.contains_key(name)) {
                self.steps.push(ImportStep::DropPreset(name.clone()));
            }
        }
    }

    pub fn compare_requirements(&mut self) {
        let Some(imported) = &self.imported.requirements else { return };
        let stored = self.stored.requirements.as_ref();
        for (name, requirement) in imported {
            if stored.and_then(|stored| stored.get(name)) != Some(requirement) {
                self.steps.push(ImportStep::Require(requirement.clone()));
            }
        }
        for (name, requirement) in stored.into_iter().flatten() {
            if matches!(self.prune, Prune::Everywhere) && !imported.contains_key(name) {
                self.steps.push(ImportStep::Unrequire(requirement.clone()));
            }
        }
    }

    pub fn compare_links(&mut self) {
        let (stored, imported) = (&self.stored.links, &self.imported.links);
        for (container, member) in stored.difference(imported) {
            // The only links in a foreign file are users' groups, which it lists with the users.
            let is_pruned = self.prunes(|coverage| {
                member.kind == Kind::User && coverage.kinds.contains(&Kind::User)
            });
            if is_pruned || self.removals.includes_link(container, member) {
                let (container, member) = (container.clone(), member.clone());
                self.steps.push(ImportStep::Unlink { container, member });
            }
        }
        for (container, member) in imported.difference(stored).cloned() {
            self.steps.push(ImportStep::Link { container, member });
        }
    }
}
