//! The filtered sequential scan: the custom scan reads the whole table itself, and checks each row.
//!
//! A sequential scan as a child would split each tuple into its columns and call `rights._check`
//! through the expression interpreter. This reads the bound values where they lie in the page, and has
//! the filter judge a batch of rows at once. A row that the filter leaves undecided is searched for
//! when the scan comes to it. Only a row that passes gets to the query's other conditions, as
//! row-level security demands.

use super::row_check::RowCheck;
use crate::pg::executor::{TableScan, Unguarded};

/// Reads on to the next row that passes the check. False at the end of the table.
///
/// The user may change between any two rows, unless the scan `is_parallel`: a parallel query runs to its
/// end at once, and can change no setting.
#[inline(always)]
pub fn fetch<'q>(
    table_scan: &mut TableScan<'q>,
    check: &mut RowCheck<'q>,
    is_parallel: bool,
    unguarded: &mut Unguarded,
) -> bool {
    let verdicts_hold = is_parallel || !check.is_outdated();
    verdicts_hold && table_scan.next_allowed(unguarded) || judge_on(table_scan, check, unguarded)
}

#[inline(never)]
fn judge_on<'q>(
    table_scan: &mut TableScan<'q>,
    check: &mut RowCheck<'q>,
    unguarded: &mut Unguarded,
) -> bool {
    if check.is_outdated() {
        table_scan.forget_verdicts();
        unguarded.guarded(|| check.renew());
    }
    table_scan.next_passing(unguarded, check)
}
