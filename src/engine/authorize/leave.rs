//! What a user may give up with `rights.leave`. Entries only add, so leaving gives nobody a right.

use super::{Actor, denied_because};
use crate::engine::Target;
use crate::model::sql_text::literal;
use crate::model::{Code, Error, Kind, Ref, Result};

impl Actor<'_> {
    /// The user who would leave `target`, if it is of a kind that can be left.
    pub fn leaver(self, target: &Ref) -> Result<Ref> {
        if !matches!(target.kind, Kind::Row(_) | Kind::Collection | Kind::Group) {
            return Err(Error::invalid(format!("{target} cannot be left")).hint(
                "A user can leave a row, a collection or a group. Other entries go by rights.revoke.",
            ));
        }
        self.user.user().cloned().ok_or_else(|| {
            Error::new(Code::Denied, format!("permission denied to leave {target}"))
                .detail("No user is named.")
                .hint("Name the user first, with rights.act_as.")
        })
    }

    /// A right by which the user may know of a row that they want to leave: one that they hold and
    /// that an entry of their own names, or else `read`.
    pub fn right_to_know_of(self, target: &Ref) -> String {
        let Some(found) = Target::find(self.facts, target) else { return "read".into() };
        let entries = self.facts.entries(target, Some(self.user));
        let own = entries.iter().filter(|entry| Some(&entry.who) == self.user.user());
        let mut named = own.flat_map(|entry| entry.rights.keys());
        named.find(|right| self.holds(right, &found)).cloned().unwrap_or_else(|| "read".into())
    }

    pub fn may_leave_group(self, group: &Ref) -> Result<()> {
        if self.facts.settings(group).is_some_and(|it| it.may_leave()) {
            return Ok(());
        }
        let (found, name) = (Target::Node(group.clone()), literal(group));
        let hint = match self.user.user() {
            Some(user) if self.holds("unlink", &found) => {
                format!("You can remove yourself with rights.unlink({name}, {}).", literal(user))
            }
            _ => format!(
                "Ask somebody with \"unlink\" on the group to remove you. Or somebody with \"bag_write\" can let all its members leave, with rights.configure({name}, '{{\"may_leave\": true}}')."
            ),
        };
        Err(denied_because(group, "Its setting \"may_leave\" is not true.".into()).hint(hint))
    }

    /// For a refused `revoke` on `target`, or `unlink` from it, that was about `who`. If that is the user,
    /// this puts `rights.leave` first in the hint. It does not look at a row, which may be hidden.
    pub fn pointing_to_leave(self, refusal: Error, target: &Ref, who: &Ref) -> Error {
        if refusal.code != Code::Denied || Some(who) != self.user.user() {
            return refusal;
        }
        let call = format!("rights.leave({})", literal(target));
        let first = match target.kind {
            Kind::Group if self.may_leave_group(target).is_ok() => format!("Use {call}."),
            Kind::Group => format!("{call} works once the group's setting \"may_leave\" is true."),
            _ => format!("To give up all your own entries there, use {call}."),
        };
        let hint = format!("{first} {}", refusal.hint);
        refusal.hint(hint)
    }
}
