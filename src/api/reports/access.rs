//! Who has access to a target, and which pools, collections, users and groups the caller can see.

use std::collections::BTreeSet;

use pgrx::prelude::{SetOfIterator, TableIterator, name};
use pgrx::{pg_extern, pg_sys};

use super::caller::{administered_target, caller, disclosed_target};
use super::row_arg::RowArg;
use crate::api::check::target_arg::context_for;
use crate::api::required;
use crate::engine::authorize::Disclosure;
use crate::engine::reports::Limits;
use crate::engine::{Facts, Target, answers, reports};
use crate::model::{Error, Kind, Ref, Result};
use crate::pg::arguments::ArgumentCheck;
use crate::pg::call::Call;
use crate::pg::report::or_raise;
use crate::store::context::CheckContext;

#[pg_extern(sql = false)]
fn who_can(
    _text: ArgumentCheck,
    right: Option<&str>,
    target: Option<&str>,
) -> SetOfIterator<'static, String> {
    SetOfIterator::new(or_raise(|| {
        let context = CheckContext::about(target)?;
        let (target, disclosure) = disclosed_target(&context, target)?;
        holders(&context, right, &target, disclosure)
    }))
}

/// `who_can(right_name, row)`.
#[pg_extern(sql = false)]
fn who_can_on_row(fcinfo: pg_sys::FunctionCallInfo) -> SetOfIterator<'static, String> {
    let call = Call::from(fcinfo);
    SetOfIterator::new(or_raise(|| {
        let context = context_for(&call)?;
        let row = RowArg::read(&call, &context)?;
        let disclosure = row.check_disclosed(&context)?;
        holders(&context, call.text(0)?, &row.target, disclosure)
    }))
}

fn holders(
    context: &CheckContext,
    right: Option<&str>,
    target: &Target,
    disclosure: Disclosure,
) -> Result<BTreeSet<String>> {
    let catalog = context.reader.catalog();
    let right = catalog.known(required(right, "right_name")?)?;
    let names = answers::who_can(&context.reader, right, target);
    Ok(match disclosure {
        Disclosure::Full => names,
        Disclosure::Limited => limits(context, target).who_can(names),
    })
}

fn limits<'a>(context: &'a CheckContext, target: &Target) -> Limits<'a> {
    Limits::new(&context.reader, &context.identity().principals, target)
}

#[pg_extern(sql = false)]
fn access(
    _text: ArgumentCheck,
    target: Option<&str>,
) -> TableIterator<
    'static,
    (
        name!(kind, &'static str),
        name!(right_name, String),
        name!(who, String),
        name!(grantor, Option<String>),
        name!(cause, Option<String>),
    ),
> {
    let found = or_raise(|| {
        let context = CheckContext::about(target)?;
        let (target, disclosure) = disclosed_target(&context, target)?;
        let found = reports::access(&context.reader, &target);
        Ok(match disclosure {
            Disclosure::Full => found,
            Disclosure::Limited => limits(&context, &target).access(found),
        })
    });
    TableIterator::new(found.into_iter().map(|access| {
        (
            if access.is_secondary { "secondary" } else { "primary" },
            access.right,
            access.who.to_string(),
            access.grantor.map(|it| it.to_string()),
            access.cause.map(|it| it.to_string()),
        )
    }))
}

#[pg_extern(sql = false)]
fn tree(_text: ArgumentCheck, target: Option<&str>) -> SetOfIterator<'static, String> {
    SetOfIterator::new(or_raise(|| {
        let context = CheckContext::now()?;
        let target = administered_target(&context, target)?;
        let may_see_acl = |node: &Ref| {
            Target::find(&context.reader, node)
                .is_some_and(|it| caller(&context).may_administer(&it).is_ok())
        };
        Ok(reports::tree(&context.reader, &target.reference(), &may_see_acl))
    }))
}

/// Any user may call this, since it answers by the caller's own rights.
#[pg_extern(sql = false)]
fn visible(
    _text: ArgumentCheck,
    kind: Option<&str>,
    right: Option<&str>,
) -> TableIterator<
    'static,
    (
        name!(reference, String),
        name!(label, Option<String>),
        name!(parent, Option<String>),
        name!(path, Vec<String>),
    ),
> {
    TableIterator::new(or_raise(|| {
        let context = CheckContext::now()?;
        let kind_name = required(kind, "kind")?;
        let (reader, catalog) = (&context.reader, context.reader.catalog());
        let (kind, default_right) = match Kind::built_in(kind_name.trim()) {
            Some(Kind::User) => (Kind::User, "read"),
            Some(kind @ (Kind::Pool | Kind::Collection | Kind::Group)) => (kind, "bag_read"),
            _ => {
                return Err(Error::invalid(format!("cannot list the kind \"{kind_name}\""))
                    .hint("The kinds are pool, collection, user and group."));
            }
        };
        let right = catalog.known(right.unwrap_or(default_right))?;
        let found = reports::visible(reader, &context.identity().principals, &kind, right);
        let result_row = |(node, path): (Ref, Vec<Ref>)| {
            let path: Vec<String> = path.iter().map(Ref::to_string).collect();
            let label = reader.node(&node).and_then(|it| it.label.clone());
            let parent = path.iter().rev().nth(1).cloned();
            (node.to_string(), label, parent, path)
        };
        Ok(found.into_iter().map(result_row).collect::<Vec<_>>())
    }))
}

/// The caller's groups: direct ones, those that they are in, and those that a gateway has named.
#[pg_extern(sql = false)]
fn my_groups() -> SetOfIterator<'static, String> {
    SetOfIterator::new(or_raise(|| {
        let context = CheckContext::now()?;
        Ok(context.identity().principals.groups().map(Ref::to_string).collect::<BTreeSet<_>>())
    }))
}
