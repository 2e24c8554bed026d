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

use super::ended::EndedTransactions;
use super::{FactId, Scope};
use crate::flow::{CONTINUE, Flow, STOP};
use crate::pg::modify::{Field, Modification};
use crate::pg::relation::Relation;
use crate::pg::scan_key::ScanKey;
use crate::pg::snapshot::Snapshot;
use crate::pg::{locks, transaction};
use crate::store::schema::{Schema, stamp};

/// The `kind` of the stamp that pruning leaves. Its `detail` is the oldest transaction whose stamps
/// were kept.
const PRUNED: i64 = -1;
/// The `kind` of a stamp that lists facts. That of any other is a [`Scope`].
const FACTS: i64 = 3;
/// So few that a stamp is never compressed or stored out of line.
const MAX_FACTS_IN_STAMP: usize = 64;
/// Pruning keeps the stamps of this many transactions. A connection that has missed more may lose its
/// whole cache.
const TRANSACTIONS_KEPT: usize = 1_536;
/// It keeps fewer if they have more stamps than this.
const STAMPS_KEPT: usize = 16_384;
/// About one in this many stamping transactions prunes, and so does each that writes this many stamps.
const PRUNING_ODDS: u64 = 128;

thread_local! {
    /// The last transaction of this connection that wrote stamps, and how many. Those that were rolled
    /// back count too, so a transaction prunes only once.
    static WRITTEN: Cell<(i64, u64)> = const { Cell::new((0, 0)) };
    /// The last transaction of this connection that had an id and wrote no stamp.
    static LAST_UNSTAMPED: Cell<i64> = const { Cell::new(0) };
}

/// What a transaction has changed.
pub enum Stamp<'a> {
    Whole(Scope),
    /// The bytes of each [`FactId`].
    Facts(&'a [[u8; 8]]),
}

fn insert(schema: &Schema, table: &Relation, kind: i64, detail: i64, facts: Option<&[u8]>) {
    let [kind, xid, detail] = [kind, transaction::id(), detail].map(|it| Field::Number(Some(it)));
    table.modify(Modification::Insert(&[kind, xid, detail, Field::Bytes(facts)]), schema.changed);
}

/// Stamps this transaction as one that changes all of `scope`.
pub fn append_scope(schema: &Schema, scope: Scope) {
    append(schema, scope as i64, None);
}

/// Stamps this transaction as one that changes these facts.
pub fn append_facts(schema: &Schema, facts: &[FactId]) {
    for some in facts.chunks(MAX_FACTS_IN_STAMP) {
        let bytes: Vec<u8> = some.iter().flat_map(|fact| fact.to_bytes()).collect();
        append(schema, FACTS, Some(&bytes));
    }
}

/// It waits for no other writer: if another transaction is pruning, this one does not.
fn append(schema: &Schema, kind: i64, facts: Option<&[u8]>) {
    let table = Relation::write(schema.stamp);
    let (transaction, (last_writer, written)) = (transaction::id(), WRITTEN.get());
    let nth = if last_writer == transaction { written + 1 } else { 1 };
    WRITTEN.set((transaction, nth));
    insert(schema, &table, kind, 0, facts);
    let hash = foldhash::quality::FixedState::default().hash_one(transaction);
    let prunes_at = if hash.is_multiple_of(PRUNING_ODDS) { 1 } else { PRUNING_ODDS };
    if nth == prunes_at && locks::try_lock_object(schema.stamp, 0) {
        prune(schema, &table);
    }
}

/// Called when the transaction commits, aborts or is prepared.
pub fn end_transaction() {
    if let Some(transaction) = transaction::id_if_any().filter(|id| *id != WRITTEN.get().0) {
        LAST_UNSTAMPED.set(transaction);
    }
}

/// Deletes all but the newest stamps.
fn prune(schema: &Schema, table: &Relation) {
    let (snapshot, index) = (Snapshot::latest(), schema.stamp_by_xid.id());
    let ended = EndedTransactions::of(&snapshot);
    let (mut stamps, mut transactions, mut oldest_kept, mut pruned_up_to) = (0, 0, 0, 0);
    let below_xmax = [ScanKey::Int8Lt(stamp::XID, ended.xmax())];
    let flow = table.scan_backward(index, &snapshot, &below_xmax, &mut |row| {
        if row.number(stamp::KIND) == Some(PRUNED) {
            pruned_up_to = pruned_up_to.max(row.number(stamp::DETAIL).unwrap_or(0));
        }
        let transaction = row.number(stamp::XID).unwrap_or(0);
        transactions += usize::from(transaction != oldest_kept);
        (oldest_kept, stamps) = (transaction, stamps + 1);
        if transactions < TRANSACTIONS_KEPT && stamps < STAMPS_KEPT { CONTINUE } else { STOP }
    });
    if flow.is_continue() {
        return;
    }
    // A running transaction's stamps cannot be deleted yet. If this pruning went past them, the
    // next would start above them, and they would stay.
    let oldest_kept = oldest_kept.min(ended.oldest_running());
    insert(schema, table, PRUNED, oldest_kept, None);
    // Starting where the last pruning ended skips the dead rows that VACUUM has yet to remove.
    let old = [ScanKey::Int8Ge(stamp::XID, pruned_up_to), ScanKey::Int8Lt(stamp::XID, oldest_kept)];
    let _ = table.scan(Some(index), &snapshot, &old, &mut |row| {
        table.modify(Modification::Delete(row.tid()), schema.changed);
        CONTINUE
    });
}

/// Visits the stamps of the transactions that ended between two snapshots. One of the two must be in
/// use, so that VACUUM respects it. It also returns [`STOP`] if some of those stamps may have been lost.
///
/// This reads every stored stamp, visible or not. The snapshot in use may be the older of the two,
/// and would then see none of the stamps that matter. A stamp that was rolled back counts too, which
/// only drops something that could have been kept.
pub fn stamps_between(
    schema: &Schema,
    one: &EndedTransactions,
    other: &EndedTransactions,
    visit: &mut dyn FnMut(Stamp<'_>) -> Flow,
) -> Flow {
    let Some(range) = one.differences(other) else { return CONTINUE };
    if range == (LAST_UNSTAMPED.get()..LAST_UNSTAMPED.get() + 1) {
        return CONTINUE;
    }
    let table = Relation::read(schema.stamp);
    let keys = [ScanKey::Int8Ge(stamp::XID, range.start), ScanKey::Int8Lt(stamp::XID, range.end)];
    table.scan(Some(schema.stamp_by_xid.id()), &Snapshot::Any, &keys, &mut |row| {
        let [kind, transaction, detail] =
            [stamp::KIND, stamp::XID, stamp::DETAIL].map(|it| row.number(it).unwrap_or(0));
        match kind {
            _ if !one.differs_on(other, transaction) => CONTINUE,
            PRUNED if detail > range.start => STOP,
            FACTS => match row.bytes(stamp::FACTS).map(<[u8]>::as_chunks) {
                Some((ids, [])) => visit(Stamp::Facts(ids)),
                _ => STOP,
            },
            _ => match Scope::EVERY.into_iter().find(|scope| *scope as i64 == kind) {
                Some(scope) => visit(Stamp::Whole(scope)),
                None => CONTINUE,
            },
        }
    })
}
