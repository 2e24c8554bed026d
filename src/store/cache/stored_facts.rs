//! Knowing without a lookup that a row has no entry, no container or no node, as most rows do not.

use foldhash::HashSet;

use crate::store::stamp::{FactId, Journal, Version};

/// The ids of the [`Acl`], [`Containers`] and [`Node`] facts that were not empty in one version.
///
/// [`Acl`]: crate::store::stamp::Fact::Acl
/// [`Containers`]: crate::store::stamp::Fact::Containers
/// [`Node`]: crate::store::stamp::Fact::Node
pub struct StoredFacts {
    /// It may hold more than those.
    ids: HashSet<FactId>,
    version: Version,
    /// How many ids were read from the tables.
    read: usize,
}

impl StoredFacts {
    pub fn new(ids: HashSet<FactId>, version: Version) -> Self {
        Self { read: ids.len(), ids, version }
    }

    /// Whether such a fact is sure to be empty in that version.
    pub fn is_empty(&self, fact: FactId, version: Version) -> bool {
        let tick = self.version.agrees_up_to(version);
        !self.ids.contains(&fact)
            && (self.version.serial == version.serial
                || Journal::with(|journal| journal.is_unchanged_since(fact, tick)))
    }

    /// Takes each fact that has changed as one that is not empty. None if the journal does not reach
    /// back far enough, or if the set has grown so much that it is better read again.
    pub(super) fn caught_up(mut self, journal: &Journal) -> Option<Self> {
        if self.ids.len() > 2 * self.read + journal.length() {
            return None;
        }
        self.ids.extend(journal.changed_since(self.version.sees_up_to)?);
        self.version.sees_up_to = journal.now();
        Some(self)
    }
}
