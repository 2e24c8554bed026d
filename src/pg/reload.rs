//! Noticing that a table was reloaded, so that an older snapshot no longer sees its rows.
//!
//! pg_repack, or TRUNCATE and a new load, put a table's rows into new storage and give each row the
//! id of the transaction that copied it. To a snapshot from before that, the table looks empty or
//! outdated. VACUUM FULL and CLUSTER also make new storage, but keep the rows' transaction ids, and
//! so hide nothing.

use pgrx::pg_sys::{self, Oid};

use super::lookup_memo::LookupMemo;
use super::relation::Relation;
use super::scan_key::ScanKey;
use super::snapshot::Snapshot;
use super::syscache;
use crate::flow::{CONTINUE, STOP};

thread_local! {
    /// By table, the transaction that wrote its row of pg_class.
    static LAST_CHANGES: LookupMemo<Oid, Option<pg_sys::TransactionId>> = const { LookupMemo::new() };
}

impl Relation {
    /// Whether the rows were copied to new storage since `snapshot` was taken, in a way that hides
    /// some of them from it. `snapshot` must be the statement's or a taken one.
    pub fn was_reloaded_since(&self, snapshot: &Snapshot) -> bool {
        // New storage is recorded in the table's row of pg_class, which an open table always has.
        let look_up = || syscache::pg_class(self.rd_id).map(|row| row.xmin());
        let last_change = LAST_CHANGES.with(|known| known.get(self.rd_id, look_up));
        let storage = self.class().relfilenode;
        if last_change.is_some_and(|transaction| !snapshot.is_older_than(transaction)) {
            return false;
        }
        let pg_class = Relation::read(pg_sys::RelationRelationId);
        match table_with_storage(&pg_class, storage, snapshot) {
            // If another table had this storage, it was filled as a copy and then swapped in.
            Some(table) => table != self.rd_id,
            None => !self.has_rows_in(snapshot) && self.has_rows_newer_than(snapshot),
        }
    }

    fn has_rows_newer_than(&self, snapshot: &Snapshot) -> bool {
        let flow = self.scan(None, &Snapshot::Any, &[], &mut |row| {
            if snapshot.is_older_than(row.xmin()) { STOP } else { CONTINUE }
        });
        flow.is_break()
    }
}

/// The table that had that `relfilenode`, as `snapshot` sees pg_class.
fn table_with_storage(pg_class: &Relation, storage: Oid, snapshot: &Snapshot) -> Option<Oid> {
    let keys = [ScanKey::OidEq(pg_sys::Anum_pg_class_relfilenode as i16, storage)];
    let mut table = None;
    let _ = pg_class.scan(None, snapshot, &keys, &mut |row| {
        table = Some(row.id(pg_sys::Anum_pg_class_oid as i16));
        STOP
    });
    table
}
