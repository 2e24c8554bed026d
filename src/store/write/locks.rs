//! Locks, which keep what a writer relies on as it is until the transaction ends.
//!
//! # The order of a change
//!
//! 1. **Lock** each target that the change relies on, with [`Writer::lock`].
//! 2. **Read the latest state** with [`Writer::read_latest`]. The statement's own snapshot would not
//!    show what was committed while the writer waited for its locks.
//! 3. **Authorize** the change, and check the rules, against that state.
//! 4. **Write.**
//!
//! A change that learns in step 3 of more that it relies on locks that too, and reads again.
//!
//! For example, one transaction grants a right to a group while another drops that group. The grant
//! locks the group with `Exists`, and the drop locks it with `Delete`, so one of them waits. If the
//! drop comes first, the grant then reads that there is no such group, and fails. If the grant comes
//! first, the drop then reads the new entry, and removes it. Without the locks, an entry would be
//! left for whichever group next gets that name.
//!
//! # Which lock for what
//!
//! | [`Lock`] | As in SQL | Taken on |
//! |---|---|---|
//! | `Exists` | `FOR KEY SHARE` | a target whose entries are changed; what a new entry, link or node names; the new parent of a row |
//! | `Unchanged` | `FOR SHARE` | a preset that a new entry uses |
//! | `Change` | `FOR NO KEY UPDATE` | a target whose whole ACL, settings, owner or parent is changed, or that loses an entry which others rely on; a preset that is defined |
//! | `Delete` | `FOR UPDATE` | a node that is dropped; a row whose visibility is restricted |
//!
//! These are row locks, on the target's row in `rights._node` or in its protected table. So writers
//! of unrelated ACLs never meet, and readers never wait. On a protected row whose key is in no unique
//! index, `Exists` is taken as `Unchanged`. Writers of one ACL also use [`acl_locks`](super::acl_locks).
//!
//! Where there may be no row to lock, [`Writer::lock_name`] locks a name. That is done for the built-in
//! targets, the objecttype of a table, the rights catalog, the set of protected tables, and imports.
//! Moves within a tree, and links between groups, lock the name of their kind, since two changes that
//! are each valid could together make a cycle. So does a new node that raises the bound on its tree's
//! depth, since the whole tree shares that bound.
//!
//! # Lost races
//!
//! Waiting is not always enough. A writer has *lost a race* if:
//!
//! - a target that was not there to be locked has appeared by step 2. It is not locked, and could go
//!   again before the transaction ends;
//! - a row that it writes is no longer as it read it, or another has been inserted with the same key;
//! - its transaction keeps one snapshot, and that snapshot is outdated, as described below.
//!
//! It then fails with SQLSTATE 40001, which tells the client to retry. The error is held back until
//! the first write. So a refusal in step 3 comes first, and a race tells nobody about a target that
//! they may not see. Only the lock on a preset raises the error at once.
//!
//! # Transactions that keep one snapshot
//!
//! At REPEATABLE READ and SERIALIZABLE, a writer still locks and reads the latest state. But the
//! transaction's later statements see its writes on top of its old snapshot, and that mixture must not
//! give anybody a right that neither state gives. Say `photos:1` has been deleted since the snapshot,
//! and its key given to a new row, which the user owns. A grant on the new row would then also open
//! the old row, which the snapshot still shows. So a writer loses the race if a target that it locks
//! is not the same in both states ([`Registry::is_outdated`]), or if it would overwrite a row that is
//! newer than the snapshot. For the same reason, its caller authorizes the change in both states.

use std::hash::{BuildHasher, Hash};

use pgrx::pg_sys::Oid;

use super::Writer;
use crate::engine::Target;
use crate::flow::STOP;
use crate::model::{Key, Ref, Result};
use crate::pg::locks::{self, Lock, Locked};
use crate::pg::relation::Relation;
use crate::pg::scan_key::ScanKey;
use crate::pg::snapshot::Snapshot;
use crate::store::Reader;
use crate::store::registry::Registry;
use crate::store::schema::{IndexName, definition, link, node};

/// The number of the object lock for a name. It is the same in every backend.
pub(super) fn lock_number(name: &impl Hash) -> u32 {
    foldhash::fast::FixedState::default().hash_one(name) as u32
}

/// Locks the first row that meets `keys`, and says how that went. None if there is no such row.
fn lock_first(
    table: Oid,
    index: IndexName,
    keys: &[ScanKey<'_>],
    snapshot: &Snapshot,
    lock: Lock,
) -> Option<Locked> {
    let (table, mut outcome) = (Relation::write(table), None);
    let _ = table.scan(Some(index.id()), snapshot, keys, &mut |row| {
        outcome = Some(table.lock(row, lock));
        STOP
    });
    outcome
}

/// Calls `try_lock` with ever newer snapshots, until it has locked the latest version of its row.
/// Returns false if the latest state has no such row.
fn lock_latest_version(try_lock: impl Fn(&Snapshot) -> Option<Locked>) -> bool {
    loop {
        match try_lock(&Snapshot::latest()) {
            None => return false,
            Some(Locked::Yes) => return true,
            // A row that has moved to another partition looks deleted, so that is tried again too.
            Some(Locked::Changed | Locked::Gone) => {}
        }
    }
}

/// Waits for any transaction that is inserting or deleting a row that meets `keys`.
fn wait_for_writers(table: Oid, index: IndexName, keys: &[ScanKey<'_>]) {
    let table = Relation::write(table);
    let _ = table.scan(Some(index.id()), &Snapshot::AfterWriters, keys, &mut |_| STOP);
}

impl Registry {
    /// Locks a target's row or node as `snapshot` shows it. None if the snapshot shows none.
    fn try_lock(&self, target: &Ref, snapshot: &Snapshot, lock: Lock) -> Option<Locked> {
        if target.kind.is_row() {
            return self.try_lock_row(target, snapshot, lock);
        }
        let keys = [ScanKey::TextEq(node::REF, &target.to_string())];
        lock_first(self.schema.node, self.schema.node_by_ref, &keys, snapshot, lock)
    }

    /// Locks the latest version of a protected row, if there is one. If another transaction is
    /// inserting the row, this waits for it.
    pub fn lock_row(&self, row: &Ref, lock: Lock) {
        let try_lock = |snapshot: &Snapshot| self.try_lock_row(row, snapshot, lock);
        while !lock_latest_version(try_lock) {
            if try_lock(&Snapshot::AfterWriters).is_none() {
                return;
            }
        }
    }

    /// Whether the transaction keeps a snapshot in which the reference names something other than it
    /// does now. Either the snapshot shows a target that has since gone or, if one `exists` now, it
    /// shows none.
    ///
    /// The transaction sees its own writes on top of that snapshot. So what it granted on the present
    /// target would also count for an earlier one with the same key.
    pub fn is_outdated(&self, target: &Ref, exists: bool) -> bool {
        let Some(snapshot) = Snapshot::of_transaction() else { return false };
        match self.try_lock(target, &snapshot, Lock::Exists) {
            Some(Locked::Yes) => false,
            Some(Locked::Changed | Locked::Gone) => true,
            None => exists,
        }
    }
}

impl Writer {
    /// Locks a target. It is no error if there is none: [`Self::read_latest`] will show that.
    pub fn lock(&self, target: &Ref, lock: Lock) {
        // The built-in targets may have no node to lock. They cannot be dropped either.
        if target.kind.is_keyless() || target.is_root() {
            if lock != Lock::Exists {
                self.lock_name(&target.to_string(), lock);
            }
            return;
        }
        // The objecttype of a table may have no node, but it does go with its table.
        if self.registry.tables.iter().any(|table| table.objecttype() == *target) {
            self.lock_name(&target.to_string(), lock);
            return;
        }
        let exists = lock_latest_version(|snapshot| self.registry.try_lock(target, snapshot, lock));
        if !exists {
            self.lock_outcomes.missing.borrow_mut().push(target.clone());
        }
        if self.registry.is_outdated(target, exists) {
            self.lose_race();
        }
    }

    /// A reader of the latest state. What it shows of the locked targets stays true.
    pub fn read_latest(&self) -> Result<Reader> {
        let reader = Reader::latest()?;
        let missing = self.lock_outcomes.missing.take();
        // A target that appeared too late to be locked could go again before this transaction ends.
        if missing.iter().any(|target| Target::find(&reader, target).is_some()) {
            self.lose_race();
        }
        Ok(reader)
    }

    fn lose_race(&self) {
        self.lock_outcomes.has_lost_race.set(true);
    }

    /// Locks a name, with the conflicts that the same lock on a row would have. Names are hashed, and
    /// two that collide only make their writers wait for each other.
    pub fn lock_name(&self, name: &str, lock: Lock) {
        locks::lock_object(self.registry.schema.node, lock_number(&name), lock);
    }

    /// Locks a preset, which need not exist yet, against others who define it or give it to an entry.
    pub fn lock_preset(&self, name: &Key) {
        self.lock_name(&format!("preset:{name}"), Lock::Change);
        let (schema, name) = (&self.registry.schema, name.to_string());
        let keys = definition::named(definition::PRESET, &name);
        lock_latest_version(|snapshot| {
            lock_first(schema.definition, schema.definition_by_name, &keys, snapshot, Lock::Change)
        });
    }

    /// Called before a node is created. Waits for any transaction that is creating or dropping it.
    pub fn await_node(&self, target: &Ref) {
        let schema = &self.registry.schema;
        let keys = [ScanKey::TextEq(node::REF, &target.to_string())];
        wait_for_writers(schema.node, schema.node_by_ref, &keys);
        if self.registry.is_outdated(target, false) {
            self.lose_race();
        }
    }

    /// Waits for any transaction that is adding or removing that link.
    pub fn await_link(&self, container: &Ref, member: &Ref) {
        let schema = &self.registry.schema;
        let (container, member) = (container.to_string(), member.to_string());
        wait_for_writers(
            schema.link,
            schema.link_by_container,
            &link::between(&container, &member),
        );
    }
}
