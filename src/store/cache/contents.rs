//! What the cache holds.

use std::cell::{Cell, OnceCell, RefCell};
use std::rc::Rc;

use foldhash::HashSet;

use super::{BloomFilter, CacheMap};
use crate::engine::filter::{Limits, RowFilter};
use crate::model::{Catalog, Entry, Key, Kind, Node, Preset, Ref, Spec};

/// The facts that have been read of one version of one scope.
///
/// Most maps hold the answers of the method of [`Facts`](crate::engine::Facts) with that name.
#[derive(Default)]
pub struct ScopeCache {
    pub catalog: OnceCell<Rc<Catalog>>,
    pub presets: CacheMap<Key, Option<Preset>>,
    /// The parsed rights of entries, by their stored text, which most entries share.
    pub specs: CacheMap<Box<str>, Rc<Spec>>,
    pub nodes: CacheMap<Ref, Option<Rc<Node>>>,
    pub children: CacheMap<Ref, Rc<[(Ref, bool)]>>,
    /// By target. None for an ACL so long that it is read principal by principal.
    pub acls: CacheMap<Ref, Option<Rc<[Entry]>>>,
    /// The parts of those long ACLs, by target and principal.
    pub acl_parts: CacheMap<(Ref, Ref), Rc<[Entry]>>,
    /// By principal, and by the kind of their targets.
    pub entries_for: CacheMap<(Ref, Kind), Rc<[Entry]>>,
    /// By principal, the targets in this scope on which it may have entries.
    pub entry_targets: CacheMap<Ref, Rc<BloomFilter>>,
    pub containers: CacheMap<Ref, Rc<[Ref]>>,
    /// By row, the row that its parent column names.
    pub parents: CacheMap<Ref, Option<Ref>>,
    /// The hashes of all references that have an entry, a container or a node, once they have been
    /// read in bulk. Nothing needs to be looked up for any other row.
    pub stored_references: RefCell<Option<HashSet<u64>>>,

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
    /// Drops all but the rights catalog and the counts.
    pub(super) fn clear(&self) {
        self.presets.clear();
        self.specs.clear();
        self.nodes.clear();
        self.children.clear();
        self.acls.clear();
        self.acl_parts.clear();
        self.entries_for.clear();
        self.entry_targets.clear();
        self.containers.clear();
        self.parents.clear();
        self.stored_references.take();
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
