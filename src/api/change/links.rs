//! Linking and unlinking: members of groups, rows in collections, and rows under rows.

use super::{Change, ChangeContext, backing, visibility};
use crate::engine::models::levels::{EXPANDER, OWNER, parents};
use crate::engine::{Target, integrity};
use crate::model::{Kind, Ref, Result};
use crate::pg::locks::Lock;

impl Change {
    pub fn link(&mut self, container: &Ref, member: &Ref) -> Result<()> {
        if member.kind == Kind::Group {
            // Two concurrent links that are each valid could together make a cycle.
            self.writer.lock_name(Kind::Group.name(), Lock::Change);
        }
        self.keep_from_drop([container, member]);
        self.writer.await_link(container, member);
        let context = self.read_latest()?;
        let reader = &context.reader;
        integrity::check_link(reader, container, member)?;
        context.authorize(|it| {
            it.actor().may_link(&it.find_container(container)?, &it.find_member(container, member)?)
        })?;
        if reader.is_linked(container, member) {
            return Ok(());
        }
        match &context.find_member(container, member)? {
            Target::Row(row) if container.kind.is_row() => {
                parents::check_child(reader, container, row)?
            }
            _ if member.kind == Kind::Group => integrity::check_nesting(reader, container, member)?,
            _ => {}
        }
        self.writer.link(container, member)?;
        match container.kind {
            Kind::Collection if self.restoring => Ok(()),
            Kind::Collection => backing::require_backing(context.actor(), [member.clone()]),
            Kind::Group => context.authorize_transition(&self.read_latest()?, |before, after| {
                before.actor().may_have_linked(member, &after.reader, &after.identity.principals)
            }),
            // `check_link` allows no other container but a row.
            _ => visibility::restrict_to_parents(member, std::slice::from_ref(container)),
        }
    }

    pub fn unlink(&mut self, container: &Ref, member: &Ref) -> Result<()> {
        self.writer.await_link(container, member);
        let context = self.read_latest()?;
        integrity::check_link(&context.reader, container, member)?;
        context
            .authorize(|it| it.may_unlink(container, member))
            .map_err(|error| context.actor().pointing_to_leave(error, container, member))?;
        if context.reader.is_linked(container, member) {
            self.writer.unlink(container, member)?;
            self.warn_after_unlinking(&context, container, member)?;
        }
        Ok(())
    }
}

impl ChangeContext {
    /// For a row that is missing or hidden, the error names the right that a link would need on it.
    fn find_container(&self, container: &Ref) -> Result<Target> {
        self.find(container, EXPANDER)
    }

    /// As [`Self::find_container`], for the other end of the link.
    fn find_member(&self, container: &Ref, member: &Ref) -> Result<Target> {
        self.find(member, if container.kind.is_row() { OWNER } else { "read" })
    }

    pub(super) fn may_unlink(&self, container: &Ref, member: &Ref) -> Result<()> {
        let (reader, actor) = (&self.reader, self.actor());
        let above = self.find_container(container)?;
        let is_linked = reader.is_linked(container, member);
        // A user who may take rows out of a collection may do so with a row that they cannot read.
        if is_linked
            && container.kind == Kind::Collection
            && let Some(row) = Target::find(reader, member)
            && actor.may_unlink(&above, &row).is_ok()
        {
            return Ok(());
        }
        match self.find_member(container, member) {
            Ok(below) => actor.may_unlink(&above, &below),
            // An administrator may remove a link whose member no longer exists.
            Err(_) if is_linked && actor.is_administrator() => Ok(()),
            Err(error) => Err(error),
        }
    }
}
