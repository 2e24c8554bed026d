//! The check on the existing row that `INSERT … ON CONFLICT DO UPDATE` meets.
//!
//! At READ COMMITTED that row can be newer than the statement's snapshot, but the policies judge it
//! by the rights in that snapshot. The row may reuse the key of a deleted row, parent or pool whose
//! entries the snapshot still shows, and those entries would then give access to it.

use pgrx::{pg_extern, pg_sys};

use super::column_args;
use crate::engine::{self, Target};
use crate::pg::call::Call;
use crate::pg::report::{self, or_raise};
use crate::store::Reader;
use crate::store::context::CheckContext;
use crate::store::identity::Identity;

/// `_check_conflict(table, bound columns…)`. Raises a serialization failure if the user holds `read`
/// or `write` on the row in the statement's snapshot, but not in the latest state. Otherwise true.
#[pg_extern(sql = false)]
fn check_conflict(fcinfo: pg_sys::FunctionCallInfo) -> bool {
    const FIRST_COLUMN: usize = 1;
    let call = Call::from(fcinfo);
    or_raise(|| {
        let (Some(table), Some(latest)) = (call.id(0), Reader::ahead_of_statement()?) else {
            return Ok(true);
        };
        let context = CheckContext::now()?;
        let binding = &context.reader.registry.protected(table)?.binding;
        column_args::check_types(&call, FIRST_COLUMN, binding)?;
        let values = column_args::values(&call, FIRST_COLUMN, binding);
        let Some(row) = binding.row(&values).map(Target::from) else { return Ok(true) };
        let latest_identity = Identity::resolve(&latest)?;
        let is_lost = |right| {
            engine::holds(&context.reader, &context.identity.principals, right, &row)
                && !engine::holds(&latest, &latest_identity.principals, right, &row)
        };
        if is_lost("read") || is_lost("write") { Err(report::lost_race()) } else { Ok(true) }
    })
}
