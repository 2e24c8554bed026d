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
    Settled,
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

/// Equal for two snapshots of one backend only if they see the same, so long as that backend has
/// not ended a transaction that wrote, nor rolled back, in between. Below a given `xmax`, the set
/// of running transactions can only shrink, so its size names it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Fingerprint {
    bounds: (pg_sys::TransactionId, pg_sys::TransactionId),
    running: (u32, i32),
    /// The first command of this transaction that it does not see.
    pub command: u32,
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

    /// Null for those that are not plain snapshots.
    #[inline]
    pub(super) fn raw(&self) -> pg_sys::Snapshot {
        match self {
            // SAFETY: there is one.
            Self::Active if ActiveSnapshotSet() => unsafe { GetActiveSnapshot() },
            Self::Active => pgrx::error!("pg_rights cannot check rights outside a statement"),
            Self::Taken(registered) => registered.0,
            Self::Catalog | Self::Settled => std::ptr::null_mut(),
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
}

/// Whether the transaction keeps one snapshot for all of its statements.
pub(super) fn is_kept() -> bool {
    // SAFETY: a backend has one thread.
    unsafe { pg_sys::XactIsoLevel >= pg_sys::XACT_REPEATABLE_READ as i32 }
}

pub fn is_statement_running() -> bool {
    ActiveSnapshotSet()
}
