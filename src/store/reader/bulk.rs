//! Reading in one pass what has been sought piece by piece for long enough.
//!
//! A pass is tried each time the number of single reads has doubled, and is given up if it is out of
//! proportion to those. So passes never cost much more than the single reads did.

use std::cell::Cell;
use std::hash::BuildHasher;
use std::rc::Rc;

use foldhash::fast::FixedState;
use foldhash::{HashMap, HashSet};

use super::Reader;
use crate::engine::Facts;
use crate::flow::{CONTINUE, STOP};
use crate::model::{Kind, Ref};
use crate::pg::allocator::checkpoint;
use crate::pg::relation::Relation;
use crate::store::schema::{entry, link, node};
use crate::store::settings;
use crate::store::stamp::Scope;

/// Counts a single read. If a pass is due, returns the most rows that it may read.
fn pass_due(reads: &Cell<usize>, first: usize, rows_per_read: usize) -> Option<usize> {
    reads.set(reads.get() + 1);
    let due = reads.get() >= first && reads.get().is_power_of_two() && settings::cache_size() > 0;
    due.then(|| rows_per_read * reads.get())
}

fn hash(reference: &[u8]) -> u64 {
    FixedState::default().hash_one(reference)
}

impl Reader {
    /// Before a pool or collection is read, or its `children` are: perhaps reads its whole tree.
    pub(super) fn note_tree_read(&self, kind: &Kind, children: bool) {
        let memo = self.cache.memo(Scope::Structure);
        let [pools, collections] = if children { &memo.children_read } else { &memo.nodes_read };
        // Who reads children goes on to read theirs, so the pass pays sooner.
        let (first, rows_per_read) = if children { (256, 64) } else { (1_024, 16) };
        let reads = if *kind == Kind::Pool { pools } else { collections };
        let Some(most) = kind.is_tree().then(|| pass_due(reads, first, rows_per_read)).flatten()
        else {
            return;
        };
        let mut nodes = Vec::new();
        let whole = self.nodes(kind, &mut |target, node| {
            nodes.push((target, node.clone()));
            if nodes.len() > most { STOP } else { CONTINUE }
        });
        let mut children: HashMap<Ref, Vec<(Ref, bool)>> = HashMap::default();
        for (target, node) in nodes.into_iter().filter(|_| whole.is_continue()) {
            children.entry(target.clone()).or_default();
            if let Some(parent) = &node.parent {
                children.entry(parent.clone()).or_default().push((target.clone(), node.private));
            }
            memo.nodes.put(target, Some(Rc::new(node)));
        }
        children.into_iter().for_each(|(parent, below)| memo.children.put(parent, below.into()));
    }

    /// Whether a row is sure to have no entry, no link above it and no node, as most rows have not.
    pub(super) fn is_plain_row(&self, target: &Ref) -> bool {
        let memo = self.cache.memo(Scope::Rows);
        checkpoint();
        self.spend(1);
        target.kind.is_row()
            && memo
                .mentioned
                .borrow()
                .as_ref()
                .is_some_and(|all| !all.contains(&hash(target.to_string().as_bytes())))
    }

    /// Before one of those is read for a row: perhaps finds all rows that have any.
    pub(super) fn note_row_read(&self, target: &Ref) {
        let (memo, schema) = (self.cache.memo(Scope::Rows), self.schema());
        let wanted = target.kind.is_row() && memo.mentioned.borrow().is_none();
        let Some(mut left) = wanted.then(|| pass_due(&memo.rows_read, 4_096, 16)).flatten() else {
            return;
        };
        let mut mentioned = HashSet::default();
        let positions =
            [(schema.entry, entry::TARGET), (schema.link, link::MEMBER), (schema.node, node::REF)];
        if positions.iter().map(|(table, _)| Relation::read(*table).estimated_rows()).sum::<usize>()
            > left
        {
            return;
        }
        let whole = positions.into_iter().try_for_each(|(table, column)| {
            self.read(table, |table, snapshot| {
                table.scan(None, snapshot, &[], &mut |row| {
                    mentioned.extend(row.bytes(column).map(hash));
                    left -= 1;
                    if left == 0 { STOP } else { CONTINUE }
                })
            })
        });
        memo.mentioned.replace(whole.is_continue().then_some(mentioned));
    }
}
