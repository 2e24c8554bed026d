//! Locks, which keep what a writer relies on as it is until the transaction ends.
//!
//! A writer that has lost a race learns of it at its first write, as 40001. So a refusal comes first,
//! and a race tells nobody of what they may not see.

use std::cell::{Cell, RefCell};
use std::hash::BuildHasher;

use pgrx::pg_sys::Oid;

use super::registry::Registry;
use super::schema::{IndexName, definition, link, node};
use super::{Reader, Writer};
use crate::engine::Target;
use crate::flow::STOP;
use crate::model::{Key, Ref, Result};
use crate::pg::locks::{self, Lock, Locked};
use crate::pg::relation::Relation;
use crate::pg::report;
use crate::pg::scan_key::ScanKey;
use crate::pg::snapshot::Snapshot;

/// What a writer has found out while locking.
#[derive(Default)]
pub struct Races {
    /// What was not there to be locked, since the last look.
    missed: RefCell<Vec<Ref>>,
    lost: Cell<bool>,
}

impl Races {
    pub(super) fn check(&self) -> Result<()> {
        if self.lost.get() { Err(report::lost_race()) } else { Ok(()) }
    }
}

/// Locks the first row that meets `conds`, and says how that went. None if there is no such row.
fn lock_first(
    (table, index): (Oid, IndexName),
    conds: &[ScanKey<'_>],
    snapshot: &Snapshot,
    lock: Lock,
) -> Option<Locked> {
    let (table, mut outcome) = (Relation::write(table), None);
    let _ = table.scan(Some(index.id()), snapshot, conds, &mut |row| {
        outcome = Some(table.lock(row, lock));
        STOP
    });
    outcome
}

/// Tries until the lock is had, or the latest state has nothing to lock. Says whether it is had.
fn insist(attempt: impl Fn(&Snapshot) -> Option<Locked>) -> bool {
    loop {
        match attempt(&Snapshot::latest()) {
            None => return false,
            Some(Locked::Yes) => return true,
            // A row that moves to another partition looks deleted, so either way it is sought again.
            Some(Locked::Changed | Locked::Gone) => {}
        }
    }
}

/// Waits for whoever is making or removing a row that meets `conds`.
fn await_row((table, index): (Oid, IndexName), conds: &[ScanKey<'_>]) {
    let _ =
        Relation::write(table)
            .scan(Some(index.id()), &Snapshot::AfterWriters, conds, &mut |_| STOP);
}

impl Registry {
    fn try_lock(&self, target: &Ref, snapshot: &Snapshot, lock: Lock) -> Option<Locked> {
        if target.kind.is_row() {
            return self.try_lock_row(target, snapshot, lock);
        }
        let nodes = (self.schema.node, self.schema.node_by_ref);
        lock_first(nodes, &[ScanKey::TextEq(node::REF, &target.to_string())], snapshot, lock)
    }

    /// Locks a row as the latest state has it, after waiting for whoever is making it.
    pub fn lock_row(&self, row: &Ref, lock: Lock) {
        let attempt = |snapshot: &Snapshot| self.try_lock_row(row, snapshot, lock);
        while !insist(attempt) && attempt(&Snapshot::AfterWriters).is_some() {}
    }

    /// Whether the transaction keeps a snapshot in which the reference means something else than it
    /// does now: what has since gone or, if it `exists` now, nothing. The transaction sees its own
    /// writes on top of that snapshot, so what it gave to a successor would count for the forerunner.
    pub fn is_outdated(&self, target: &Ref, exists: bool) -> bool {
        Snapshot::of_transaction().is_some_and(|snapshot| {
            self.try_lock(target, &snapshot, Lock::Exists).map_or(exists, |it| it != Locked::Yes)
        })
    }
}

impl Writer {
    /// Locks a target. If it is not there, [`Self::read_latest`] will show that.
    pub fn lock(&self, target: &Ref, lock: Lock) {
        // The built-in targets, and the objecttypes of tables, need have no row to lock.
        if target.kind.is_keyless() || target.is_root() {
            return if lock != Lock::Exists {
                self.lock_name(&target.to_string(), lock)
            };
        }
        if self.registry.tables.iter().any(|table| table.objecttype() == *target) {
            return self.lock_name(&target.to_string(), lock);
        }
        let exists = insist(|snapshot| self.registry.try_lock(target, snapshot, lock));
        if !exists {
            self.races.missed.borrow_mut().push(target.clone());
        }
        self.lose_if(self.registry.is_outdated(target, exists));
    }

    /// The latest state, which holds for all that has been locked.
    pub fn read_latest(&self) -> Result<Reader> {
        let (reader, missed) = (Reader::latest()?, self.races.missed.take());
        // What came too late to be locked could go again before this transaction ends.
        self.lose_if(missed.iter().any(|target| Target::find(&reader, target).is_some()));
        Ok(reader)
    }

    fn lose_if(&self, lost: bool) {
        self.races.lost.set(self.races.lost.get() || lost);
    }

    /// Locks a name, with the conflicts that a lock on a row would have.
    pub fn lock_name(&self, name: &str, lock: Lock) {
        let number = foldhash::fast::FixedState::default().hash_one(name) as u32;
        locks::lock_object(self.registry.schema.node, number, lock);
    }

    /// Waits for those who define that preset or give it to an entry, and keeps them out.
    pub fn lock_preset(&self, name: &Key) {
        self.lock_name(&format!("preset:{name}"), Lock::Change);
        let (schema, name) = (&self.registry.schema, name.to_string());
        let definitions = (schema.definition, schema.definition_by_name);
        let conds = definition::named(definition::PRESET, &name);
        insist(|snapshot| lock_first(definitions, &conds, snapshot, Lock::Change));
    }

    /// Before a node is made: waits for whoever is making or removing it.
    pub fn await_node(&self, target: &Ref) {
        let schema = &self.registry.schema;
        await_row(
            (schema.node, schema.node_by_ref),
            &[ScanKey::TextEq(node::REF, &target.to_string())],
        );
        self.lose_if(self.registry.is_outdated(target, false));
    }

    /// Waits for whoever is making or removing that link.
    pub fn await_link(&self, container: &Ref, member: &Ref) {
        let (schema, container, member) =
            (&self.registry.schema, container.to_string(), member.to_string());
        let conds =
            [ScanKey::TextEq(link::CONTAINER, &container), ScanKey::TextEq(link::MEMBER, &member)];
        await_row((schema.link, schema.link_by_container), &conds);
    }
}
