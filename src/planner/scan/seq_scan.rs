//! The filtered sequential scan: the custom scan reads the whole table itself, and checks each row.
//!
//! A sequential scan as a child would split each tuple into its columns and call `rights._check`
//! through the expression interpreter. This reads the bound values where they lie in the tuple, and
//! asks the checker directly. Only a row that passes gets to the query's other conditions, as
//! row-level security demands.

use super::row_check::RowCheck;
use crate::pg::executor::{TableScan, Unguarded};

/// Reads on to the next row that passes the check. False at the end of the table.
#[inline(always)]
pub fn fetch<'q>(
    table_scan: &mut TableScan<'q>,
    check: &mut RowCheck<'q>,
    unguarded: &mut Unguarded,
) -> bool {
    unguarded.guarded(|| check.renew_if_outdated());
    table_scan.next_passing(
        unguarded,
        #[inline(always)]
        |row| check.passes(row),
    )
}
