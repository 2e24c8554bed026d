//! Locking rows without SQL.

use pgrx::pg_sys::{self, Oid, TM_Result};

pub use super::backend::{lock as lock_object, try_lock as try_lock_object};
use super::scan::{Relation, Tuple};
use super::snapshot;
use crate::model::{Code, Error};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Lock {
    /// Against deletion, and a change of a key that has a unique index.
    Exists,
    /// Against any change.
    Unchanged,
    /// Also against others who would change it, or lock it so.
    Change,
    /// Against every other lock.
    Delete,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Locked {
    Yes,
    /// Another transaction replaced the row first.
    Changed,
    Gone,
}

/// The error for the loser of a race.
pub fn lost_race() -> Error {
    Error::new(Code::Retry, "could not serialize access due to a concurrent change of rights")
        .hint("The transaction might succeed if retried.")
}

impl Relation {
    pub fn write(table: Oid) -> Self {
        Self::open(table, pg_sys::RowExclusiveLock)
    }

    /// Locks the row that a scan is at until the transaction ends, waiting if it must.
    pub fn lock(&self, tuple: &Tuple, lock: Lock) -> Locked {
        let mode = match lock {
            Lock::Exists => pg_sys::LockTupleMode::LockTupleKeyShare,
            Lock::Unchanged => pg_sys::LockTupleMode::LockTupleShare,
            Lock::Change => pg_sys::LockTupleMode::LockTupleNoKeyExclusive,
            Lock::Delete => pg_sys::LockTupleMode::LockTupleExclusive,
        };
        let (mut position, mut failure) = (tuple.tid(), pg_sys::TM_FailureData::default());
        let (wait, follow) = (
            pg_sys::LockWaitPolicy::LockWaitBlock,
            pg_sys::TUPLE_LOCK_FLAG_LOCK_UPDATE_IN_PROGRESS as u8,
        );
        // SAFETY: the row is one of this table's, and the slot is made for it and dropped here.
        let result = unsafe {
            let slot = pg_sys::table_slot_create(self.0, std::ptr::null_mut());
            let (command, any) =
                (pg_sys::GetCurrentCommandId(false), &raw mut pg_sys::SnapshotAnyData);
            let result = (*self.rd_tableam).tuple_lock.map(|lock| {
                pg_sys::ffi::pg_guard_ffi_boundary(|| {
                    lock(
                        self.0,
                        &mut position,
                        any,
                        slot,
                        command,
                        mode,
                        wait,
                        follow,
                        &mut failure,
                    )
                })
            });
            pg_sys::ExecDropSingleTupleTableSlot(slot);
            result
        };
        match result {
            Some(TM_Result::TM_Ok | TM_Result::TM_SelfModified) => Locked::Yes,
            Some(TM_Result::TM_Deleted) => Locked::Gone,
            _ => Locked::Changed,
        }
    }

    /// Whether the transaction keeps one snapshot, and the row is newer than that.
    pub fn is_too_new(&self, tuple: &Tuple) -> bool {
        // SAFETY: at these levels it returns the snapshot that the transaction already has.
        snapshot::is_kept() && unsafe { !tuple.is_seen_by(self, pg_sys::GetTransactionSnapshot()) }
    }
}
