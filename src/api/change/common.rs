//! [`Change`], and the steps that all kinds of change share. The other files add a method for each kind.

use super::context::ChangeContext;
use crate::api::lookup::find_target;
use crate::engine::authorize::Actor;
use crate::model::{Code, Error, Kind, Ref, Result};
use crate::pg::locks::Lock;
use crate::pg::{owner_code, roles};
use crate::store::Writer;
use crate::store::identity::Identity;

/// One call that changes rights, or one import.
pub struct Change {
    pub writer: Writer,
    /// The identity to use in place of the caller's. An import sets it, after it has checked the
    /// caller. So does a followed row that has waited, to act as its writer.
    pub acting_as: Option<Identity>,
    /// Whether an exported state is being brought back. Its shares may lack backing, and its lists of
    /// objecttypes and pools may name some that do not exist.
    pub restoring: bool,
}

/// Refuses in a security-restricted operation, such as the refresh of a materialized view. The code
/// that runs there was written by the object's owner, who must not use the rights of whoever runs it.
pub fn refuse_in_restricted_operation() -> Result<()> {
    if roles::is_restricted() {
        return Err(Error::new(
            Code::Denied,
            "rights cannot be changed within a security-restricted operation",
        ).hint("Make the change in a statement of its own, and not from an index expression or the refresh of a materialized view."));
    }
    Ok(())
}

impl Change {
    pub fn begin() -> Result<Self> {
        // The rows that `rights.reassign` updates may be followed, and a mirror's trigger runs as a
        // superuser. In a restricted operation that role lends no power, so each step is still judged.
        if !(owner_code::is_running() && roles::is_superuser(roles::current_user())) {
            refuse_in_restricted_operation()?;
        }
        Ok(Self::with_writer(Writer::new()?))
    }

    /// As [`Self::begin`], for a change that no mirror makes.
    pub(super) fn begin_unrestricted() -> Result<Self> {
        refuse_in_restricted_operation()?;
        Self::begin()
    }

    /// [`Self::read_latest`], if the caller is an administrator. `action` is for the refusal.
    pub(super) fn read_as_administrator(&mut self, action: &str) -> Result<ChangeContext> {
        let context = self.read_latest()?;
        context.authorize(|it| it.actor().needs_administrator(action))?;
        Ok(context)
    }

    /// The caller must have called [`refuse_in_restricted_operation`].
    pub fn with_writer(writer: Writer) -> Self {
        Self { writer, acting_as: None, restoring: false }
    }

    /// Parses a reference that a user wrote.
    pub fn reference(&self, text: &str) -> Result<Ref> {
        self.writer.registry.reference(text)
    }

    /// The latest state, and the caller's identity in it. Take the locks first.
    pub fn read_latest(&mut self) -> Result<ChangeContext> {
        let reader = self.writer.read_latest()?;
        let context = ChangeContext::new(reader, |reader| match &self.acting_as {
            Some(identity) if identity.superuser => Ok(identity.clone()),
            Some(identity) => Ok(identity.in_state(reader)),
            None => Identity::resolve_for_change(reader),
        })?;
        self.writer.username = context.identity.user().map(|user| user.key.to_string());
        Ok(context)
    }

    /// Keeps others from dropping these targets until the transaction ends.
    pub(super) fn keep_from_drop<'a>(&self, targets: impl IntoIterator<Item = &'a Ref>) {
        for target in targets {
            self.writer.lock(target, Lock::Exists);
        }
    }

    /// As [`Self::keep_from_drop`], and then checks that each target exists. A row must also be one
    /// that the caller can read.
    pub(super) fn lock_and_require(&self, context: &ChangeContext, targets: &[Ref]) -> Result<()> {
        self.keep_from_drop(targets);
        let reader = self.writer.read_latest()?;
        let actor = Actor { facts: &reader, ..context.actor() };
        for target in targets {
            find_target(actor, target, "read")?;
        }
        Ok(())
    }

    /// Of the tags, objecttypes and pools that an entry or preset names, those that must exist: all
    /// of them, or in a restore only the tags.
    pub(super) fn those_that_must_exist(&self, mut named: Vec<Ref>) -> Vec<Ref> {
        if self.restoring {
            named.retain(|it| it.kind == Kind::Tag);
        }
        named
    }
}
