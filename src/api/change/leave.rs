//! Leaving: a user gives up their own entries on a row or collection, or their membership of a group.
//!
//! The collection policy is not applied. Like `keep`, that leaves the user's shares in place, where
//! they give nothing without their backing.

use super::entry_locks::Intent;
use super::managers::LockOut;
use super::{Change, ChangeContext};
use crate::engine::{Target, answers, reports};
use crate::model::{Code, Entry, Error, Kind, Ref, Result};
use crate::pg::report::notice;

impl Change {
    /// Returns how many entries or memberships have gone.
    pub fn leave(&mut self, target: &Ref) -> Result<i32> {
        let user = self.read_latest()?.actor().leaver(target)?;
        let removed = if target.kind == Kind::Group {
            self.leave_group(target, &user)?
        } else {
            self.remove_own_entries(target, &user)?
        };
        notice_what_is_left(&self.read_latest()?, target, &user);
        Ok(removed)
    }

    fn remove_own_entries(&mut self, target: &Ref, user: &Ref) -> Result<i32> {
        // Leaving takes no right, so a user with nothing to leave must not get the lock.
        if self.own_entries(target, user)?.1.is_empty() {
            return Ok(0);
        }
        self.lock_entries_for(target, user, Intent::Remove)?;
        let (context, own) = self.own_entries(target, user)?;
        if let Some(source) = own.iter().find_map(|entry| entry.source.as_ref()) {
            return Err(is_followed(target, "entry", &context.reader.table_of_source(source)));
        }
        for entry in &own {
            self.writer.remove_entry(entry)?;
        }
        self.warn_after_losing(&context, &own, LockOut::Intended)?;
        Ok(own.len() as i32)
    }

    fn own_entries(&mut self, target: &Ref, user: &Ref) -> Result<(ChangeContext, Vec<Entry>)> {
        let context = self.read_latest()?;
        context.authorize(|it| it.find(target, &it.actor().right_to_know_of(target)).map(drop))?;
        let own = context.reader.entries_on_for(target, user);
        Ok((context, own))
    }

    fn leave_group(&mut self, group: &Ref, user: &Ref) -> Result<i32> {
        self.writer.await_link(group, user);
        let context = self.read_latest()?;
        context.find(group, "bag_read")?;
        let is_member = context.reader.is_linked(group, user);
        let table = context.reader.table_of_link(group, user).filter(|_| is_member);
        let allowed = context.authorize(|it| it.actor().may_leave_group(group));
        match (allowed, table) {
            // The setting would not help.
            (Err(refusal), Some(table)) => Err(refusal.hint(delete_the_row("membership", &table))),
            (Err(refusal), None) => Err(refusal),
            (Ok(()), Some(table)) => Err(is_followed(group, "membership", &table)),
            (Ok(()), None) if !is_member => Ok(0),
            (Ok(()), None) => {
                self.writer.unlink(group, user)?;
                self.warn_after_unlinking(&context, group, user)?;
                Ok(1)
            }
        }
    }

    /// See [`Actor::pointing_to_leave`](crate::engine::authorize::Actor::pointing_to_leave).
    pub(super) fn pointing_to_leave(&mut self, refusal: Error, target: &Ref, who: &Ref) -> Error {
        match self.read_latest() {
            Ok(context) if target.kind.is_row() || target.kind == Kind::Collection => {
                context.actor().pointing_to_leave(refusal, target, who)
            }
            _ => refusal,
        }
    }
}

fn is_followed(target: &Ref, what: &str, table: &str) -> Error {
    let message = format!("cannot leave {target}, because your {what} comes from table {table}");
    Error::new(Code::InUse, message).hint(delete_the_row(what, table))
}

fn delete_the_row(what: &str, table: &str) -> String {
    format!("To end the {what}, delete its row from table {table}.")
}

/// Says so if the user is still in the group, or still holds a right on the row or collection.
fn notice_what_is_left(after: &ChangeContext, target: &Ref, user: &Ref) {
    let (facts, principals) = (after.reader.facts(), &after.identity.principals);
    if target.kind == Kind::Group {
        if principals.contains(target) {
            let through = match principals.memberships_from(target).nth(1) {
                Some(inner) => format!("through {inner}"),
                None => "since it was named with the user".into(),
            };
            notice(&format!("{user} is still in {target}, {through}"), None);
        }
        return;
    }
    let Some(found) = Target::find(facts, target) else { return };
    let mut held = answers::effective(facts, principals, &found);
    // That is the right to insert rows like this one, and gives no access to it.
    held.remove("create");
    let mut most_telling = ["read", "bag_read"].into_iter().filter(|it| held.contains_key(*it));
    let Some(right) = most_telling.next().or(held.keys().next().map(String::as_str)) else {
        return;
    };
    let reasons = reports::explain(facts, principals, right, &found, false);
    let why = reasons.iter().find(|it| !it.missed).map(|it| format!(": {}", it.text));
    notice(
        &format!("{user} still has \"{right}\" on {target}{}", why.unwrap_or_default()),
        Some("rights.leave removes only the entries that name the user on that very target."),
    );
}
