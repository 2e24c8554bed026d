//! Locking a part of an ACL, so that changes for different principals neither wait nor deadlock.
//!
//! A transaction may change any number of entries, and the lock table has room for few locks. So the
//! entry that it has written and not yet committed is its lock, as in a unique index: whoever comes
//! later finds that row, and waits for its writer. A change of the whole ACL may have no entry to
//! write. It leaves a *mark* instead, which is a row in `rights._acl_lock` that it deletes at once.
//! Others find that row for as long as the transaction runs.
//!
//! Two writers could each look for the other before either has written. So from the look until the
//! write, each holds [brief locks](BriefLock):
//!
//! | Change | Brief locks | Waits for the writers of |
//! |---|---|---|
//! | a new row of a followed table | the target, shared | a mark |
//! | any other change of one principal's entries | the target, shared; target and principal | a mark; that principal's entries |
//! | the whole ACL | the target | its entries |
//!
//! A writer lets go of them before it waits for one that it has found. That one may come back for the
//! same locks, which would be a deadlock.

use super::Writer;
use super::locks::lock_number;
use crate::flow::{CONTINUE, STOP};
use crate::model::followed::Pair;
use crate::model::{Column, Entry, Ref, Row};
use crate::pg::locks::{BriefLock, Lock, Locked};
use crate::pg::modify::{Field, Modification};
use crate::pg::relation::Relation;
use crate::pg::scan_key::ScanKey;
use crate::pg::snapshot::Snapshot;
use crate::pg::transaction::{self, OtherWriter};
use crate::pg::tuple::Tuple;
use crate::store::codec;
use crate::store::schema::{acl_lock, entry, node};

/// How often a change of a row's whole ACL tries to lock that row, before it waits for the lock.
const MAX_FAILED_TRIES: usize = 3;

/// One principal's entries on one target, from one followed table or from none.
#[derive(Clone, Copy)]
pub struct AclPart<'a> {
    pub target: &'a Ref,
    pub who: &'a Ref,
    pub source: Option<&'a str>,
}

impl<'a> From<&'a Pair> for AclPart<'a> {
    fn from(Pair { source, target, who }: &'a Pair) -> Self {
        Self { target, who, source: Some(source) }
    }
}

/// Which entries a change of a whole ACL relies on.
#[derive(Clone, Copy, PartialEq)]
pub enum Entries {
    All,
    NotFollowed,
}

impl Writer {
    /// Keeps others from changing `entries` of an ACL until the transaction ends, once those who have
    /// changed any have ended. It includes [`Lock::Change`] on the target.
    pub fn lock_whole_acl(&self, target: &Ref, entries: Entries) {
        let (schema, reference) = (&self.registry.schema, target.to_string());
        let keys = [ScanKey::TextEq(entry::TARGET, &reference)];
        let counts = |row: &Tuple| entries == Entries::All || row.bytes(entry::SOURCE).is_none();
        let other_writer = || self.writer_of_entries(&keys, &counts);
        let mut failed_tries = 0;
        loop {
            // Such a writer may go on to update the target, so that is not locked while this waits.
            while let Some(other) = other_writer().or_else(|| self.writer_of_row_or_mark(target)) {
                other.wait();
                failed_tries = 0;
            }
            // One who has only locked the row cannot be found, and is waited for by taking the lock.
            if !target.kind.is_row() || failed_tries >= MAX_FAILED_TRIES {
                self.lock(target, Lock::Change);
            }
            let _alone = BriefLock::take(schema.acl_lock, lock_number(&reference), Lock::Change);
            if other_writer().is_some() {
                continue;
            }
            if target.kind.is_row() && !self.lock_row_if_free(target) {
                failed_tries += 1;
                continue;
            }
            return self.mark(&reference);
        }
    }

    /// Takes [`Lock::Change`] on a protected row, unless that means waiting. False for other targets.
    pub fn lock_row_if_free(&self, target: &Ref) -> bool {
        let try_lock =
            || self.registry.try_lock_row(target, &Snapshot::latest(), Lock::ChangeIfFree);
        let is_free = target.kind.is_row() && try_lock().is_none_or(|it| it == Locked::Yes);
        if is_free {
            // This notes a row that is missing, or is another in the transaction's snapshot.
            self.lock(target, Lock::Change);
        }
        is_free
    }

    /// Another transaction that is writing the target's protected row, or has changed its whole ACL.
    pub fn writer_of_row_or_mark(&self, target: &Ref) -> Option<OtherWriter> {
        let versions = self.versions_of_row(target);
        let updater = versions.into_iter().find_map(|(_, writer)| writer);
        updater.or_else(|| self.writer_of_mark(&target.to_string()))
    }

    fn writer_of_mark(&self, target: &str) -> Option<OtherWriter> {
        let (schema, keys) = (&self.registry.schema, acl_lock::of(target));
        let table = Relation::read(schema.acl_lock);
        table.other_writer(Some(schema.acl_lock_by_target.id()), &keys, &|_| true)
    }

    fn mark(&self, target: &str) {
        let schema = &self.registry.schema;
        let table = Relation::write(schema.acl_lock);
        table.modify(Modification::Insert(&[Field::Text(Some(target))]), schema.changed);
        let (index, keys) = (schema.acl_lock_by_target.id(), acl_lock::of(target));
        let _ = table.scan(Some(index), &Snapshot::latest(), &keys, &mut |row| {
            table.modify(Modification::Delete(row.tid()), schema.changed);
            STOP
        });
        transaction::next_command();
    }

    /// Keeps others from changing the whole ACL while this writer lives. Returns one who has, if any.
    pub fn share_acl(&self, target: &Ref) -> Option<OtherWriter> {
        let (schema, target) = (&self.registry.schema, target.to_string());
        self.hold(BriefLock::take(schema.acl_lock, lock_number(&target), Lock::Unchanged));
        self.writer_of_mark(&target)
    }

    /// Keeps others from changing that part while this writer lives. Returns one who has, if any.
    pub fn lock_acl_part(&self, part: AclPart<'_>) -> Option<OtherWriter> {
        let number = lock_number(&(part.target, part.who, part.source));
        self.hold(BriefLock::take(self.registry.schema.entry, number, Lock::Change));
        self.writer_of_acl_part(part)
    }

    fn hold(&self, lock: BriefLock) {
        self.lock_outcomes.brief_locks.borrow_mut().push(lock);
    }

    /// Undoes [`Self::share_acl`] and [`Self::lock_acl_part`].
    pub fn release_brief_locks(&self) {
        self.lock_outcomes.brief_locks.take();
    }

    pub fn writer_of_acl_part(&self, part: AclPart<'_>) -> Option<OtherWriter> {
        let (target, who) = (part.target.to_string(), part.who.to_string());
        let keys = [ScanKey::TextEq(entry::TARGET, &target), ScanKey::TextEq(entry::WHO, &who)];
        self.writer_of_entries(&keys, &|row| row.text(entry::SOURCE) == part.source)
    }

    fn writer_of_entries(
        &self,
        keys: &[ScanKey<'_>],
        counts: &dyn Fn(&Tuple) -> bool,
    ) -> Option<OtherWriter> {
        let schema = &self.registry.schema;
        Relation::write(schema.entry).other_writer(Some(schema.entry_by_target.id()), keys, counts)
    }

    /// Another transaction that is changing or removing that entry.
    pub fn writer_of_entry(&self, entry: &Entry) -> Option<OtherWriter> {
        let (schema, keys) = (&self.registry.schema, [entry::with_id(entry.id)]);
        Relation::write(schema.entry).other_writer(Some(schema.entry_by_id.id()), &keys, &|_| true)
    }

    /// Another transaction that is changing the parent, owner or private flag of a target, or a bound
    /// column of its row.
    pub fn writer_of_target(&self, target: &Ref) -> Option<OtherWriter> {
        self.writer_of_node(target).or_else(|| writer_of_difference(&self.versions_of_row(target)))
    }

    fn writer_of_node(&self, target: &Ref) -> Option<OtherWriter> {
        let (schema, reference) = (&self.registry.schema, target.to_string());
        let (table, keys) = (Relation::read(schema.node), [ScanKey::TextEq(node::REF, &reference)]);
        let (snapshot, mut versions) = (Snapshot::dirty(), Vec::new());
        let _ = table.scan(Some(schema.node_by_ref.id()), &snapshot, &keys, &mut |row| {
            let node = codec::read_node(row);
            versions.push(((node.parent, node.owner, node.private), snapshot.writer_of_row()));
            CONTINUE
        });
        writer_of_difference(&versions)
    }

    /// The committed and the uncommitted versions of a protected row, each with its running writer.
    fn versions_of_row(&self, row: &Ref) -> Vec<(Row, Option<OtherWriter>)> {
        let (snapshot, mut versions) = (Snapshot::dirty(), Vec::new());
        if row.kind.is_row()
            && let Some(binding) = self.registry.binding_named(row.kind.name())
        {
            let _ =
                self.registry.rows_with(binding, &snapshot, (Column::Key, &row.key), &mut |row| {
                    versions.push((row, snapshot.writer_of_row()));
                    CONTINUE
                });
        }
        versions
    }
}

/// The writer of one of a row's versions, unless it is an update that leaves these values as they are.
fn writer_of_difference<T: PartialEq>(
    versions: &[(T, Option<OtherWriter>)],
) -> Option<OtherWriter> {
    let ((first, _), others) = versions.split_first()?;
    if !others.is_empty() && others.iter().all(|(other, _)| other == first) {
        return None;
    }
    versions.iter().find_map(|(_, writer)| *writer)
}
