//! Taking ids from the extension's sequences without a trace in the session.
//!
//! `nextval` would make the sequence the one that `lastval()` reports, and applications call that
//! for the id of the row that they have just inserted. `setval` does not, so this reads the sequence
//! and sets it, under a lock that lasts just that long.

use pgrx::direct_function_call;
use pgrx::pg_sys::{self, Oid};

use super::backend;
use super::scan::Relation;
use super::snapshot::Snapshot;
use crate::flow::STOP;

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

pub fn take_next(sequence: Oid) -> i64 {
    let mode = pg_sys::ExclusiveLock as _;
    // Any wait for ALTER SEQUENCE comes before the short lock.
    let _open = Relation::write(sequence);
    // SAFETY: any numbers make a lock tag. After an error, the abort releases the lock.
    unsafe { pg_sys::LockDatabaseObject(sequence, Oid::INVALID, 0, mode) };
    let next = peek_next(sequence);
    backend::as_user(pg_sys::BOOTSTRAP_SUPERUSERID.into(), 0, || {
        // SAFETY: `setval` takes a regclass and a bigint, and returns a bigint.
        unsafe {
            direct_function_call::<i64>(
                pg_sys::setval_oid,
                &[Some(sequence.into()), Some(next.into())],
            )
        }
    });
    // SAFETY: it is the lock from above.
    unsafe { pg_sys::UnlockDatabaseObject(sequence, Oid::INVALID, 0, mode) };
    next
}
