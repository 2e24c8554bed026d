//! Partitions, and tables that inherit from others. Both are recorded in pg_inherits.

use pgrx::pg_sys::{self, Oid};

use super::lookups::{relation_kind, select_oids};
use crate::pg::ffi;
use crate::pg::scan_key::ScanKey;

// pgrx lacks the constants of pg_inherits. The numbers never change.
const PG_INHERITS: Oid = Oid::from_u32(2611);
const INDEX_BY_CHILD: Oid = Oid::from_u32(2680);
const INDEX_BY_PARENT: Oid = Oid::from_u32(2187);
const INHRELID: i16 = 1;
const INHPARENT: i16 = 2;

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

/// A table, its direct parents and its direct children, whether by partitioning or by inheritance.
pub fn with_parents_and_children(table: Oid) -> Vec<Oid> {
    [vec![table], parents(table), children(table)].concat()
}

/// A table and its partitions at every level, each after its parent.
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
