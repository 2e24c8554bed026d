//! `has_right`, and `rights._check`, which the planner puts in its place.
//!
//! Both run once for each row. So each call site in a query keeps its [`Checker`] from one row to
//! the next, for as long as the table, the right, the username and the check context stay the same.

use std::rc::Rc;

use pgrx::pg_extern;
use pgrx::pg_sys::{self, Oid};

use super::column_args;
use super::target_arg::{TargetArg, context_for, record_values};
use crate::engine::{self, Facts};
use crate::model::Result;
use crate::pg::call::Call;
use crate::pg::report::or_raise;
use crate::store::checker::Checker;
use crate::store::context::CheckContext;
use crate::store::identity::UsernameArg;
use crate::store::registry::BoundRelation;

/// Where the right and the username are among a call's arguments.
#[derive(Clone, Copy)]
struct ArgPositions {
    right: usize,
    /// None if the call has no username, and so asks about the caller.
    username: Option<usize>,
}

impl ArgPositions {
    fn read_username(self, call: &Call) -> Result<UsernameArg<'_>> {
        Ok(match self.username {
            Some(position) => UsernameArg::Given(call.text(position)?),
            None => UsernameArg::Omitted,
        })
    }
}

/// A call site's checker, with the arguments that it was made for. Those are kept as bytes, so that
/// comparing them for each row needs no conversion.
struct CachedChecker {
    checker: Checker,
    table: Oid,
    right: Vec<u8>,
    /// None if the call has no username, and `Some(None)` if the username is NULL.
    username: Option<Option<Vec<u8>>>,
}

impl CachedChecker {
    /// None if the right is NULL.
    fn new(
        call: &Call,
        context: Rc<CheckContext>,
        bound_relation: &BoundRelation,
        positions: ArgPositions,
    ) -> Result<Option<Self>> {
        let right = call.text(positions.right)?;
        let username = positions.read_username(call)?;
        let Some(right) = right else { return Ok(None) };
        Ok(Some(Self {
            checker: Checker::new(context, bound_relation.binding.clone(), right, username)?,
            table: bound_relation.relation,
            right: right.into(),
            username: match username {
                UsernameArg::Given(name) => Some(name.map(Vec::from)),
                UsernameArg::Omitted => None,
            },
        }))
    }

    #[inline(always)]
    fn has_same_args(&self, call: &Call, table: Oid, positions: ArgPositions) -> bool {
        self.table == table
            && call.bytes(positions.right) == Some(&self.right)
            && self.username.as_ref().map(Option::as_deref)
                == positions.username.map(|position| call.bytes(position))
    }
}

/// `has_right([username,] right_name, row | target)`.
#[pg_extern(sql = false)]
fn has_right(fcinfo: pg_sys::FunctionCallInfo) -> bool {
    let call = Call::from(fcinfo);
    or_raise(|| {
        let context = CheckContext::now()?;
        let positions =
            ArgPositions { right: call.count() - 2, username: (call.count() > 2).then_some(0) };
        let target_arg = TargetArg::read(&call, call.count() - 1, &context)?;
        let TargetArg::Row(bound_relation, record) = &target_arg else {
            return holds_on_reference(&call, &*context_for(&call)?, positions, &target_arg);
        };
        call.with_state(|cached: &mut Option<CachedChecker>| {
            let is_reusable = cached.as_ref().is_some_and(|it| {
                Rc::ptr_eq(&it.checker.context, &context)
                    && it.has_same_args(&call, bound_relation.relation, positions)
            });
            if !is_reusable {
                *cached = None;
                *cached = CachedChecker::new(&call, context, bound_relation, positions)?;
            }
            let values = record_values(bound_relation, record);
            Ok(cached.as_mut().is_some_and(|it| it.checker.check(&values)))
        })
    })
}

/// `has_right` for a reference or NULL. An unknown right or user is an error even for NULL.
fn holds_on_reference(
    call: &Call,
    context: &CheckContext,
    positions: ArgPositions,
    target_arg: &TargetArg<'_>,
) -> Result<bool> {
    let (reader, catalog) = (&context.reader, context.reader.catalog());
    let Some(right) = call.text(positions.right)? else { return Ok(false) };
    let right = catalog.known(right)?;
    let named_user = match positions.read_username(call)? {
        UsernameArg::Given(name) => Some(context.identity().for_user(reader, name)?),
        UsernameArg::Omitted => None,
    };
    let user = &named_user.as_ref().unwrap_or(context.identity()).principals;
    let target = target_arg.target(context)?;
    Ok(target.is_some_and(|target| engine::holds(reader, user, right, &target)))
}

/// `_check(table, right_name, named, username, bound columns…)`: `has_right` for a row. `named`
/// says whether the call of `has_right` had a username.
#[pg_extern(sql = false)]
fn check_columns_of_row(fcinfo: pg_sys::FunctionCallInfo) -> bool {
    const FIRST_COLUMN: usize = 4;
    let call = Call::from(fcinfo);
    let (Some(table), Some(has_username)) = (call.id(0), call.flag(2)) else { return false };
    let positions = ArgPositions { right: 1, username: has_username.then_some(3) };
    call.with_state(|cached: &mut Option<CachedChecker>| {
        let is_reusable = cached.as_ref().is_some_and(|it| {
            it.checker.context.is_current() && it.has_same_args(&call, table, positions)
        });
        if !is_reusable {
            *cached = None;
            *cached = or_raise(|| {
                let context = CheckContext::now()?;
                let bound_relation = context.reader.registry.protected(table)?;
                column_args::check_types(&call, FIRST_COLUMN, &bound_relation.binding)?;
                CachedChecker::new(&call, context, &bound_relation, positions)
            });
        }
        cached.as_mut().is_some_and(|CachedChecker { checker, .. }| {
            let binding = checker.binding.clone();
            checker.check(&column_args::values(&call, FIRST_COLUMN, &binding))
        })
    })
}
