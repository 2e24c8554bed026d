//! The table of stamps: adding a stamp, finding those between two snapshots, and pruning old ones.
//!
//! Writers prune the table now and then. Pruning leaves a stamp of its own, which says how far it
//! went. A connection that needs a pruned stamp is sure to find the pruning's stamp instead:
//!
//! - Stamps are read whether or not they have been deleted, so a stamp is lost only to VACUUM.
//! - VACUUM removes a row only once every snapshot sees its deletion. So the pruning transaction has
//!   ended for the connection's new snapshot.
//! - The pruning transaction ended after the transaction whose stamp it deleted. So it had not ended
//!   for the connection's old snapshot, and the two snapshots differ on it.

use std::cell::Cell;
use std::hash::BuildHasher;

use super::Scope;
use super::ended::EndedTransactions;
use crate::flow::{CONTINUE, STOP};
use crate::pg::modify::{Field, Modification};
use crate::pg::relation::Relation;
use crate::pg::scan_key::ScanKey;
use crate::pg::snapshot::Snapshot;
use crate::pg::{locks, transaction};
use crate::store::schema::{Schema, stamp};

/// The `kind` of the stamp that pruning leaves. Its `detail` is the oldest transaction whose stamps
/// were kept.
const PRUNED: i64 = -1;
/// Pruning keeps this many stamps. A connection that has missed more may lose its whole cache.
const STAMPS_KEPT: usize = 1_024;
/// About one in this many stamping transactions prunes.
const PRUNING_ODDS: u64 = 128;

thread_local! {
    /// The last transaction of this connection whose turn it was to prune. A transaction prunes only
    /// once, however many stamps it writes and however often they are rolled back.
    static LAST_PRUNER: Cell<i64> = const { Cell::new(0) };
}

fn insert(schema: &Schema, table: &Relation, kind: i64, detail: i64) {
    let fields = [kind, transaction::id(), detail].map(|it| Field::Number(Some(it)));
    table.modify(Modification::Insert(&fields), schema.changed);
}

/// Stamps this transaction as one that changes `scope`. It waits for no other writer: if another
/// transaction is pruning, this one does not.
pub fn append(schema: &Schema, scope: Scope) {
    let table = Relation::write(schema.stamp);
    insert(schema, &table, scope as i64, 0);
    let transaction = transaction::id();
    let hash = foldhash::quality::FixedState::default().hash_one(transaction);
    if hash.is_multiple_of(PRUNING_ODDS)
        && LAST_PRUNER.replace(transaction) != transaction
        && locks::try_lock_object(schema.stamp, 0)
    {
        prune(schema, &table);
    }
}

/// Deletes all but about the newest [`STAMPS_KEPT`] stamps.
fn prune(schema: &Schema, table: &Relation) {
    let (snapshot, index) = (Snapshot::latest(), schema.stamp_by_xid.id());
    let ended = EndedTransactions::of(&snapshot);
    let (mut counted, mut oldest_kept, mut pruned_up_to) = (0, 0, 0);
    let below_xmax = [ScanKey::Int8Lt(stamp::XID, ended.xmax())];
    let _ = table.scan_backward(index, &snapshot, &below_xmax, &mut |row| {
        if row.number(stamp::KIND) == Some(PRUNED) {
            pruned_up_to = pruned_up_to.max(row.number(stamp::DETAIL).unwrap_or(0));
        }
        oldest_kept = row.number(stamp::XID).unwrap_or(0);
        counted += 1;
        if counted < STAMPS_KEPT { CONTINUE } else { STOP }
    });
    if counted < STAMPS_KEPT {
        return;
    }
    // A running transaction's stamps cannot be deleted yet. If this pruning went past them, the
    // next would start above them, and they would stay.
    let oldest_kept = oldest_kept.min(ended.oldest_running());
    insert(schema, table, PRUNED, oldest_kept);
    // Starting where the last pruning ended skips the dead rows that VACUUM has yet to remove.
    let old = [ScanKey::Int8Ge(stamp::XID, pruned_up_to), ScanKey::Int8Lt(stamp::XID, oldest_kept)];
    let _ = table.scan(Some(index), &snapshot, &old, &mut |row| {
        table.modify(Modification::Delete(row.tid()), schema.changed);
        CONTINUE
    });
}

/// Those of `scopes` that may have changed between two snapshots. One of the two must be in use, so
/// that VACUUM respects it.
///
/// This reads every stored stamp, visible or not. The snapshot in use may be the older of the two,
/// and would then see none of the stamps that matter. A stamp that was rolled back counts too, which
/// only drops a cache that could have been kept.
pub fn changed_between(
    schema: &Schema,
    one: &EndedTransactions,
    other: &EndedTransactions,
    scopes: &[Scope],
) -> Vec<Scope> {
    let Some(range) = one.differences(other) else { return Vec::new() };
    let table = Relation::read(schema.stamp);
    let keys = [ScanKey::Int8Ge(stamp::XID, range.start), ScanKey::Int8Lt(stamp::XID, range.end)];
    let mut changed = Vec::new();
    let flow = table.scan(Some(schema.stamp_by_xid.id()), &Snapshot::Any, &keys, &mut |row| {
        let [kind, transaction, detail] =
            [stamp::KIND, stamp::XID, stamp::DETAIL].map(|it| row.number(it).unwrap_or(0));
        if !one.differs_on(other, transaction) {
            return CONTINUE;
        }
        if let Some(scope) = scopes.iter().find(|scope| **scope as i64 == kind)
            && !changed.contains(scope)
        {
            changed.push(*scope);
        }
        let may_lack_stamps = kind == PRUNED && detail > range.start;
        if may_lack_stamps || changed.len() == scopes.len() { STOP } else { CONTINUE }
    });
    if flow.is_break() { scopes.to_vec() } else { changed }
}
