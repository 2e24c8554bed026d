//! Taking ids from the extension's sequences without changing what `lastval()` reports.
//!
//! Applications call `lastval()` for the id of the row that they have just inserted, and `nextval`
//! on one of our sequences would replace that id. `setval` does not. So this reads the sequence and
//! sets it, under a lock that is held only for those two steps.

use pgrx::direct_function_call;
use pgrx::pg_sys::{self, Oid};

use super::relation::Relation;
use super::snapshot::Snapshot;
use super::{ffi, roles};
use crate::flow::STOP;

// The columns of a sequence's one row.
const LAST_VALUE: i16 = 1;
const IS_CALLED: i16 = 3;

/// The id that [`take_next`] would give now.
pub fn peek_next(sequence: Oid) -> i64 {
    let mut next = 1;
    let _ = Relation::write(sequence).scan(None, &Snapshot::Any, &[], &mut |row| {
        let last = row.number(LAST_VALUE).unwrap_or(0);
        next = last.saturating_add(row.flag(IS_CALLED).into());
        STOP
    });
    next
}

/// Takes the next id. The current user needs no privilege on the sequence.
pub fn take_next(sequence: Oid) -> i64 {
    // Opening may wait for an ALTER SEQUENCE, so do it before taking the lock that others wait for.
    let _open = Relation::write(sequence);
    let mode = pg_sys::ExclusiveLock as _;
    // After an error, the abort releases this lock.
    ffi::LockDatabaseObject(sequence, Oid::INVALID, 0, mode);
    let next = peek_next(sequence);
    roles::as_user(roles::BOOTSTRAP_SUPERUSER, 0, || {
        let arguments = [Some(sequence.into()), Some(next.into())];
        // SAFETY: `setval_oid` takes a regclass and a bigint, and returns a bigint.
        unsafe { direct_function_call::<i64>(pg_sys::setval_oid, &arguments) }
    });
    ffi::UnlockDatabaseObject(sequence, Oid::INVALID, 0, mode);
    next
}
