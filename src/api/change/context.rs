//! The state that a change is judged in.

use crate::api::lookup::find_target;
use crate::engine::Target;
use crate::engine::authorize::Actor;
use crate::model::{Ref, Result};
use crate::pg::report;
use crate::store::identity::Identity;
use crate::store::{Reader, mirror_statement};

/// The latest state before a change, and the caller's identity in that state.
pub struct ChangeContext {
    pub reader: Reader,
    pub identity: Identity,
    /// The same under the transaction's snapshot, at REPEATABLE READ and SERIALIZABLE. None for a
    /// superuser, whose rights do not depend on the state.
    in_transaction_snapshot: Option<Box<ChangeContext>>,
}

impl ChangeContext {
    pub(super) fn new(
        reader: Reader,
        identity_in: impl Fn(&Reader) -> Result<Identity>,
    ) -> Result<Self> {
        let identity = identity_in(&reader)?;
        let mut context = Self { reader, identity, in_transaction_snapshot: None };
        if !context.identity.superuser
            && let Some(reader) = Reader::of_transaction()?
        {
            let identity = identity_in(&reader).map_err(|_| report::lost_race())?;
            context.in_transaction_snapshot =
                Some(Box::new(Self { reader, identity, in_transaction_snapshot: None }));
        }
        Ok(context)
    }

    /// In the trigger of a checked mirror: whether the writer passes `check` in the state before the
    /// statement. What other transactions have committed meanwhile counts.
    pub(super) fn passed_before_statement(check: impl Fn(&Self) -> Result<()>) -> Result<bool> {
        let Some(command) = mirror_statement::command() else { return Ok(false) };
        let passes = |reader: Reader| {
            Identity::resolve_for_change(&reader).is_ok_and(|identity| {
                check(&Self { reader, identity, in_transaction_snapshot: None }).is_ok()
            })
        };
        let (latest, in_transaction_snapshot) = Reader::before_command(command)?;
        Ok(passes(latest) && in_transaction_snapshot.is_none_or(passes))
    }

    pub fn actor(&self) -> Actor<'_> {
        self.identity.actor(&self.reader)
    }

    /// Runs a check of the caller's rights, in the latest state and in the transaction's snapshot.
    ///
    /// A transaction that keeps one snapshot sees its own changes on top of that older state. If only
    /// the latest state were checked, the mix could give the caller access that neither state allows.
    /// A check that fails only in the older state is a serialization failure.
    pub fn authorize(&self, check: impl Fn(&Self) -> Result<()>) -> Result<()> {
        self.authorize_transition(self, |context, _| check(context))
    }

    /// As [`Self::authorize`], for a check that compares this state with the one `after` a write.
    pub(super) fn authorize_transition(
        &self,
        after: &Self,
        check: impl Fn(&Self, &Self) -> Result<()>,
    ) -> Result<()> {
        check(self, after)?;
        if let (Some(before), Some(after)) =
            (&self.in_transaction_snapshot, &after.in_transaction_snapshot)
        {
            check(before, after).map_err(|_| report::lost_race())?;
        }
        Ok(())
    }

    /// Checks that the caller may change the ACL of `target`.
    pub(super) fn may_administer(&self, target: &Ref) -> Result<()> {
        self.authorize(|it| it.actor().may_administer(&it.find(target, "acl")?))
    }

    /// See [`find_target`].
    pub fn find(&self, reference: &Ref, right: &str) -> Result<Target> {
        find_target(self.actor(), reference, right)
    }

    /// The grantor that a new entry records. None if the caller's role makes them an administrator.
    pub(super) fn grantor(&self) -> Option<Ref> {
        if self.identity.superuser {
            return None;
        }
        Some(self.identity.user().cloned().unwrap_or(Ref::ANONYMOUS))
    }
}
