//! The unchecked scan: a child whose index finds only rows that pass. See
//! [`crate::planner::unchecked_path`].
//!
//! That holds for the user for whom it was started. A statement that is read in batches may be read on
//! by another, and from then on its rows are checked here.

use super::row_check::RowCheck;
use crate::pg::executor::{ChildPlans, ResultSlot, RowJudge};
use crate::store::identity::Identity;

/// The child's next row that passes, once the check context has changed. `first_user` started the scan.
pub fn next_checked<'q>(
    children: &mut ChildPlans<'q>,
    check: &mut RowCheck<'q>,
    first_user: &Identity,
) -> ResultSlot<'q> {
    if check.is_outdated() {
        check.renew();
    }
    let is_first_user = check.checker.as_ref().is_some_and(|checker| {
        let user = &checker.context.without_memberships;
        (user.principals.user(), &user.groups, user.superuser)
            == (first_user.principals.user(), &first_user.groups, first_user.superuser)
    });
    loop {
        let slot = children.next_guarded();
        // An index-only scan has no row to check.
        if slot.is_end()
            || children.with_table_row(|row| check.passes(row)).unwrap_or(is_first_user)
        {
            return slot;
        }
    }
}
