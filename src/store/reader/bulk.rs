//! Filling the cache in one pass over a table, once enough single reads have been made.
//!
//! A pass is tried each time the number of single reads has doubled, and is given up if it would read
//! many more rows than those did. So all passes together never cost much more than the single reads.

use std::cell::Cell;
use std::rc::Rc;

use foldhash::{HashMap, HashSet};

use super::Reader;
use crate::flow::{CONTINUE, STOP};
use crate::model::{Kind, Ref};
use crate::pg::allocator::checkpoint;
use crate::pg::relation::Relation;
use crate::store::cache::StoredFacts;
use crate::store::schema::{entry, link, node};
use crate::store::settings;
use crate::store::stamp::{Fact, Scope};

/// When a pass is tried, and how far it may go.
struct PassSchedule {
    /// The number of single reads at which the first pass is tried. A power of two.
    first_at: usize,
    /// How many rows a pass may read for each single read so far.
    rows_per_read: usize,
}

const AFTER_NODE_READS: PassSchedule = PassSchedule { first_at: 1_024, rows_per_read: 16 };
/// A caller that reads a node's children goes on to read theirs, so a pass is worthwhile sooner.
const AFTER_CHILDREN_READS: PassSchedule = PassSchedule { first_at: 256, rows_per_read: 64 };
const AFTER_ROW_READS: PassSchedule = PassSchedule { first_at: 4_096, rows_per_read: 16 };

impl PassSchedule {
    /// Counts a single read. If a pass is due, returns the most rows that it may read.
    fn count_read(&self, reads: &Cell<usize>) -> Option<usize> {
        let count = reads.get() + 1;
        reads.set(count);
        let is_due =
            count >= self.first_at && count.is_power_of_two() && settings::cache_size() > 0;
        is_due.then(|| self.rows_per_read * count)
    }
}

/// What a single read fetches of a pool or collection.
pub enum TreeRead {
    Node,
    Children,
}

impl Reader {
    /// Called before a single read. For a pool or collection, it may cache the whole tree.
    pub(super) fn count_tree_read(&self, kind: &Kind, read: TreeRead) {
        if !kind.is_tree() {
            return;
        }
        let cache = self.cache.scope(Scope::Structure);
        let (schedule, reads) = match read {
            TreeRead::Node => (AFTER_NODE_READS, &cache.node_reads),
            TreeRead::Children => (AFTER_CHILDREN_READS, &cache.children_reads),
        };
        let reads = if *kind == Kind::Pool { &reads.pools } else { &reads.collections };
        if let Some(limit) = schedule.count_read(reads) {
            self.cache_tree(kind, limit);
        }
    }

    /// Caches each node of a tree and its children, unless there are more than `limit` nodes.
    fn cache_tree(&self, kind: &Kind, limit: usize) {
        let mut nodes = Vec::new();
        let flow = self.scan_nodes(kind, &mut |target, node| {
            nodes.push((target, node.clone()));
            if nodes.len() > limit { STOP } else { CONTINUE }
        });
        if flow.is_break() {
            return;
        }
        let cache = self.cache.scope(Scope::Structure);
        let mut children: HashMap<Ref, Vec<(Ref, bool)>> = HashMap::default();
        for (target, node) in nodes {
            children.entry(target.clone()).or_default();
            if let Some(parent) = &node.parent {
                children.entry(parent.clone()).or_default().push((target.clone(), node.private));
            }
            self.keep(&cache.nodes, target.clone(), Fact::Node(&target), Some(Rc::new(node)));
        }
        for (parent, below) in children {
            self.keep(&cache.children, parent.clone(), Fact::Children(&parent), below.into());
        }
    }

    /// Whether the target is a row whose ACL, containers or node, as `fact` says, are known to be empty.
    /// That is so of most rows, but is known only after a pass.
    pub(super) fn is_known_to_be_empty(&self, target: &Ref, fact: Fact<'_>) -> bool {
        checkpoint();
        self.count_work(1);
        if !target.kind.is_row() {
            return false;
        }
        let stored = self.cache.scope(Scope::Rows).stored_facts.borrow();
        stored.as_ref().is_some_and(|stored| stored.is_empty(fact.id(), self.cache.version))
    }

    /// Called before a target's ACL, containers or node are read. For a row, it may find out which
    /// rows have any of those.
    pub(super) fn count_row_read(&self, target: &Ref) {
        let cache = self.cache.scope(Scope::Rows);
        if !target.kind.is_row() || cache.stored_facts.borrow().is_some() {
            return;
        }
        if let Some(limit) = AFTER_ROW_READS.count_read(&cache.row_reads) {
            self.cache_stored_facts(limit);
        }
    }

    /// Caches which rows have an entry, a container or a node, if that takes reading fewer than `limit`
    /// rows.
    fn cache_stored_facts(&self, limit: usize) {
        type FactAbout = fn(&Ref) -> Fact<'_>;
        let schema = self.schema();
        let columns: [(_, _, FactAbout); 3] = [
            (schema.entry, entry::TARGET, |it| Fact::Acl(it)),
            (schema.link, link::MEMBER, |it| Fact::Containers(it)),
            (schema.node, node::REF, |it| Fact::Node(it)),
        ];
        let estimates = columns.iter().map(|(table, ..)| Relation::read(*table).estimated_rows());
        if estimates.sum::<usize>() > limit {
            return;
        }
        let (mut ids, mut rows_left) = (HashSet::default(), limit);
        let flow = columns.into_iter().try_for_each(|(table, column, fact_about)| {
            self.with_table(table, |table, snapshot| {
                table.scan(None, snapshot, &[], &mut |row| {
                    // No lookup would find a text that is not a reference.
                    if let Some(Ok(text)) = row.bytes(column).map(str::from_utf8)
                        && let Ok(reference) = Ref::parse(text)
                        && reference.kind.is_row()
                    {
                        ids.insert(fact_about(&reference).id());
                    }
                    rows_left -= 1;
                    if rows_left == 0 { STOP } else { CONTINUE }
                })
            })
        });
        let stored = flow.is_continue().then(|| StoredFacts::new(ids, self.cache.version));
        self.cache.scope(Scope::Rows).stored_facts.replace(stored);
    }
}
