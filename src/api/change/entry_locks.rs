//! What a change of one principal's entries locks, and whom it waits for.
//!
//! Changes for different principals do not meet, except where a rule needs it:
//!
//! | Rule | Kept by |
//! |---|---|
//! | No entry outlives its target, or misses its new key | [`Lock::Exists`] on the target |
//! | The same grant twice makes one entry, and two revokes from one entry both count | waiting for the writers of that principal's entries |
//! | `set_acl` leaves what it was given, and a collection's new owner backs all its entries | waiting for a change of the whole ACL, which in turn waits for this one |
//! | Who has lost a right on the target, by a change that is still open, does not use it | waiting for the writers of the target, and of the actor's own entries on it |
//! | Of two entries that stand in for each other, both do not go unnoticed | [`Lock::Change`] on the target, to remove one that [others rely on](managers::is_relied_on) |
//!
//! A plain update of the target's row conflicts with none of the first four. So two transactions can
//! each share a row and then update it, without a deadlock. `store/write/acl_locks.rs` says how the
//! waiting works.

use super::{Change, ChangeContext};
use crate::engine::{Facts, managers};
use crate::model::{Entry, Ref, Result};
use crate::pg::locks::Lock;
use crate::pg::transaction::OtherWriter;
use crate::store::{AclPart, Reader};

/// What is about to be done to a part of an ACL.
#[derive(Clone, Copy, PartialEq)]
pub enum Intent {
    /// Adding an entry whatever others there are, as for a row of a followed table.
    Insert,
    /// Adding an entry unless there is such a one.
    Grant,
    /// Removing or replacing entries.
    Remove,
}

impl Change {
    /// Locks one principal's entries that come from no followed table, and reads the latest state.
    pub(super) fn lock_entries_for(
        &mut self,
        target: &Ref,
        who: &Ref,
        intent: Intent,
    ) -> Result<ChangeContext> {
        let part = AclPart { target, who, source: None };
        self.lock_acl_parts(&[(part, intent)], |reader| match intent {
            Intent::Remove => reader.entries_on_for(target, who),
            Intent::Insert | Intent::Grant => Vec::new(),
        })
    }

    /// Locks parts of ACLs, and reads the latest state. `may_go` gives the entries that the change may
    /// remove or reduce, and is last called with the state that is returned.
    ///
    /// The change must write before it is dropped, since only what it writes stays locked.
    pub(super) fn lock_acl_parts(
        &mut self,
        parts: &[(AclPart<'_>, Intent)],
        mut may_go: impl FnMut(&Reader) -> Vec<Entry>,
    ) -> Result<ChangeContext> {
        for (part, intent) in parts {
            // Who has removed an entry may go on to delete the target, so wait before locking that.
            while *intent == Intent::Remove
                && let Some(other) = self.writer.writer_of_acl_part(*part)
            {
                other.wait();
            }
            self.writer.lock(part.target, Lock::Exists);
            // A followed row does not fail for a missing principal, but becomes an orphan.
            if part.source.is_some() {
                self.writer.lock(part.who, Lock::Exists);
            }
        }
        let mut locked_for_change = Vec::new();
        loop {
            let context = match self.try_lock_acl_parts(parts)? {
                Ok(context) => context,
                Err(other) => {
                    self.writer.release_brief_locks();
                    other.wait();
                    continue;
                }
            };
            let needs_lock = |entry: &Entry| {
                !locked_for_change.contains(&entry.target)
                    && managers::is_relied_on(&context.reader, entry)
            };
            let Some(entry) = may_go(&context.reader).into_iter().find(needs_lock) else {
                return Ok(context);
            };
            if !self.writer.lock_row_if_free(&entry.target) {
                self.writer.release_brief_locks();
                // Waiting for the lock would end with holding it, perhaps while waiting again, for one
                // who has meanwhile granted and goes on to update the row.
                if let Some(other) = self.writer.writer_of_row_or_mark(&entry.target) {
                    other.wait();
                    continue;
                }
                self.writer.lock(&entry.target, Lock::Change);
            }
            locked_for_change.push(entry.target);
        }
    }

    /// Takes the brief locks, and returns the latest state, or else a transaction to wait for.
    fn try_lock_acl_parts(
        &mut self,
        parts: &[(AclPart<'_>, Intent)],
    ) -> Result<std::result::Result<ChangeContext, OtherWriter>> {
        let writer = &self.writer;
        let mut to_lock = parts.iter().filter(|(_, intent)| *intent != Intent::Insert);
        let other = (parts.iter().find_map(|(part, _)| writer.share_acl(part.target)))
            .or_else(|| to_lock.find_map(|(part, _)| writer.lock_acl_part(*part)));
        if let Some(other) = other {
            return Ok(Err(other));
        }
        let mut context = self.read_latest()?;
        for (AclPart { target, .. }, _) in parts {
            if context.actor().manages_from_outside(target) {
                continue;
            }
            if let Some(other) = self.writer_of_actors_rights(&context, target) {
                return Ok(Err(other));
            }
            // Such a writer may have committed between the reading and the search for it.
            context = self.read_latest()?;
        }
        Ok(Ok(context))
    }

    /// Another transaction that may be taking rights from the actor, by a change to the target itself.
    fn writer_of_actors_rights(
        &self,
        context: &ChangeContext,
        target: &Ref,
    ) -> Option<OtherWriter> {
        let principals = &context.identity.principals;
        let entries = context.reader.entries(target, Some(principals));
        let mut own = entries.iter().filter(|entry| principals.contains(&entry.who));
        own.find_map(|entry| self.writer.writer_of_entry(entry))
            .or_else(|| self.writer.writer_of_target(target))
    }
}
