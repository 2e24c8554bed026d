//! Partitions, and tables that inherit from others. Both are recorded in pg_inherits.

use pgrx::pg_sys::{self, Oid, TransactionId};

use super::lookups::{relation_kind, select_oids};
use crate::flow::STOP;
use crate::pg::ffi;
use crate::pg::relation::Relation;
use crate::pg::scan_key::ScanKey;
use crate::pg::snapshot::Snapshot;

// pgrx lacks the constants of pg_inherits. The numbers never change.
pub(super) const PG_INHERITS: Oid = Oid::from_u32(2611);
pub(super) const INDEX_BY_CHILD: Oid = Oid::from_u32(2680);
const INDEX_BY_PARENT: Oid = Oid::from_u32(2187);
pub(super) const INHRELID: i16 = 1;
const INHPARENT: i16 = 2;
const INHDETACHPENDING: i16 = 4;

fn parents(table: Oid) -> Vec<Oid> {
    select_oids(PG_INHERITS, INDEX_BY_CHILD, &[ScanKey::OidEq(INHRELID, table)], INHPARENT)
}

fn children(table: Oid) -> Vec<Oid> {
    select_oids(PG_INHERITS, INDEX_BY_PARENT, &[ScanKey::OidEq(INHPARENT, table)], INHRELID)
}

/// The table that a partition directly belongs to. None for a relation that is not a partition.
pub fn partitioned_by(relation: Oid) -> Option<Oid> {
    if ffi::get_rel_relispartition(relation) { parents(relation).pop() } else { None }
}

/// A relation, the table that it is a partition of, and so on up.
pub fn with_partition_ancestors(relation: Oid) -> impl Iterator<Item = Oid> {
    std::iter::successors(Some(relation), |it| partitioned_by(*it))
}

/// A table, its direct parents and its direct children, whether by partitioning or by inheritance.
pub fn with_parents_and_children(table: Oid) -> Vec<Oid> {
    [vec![table], parents(table), children(table)].concat()
}

/// A table and its partitions at every level, each after its parent. That includes those with a
/// [`PendingDetach`].
pub fn partition_tree(table: Oid) -> Vec<Oid> {
    let mut tree = vec![table];
    let mut next = 0;
    while let Some(&relation) = tree.get(next) {
        if relation_kind(relation) == pg_sys::RELKIND_PARTITIONED_TABLE {
            tree.extend(children(relation));
        }
        next += 1;
    }
    tree
}

/// A `DETACH PARTITION … CONCURRENTLY` that has begun and not finished.
///
/// Its first transaction only marks the partition. The second removes it, after waiting for all who
/// use the table, and never runs if the command is interrupted. In between, PostgreSQL leaves the
/// partition out of every query whose snapshot sees the first transaction.
#[derive(Clone, Copy)]
pub struct PendingDetach {
    marked_by: TransactionId,
}

impl PendingDetach {
    /// Those of a partition and of the partitions above it, up to `table`.
    pub fn between(partition: Oid, table: Oid) -> Vec<Self> {
        let upward = with_partition_ancestors(partition);
        upward.take_while(|it| *it != table).filter_map(Self::of).collect()
    }

    /// That of the partition itself.
    pub fn of(partition: Oid) -> Option<Self> {
        let (catalog, keys) = (Relation::read(PG_INHERITS), [ScanKey::OidEq(INHRELID, partition)]);
        let mut found = None;
        let _ = catalog.scan(Some(INDEX_BY_CHILD), &Snapshot::Catalog, &keys, &mut |row| {
            found = row.flag(INHDETACHPENDING).then(|| Self { marked_by: row.xmin() });
            STOP
        });
        found
    }

    /// Whether the partition's rows have left the table, as `snapshot` sees it.
    pub fn is_seen_by(self, snapshot: &Snapshot) -> bool {
        match snapshot {
            Snapshot::Active | Snapshot::Taken(_) => !snapshot.is_older_than(self.marked_by),
            // These look for rows that any transaction may see. The rows' keys must stay taken, too,
            // as their entries may be stored until the command finishes.
            Snapshot::Catalog
            | Snapshot::AfterWriters
            | Snapshot::Dirty(_)
            | Snapshot::Any
            | Snapshot::NotDead => false,
        }
    }
}
