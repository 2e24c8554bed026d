//! Whether the writer of a row has the rights for it.

use crate::api::change::ChangeContext;
use crate::engine::followed::Mapping;
use crate::engine::{Target, target};
use crate::model::followed::Pair;
use crate::model::{Code, Error, Kind, Ref, Result};
use crate::store::Reader;

impl ChangeContext {
    /// Whether the writer may write a row on that target. One that is missing is refused as one that
    /// is hidden.
    pub(super) fn may_write_row(&self, mapping: &Mapping, target: &Ref) -> Result<()> {
        self.authorize(|it| it.may_write_row_here(mapping, target))
    }

    /// As [`Self::may_write_row`], in this state alone.
    pub(super) fn may_write_row_here(&self, mapping: &Mapping, target: &Ref) -> Result<()> {
        let (actor, to_manage) = (self.actor(), mapping.to_manage.as_deref());
        match Target::find(&self.reader, target) {
            Some(found) => actor.may_share(&found, to_manage),
            None if actor.is_administrator() => Ok(()),
            None if target.kind.is_row() => Err(actor.lacks(to_manage.unwrap_or("acl"), target)),
            None => actor.may_share(&Target::Node(target.clone()), to_manage),
        }
    }

    /// Whether the writer may take a row away from its pair, by a delete or an update.
    pub(super) fn may_remove_row(
        &self,
        mapping: &Mapping,
        Pair { target, who, .. }: &Pair,
    ) -> Result<()> {
        let check = |it: &Self| {
            it.may_write_row_here(mapping, target).or_else(|refusal| {
                let found = Target::find(&it.reader, target);
                let may_delete =
                    |found| it.actor().may_delete_followed_row(&found, Some(who)).is_ok();
                if found.is_some_and(may_delete) { Ok(()) } else { Err(refusal) }
            })
        };
        let Err(refusal) = self.authorize(check) else { return Ok(()) };
        // The same statement may have deleted the target, whose own trigger is yet to run.
        let is_deleted = Target::find(&self.reader, target).is_none()
            && check_is_protected(&self.reader, &target.kind).is_ok();
        if is_deleted || Self::passed_before_statement(check)? { Ok(()) } else { Err(refusal) }
    }
}

/// A row on a table that is not protected at present would otherwise become an orphan unnoticed.
pub fn check_is_protected(reader: &Reader, kind: &Kind) -> Result<()> {
    if !kind.is_row() || target::table_of(reader, &kind.root()).is_some() {
        return Ok(());
    }
    let name = kind.name();
    Err(Error::new(
        Code::State,
        format!("a followed table gives rights on \"{name}\", which is not protected"),
    )
    .hint("Protect that table under this name again. Calling rights.unfollow instead makes the entries ordinary ones, which deleting their rows no longer revokes."))
}
