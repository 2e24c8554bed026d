//! What the cache holds.

use std::cell::{Cell, OnceCell, RefCell};
use std::rc::Rc;

use super::versioned_map::AnyMap;
use super::{FactMap, PrincipalEntries, StoredFacts};
use crate::engine::filter::{Limits, RowFilter};
use crate::model::{Catalog, Entry, Key, Kind, Node, Preset, Ref, Spec};
use crate::store::stamp::Journal;

/// The facts that have been read of one generation of one scope.
///
/// Most maps hold the answers of the method of [`Facts`](crate::engine::Facts) with that name.
#[derive(Default)]
pub struct ScopeCache {
    pub catalog: OnceCell<Rc<Catalog>>,
    pub presets: FactMap<Key, Option<Preset>>,
    /// The parsed rights of entries, by their stored text, which most entries share.
    pub specs: FactMap<Box<str>, Rc<Spec>>,
    pub nodes: FactMap<Ref, Option<Rc<Node>>>,
    pub children: FactMap<Ref, Rc<[(Ref, bool)]>>,
    /// By target. None for an ACL so long that it is read principal by principal.
    pub acls: FactMap<Ref, Option<Rc<[Entry]>>>,
    /// The parts of those long ACLs, by target and principal.
    pub acl_parts: FactMap<(Ref, Ref), Rc<[Entry]>>,
    /// For the principals that have many, by principal and by the kind of their targets.
    pub entries_for: FactMap<(Ref, Kind), Rc<[Entry]>>,
    pub principal_entries: FactMap<Ref, PrincipalEntries>,
    pub containers: FactMap<Ref, Rc<[Ref]>>,
    /// By row, the row that its parent column names.
    pub parents: FactMap<Ref, Option<Ref>>,
    /// Which rows have an entry, a container or a node, once that has been read in bulk.
    pub stored_facts: RefCell<Option<StoredFacts>>,

    /// How often a single node had to be read. This and the next two decide when to read in bulk.
    pub node_reads: TreeReads,
    /// How often the children of a single node had to be read.
    pub children_reads: TreeReads,
    /// How often the ACL, the containers or the node of a single row had to be read.
    pub row_reads: Cell<usize>,
}

/// A count of reads for each of the two trees.
#[derive(Default)]
pub struct TreeReads {
    pub pools: Cell<usize>,
    pub collections: Cell<usize>,
}

impl ScopeCache {
    /// The maps that grow with the number of users who are served.
    pub(super) fn maps_by_principal(&self) -> impl Iterator<Item = &dyn AnyMap> {
        [
            &self.acl_parts as &dyn AnyMap,
            &self.entries_for,
            &self.principal_entries,
            &self.containers,
        ]
        .into_iter()
    }

    /// All other maps.
    pub(super) fn shared_maps(&self) -> impl Iterator<Item = &dyn AnyMap> {
        let Self { presets, specs, nodes, children, acls, parents, .. } = self;
        [presets as &dyn AnyMap, specs, nodes, children, acls, parents].into_iter()
    }

    pub(super) fn catch_up(&self, journal: &Journal) {
        for map in self.maps_by_principal().chain(self.shared_maps()) {
            map.catch_up(journal);
        }
        if let Some(stored) = self.stored_facts.take() {
            let caught_up = stored.caught_up(journal);
            if caught_up.is_none() {
                self.row_reads.set(0);
            }
            self.stored_facts.replace(caught_up);
        }
    }
}

/// The question that a filter answers.
#[derive(PartialEq, Eq, Hash)]
pub struct FilterKey {
    pub user: Option<Ref>,
    /// The groups that a gateway has named with the user.
    pub groups: Vec<Ref>,
    pub right: String,
    pub table: Rc<str>,
}

/// What compiling a filter has come to so far.
#[derive(Clone, Default)]
pub struct CachedFilter {
    pub filter: Option<Rc<RowFilter>>,
    /// Compiling gave up at each of these limits, so it is not tried again within any of them.
    /// Limits that lie within others are left out.
    pub exceeded: Vec<Limits>,
    /// The searches that all statements have made for want of a whole filter.
    pub searches: Rc<Cell<Searches>>,
}

/// The work of searches, in units of [`Limits::work`].
#[derive(Clone, Copy, Default)]
pub struct Searches {
    pub work: usize,
    /// What that was when it last led to an attempt to compile.
    pub at_last_compile: usize,
}
