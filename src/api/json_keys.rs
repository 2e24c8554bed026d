//! `rights._ids`, the expression of the indexes that find what names a pool, tag or objecttype.

use pgrx::{pg_extern, pg_sys};

use crate::model::json;
use crate::pg::call::Call;
use crate::pg::input;
use crate::pg::report::or_raise;

/// `_ids(json)`: the strings and numbers in a JSON value that can be keys. It reads no table, so it
/// works whichever version of the schema is installed.
#[pg_extern(sql = false)]
fn ids(fcinfo: pg_sys::FunctionCallInfo) -> Vec<String> {
    or_raise(|| {
        let call = Call::from(fcinfo);
        let Some(text) = call.text(0)? else { return Ok(Vec::new()) };
        Ok(json::keys_in(&input::parse_json(text, "JSON value", input::LARGE_TREE)?))
    })
}
