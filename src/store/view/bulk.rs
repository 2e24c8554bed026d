//! Reading in one pass what has been sought piece by piece for long enough.
//!
//! A pass is tried each time the number of single reads has doubled, and is given up if it is out of
//! proportion to those. So passes never cost much more than the single reads did.

use std::hash::BuildHasher;
use std::rc::Rc;

use foldhash::fast::FixedState;
use foldhash::{HashMap, HashSet};

use super::{SHORT_ACL, View};
use crate::engine::{Facts, Flow, GO_ON, STOP};
use crate::model::{Entry, Kind, Ref};
use crate::store::cache::Part;
use crate::store::pg::scan::{Cond, Relation};
use crate::store::schema::{entry, link, node};
use crate::store::stamp::Scope;
use crate::store::{codec, settings};

/// The single reads before the first pass, and the rows that a pass may read for each of them.
const FIRST_PASS: usize = 256;
const ROWS_PER_READ: usize = 64;

fn hash(reference: &[u8]) -> u64 {
    FixedState::default().hash_one(reference)
}

/// Counts a row that a pass has read.
fn spend(left: &mut usize) -> Flow {
    *left = left.saturating_sub(1);
    if *left == 0 { STOP } else { GO_ON }
}

impl View {
    /// Before one part of what is stored about a target is read: perhaps reads that part for all
    /// of its kind, or for a row, finds out which rows have any.
    pub(super) fn note_read(&self, part: Part, target: &Ref) {
        let memo = self.memo(target);
        let key = if target.kind.is_row() { None } else { Some((part, target.kind.clone())) };
        let Some(reads) = memo.reads.get(&key).unwrap_or(Some(0)).map(|reads| reads + 1) else {
            return;
        };
        let due = reads >= FIRST_PASS && reads.is_power_of_two() && settings::cache_size() > 0;
        let (kind, most) = (&target.kind, ROWS_PER_READ * reads);
        let pass = match part {
            _ if !due => STOP,
            _ if kind.is_row() => self.find_mentioned(most),
            Part::Node => self.read_nodes(kind, most),
            Part::Acl => self.read_acls(kind, most),
            Part::Containers => self.read_containers(kind, most),
        };
        memo.reads.put(key, pass.is_break().then_some(reads));
    }

    /// Whether a row is sure to have no entry, no link above it and no node, as most rows have not.
    pub(super) fn is_plain_row(&self, target: &Ref) -> bool {
        let mentioned = self.cache.memo(Scope::Rows).mentioned.borrow();
        pgrx::check_for_interrupts!();
        self.spend(1);
        target.kind.is_row()
            && mentioned
                .as_ref()
                .is_some_and(|all| !all.contains(&hash(target.to_string().as_bytes())))
    }

    fn find_mentioned(&self, mut left: usize) -> Flow {
        let (schema, mut mentioned) = (self.schema(), HashSet::default());
        for (table, column) in
            [(schema.entry, entry::TARGET), (schema.link, link::MEMBER), (schema.node, node::REF)]
        {
            Relation::read(table).scan(None, &self.snapshot, &[], &mut |row| {
                mentioned.extend(row.bytes(column).map(hash));
                spend(&mut left)
            })?;
        }
        self.cache.memo(Scope::Rows).mentioned.replace(Some(mentioned));
        GO_ON
    }

    /// With their children, where they form a tree.
    fn read_nodes(&self, kind: &Kind, mut left: usize) -> Flow {
        let memo = self.cache.memo(Scope::Structure);
        let mut children: HashMap<Ref, Vec<(Ref, bool)>> = HashMap::default();
        self.nodes(kind, &mut |target, node| {
            if let Some(parent) = node.parent.as_ref().filter(|_| kind.is_tree()) {
                children.entry(target.clone()).or_default();
                children.entry(parent.clone()).or_default().push((target.clone(), node.private));
            }
            memo.nodes.put(target, Some(Rc::new(node.clone())));
            spend(&mut left)
        })?;
        children.into_iter().for_each(|(parent, below)| memo.children.put(parent, below.into()));
        GO_ON
    }

    /// An empty list for each node of a kind.
    fn blank<T>(&self, kind: &Kind, mut left: usize) -> Flow<HashMap<Ref, Vec<T>>> {
        let mut lists = HashMap::default();
        self.nodes(kind, &mut |target, _| {
            lists.insert(target, Vec::new());
            spend(&mut left)
        })?;
        Flow::Continue(lists)
    }

    fn read_acls(&self, kind: &Kind, mut left: usize) -> Flow {
        let (mut acls, (first, beyond)) = (self.blank::<Entry>(kind, left)?, codec::range(kind));
        let conds = [Cond::From(entry::TARGET, &first), Cond::Below(entry::TARGET, &beyond)];
        self.scan_entries(self.schema().entry_by_target, &conds, &mut |entry| {
            acls.entry(entry.target.clone()).or_default().push(entry);
            spend(&mut left)
        })?;
        for (target, mut acl) in acls {
            acl.sort_by_key(|entry| entry.id);
            self.cache
                .memo(Scope::Structure)
                .acls
                .put(target, (acl.len() <= SHORT_ACL).then(|| acl.into()));
        }
        GO_ON
    }

    fn read_containers(&self, kind: &Kind, mut left: usize) -> Flow {
        let (mut above, (first, beyond)) = (self.blank::<Ref>(kind, left)?, codec::range(kind));
        let conds = [Cond::From(link::MEMBER, &first), Cond::Below(link::MEMBER, &beyond)];
        self.scan(self.schema().link, self.schema().link_by_member, &conds, &mut |row| {
            above
                .entry(codec::reference(row, link::MEMBER))
                .or_default()
                .push(codec::reference(row, link::CONTAINER));
            spend(&mut left)
        })?;
        let shelf = &self.cache.memo(Scope::Structure).containers;
        above.into_iter().for_each(|(member, containers)| shelf.put(member, containers.into()));
        GO_ON
    }
}
