//! PostgreSQL's timestamps, and the time that a check happens at.

use super::ffi;
use crate::model::Time;

/// A [`Time`] counts microseconds from 1970, and a `timestamptz` from 2000.
const MICROSECONDS_TO_2000: i64 = 946_684_800_000_000;

pub fn time_from(timestamp: i64) -> Time {
    Time(timestamp.saturating_add(MICROSECONDS_TO_2000))
}

pub fn timestamp_from(time: Time) -> i64 {
    time.0.saturating_sub(MICROSECONDS_TO_2000)
}

/// When the statement began. In a procedure that has committed since, when its present transaction
/// began.
#[inline]
pub fn statement_time() -> Time {
    let statement = ffi::GetCurrentStatementStartTimestamp();
    time_from(statement.max(ffi::GetCurrentTransactionStartTimestamp()))
}
