//! Snapshots: which state of the database a read sees.
//!
//! An MVCC snapshot has two parts. Of *other* transactions, it sees those that had committed when
//! it was taken: those below its `xmax` that are not in its list of running ones. Of *this*
//! transaction, it sees the commands before its command id. At READ COMMITTED each statement takes
//! a new snapshot. At REPEATABLE READ and SERIALIZABLE the transaction *keeps* its first, and only
//! the command id moves.
//!
//! A check reads rights under the statement's snapshot, so that they fit the rows that the
//! statement sees. A change of rights must see what others have committed since, or two changes
//! could each pass their checks and together break a rule. So there are several mixtures of the two
//! parts:
//!
//! | Snapshot | Of other transactions | Of this transaction |
//! |---|---|---|
//! | [`Snapshot::Active`] | as the statement | as the statement |
//! | [`Snapshot::latest`] | all that have committed | everything |
//! | [`Snapshot::latest_but_statement`] | all that have committed | as the statement |
//! | [`Snapshot::with_own_work`] | as the statement | everything |
//! | [`Snapshot::of_transaction`] | as the kept snapshot | everything |
//! | [`Snapshot::before_command`] | all that have committed, or as the kept snapshot | the earlier commands |
//! | [`Snapshot::brought_up_to_date`] | all that have committed | as the given snapshot |
//!
//! The cache must know when two snapshots see the same. A [`Fingerprint`] says so cheaply within
//! one transaction, and [`Snapshot::transactions`] gives what is needed to compare any two.

use std::cell::Cell;

use pgrx::pg_sys::{self, TransactionId};

use super::ffi::{self, global};
use super::transaction::{self, OtherWriter};

pub enum Snapshot {
    /// The snapshot of whichever statement is running at the time of a read.
    Active,
    /// An MVCC snapshot that one of the functions below has taken.
    Taken(RegisteredSnapshot),
    /// The snapshot under which PostgreSQL reads the system catalogs.
    Catalog,
    /// A scan first waits for every transaction that is writing a matching row, and then reads
    /// under [`Snapshot::latest`].
    AfterWriters,
    /// As [`Snapshot::latest`], and also each version that another running transaction has written,
    /// even one that it has deleted again. During a visit, it holds that transaction.
    Dirty(Cell<Option<OtherWriter>>),
    /// Every version of every row that is still stored, whether committed or not.
    Any,
    /// As `Any`, without the versions that no snapshot can see any more.
    NotDead,
}

/// A snapshot that PostgreSQL keeps, with the rows that it sees, until this is dropped.
///
/// # Requirements
/// It is dropped before the SQL function that took it returns. It belongs to the resource owner
/// that was current then, which frees it when the statement or subtransaction ends.
pub struct RegisteredSnapshot(pg_sys::Snapshot);

impl RegisteredSnapshot {
    /// # Safety
    /// `snapshot` is a live MVCC snapshot.
    unsafe fn new(snapshot: pg_sys::Snapshot) -> Self {
        // SAFETY: `snapshot` is live. If it is one of PostgreSQL's static ones, which the next
        // snapshot overwrites, `RegisterSnapshot` makes a copy.
        Self(unsafe { pg_sys::RegisterSnapshot(snapshot) })
    }

    /// Registering would not always make a copy, and `CopySnapshot` is private to PostgreSQL.
    ///
    /// # Safety
    /// `snapshot` is a live MVCC snapshot.
    unsafe fn copy_of(snapshot: pg_sys::Snapshot) -> Self {
        // SAFETY: the copy is the active snapshot between the push and the pop, and registering it
        // keeps it beyond the pop.
        unsafe {
            pg_sys::PushCopiedSnapshot(snapshot);
            let copy = Self::new(ffi::GetActiveSnapshot());
            pg_sys::PopActiveSnapshot();
            copy
        }
    }
}

impl Drop for RegisteredSnapshot {
    fn drop(&mut self) {
        if !std::thread::panicking() {
            // SAFETY: `new` registered the snapshot once, and its resource owner is still current.
            unsafe { pg_sys::UnregisterSnapshot(self.0) }
        }
    }
}

/// A summary of an MVCC snapshot. Two snapshots of one transaction that have equal fingerprints see
/// the same, so long as no subtransaction was rolled back in between.
///
/// Counting the running transactions is enough, because below a given `xmax` their set can only
/// shrink. That does not hold for the snapshots of two transactions, since each leaves itself out.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Fingerprint {
    xmin: TransactionId,
    xmax: TransactionId,
    running: u32,
    running_subtransactions: i32,
    /// The first command of this transaction that the snapshot does not see.
    pub command: u32,
}

impl Fingerprint {
    /// The part that is about other transactions.
    pub fn without_command(self) -> Self {
        Self { command: 0, ..self }
    }
}

impl Snapshot {
    pub fn dirty() -> Self {
        Self::Dirty(Cell::new(None))
    }

    /// In a scan under [`Self::Dirty`]: who is inserting or deleting the version that is visited.
    pub fn writer_of_row(&self) -> Option<OtherWriter> {
        if let Self::Dirty(writer) = self { writer.get() } else { None }
    }

    /// Sees all that is committed, and all that this transaction has written, even in the running
    /// statement. Raises an error in a parallel query.
    pub fn latest() -> Self {
        transaction::next_command();
        // SAFETY: `GetLatestSnapshot` returns a live MVCC snapshot.
        Self::Taken(unsafe { RegisteredSnapshot::new(pg_sys::GetLatestSnapshot()) })
    }

    /// Sees all that this transaction has written, and of others what its kept snapshot sees. None
    /// at READ COMMITTED.
    pub fn of_transaction() -> Option<Self> {
        if !is_kept() {
            return None;
        }
        transaction::next_command();
        // The kept snapshot's command id moves on with each command, so this needs a copy.
        // SAFETY: where a snapshot is kept, `GetTransactionSnapshot` returns it.
        Some(Self::Taken(unsafe { RegisteredSnapshot::copy_of(pg_sys::GetTransactionSnapshot()) }))
    }

    /// Sees all that this transaction has written, even in the running statement, and of others what
    /// that statement sees. Raises an error in a parallel query.
    pub fn with_own_work() -> Self {
        transaction::next_command();
        // SAFETY: the statement's snapshot is a live MVCC snapshot.
        let copy = unsafe { RegisteredSnapshot::copy_of(Self::Active.raw()) };
        // SAFETY: the copy is live, and was just made, so nothing else has it.
        unsafe { (*copy.0).curcid = transaction::command() };
        Self::Taken(copy)
    }

    /// As [`Self::latest`], but without what the running statement has written.
    pub fn latest_but_statement() -> Self {
        let latest = Self::latest();
        let (copy, active) = (latest.raw(), Self::Active.raw());
        // SAFETY: both snapshots are live, and `copy` was just made, so nothing else has it.
        unsafe { (*copy).curcid = (*active).curcid };
        latest
    }

    /// [`Self::latest`] and [`Self::of_transaction`], each without what this transaction has written
    /// from that command on.
    pub fn before_command(command: u32) -> (Self, Option<Self>) {
        let rewind = |snapshot: Self| {
            // SAFETY: the snapshot is live, and is a copy that was just made, so nothing else has it.
            unsafe { (*snapshot.raw()).curcid = command };
            snapshot
        };
        (rewind(Self::latest()), Self::of_transaction().map(rewind))
    }

    /// [`Self::latest_but_statement`], if it sees more than the statement does. None if it does
    /// not, or if the transaction keeps one snapshot.
    pub fn ahead_of_statement() -> Option<Self> {
        if is_kept() {
            return None;
        }
        let latest = Self::latest_but_statement();
        (latest.fingerprint() != Self::Active.fingerprint()).then_some(latest)
    }

    /// Sees all that others have committed by now, and as much of this transaction as `self` does.
    /// Unlike [`Self::latest`], it works in a parallel query.
    pub fn brought_up_to_date(&self) -> Self {
        let command = self.fingerprint().map_or(0, |fingerprint| fingerprint.command);
        // For a relation that is not a system catalog, `GetCatalogSnapshot` always takes a new
        // snapshot.
        // SAFETY: it accepts any OID, and returns a live MVCC snapshot.
        let copy =
            unsafe { RegisteredSnapshot::new(pg_sys::GetCatalogSnapshot(pg_sys::Oid::INVALID)) };
        // SAFETY: the catalog snapshot is static, so registering made a copy, which nothing else
        // has.
        unsafe { (*copy.0).curcid = command };
        Self::Taken(copy)
    }

    /// PostgreSQL's struct. Null for the variants that a scan sets up itself.
    #[inline]
    pub(super) fn raw(&self) -> pg_sys::Snapshot {
        match self {
            // SAFETY: `ActiveSnapshotSet` has just said that there is an active snapshot.
            Self::Active if ffi::ActiveSnapshotSet() => unsafe { ffi::GetActiveSnapshot() },
            Self::Active => pgrx::error!("pg_rights cannot check rights outside a statement"),
            Self::Taken(registered) => registered.0,
            Self::Any => &raw mut pg_sys::SnapshotAnyData,
            Self::Catalog | Self::AfterWriters | Self::Dirty(_) | Self::NotDead => {
                std::ptr::null_mut()
            }
        }
    }

    #[inline]
    fn data(&self) -> Option<&pg_sys::SnapshotData> {
        // SAFETY: `raw` is null or live. The active snapshot stays until its statement ends, and
        // the callers in this file drop the reference before they return.
        unsafe { self.raw().as_ref() }
    }

    /// Only meaningful for the statement's snapshot, or a taken one.
    #[inline]
    pub fn fingerprint(&self) -> Option<Fingerprint> {
        let data = self.data()?;
        Some(Fingerprint {
            xmin: data.xmin,
            xmax: data.xmax,
            running: data.xcnt,
            running_subtransactions: data.subxcnt,
            command: data.curcid,
        })
    }

    /// The snapshot's `xmax`, from which on it sees no transaction, and the transactions that it
    /// takes for running. This transaction is among them, if it has an id. All ids have their
    /// epoch.
    ///
    /// Only meaningful for the statement's snapshot, or a taken one.
    pub fn transactions(&self) -> (i64, Vec<i64>) {
        let Some(data) = self.data() else { return (0, Vec::new()) };
        // A standby does not tell transactions from subtransactions, and lists all as the latter.
        let (first, count) = if data.takenDuringRecovery {
            (data.subxip, data.subxcnt as usize)
        } else {
            (data.xip, data.xcnt as usize)
        };
        let running = match count {
            0 => &[],
            // SAFETY: the array has `count` ids, and is null only if it is empty.
            _ => unsafe { std::slice::from_raw_parts(first, count) },
        };
        let own = ffi::GetTopTransactionIdIfAny();
        let own = (own != pg_sys::InvalidTransactionId).then_some(&own);

        // A snapshot's ids lack the epoch, but none is as much as half an epoch from the next id.
        let next = ffi::ReadNextFullTransactionId().value as i64;
        let with_epoch =
            |id: &TransactionId| next + i64::from(id.into_inner().wrapping_sub(next as u32) as i32);
        (with_epoch(&data.xmax), running.iter().chain(own).map(with_epoch).collect())
    }

    /// Whether `transaction` had not committed when the snapshot was taken. False for this
    /// transaction. Panics unless this is the statement's snapshot, or a taken one.
    pub(super) fn is_older_than(&self, transaction: TransactionId) -> bool {
        assert!(matches!(self, Self::Active | Self::Taken(_)), "not an MVCC snapshot");
        // Every snapshot sees the rows that are frozen, or that `initdb` wrote.
        if transaction.into_inner() < pg_sys::FirstNormalTransactionId.into_inner() {
            return false;
        }
        let snapshot = self.raw();
        // SAFETY: `snapshot` is a live MVCC snapshot, and `transaction` is a normal id.
        let was_running = unsafe { pg_sys::XidInMVCCSnapshot(transaction, snapshot) };
        was_running && !ffi::TransactionIdIsCurrentTransactionId(transaction)
    }
}

/// Whether the transaction keeps one snapshot for all of its statements, as it does at REPEATABLE
/// READ and SERIALIZABLE.
pub fn is_kept() -> bool {
    global!(XactIsoLevel) >= pg_sys::XACT_REPEATABLE_READ as i32
}

/// Whether [`Snapshot::Active`] can be used.
pub fn is_statement_running() -> bool {
    ffi::ActiveSnapshotSet()
}

/// Whether the transaction has taken any snapshot yet.
pub fn has_any() -> bool {
    global!(FirstSnapshotSet)
}
