//! `rights.allows` and `rights.effective`, which deal in specifications: rights with their parameters.

use pgrx::{JsonB, pg_extern, pg_sys};

use super::target_arg::{TargetArg, context_for};
use crate::engine::{Facts, answers};
use crate::model::{Result, Spec, json, spec};
use crate::pg::call::Call;
use crate::pg::report::or_raise;
use crate::store::context::CheckContext;
use crate::store::identity::Identity;

/// The user whom a call asks about. If it has more than `other_args` arguments, the first is a
/// username. Otherwise it asks about the caller.
fn user_in_question(call: &Call, context: &CheckContext, other_args: usize) -> Result<Identity> {
    if call.count() > other_args {
        context.identity().for_user(&context.reader, call.text(0)?)
    } else {
        Ok(context.identity().clone())
    }
}

/// `allows([username,] spec, row | target)`.
#[pg_extern(sql = false)]
fn allows(fcinfo: pg_sys::FunctionCallInfo) -> bool {
    let call = Call::from(fcinfo);
    or_raise(|| {
        let (context, last) = (context_for(&call)?, call.count() - 1);
        let user = user_in_question(&call, &context, 2)?;
        let question = call
            .json(last - 1)?
            .map(|it| spec::read_question(&context.reader.catalog(), &it))
            .transpose()?;
        let target = TargetArg::read(&call, last, &context)?.target(&context)?;
        let (Some(question), Some(target)) = (question, target) else { return Ok(false) };
        answers::allows(&context.reader, &user.principals, &question, &target)
    })
}

/// `effective([username,] row | target)`.
#[pg_extern(sql = false)]
fn effective(fcinfo: pg_sys::FunctionCallInfo) -> JsonB {
    let call = Call::from(fcinfo);
    or_raise(|| {
        let (context, last) = (context_for(&call)?, call.count() - 1);
        let user = user_in_question(&call, &context, 1)?;
        let held = match TargetArg::read(&call, last, &context)?.target(&context)? {
            Some(target) => answers::effective(&context.reader, &user.principals, &target),
            None => Spec::new(),
        };
        Ok(JsonB(json::write(&held)))
    })
}
