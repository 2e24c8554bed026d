//! What the trigger of a checked mirror asks about the writer of a row, beside making the ordinary
//! calls. `sql/install/86_follow_checked.sql` describes the mechanism.

use pgrx::pg_extern;
use pgrx::pg_sys::Oid;

use super::rename::require_extension_owner;
use super::{Change, ChangeContext};
use crate::api::required;
use crate::engine::Target;
use crate::model::{Error, Ref};
use crate::pg::arguments::ArgumentCheck;
use crate::pg::relation::Relation;
use crate::pg::report::or_raise;
use crate::pg::roles;
use crate::store::identity::{self, Identity};
use crate::store::{Reader, mirror_actor, mirror_statement};

/// Whether a write to the table passes unchecked, as a superuser's or as a foreign key's action.
///
/// It is the WHEN condition of a trigger, which PostgreSQL evaluates as the row is written. By the
/// time the trigger runs, neither can be told any more.
///
/// Anybody may write a row that does not count, such as one outside `matching`. So unless the row
/// `has_counted` before, an action that updates it passes only in a superuser's own session.
#[pg_extern(sql = false)]
fn follow_is_exempt(table: Option<Oid>, has_counted: Option<bool>) -> bool {
    or_raise(|| {
        mirror_statement::note_running();
        let current_user = roles::current_user();
        if roles::is_in_referential_action() {
            // An action runs as the owner of its table. Any role can have an action on a table of its
            // own write to this one, through a rule.
            let is_own = table.is_some_and(|table| Relation::read(table).owner() == current_user);
            return Ok(is_own && (has_counted == Some(true) || identity::is_superusers_session()?));
        }
        Ok(roles::is_superuser(current_user)
            && Identity::resolve_for_change(&Reader::latest()?)?.superuser)
    })
}

/// The actor for a row that [`follow_is_exempt`] has given this answer for.
#[pg_extern(sql = false)]
fn follow_writer(is_exempt: Option<bool>) -> String {
    or_raise(|| {
        // The AFTER triggers of an action's own rows run once the action is over. If one runs during
        // an action, its row was written by some trigger or function that the action has called.
        if is_exempt == Some(true) && !roles::is_in_referential_action() {
            return Ok(mirror_actor::ADMINISTRATOR.to_owned());
        }
        let writer = match (Identity::resolve(&Reader::latest()?), mirror_statement::command()) {
            // The statement may have deleted its writer's own row among others.
            (Err(_), Some(command)) => Identity::resolve(&Reader::before_command(command)?.0),
            (writer, _) => writer,
        };
        Ok(writer?.as_mirror_actor())
    })
}

#[pg_extern(sql = false)]
fn follow_may_delete(_text: ArgumentCheck, target: Option<&str>, named: Option<&str>) -> bool {
    or_raise(|| {
        let mut change = Change::begin()?;
        require_extension_owner(&change.writer, "_follow_may_delete")?;
        let target = change.reference(required(target, "target")?)?;
        let named = named.map(Ref::parse).transpose()?;
        let check = |it: &ChangeContext| match Target::find(&it.reader, &target) {
            Some(found) => it.actor().may_delete_followed_row(&found, named.as_ref()),
            None => Err(it.actor().lacks("delete", &target)),
        };
        let passes_now = change.read_latest().map(|now| {
            Target::find(&now.reader, &target).is_none() || now.authorize(check).is_ok()
        });
        match passes_now {
            Ok(true) => Ok(true),
            _ if ChangeContext::passed_before_statement(check)? => Ok(true),
            otherwise => otherwise,
        }
    })
}

/// Fails unless the actor has the rights for that call, or had them before the statement. It changes
/// nothing.
#[pg_extern(sql = false)]
fn follow_require(
    _text: ArgumentCheck,
    call: Option<&str>,
    target: Option<&str>,
    member: Option<&str>,
) {
    or_raise(|| {
        let mut change = Change::begin()?;
        require_extension_owner(&change.writer, "_follow_require")?;
        let (call, target) = (required(call, "call")?, required(target, "target")?);
        let target = change.reference(target)?;
        let now = change.read_latest()?;
        let check = |it: &ChangeContext| match call {
            "drop" => it.actor().may_drop(&target),
            "rename" => it.actor().needs_administrator(&format!("change the key of {target}")),
            "unlink" => it.may_unlink(&target, &change.reference(required(member, "member")?)?),
            _ => Err(Error::invalid(format!("unknown call \"{call}\"")).hint_at_bug()),
        };
        match now.authorize(check) {
            Err(_) if ChangeContext::passed_before_statement(check)? => Ok(()),
            outcome => outcome,
        }
    });
}
