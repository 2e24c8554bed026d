//! Who may see who has access to a target: those who administer it, and for a row, those to whom the
//! system's setting `to_see_acl` opens it.

use super::Actor;
use crate::engine::Target;
use crate::model::{Child, Error, ForeignKey, Ref, Result};

/// How much `who_can` and `access` tell a caller.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Disclosure {
    Full,
    /// Only what [`crate::engine::reports::Limits`] lets through.
    Limited,
}

impl Actor<'_> {
    /// Calling `who_can` or `access`, or reading the target's entries. A row must be a stored one.
    pub fn may_see_access(self, target: &Target) -> Result<Disclosure> {
        let Err(refusal) = self.may_administer(target) else { return Ok(Disclosure::Full) };
        let Target::Row(row) = target else { return Err(refusal) };
        let setting = self.facts.settings(&Ref::SYSTEM).and_then(|it| it.to_see_acl.clone());
        // Who has access to a row of a child table tells who has to each row that it points to.
        let may_see_referenced = |foreign_key: &ForeignKey| {
            row.points_to(foreign_key).is_none_or(|values| {
                let other = self.facts.referenced_row(foreign_key, &values);
                other.is_some_and(|it| self.may_see_access(&Target::Row(it)).is_ok())
            })
        };
        if let Some(right) = &setting
            && self.user.user().is_some()
            && self.holds(right, target)
            && self.holds("read", target)
            && row.table.child.iter().flat_map(Child::foreign_keys).all(may_see_referenced)
        {
            return Ok(Disclosure::Limited);
        }
        Err(hint_at_setting(refusal, setting.as_deref(), row.table.child.is_some()))
    }
}

/// The hint depends on nothing but the setting and the table, so it tells nothing of the row.
fn hint_at_setting(refusal: Error, right: Option<&str>, is_child: bool) -> Error {
    let also = if is_child { ", and on each row that it points to" } else { "" };
    refusal.hint(match right {
        Some(right) => format!(
            "By the system's setting to_see_acl, it is enough to be a named user who holds \"read\" \
             and \"{right}\" on the row{also}."
        ),
        None => "Ask someone who may share the row. Or an administrator can let the writers of any row \
                 see who has access, without letting them share: \
                 rights.configure('system', '{\"to_see_acl\": \"write\"}')."
            .into(),
    })
}
