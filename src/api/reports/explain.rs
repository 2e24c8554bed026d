//! `rights.explain`: why a user holds a right on a target, or nearly does.

use pgrx::prelude::{TableIterator, name};
use pgrx::{pg_extern, pg_sys};

use super::caller::{administered_target, caller};
use super::row_arg::RowArg;
use crate::api::check::target_arg::context_for;
use crate::api::required;
use crate::engine::reports::{self, Reason};
use crate::engine::{self, Facts, Target};
use crate::model::Result;
use crate::pg::arguments::ArgumentCheck;
use crate::pg::call::Call;
use crate::pg::report::or_raise;
use crate::store::context::CheckContext;
use crate::store::identity::{Identity, UsernameArg};

/// The columns `granted`, `source`, `who`, `entry_id` and `reason`.
type ResultRow = (bool, String, String, Option<i64>, String);

fn result_row(reason: Reason) -> ResultRow {
    (!reason.missed, reason.source, reason.who, reason.entry, reason.text)
}

/// The user that a call is about, and whether that counts as the caller.
fn subject(context: &CheckContext, username: UsernameArg<'_>) -> Result<(Identity, bool)> {
    let identity = context.identity();
    let UsernameArg::Given(name) = username else { return Ok((identity.clone(), true)) };
    // A gateway that has not named a user could name this one, and ask as them.
    let could_become_user = identity.gateway && identity.user().is_none();
    Ok((identity.for_user(&context.reader, name)?, identity.is_named(name) || could_become_user))
}

/// Users may ask about themselves on any target. To ask about another user, the caller must be
/// allowed to change the target's ACL.
fn explain(
    username: UsernameArg<'_>,
    right: Option<&str>,
    target_text: Option<&str>,
) -> Result<Vec<ResultRow>> {
    let context = CheckContext::about(target_text)?;
    let reader = &context.reader;
    let catalog = reader.catalog();
    let right = catalog.known(required(right, "right_name")?)?;
    let reference = reader.registry.reference(required(target_text, "target")?)?;
    let (user, is_about_caller) = subject(&context, username)?;
    let target = match Target::find(reader, &reference) {
        Some(target) if is_about_caller => target,
        // An error would tell the user that the row does not exist.
        None if is_about_caller
            && reference.kind.is_row()
            && !caller(&context).is_administrator() =>
        {
            return Ok(Vec::new());
        }
        _ => administered_target(&context, target_text)?,
    };
    let may_see_acl = caller(&context).may_administer(&target).is_ok();
    let reasons = reports::explain(reader, &user.principals, right, &target, may_see_acl);
    Ok(reasons.into_iter().map(result_row).collect())
}

/// As [`explain`], for the arguments `[username,] right_name, row`.
fn explain_row(call: &Call) -> Result<Vec<ResultRow>> {
    let context = context_for(call)?;
    let catalog = context.reader.catalog();
    let right = catalog.known(required(call.text(call.count() - 2)?, "right_name")?)?;
    let username =
        if call.count() > 2 { UsernameArg::Given(call.text(0)?) } else { UsernameArg::Omitted };
    let (user, is_about_caller) = subject(&context, username)?;
    let row = RowArg::read(call, &context)?;
    let administered = row.check_administered(&context);
    let may_see_acl = administered.is_ok();
    if !is_about_caller {
        administered?;
    }
    let mut reasons =
        reports::explain(&context.reader, &user.principals, right, &row.target, may_see_acl);
    // A made-up row can have the key of a hidden one, and its near misses would tell of that row. A
    // hidden row has none either, or they would tell that it is stored.
    let is_visible =
        row.is_stored && engine::holds(&context.reader, &user.principals, "read", &row.target);
    reasons.retain(|reason| !reason.missed || may_see_acl || is_visible);
    Ok(reasons.into_iter().map(result_row).collect())
}

#[pg_extern(sql = false)]
fn explain_own(
    _text: ArgumentCheck,
    right: Option<&str>,
    target: Option<&str>,
) -> TableIterator<
    'static,
    (
        name!(granted, bool),
        name!(source, String),
        name!(who, String),
        name!(entry_id, Option<i64>),
        name!(reason, String),
    ),
> {
    TableIterator::new(or_raise(|| explain(UsernameArg::Omitted, right, target)))
}

#[pg_extern(sql = false)]
fn explain_for(
    _text: ArgumentCheck,
    username: Option<&str>,
    right: Option<&str>,
    target: Option<&str>,
) -> TableIterator<
    'static,
    (
        name!(granted, bool),
        name!(source, String),
        name!(who, String),
        name!(entry_id, Option<i64>),
        name!(reason, String),
    ),
> {
    TableIterator::new(or_raise(|| explain(UsernameArg::Given(username), right, target)))
}

#[pg_extern(sql = false)]
fn explain_on_row(
    fcinfo: pg_sys::FunctionCallInfo,
) -> TableIterator<
    'static,
    (
        name!(granted, bool),
        name!(source, String),
        name!(who, String),
        name!(entry_id, Option<i64>),
        name!(reason, String),
    ),
> {
    TableIterator::new(or_raise(|| explain_row(&Call::from(fcinfo))))
}
