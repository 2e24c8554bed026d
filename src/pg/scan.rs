//! Reading tables through their indexes, without SQL.
//!
//! No privilege or policy applies, and no user's code runs. A scan works on a standby and in a
//! parallel worker. It has a memory context of its own, so all that PostgreSQL allocates for the
//! scan or for its visitor is freed when it ends.

use pgrx::pg_sys::{self, Oid, ScanDirection, SnapshotType};
use std::cell::Cell;

use super::allocator::checkpoint;
use super::ffi::global;
use super::memory::Scratch;
use super::relation::Relation;
use super::scan_key::ScanKey;
use super::snapshot::Snapshot;
use super::transaction::OtherWriter;
use super::tuple::Tuple;
use crate::flow::{CONTINUE, Flow, STOP};

pub type VisitTuple<'v> = &'v mut dyn FnMut(&Tuple) -> Flow;

const FORWARD: ScanDirection::Type = ScanDirection::ForwardScanDirection;

/// A serializable read takes predicate locks on whole index pages, so writers of unrelated ACLs would
/// make each other fail. PostgreSQL takes those locks only under an MVCC snapshot. So such a scan reads
/// every version that is not dead, and tests each against the snapshot afterwards.
pub(super) fn must_avoid_predicate_locks() -> bool {
    global!(XactIsoLevel) == pg_sys::XACT_SERIALIZABLE as i32
}

impl Relation {
    /// Visits the rows that match all `keys`. `index` is a btree of this table that begins with the
    /// columns of `keys`, in their order. Without an index, the whole table is read.
    ///
    /// # Requirements
    /// The relation stores rows itself, and so is not a partitioned table or a view.
    pub fn scan(
        &self,
        index: Option<Oid>,
        snapshot: &Snapshot,
        keys: &[ScanKey<'_>],
        visit: VisitTuple<'_>,
    ) -> Flow {
        if let Snapshot::AfterWriters = snapshot {
            while let Some(other) = self.other_writer(index, keys, &|_| true) {
                other.wait();
            }
            return self.scan(index, &Snapshot::latest(), keys, visit);
        }
        self.scan_toward(FORWARD, index, snapshot, keys, visit)
    }

    /// As [`Self::scan`], from the end of the index. It does not support
    /// [`Snapshot::AfterWriters`].
    pub fn scan_backward(
        &self,
        index: Oid,
        snapshot: &Snapshot,
        keys: &[ScanKey<'_>],
        visit: VisitTuple<'_>,
    ) -> Flow {
        self.scan_toward(ScanDirection::BackwardScanDirection, Some(index), snapshot, keys, visit)
    }

    /// Whether the table has any row that is committed, or that this transaction wrote.
    pub fn has_rows(&self) -> bool {
        self.has_rows_in(&Snapshot::latest())
    }

    pub(super) fn has_rows_in(&self, snapshot: &Snapshot) -> bool {
        self.scan(None, snapshot, &[], &mut |_| STOP).is_break()
    }

    fn scan_toward(
        &self,
        direction: ScanDirection::Type,
        index: Option<Oid>,
        snapshot: &Snapshot,
        keys: &[ScanKey<'_>],
        visit: VisitTuple<'_>,
    ) -> Flow {
        let raw = snapshot.raw();
        match snapshot {
            Snapshot::Active | Snapshot::Taken(_) if must_avoid_predicate_locks() => {
                self.scan_not_dead(direction, index, keys, &mut |row| {
                    // SAFETY: `row` comes from this scan, and `raw` lives as long as `snapshot`.
                    if unsafe { row.is_visible(self, raw) } { visit(row) } else { CONTINUE }
                })
            }
            Snapshot::Dirty(writer) => self.scan_dirty(direction, index, writer, keys, visit),
            Snapshot::NotDead => self.scan_not_dead(direction, index, keys, visit),
            // SAFETY: `raw` is null, or lives as long as `snapshot`.
            _ => unsafe { self.scan_raw(direction, index, raw, keys, visit) },
        }
    }

    /// Visits every version that some snapshot may still see. Unlike a scan under
    /// [`Snapshot::Any`], this marks the index entries of dead versions, so that later scans skip
    /// them.
    fn scan_not_dead(
        &self,
        direction: ScanDirection::Type,
        index: Option<Oid>,
        keys: &[ScanKey<'_>],
        visit: VisitTuple<'_>,
    ) -> Flow {
        let mut not_dead = self.not_dead_snapshot();
        // SAFETY: `not_dead` outlives the scan.
        unsafe { self.scan_raw(direction, index, &raw mut not_dead, keys, visit) }
    }

    /// What `InitNonVacuumableSnapshot` makes.
    pub(super) fn not_dead_snapshot(&self) -> pg_sys::SnapshotData {
        pg_sys::SnapshotData {
            snapshot_type: SnapshotType::SNAPSHOT_NON_VACUUMABLE,
            // SAFETY: the table is open.
            vistest: unsafe { pg_sys::GlobalVisTestFor(self.0) },
            ..Default::default()
        }
    }

    /// Another transaction that has inserted, updated or deleted a row which meets `keys` and `counts`.
    pub fn other_writer(
        &self,
        index: Option<Oid>,
        keys: &[ScanKey<'_>],
        counts: &dyn Fn(&Tuple) -> bool,
    ) -> Option<OtherWriter> {
        let (snapshot, mut found) = (Snapshot::dirty(), None);
        let _ = self.scan(index, &snapshot, keys, &mut |row| {
            found = snapshot.writer_of_row().filter(|_| counts(row));
            if found.is_some() { STOP } else { CONTINUE }
        });
        found
    }

    /// The scan for [`Snapshot::Dirty`]. It sets `writer` before each visit.
    fn scan_dirty(
        &self,
        direction: ScanDirection::Type,
        index: Option<Oid>,
        writer: &Cell<Option<OtherWriter>>,
        keys: &[ScanKey<'_>],
        visit: VisitTuple<'_>,
    ) -> Flow {
        // For each row, PostgreSQL writes into a dirty snapshot which running transaction inserted it
        // (`xmin`) or is deleting it (`xmax`).
        let mut dirty = pg_sys::SnapshotData {
            snapshot_type: SnapshotType::SNAPSHOT_DIRTY,
            ..Default::default()
        };
        let dirty = &raw mut dirty;
        let mut with_writer = |row: &Tuple| {
            // SAFETY: `dirty` points to a local variable, which the scan does not write during a
            // visit.
            let ids = unsafe { [(*dirty).xmin, (*dirty).xmax] };
            let id = ids.into_iter().find(|id| *id != pg_sys::InvalidTransactionId);
            writer.set(id.map(OtherWriter));
            visit(row)
        };
        // SAFETY: `dirty` is set up as `InitDirtySnapshot` does it, and outlives the scan.
        unsafe { self.scan_raw(direction, index, dirty, keys, &mut with_writer) }
    }

    /// # Safety
    /// `snapshot` outlives the scan, or is null, which stands for the catalog snapshot.
    unsafe fn scan_raw(
        &self,
        direction: ScanDirection::Type,
        index: Option<Oid>,
        snapshot: pg_sys::Snapshot,
        keys: &[ScanKey<'_>],
        visit: VisitTuple<'_>,
    ) -> Flow {
        let _scratch = Scratch::enter();
        let Some(mut keys) = keys.iter().map(|key| key.to_pg()).collect::<Option<Vec<_>>>() else {
            return CONTINUE;
        };
        let (has_index, index) = (index.is_some(), index.unwrap_or(Oid::INVALID));
        let (count, keys) = (keys.len() as i32, keys.as_mut_ptr());
        // SAFETY: the table, `snapshot`, the `count` keys and their values in `_scratch` all
        // outlive the scan, which ends below.
        let scan =
            unsafe { pg_sys::systable_beginscan(self.0, index, has_index, snapshot, count, keys) };
        // SAFETY: the scan has begun, and this is not called after it ends. Only a scan that really
        // uses an index, and so has `iscan`, may be read in order.
        let next = || unsafe {
            if (*scan).iscan.is_null() {
                pg_sys::systable_getnext(scan)
            } else {
                pg_sys::systable_getnext_ordered(scan, direction)
            }
        };
        let mut flow = CONTINUE;
        while flow.is_continue() && !next().is_null() {
            // SAFETY: the scan has just filled its slot, and `visit` only borrows the row.
            flow = visit(&Tuple(unsafe { (*scan).slot }));
            checkpoint();
        }
        // SAFETY: the scan was begun above, and is not used again.
        unsafe { pg_sys::systable_endscan(scan) };
        flow
    }
}
