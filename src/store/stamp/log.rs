//! The table of stamps: adding one, finding those between two snapshots, and pruning old ones.
//!
//! Pruning leaves a stamp of its own, which says how far it went. A reader that needs a pruned stamp
//! is sure to meet that one: the pruning transaction ended after the one whose stamp it removed, and
//! VACUUM takes a row away only once every snapshot sees that it was deleted.

use std::cell::Cell;
use std::hash::BuildHasher;

use super::Scope;
use super::progress::Progress;
use crate::flow::{CONTINUE, STOP};
use crate::pg::modify::{Field, Modification};
use crate::pg::relation::Relation;
use crate::pg::scan_key::ScanKey;
use crate::pg::snapshot::Snapshot;
use crate::pg::{locks, transaction};
use crate::store::schema::{Schema, stamp};

/// The kind of the stamp that pruning leaves. Its detail is the oldest transaction that was kept.
const PRUNED: i64 = -1;
/// A connection keeps its cache through this many changes by others.
const KEPT: usize = 1_024;
/// One in so many transactions with a stamp prunes.
const PRUNING_ODDS: u64 = 128;

thread_local! {
    /// A transaction prunes once, however often its stamp is rolled back.
    static LAST_PRUNER: Cell<i64> = const { Cell::new(0) };
}

fn insert(schema: &Schema, table: &Relation, kind: i64, detail: i64) {
    let fields = [kind, transaction::id(), detail].map(|it| Field::Number(Some(it)));
    table.modify(Modification::Insert(&fields), schema.changed);
}

/// Stamps this transaction as one that changes `scope`. It waits for nobody.
pub fn append(schema: &Schema, scope: Scope) {
    let table = Relation::write(schema.stamp);
    insert(schema, &table, scope as i64, 0);
    let transaction = transaction::id();
    let lot = foldhash::quality::FixedState::default().hash_one(transaction);
    if lot.is_multiple_of(PRUNING_ODDS)
        && LAST_PRUNER.replace(transaction) != transaction
        && locks::try_lock_object(schema.stamp, 0)
    {
        prune(schema, &table);
    }
}

fn prune(schema: &Schema, table: &Relation) {
    let (snapshot, index) = (Snapshot::latest(), schema.stamp_by_xid.id());
    let progress = Progress::new(snapshot.transactions());
    // Starting where the last pruning ended passes over the dead rows that VACUUM has yet to remove.
    let (mut newer, mut oldest_kept, mut pruned_before) = (0, 0, 0);
    let ended = [ScanKey::Int8Lt(stamp::XID, progress.end())];
    let _ = table.scan_backward(index, &snapshot, &ended, &mut |row| {
        if row.number(stamp::KIND) == Some(PRUNED) {
            pruned_before = pruned_before.max(row.number(stamp::DETAIL).unwrap_or(0));
        }
        (newer, oldest_kept) = (newer + 1, row.number(stamp::XID).unwrap_or(0));
        if newer < KEPT { CONTINUE } else { STOP }
    });
    if newer < KEPT {
        return;
    }
    // A transaction that is running may yet show stamps below the start of the next pruning.
    let oldest_kept = oldest_kept.min(progress.oldest_running());
    insert(schema, table, PRUNED, oldest_kept);
    let old =
        [ScanKey::Int8Ge(stamp::XID, pruned_before), ScanKey::Int8Lt(stamp::XID, oldest_kept)];
    let _ = table.scan(Some(index), &snapshot, &old, &mut |row| {
        table.modify(Modification::Delete(row.tid()), schema.changed);
        CONTINUE
    });
}

/// Those of `scopes` that may have changed between two snapshots, one of which is in use.
///
/// It reads stamps whatever became of their transactions. The older snapshot could not see them, and
/// one that was rolled back only costs a cache.
pub fn changed_between(
    schema: &Schema,
    one: &Progress,
    other: &Progress,
    scopes: &[Scope],
) -> Vec<Scope> {
    let Some(range) = one.differences(other) else { return Vec::new() };
    let (table, mut changed) = (Relation::read(schema.stamp), Vec::new());
    let conds = [ScanKey::Int8Ge(stamp::XID, range.start), ScanKey::Int8Lt(stamp::XID, range.end)];
    let flow = table.scan(Some(schema.stamp_by_xid.id()), &Snapshot::Any, &conds, &mut |row| {
        let [kind, transaction, detail] =
            [stamp::KIND, stamp::XID, stamp::DETAIL].map(|it| row.number(it).unwrap_or(0));
        if !one.differs_on(other, transaction) {
            return CONTINUE;
        }
        let scope = scopes.iter().copied().find(|scope| *scope as i64 == kind);
        changed.extend(scope.filter(|scope| !changed.contains(scope)));
        let is_past_knowing = kind == PRUNED && detail > range.start;
        if is_past_knowing || changed.len() == scopes.len() { STOP } else { CONTINUE }
    });
    if flow.is_break() { scopes.to_vec() } else { changed }
}
