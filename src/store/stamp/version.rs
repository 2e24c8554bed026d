//! Which version of a scope a snapshot sees.

use std::cell::{Cell, RefCell};

use super::ended::EndedTransactions;
use super::state::ScopeState;
use super::{Scope, log};
use crate::pg::snapshot::{self, Fingerprint, Snapshot};
use crate::store::schema::Schema;

/// Names one state of one scope, within this connection. What was read under one snapshot also holds
/// under another that sees the same version.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Version {
    /// See [`ScopeState::generation`].
    generation: u64,
    /// The number of this transaction's last change, or 0 if it has made none.
    own_change: u64,
    /// The first command of this transaction that the snapshot does not see. It goes no further than
    /// the command after the last change, so all snapshots that see every change share a version.
    first_unseen_command: u32,
}

thread_local! {
    /// The transactions that had ended for the last snapshot. The generations are right for it.
    static LAST_ENDED: RefCell<Option<EndedTransactions>> = const { RefCell::new(None) };
    /// The fingerprint of the last snapshot, which is cheaper to compare. Fingerprints can be
    /// compared only within one transaction.
    static LAST_FINGERPRINT: Cell<Option<Fingerprint>> = const { Cell::new(None) };
}

/// The version that a snapshot sees of one of [`Scope::CACHED`].
pub fn version(schema: &Schema, snapshot: &Snapshot, scope: Scope) -> Version {
    let fingerprint = snapshot.fingerprint();
    let without_command = fingerprint.map(Fingerprint::without_command);
    if without_command != LAST_FINGERPRINT.get() {
        update_generations(schema, EndedTransactions::of(snapshot));
        LAST_FINGERPRINT.set(without_command);
    }
    let ScopeState { generation, last_own_change, .. } = ScopeState::of(scope);
    let Some(change) = last_own_change else {
        return Version { generation, own_change: 0, first_unseen_command: 0 };
    };
    let first_unseen_command = fingerprint.map_or(0, |it| it.command).min(change.at.command + 1);
    Version { generation, own_change: change.number, first_unseen_command }
}

/// Gives a new generation to each scope that changed between the last snapshot and a new one.
fn update_generations(schema: &Schema, new: EndedTransactions) {
    // Forget the last snapshot first. If reading the stamps fails, the next call then takes every
    // scope as changed.
    LAST_FINGERPRINT.set(None);
    let old = LAST_ENDED.take();
    if old.as_ref() != Some(&new) {
        let changed = match old {
            Some(old) => log::changed_between(schema, &old, &new, &Scope::CACHED),
            None => Scope::CACHED.to_vec(),
        };
        for scope in Scope::CACHED {
            ScopeState::update(scope, |state| {
                if state.expired_under_snapshot || changed.contains(&scope) {
                    state.generation += 1;
                }
            });
        }
    }
    LAST_ENDED.set(Some(new));
}

/// Called at the end of a transaction.
pub(super) fn forget_fingerprint() {
    LAST_FINGERPRINT.set(None);
}

/// Outdates all that was read of these scopes, for a change that leaves no stamp.
pub fn expire(scopes: &[Scope]) {
    for &scope in scopes {
        ScopeState::update(scope, |state| {
            state.generation += 1;
            state.expired_under_snapshot |= snapshot::has_any();
        });
    }
}

/// Outdates every scope when the registry is read with no earlier one to compare it to.
pub fn expire_for_new_registry() {
    for scope in Scope::EVERY {
        ScopeState::update(scope, |state| {
            state.generation += 1;
            // A table may have been rewritten since the transaction took its one snapshot.
            state.expired_under_snapshot |= snapshot::is_kept();
        });
    }
}

/// Whether no other transaction changed rights between two snapshots, both of which are in use.
pub fn is_unchanged_between(schema: &Schema, one: &Snapshot, other: &Snapshot) -> bool {
    let [one, other] = [one, other].map(EndedTransactions::of);
    log::changed_between(schema, &one, &other, &Scope::CACHED).is_empty()
}
