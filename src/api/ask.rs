//! Questions with parameters, and the catalogue.

use pgrx::{JsonB, pg_extern, pg_sys};
use serde_json::Value;

use super::check::Subject;
use crate::engine::{Facts, answers};
use crate::model::{Realm, Result, Spec, json, spec};
use crate::pg::arguments::ArgumentCheck;
use crate::pg::call::Call;
use crate::pg::input;
use crate::pg::report::or_raise;
use crate::store::Reader;
use crate::store::context::CheckContext;
use crate::store::identity::Identity;

/// Whom a call asks about: the user in its first argument if it is `named`, or else the asker.
fn subject(call: &Call, context: &CheckContext, named: bool) -> Result<Identity> {
    if named {
        context.identity.for_user(&context.reader, call.text(0)?)
    } else {
        Ok(context.identity.clone())
    }
}

/// `allows([username,] spec, row | target)`.
#[pg_extern(sql = false)]
fn allows(fcinfo: pg_sys::FunctionCallInfo) -> bool {
    let call = Call::from(fcinfo);
    or_raise(|| {
        let (context, last) = (CheckContext::now()?, call.count() - 1);
        let user = subject(&call, &context, last == 2)?;
        let question = call
            .json(last - 1)?
            .map(|it| spec::read_question(&context.reader.catalog(), &it))
            .transpose()?;
        match (question, Subject::of(&call, last, &context)?.target(&context)?) {
            (Some(question), Some(target)) => {
                answers::allows(&context.reader, &user.principals, &question, &target)
            }
            _ => Ok(false),
        }
    })
}

/// `effective([username,] row | target)`.
#[pg_extern(sql = false)]
fn effective(fcinfo: pg_sys::FunctionCallInfo) -> JsonB {
    let call = Call::from(fcinfo);
    or_raise(|| {
        let (context, last) = (CheckContext::now()?, call.count() - 1);
        let user = subject(&call, &context, last == 1)?;
        let target = Subject::of(&call, last, &context)?.target(&context)?;
        let held = target.map_or_else(Spec::new, |target| {
            answers::effective(&context.reader, &user.principals, &target)
        });
        Ok(JsonB(json::write(&held)))
    })
}

#[pg_extern(sql = false)]
fn catalog(_text: ArgumentCheck, realm: Option<&str>) -> JsonB {
    or_raise(|| {
        let catalog = Reader::of_statement()?.catalog();
        let of = |realm: Realm| json::write(&catalog.public(realm));
        Ok(JsonB(match realm {
            Some(realm) => of(Realm::parse(realm)?),
            None => {
                Realm::ALL.into_iter().map(|realm| (realm.name(), of(realm))).collect::<Value>()
            }
        }))
    })
}

/// `_ids(json)`, for the indexes that find what names a pool, tag or objecttype. It reads no table,
/// and works on any version's schema.
#[pg_extern(sql = false)]
fn ids(fcinfo: pg_sys::FunctionCallInfo) -> Vec<String> {
    or_raise(|| {
        let call = Call::from(fcinfo);
        let Some(text) = call.text(0)? else { return Ok(Vec::new()) };
        Ok(json::keys_in(&input::parse_json(text, "JSON value", input::LARGE_TREE)?))
    })
}
