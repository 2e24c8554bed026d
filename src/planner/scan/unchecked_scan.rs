//! The unchecked scan: a child whose index finds only rows that pass. See
//! [`crate::planner::unchecked_path`].
//!
//! That holds for the user for whom it was started. A statement that is read in batches may be read on
//! by another, and from then on its rows are checked here.

use super::row_check::RowCheck;
use crate::pg::executor::{ChildPlans, ResultSlot, RowJudge};

/// The child's next row that passes, once the check context has changed.
#[cold]
pub fn next_checked<'q>(children: &mut ChildPlans<'q>, check: &mut RowCheck<'q>) -> ResultSlot<'q> {
    if check.is_outdated() {
        check.renew();
    }
    loop {
        let slot = children.next_guarded();
        if slot.is_end() || children.with_fetched_row(|row| check.passes(row)) == Some(true) {
            return slot;
        }
    }
}
