//! `rights.explain`: why a user holds a right on a target, or nearly does.

use pgrx::pg_extern;
use pgrx::prelude::{TableIterator, name};

use super::caller::{administered_target, caller};
use crate::api::required;
use crate::engine::{Facts, Target, reports};
use crate::model::Result;
use crate::pg::arguments::ArgumentCheck;
use crate::pg::report::or_raise;
use crate::store::context::CheckContext;
use crate::store::identity::UsernameArg;

/// The columns `granted`, `source`, `who`, `entry_id` and `reason`.
type ResultRow = (bool, String, String, Option<i64>, String);

/// Users may ask about themselves on any target. To ask about another user, the caller must be
/// allowed to change the target's ACL.
fn explain(
    username: UsernameArg<'_>,
    right: Option<&str>,
    target_text: Option<&str>,
) -> Result<Vec<ResultRow>> {
    let context = CheckContext::now()?;
    let (reader, identity) = (&context.reader, &context.identity);
    let catalog = reader.catalog();
    let right = catalog.known(required(right, "right_name")?)?;
    let reference = reader.registry.reference(required(target_text, "target")?)?;
    let (user, is_about_caller) = match username {
        UsernameArg::Omitted => (identity.clone(), true),
        UsernameArg::Given(name) => {
            // A gateway that has not named a user could name this one, and ask as them.
            let could_become_user = identity.gateway && identity.user().is_none();
            (identity.for_user(reader, name)?, identity.is_named(name) || could_become_user)
        }
    };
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
    Ok(reasons.into_iter().map(|it| (!it.missed, it.source, it.who, it.entry, it.text)).collect())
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
