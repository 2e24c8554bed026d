//! Locking rows and objects without SQL. Every lock but a [`BriefLock`] lasts until the transaction ends.
//!
//! A *row lock* is what `SELECT … FOR SHARE` and its relatives take. It is written into the row, so
//! a transaction can hold any number of them. The caller finds the row with a scan and locks it
//! with [`Relation::lock`], which waits for any transaction that holds a conflicting lock.
//!
//! That transaction may have replaced or deleted the row. SQL at READ COMMITTED would then lock the
//! new version and test its conditions again. [`Relation::lock`] only reports what happened, as a
//! [`Locked`], and the caller either scans again or gives up with
//! [`lost_race`](super::report::lost_race). The lock also ignores the isolation level: it succeeds
//! on a row that the transaction's snapshot cannot see. [`Relation::is_too_new`] tests for that.
//!
//! An *object lock* is for something that has no row to lock, such as a name or a whole tree. It
//! lives in PostgreSQL's shared lock table, whose size is limited. Its tag has the OID of one of
//! the extension's tables, so no advisory lock of an application can conflict with it.

use pgrx::pg_sys::{self, LockTupleMode, Oid, TM_Result};

use super::ffi::{self, global};
use super::relation::Relation;
use super::snapshot;
use super::tuple::Tuple;

/// What a lock is taken for, from the weakest to the strongest.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Lock {
    /// `FOR KEY SHARE`. Nobody may delete the row, or change a key that has a unique index.
    Exists,
    /// `FOR SHARE`. Nobody may change the row.
    Unchanged,
    /// `FOR NO KEY UPDATE`. The holder will change the row, and others can only take
    /// [`Lock::Exists`].
    Change,
    /// As `Change`, for a row only. It gives [`Locked::Changed`] rather than wait.
    ChangeIfFree,
    /// `FOR UPDATE`. The holder will delete the row, and others can take no lock.
    Delete,
}

impl Lock {
    fn row_mode(self) -> LockTupleMode::Type {
        match self {
            Self::Exists => LockTupleMode::LockTupleKeyShare,
            Self::Unchanged => LockTupleMode::LockTupleShare,
            Self::Change | Self::ChangeIfFree => LockTupleMode::LockTupleNoKeyExclusive,
            Self::Delete => LockTupleMode::LockTupleExclusive,
        }
    }

    /// These four modes conflict with each other just as the four row modes do.
    fn object_mode(self) -> pg_sys::LOCKMODE {
        let mode = match self {
            Self::Exists => pg_sys::AccessShareLock,
            Self::Unchanged => pg_sys::ShareLock,
            Self::Change | Self::ChangeIfFree => pg_sys::ExclusiveLock,
            Self::Delete => pg_sys::AccessExclusiveLock,
        };
        mode as _
    }
}

/// The outcome of locking a row.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Locked {
    /// This transaction has the lock, or has itself replaced or deleted the row.
    Yes,
    /// Another transaction replaced the row first.
    Changed,
    /// Another transaction deleted the row first.
    Gone,
}

impl Relation {
    /// Locks the row that a scan is at, waiting if it must.
    ///
    /// # Requirements
    /// `tuple` comes from a scan of this table.
    pub fn lock(&self, tuple: &Tuple, lock: Lock) -> Locked {
        let Some(tuple_lock) = self.access_method().tuple_lock else { return Locked::Changed };
        let (mut tid, mut failure) = (tuple.tid(), pg_sys::TM_FailureData::default());
        let mode = lock.row_mode();
        let wait = match lock {
            Lock::ChangeIfFree => pg_sys::LockWaitPolicy::LockWaitSkip,
            _ => pg_sys::LockWaitPolicy::LockWaitBlock,
        };
        // `Lock::Exists` does not wait for an update that leaves the key alone. This flag puts the
        // lock on that update's new version too.
        let flags = pg_sys::TUPLE_LOCK_FLAG_LOCK_UPDATE_IN_PROGRESS as u8;
        let (command, any) = (ffi::GetCurrentCommandId(false), &raw mut pg_sys::SnapshotAnyData);

        // SAFETY: the table is open. With no list to join, the slot is this function's to drop.
        let slot = unsafe { pg_sys::table_slot_create(self.0, std::ptr::null_mut()) };
        // SAFETY: `tid` is the address of a row of this table, and `slot` was made for this table.
        // The closure owns nothing that needs dropping, so an error may jump out of it to the
        // guard.
        let result = unsafe {
            pg_sys::ffi::pg_guard_ffi_boundary(|| {
                tuple_lock(self.0, &mut tid, any, slot, command, mode, wait, flags, &mut failure)
            })
        };
        // SAFETY: `slot` was made above, and is not used again.
        unsafe { pg_sys::ExecDropSingleTupleTableSlot(slot) };

        match result {
            TM_Result::TM_Ok | TM_Result::TM_SelfModified => Locked::Yes,
            TM_Result::TM_Deleted => Locked::Gone,
            _ => Locked::Changed,
        }
    }

    /// Whether [`Lock::Exists`] keeps that column from changing. It does if the column is in a unique
    /// index, alone or with others, that has no condition and no expression.
    pub fn is_key_column(&self, column: i16) -> bool {
        let member = i32::from(column) - pg_sys::FirstLowInvalidHeapAttributeNumber;
        let kind = pg_sys::IndexAttrBitmapKind::INDEX_ATTR_BITMAP_KEY;
        // SAFETY: the table is open. The set is a copy for the caller to free, or null if it is empty.
        unsafe {
            let columns = pg_sys::RelationGetIndexAttrBitmap(self.0, kind);
            let is_member = pg_sys::bms_is_member(member, columns);
            pg_sys::bms_free(columns);
            is_member
        }
    }

    /// Whether the transaction keeps one snapshot, and that snapshot does not see this version of
    /// the row.
    ///
    /// # Requirements
    /// `tuple` comes from a scan of this table.
    pub fn is_too_new(&self, tuple: &Tuple) -> bool {
        // SAFETY: where the transaction keeps one snapshot, `GetTransactionSnapshot` returns it,
        // and it lasts until the transaction ends. The caller guarantees that `tuple` is from this
        // table.
        snapshot::is_kept() && !unsafe { tuple.is_visible(self, pg_sys::GetTransactionSnapshot()) }
    }
}

/// Takes an object lock, waiting if it must. `table` is one of the extension's tables, and `number`
/// tells its locks apart.
pub fn lock_object(table: Oid, number: u32, lock: Lock) {
    ffi::LockDatabaseObject(table, number.into(), 0, lock.object_mode());
}

/// An object lock that ends when this is dropped, so that a transaction can take any number in turn.
///
/// # Requirements
/// It is dropped before the SQL function that took it returns, since it belongs to the resource owner
/// that was current then.
pub struct BriefLock {
    table: Oid,
    number: u32,
    lock: Lock,
}

impl BriefLock {
    /// As [`lock_object`].
    pub fn take(table: Oid, number: u32, lock: Lock) -> Self {
        lock_object(table, number, lock);
        Self { table, number, lock }
    }
}

impl Drop for BriefLock {
    fn drop(&mut self) {
        if !std::thread::panicking() {
            ffi::UnlockDatabaseObject(self.table, self.number.into(), 0, self.lock.object_mode());
        }
    }
}

/// As [`lock_object`] with [`Lock::Change`], but it never waits. Returns whether it has the lock.
pub fn try_lock_object(table: Oid, number: u32) -> bool {
    // The tag that `LockDatabaseObject` makes.
    let tag = pg_sys::LOCKTAG {
        locktag_field1: global!(MyDatabaseId).to_u32(),
        locktag_field2: table.to_u32(),
        locktag_field3: number,
        locktag_field4: 0,
        locktag_type: pg_sys::LockTagType::LOCKTAG_OBJECT as u8,
        locktag_lockmethodid: pg_sys::DEFAULT_LOCKMETHOD as u8,
    };
    let (mode, session_lock, dont_wait) = (Lock::Change.object_mode(), false, true);
    // SAFETY: every field of `tag` is set, and `LockAcquire` copies it.
    let outcome = unsafe { pg_sys::LockAcquire(&tag, mode, session_lock, dont_wait) };
    outcome != pg_sys::LockAcquireResult::LOCKACQUIRE_NOT_AVAIL
}
