//! Locking rows, and writing those of the extension's own tables, without SQL.

use pgrx::pg_sys::{self, Datum, ItemPointerData, Oid, TM_Result};
use pgrx::{IntoDatum, PgSqlErrorCode, PgTryBuilder};

use super::memory::Scratch;
use super::report::raise;
use super::scan::{Relation, Tuple};
use super::{compat, snapshot};
use crate::model::{Code, Error};

/// A value to write. A row's fields are in the order, and of the types, of its table's columns.
#[derive(Clone, Copy)]
pub enum Field<'a> {
    /// For text and json.
    Text(Option<&'a str>),
    /// For integers and timestamps.
    Number(Option<i64>),
    Flag(bool),
}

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
        let (mut place, mut failure) = (tuple.place(), pg_sys::TM_FailureData::default());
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
                    lock(self.0, &mut place, any, slot, command, mode, wait, follow, &mut failure)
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

    fn form(&self, fields: &[Field<'_>]) -> pg_sys::HeapTuple {
        let datum = |field: &Field<'_>| match *field {
            Field::Text(text) => text.into_datum(),
            Field::Number(number) => number.into_datum(),
            Field::Flag(flag) => flag.into_datum(),
        };
        let (mut values, mut nulls): (Vec<Datum>, Vec<bool>) =
            fields.iter().map(datum).map(|it| (it.unwrap_or(0usize.into()), it.is_none())).unzip();
        // SAFETY: there is a value for each column.
        unsafe {
            assert_eq!(
                (*self.rd_att).natts as usize,
                fields.len(),
                "a table of pg_rights has been altered"
            );
            pg_sys::heap_form_tuple(self.rd_att, values.as_mut_ptr(), nulls.as_mut_ptr())
        }
    }

    pub fn insert(&self, fields: &[Field<'_>]) {
        let _scratch = Scratch::enter();
        let (table, tuple) = (self.0, self.form(fields));
        // SAFETY: the tuple is formed for this table, whose indexes are plain.
        let insert =
            std::panic::AssertUnwindSafe(|| unsafe { pg_sys::CatalogTupleInsert(table, tuple) });
        PgTryBuilder::new(insert)
            .catch_when(PgSqlErrorCode::ERRCODE_UNIQUE_VIOLATION, |_| raise(&lost_race()))
            .execute();
    }

    /// Replaces a row that is locked.
    pub fn update(&self, mut place: ItemPointerData, fields: &[Field<'_>]) {
        let _scratch = Scratch::enter();
        // SAFETY: as for `insert`.
        unsafe { pg_sys::CatalogTupleUpdate(self.0, &mut place, self.form(fields)) }
    }

    /// Deletes a row that is locked.
    pub fn delete(&self, mut place: ItemPointerData) {
        // SAFETY: the place is that of a row of this table.
        unsafe { pg_sys::CatalogTupleDelete(self.0, &mut place) }
    }

    /// Replaces a row of a table without indexes, unless another transaction got to it.
    pub fn try_update(&self, mut place: ItemPointerData, fields: &[Field<'_>]) -> bool {
        let _scratch = Scratch::enter();
        // SAFETY: the tuple is formed for this table.
        unsafe { compat::try_update(self.0, &mut place, self.form(fields)) }
    }

    /// Deletes a row, unless another transaction got to it.
    pub fn try_delete(&self, mut place: ItemPointerData) {
        let (mut failure, none) = (pg_sys::TM_FailureData::default(), std::ptr::null_mut());
        // SAFETY: the place is that of a row of this table.
        unsafe {
            pg_sys::heap_delete(
                self.0,
                &mut place,
                pg_sys::GetCurrentCommandId(true),
                none,
                false,
                &mut failure,
                false,
            )
        };
    }
}
