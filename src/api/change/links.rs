//! Members of groups, rows in collections, and rows under rows.

use super::{Change, ChangeContext, backing, visibility};
use crate::engine::models::levels::{EXPANDER, OWNER, parents};
use crate::engine::{Target, integrity};
use crate::model::{Kind, Ref, Result};
use crate::pg::locks::Lock;

/// The right that is asked for first on each end of a link, where that end is a row.
fn rights_on_ends(container: &Ref) -> (&'static str, &'static str) {
    (EXPANDER, if container.kind.is_row() { OWNER } else { "read" })
}

impl Change {
    pub fn link(&mut self, container: &Ref, member: &Ref) -> Result<()> {
        if member.kind == Kind::Group {
            // Two links that are each right could together make a cycle.
            self.writer.lock_name(Kind::Group.name(), Lock::Change);
        }
        self.keep_from_drop([container, member]);
        self.writer.await_link(container, member);
        let state = self.read_latest()?;
        let (reader, actor, rights) = (&state.reader, state.actor(), rights_on_ends(container));
        integrity::check_link(reader, container, member)?;
        state.authorize(|it| {
            it.actor().may_link(&it.find(container, rights.0)?, &it.find(member, rights.1)?)
        })?;
        if reader.is_linked(container, member) {
            return Ok(());
        }
        match &state.find(member, rights.1)? {
            Target::Row(row) if container.kind.is_row() => {
                parents::check_child(reader, container, row)?
            }
            _ if member.kind == Kind::Group => integrity::check_nesting(reader, container, member)?,
            _ => {}
        }
        self.writer.link(container, member)?;
        match container.kind {
            Kind::Collection if self.restoring => Ok(()),
            Kind::Collection => backing::require_backing(actor, [member.clone()]),
            Kind::Group => state.authorize_step(&self.read_latest()?, |before, after| {
                before.actor().may_have_linked(member, &after.reader, &after.identity.principals)
            }),
            _ => visibility::put_under(member, std::slice::from_ref(container)),
        }
    }

    pub fn unlink(&mut self, container: &Ref, member: &Ref) -> Result<()> {
        self.writer.await_link(container, member);
        let state = self.read_latest()?;
        integrity::check_link(&state.reader, container, member)?;
        state.authorize(|it| it.may_unlink(container, member))?;
        let linked = state.reader.is_linked(container, member);
        if linked { self.writer.unlink(container, member).map(drop) } else { Ok(()) }
    }
}

impl ChangeContext {
    fn may_unlink(&self, container: &Ref, member: &Ref) -> Result<()> {
        let (reader, actor, rights) = (&self.reader, self.actor(), rights_on_ends(container));
        let (above, linked) =
            (self.find(container, rights.0)?, reader.is_linked(container, member));
        // A collection's keeper may take out a row that they cannot read.
        let inside = Target::find(reader, member).filter(|it| {
            linked && container.kind == Kind::Collection && actor.may_unlink(&above, it).is_ok()
        });
        match inside.map_or_else(|| self.find(member, rights.1), Ok) {
            Ok(below) => actor.may_unlink(&above, &below),
            // A link whose row is gone is an administrator's to mend.
            Err(_) if linked && actor.is_administrator() => Ok(()),
            Err(error) => Err(error),
        }
    }
}
