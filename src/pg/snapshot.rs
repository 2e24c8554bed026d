//! Snapshots: which state of the database a read sees.

use pgrx::pg_sys;

unsafe extern "C" {
    // Unguarded, as those in `backend` are. The second needs the first to be true.
    safe fn ActiveSnapshotSet() -> bool;
    fn GetActiveSnapshot() -> pg_sys::Snapshot;
}

pub enum Snapshot {
    /// That of the running statement, whichever it is at the time of a read.
    Active,
    /// All that was committed, or written by this transaction, when it was taken.
    Taken(Registered),
    /// The system catalogues' own.
    Catalog,
    /// All that is committed or being written. Reading waits for the writers.
    AfterWriters,
    /// Every version of every row that is still stored, whether committed or not.
    Any,
    /// As `Any`, but for the versions that no snapshot can see any more.
    NotDead,
}

pub struct Registered(pg_sys::Snapshot);

impl Drop for Registered {
    fn drop(&mut self) {
        if !std::thread::panicking() {
            // SAFETY: it was registered once, in the function call that is still running.
            unsafe { pg_sys::UnregisterSnapshot(self.0) }
        }
    }
}

/// Equal for two snapshots of one transaction only if they see the same, so long as nothing was
/// rolled back in between. Below a given `xmax`, the set of running transactions can only shrink, so
/// its size names it. That does not hold across transactions, since each leaves itself out.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Fingerprint {
    bounds: (pg_sys::TransactionId, pg_sys::TransactionId),
    running: (u32, i32),
    /// The first command of this transaction that it does not see.
    pub command: u32,
}

impl Fingerprint {
    /// What it says of other transactions.
    pub fn without_command(self) -> Self {
        Self { command: 0, ..self }
    }
}

impl Snapshot {
    /// It sees what the running statement has written, too. It must not outlive the function call
    /// that takes it.
    pub fn latest() -> Self {
        super::backend::next_command();
        // SAFETY: registering copies it, and keeps the copy until it is dropped.
        Self::Taken(Registered(unsafe { pg_sys::RegisterSnapshot(pg_sys::GetLatestSnapshot()) }))
    }

    /// As [`Self::latest`], but of others' changes it sees only those from before the transaction's
    /// one snapshot. None at an isolation level that keeps none.
    pub fn of_transaction() -> Option<Self> {
        is_kept().then(|| {
            super::backend::next_command();
            // SAFETY: at these levels it returns the snapshot that the transaction already has.
            // That one moves on with each command, so a copy is kept until this is dropped.
            let copy = unsafe {
                pg_sys::PushCopiedSnapshot(pg_sys::GetTransactionSnapshot());
                let copy = pg_sys::RegisterSnapshot(GetActiveSnapshot());
                pg_sys::PopActiveSnapshot();
                copy
            };
            Self::Taken(Registered(copy))
        })
    }

    /// As [`Self::latest`], but without what the running statement has written.
    pub fn latest_but_statement() -> Self {
        let latest = Self::latest();
        // SAFETY: both are live, and the first is a copy that nothing else has.
        unsafe { (*latest.raw()).curcid = (*Self::Active.raw()).curcid };
        latest
    }

    /// [`Self::latest_but_statement`], at READ COMMITTED, if it sees more of others than the statement.
    pub fn ahead_of_statement() -> Option<Self> {
        let latest = (!is_kept()).then(Self::latest_but_statement)?;
        (latest.fingerprint() != Self::Active.fingerprint()).then_some(latest)
    }

    /// One that sees all that others have committed by now, and as much of this transaction as this
    /// one does. It must not outlive the function call that takes it.
    pub fn brought_up_to_date(&self) -> Self {
        let command = self.fingerprint().map_or(0, |it| it.command);
        // SAFETY: for a table that is no catalogue this takes a new snapshot, in a parallel query too.
        // Registering makes a copy that nothing else has.
        unsafe {
            let copy = pg_sys::RegisterSnapshot(pg_sys::GetCatalogSnapshot(pg_sys::Oid::INVALID));
            (*copy).curcid = command;
            Self::Taken(Registered(copy))
        }
    }

    /// Null for those that have no structure of their own.
    #[inline]
    pub(super) fn raw(&self) -> pg_sys::Snapshot {
        match self {
            // SAFETY: there is one.
            Self::Active if ActiveSnapshotSet() => unsafe { GetActiveSnapshot() },
            Self::Active => pgrx::error!("pg_rights cannot check rights outside a statement"),
            Self::Taken(registered) => registered.0,
            Self::Any => &raw mut pg_sys::SnapshotAnyData,
            Self::Catalog | Self::AfterWriters | Self::NotDead => std::ptr::null_mut(),
        }
    }

    #[inline]
    pub fn fingerprint(&self) -> Option<Fingerprint> {
        // SAFETY: `raw` is null or a live snapshot.
        let it = unsafe { self.raw().as_ref() }?;
        Some(Fingerprint {
            bounds: (it.xmin, it.xmax),
            running: (it.xcnt, it.subxcnt),
            command: it.curcid,
        })
    }

    /// The first transaction that it sees nothing of, and those before that one which it takes for
    /// running. This transaction is among them. Only for the statement's snapshot, or a taken one.
    pub fn transactions(&self) -> (i64, Vec<i64>) {
        // SAFETY: `raw` is null or a live snapshot.
        let Some(it) = (unsafe { self.raw().as_ref() }) else { return (0, Vec::new()) };
        // A standby does not tell transactions from subtransactions, and lists all as the latter.
        let (first, count) = if it.takenDuringRecovery {
            (it.subxip, it.subxcnt as usize)
        } else {
            (it.xip, it.xcnt as usize)
        };
        // SAFETY: the array has that many ids. The two functions only read counters.
        let (running, own, next) = unsafe {
            (
                if count == 0 { &[] } else { std::slice::from_raw_parts(first, count) },
                pg_sys::GetTopTransactionIdIfAny(),
                pg_sys::ReadNextFullTransactionId().value as i64,
            )
        };
        // A snapshot's ids lack the epoch, but none is as much as half an epoch away.
        let full = |id: &pg_sys::TransactionId| {
            next + i64::from(id.into_inner().wrapping_sub(next as u32) as i32)
        };
        let own = (own != pg_sys::InvalidTransactionId).then_some(&own);
        (full(&it.xmax), running.iter().chain(own).map(full).collect())
    }

    /// Whether a transaction that has committed, or is this one, did so too late for it to see.
    pub(super) fn misses(&self, transaction: pg_sys::TransactionId) -> bool {
        // SAFETY: the callers have the statement's snapshot or a taken one, and the id is a normal one.
        transaction.into_inner() >= pg_sys::FirstNormalTransactionId.into_inner()
            && unsafe {
                pg_sys::XidInMVCCSnapshot(transaction, self.raw())
                    && !pg_sys::TransactionIdIsCurrentTransactionId(transaction)
            }
    }
}

/// Whether the transaction keeps one snapshot for all of its statements.
pub fn is_kept() -> bool {
    // SAFETY: a backend has one thread.
    unsafe { pg_sys::XactIsoLevel >= pg_sys::XACT_REPEATABLE_READ as i32 }
}

pub fn is_statement_running() -> bool {
    ActiveSnapshotSet()
}

/// Whether the transaction has taken any snapshot yet.
pub fn has_any() -> bool {
    // SAFETY: a backend has one thread.
    unsafe { pg_sys::FirstSnapshotSet }
}

/// The id of this transaction, with its epoch. It gets one if it has none.
pub fn own_transaction() -> i64 {
    // SAFETY: allowed wherever a write is.
    unsafe { pg_sys::GetTopFullTransactionId().value as i64 }
}
