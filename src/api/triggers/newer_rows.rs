//! Guarding the rows that a statement meets though they are newer than its snapshot.
//!
//! At READ COMMITTED, an upsert can meet such a row, and an update or delete that has waited for
//! another goes on with the new version. The policies judge it by the rights and the parent rows in the
//! old snapshot. But it may name a key that has since passed to another row, parent or pool.

use super::row_write::RowWrite;
use crate::engine::{self, Target};
use crate::model::Result;
use crate::pg::trigger::{Operation, TriggerCall};
use crate::pg::{report, roles};
use crate::store::Reader;
use crate::store::context::CheckContext;
use crate::store::identity::Identity;

/// Fails with 40001 if the user holds `read` or `right` on the row in the statement's snapshot, but not
/// in the latest state.
pub fn check_no_right_lost(right: &str, row: &Target) -> Result<()> {
    let Some(latest) = Reader::ahead_of_statement()? else { return Ok(()) };
    let (context, latest_identity) = (CheckContext::now()?, Identity::resolve(&latest)?);
    let is_lost = |right| {
        engine::holds(&context.reader, &context.identity().principals, right, row)
            && !engine::holds(&latest, &latest_identity.principals, right, row)
    };
    if is_lost("read") || is_lost(right) { Err(report::lost_race()) } else { Ok(()) }
}

/// For the BEFORE trigger of a child table. Other rows have their own pool and owner, which PostgreSQL
/// reads from the new version.
pub(super) fn check_child(write: &RowWrite, trigger: &TriggerCall) -> Result<()> {
    let (Some(old), (Some(tuple), _)) = (&write.old, trigger.rows()) else { return Ok(()) };
    let applies = old.table.child.is_some()
        && write.is_enforced()
        && tuple.is_newer_than_statement()
        && roles::row_security_applies(write.bound_relation.relation);
    if !applies {
        return Ok(());
    }
    let right = if trigger.operation() == Operation::Delete { "delete" } else { "write" };
    check_no_right_lost(right, &Target::Row(old.clone()))
}
