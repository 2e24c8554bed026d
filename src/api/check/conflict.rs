//! The check on the existing row that `INSERT … ON CONFLICT DO UPDATE` meets.
//!
//! That row can be newer than the statement's snapshot: see [`newer_rows`].

use pgrx::{pg_extern, pg_sys};

use super::column_args;
use crate::api::triggers::newer_rows;
use crate::pg::call::Call;
use crate::pg::report::or_raise;
use crate::store::context::CheckContext;

/// `_check_conflict(table, bound columns…)`. Raises a serialization failure if the user holds `read`
/// or `write` on the row in the statement's snapshot, but not in the latest state. Otherwise true.
#[pg_extern(sql = false)]
fn check_conflict(fcinfo: pg_sys::FunctionCallInfo) -> bool {
    const FIRST_COLUMN: usize = 1;
    let call = Call::from(fcinfo);
    or_raise(|| {
        let Some(table) = call.id(0) else { return Ok(true) };
        let context = CheckContext::now()?;
        let binding = &context.reader.registry.protected(table)?.binding;
        column_args::check_types(&call, FIRST_COLUMN, binding)?;
        let values = column_args::values(&call, FIRST_COLUMN, binding);
        if let Some(row) = binding.row(&values) {
            newer_rows::check_no_right_lost("write", &row.into())?;
        }
        Ok(true)
    })
}
