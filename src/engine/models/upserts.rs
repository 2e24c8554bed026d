//! `INSERT … ON CONFLICT DO UPDATE`, in all models. A row that is inserted and a row that is updated are
//! judged by [`writes`](super::writes). These rules are for what comes before it is known which it is.

use crate::engine::authorize::{Actor, denied_because};
use crate::engine::{Principals, Target};
use crate::model::{Code, Error, Ref, Result, Row, Table};

/// Whether an upsert may go on although its proposed row has got `refusal`. `met` is the row that it
/// conflicts with, and `entering` is the collection that new rows go into.
///
/// A row that the user cannot read gives the same error as none. One that they can read takes `write`
/// whatever the WHERE clause says, since PostgreSQL locks it first.
pub fn may_meet(
    actor: Actor<'_>,
    met: Option<Row>,
    entering: Option<&Ref>,
    refusal: &Error,
) -> Result<()> {
    let met = met.map(Target::from).filter(|met| actor.holds("read", met));
    // The proposed row has got the collection's owner and pool, which `excluded` would show.
    let may_know_collection =
        || entering.is_none_or(|it| actor.needs_on("create_in_collection", it).is_ok());
    match met {
        Some(met) if may_know_collection() => actor.needs("write", &met),
        _ => Err(refusal.clone()),
    }
}

/// The refusal of the row that was met. It names no key, and reads the same whether or not the row is hidden.
pub fn cannot_update(user: &Principals, table: &Table) -> Error {
    let message =
        format!("permission denied for the row of \"{}\" that the upsert meets", table.name);
    Error::new(Code::Denied, message)
        .detail(format!("{} lacks the right \"read\" or \"write\" on it.", user.subject()))
        .hint("Insert other values, skip such rows with DO NOTHING, or ask for those rights.")
}

/// The refusal of a new row that RETURNING would show, and that its writer cannot read.
pub fn cannot_return(user: &Principals, row: &Row) -> Error {
    let why = format!("{} could not read the new row, which RETURNING shows.", user.subject());
    denied_because(&row.reference(), why)
        .hint("Leave out RETURNING, or ask for the right \"read\" on such rows.")
}

/// The refusal of a new row whose key is NULL.
pub fn lacks_key(table: &Table) -> Error {
    Error::new(Code::Denied, format!("permission denied for a new row of \"{}\"", table.name))
        .detail("Nobody holds a right on a row whose key is NULL.")
        .hint("Give the row a key.")
}
