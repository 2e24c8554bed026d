//! The running transaction's changes: stamping them for others, and counting them for itself.

use std::cell::Cell;

use super::state::{OwnChange, ScopeState, TransactionStep};
use super::version::forget_fingerprint;
use super::{Scope, log};
use crate::store::context_key;
use crate::store::schema::Schema;

thread_local! {
    static CHANGE_COUNT: Cell<u64> = const { Cell::new(0) };
    /// The number of calls of [`begin_row_write`] that have had no [`end_row_write`] yet.
    static ROWS_IN_FLIGHT: Cell<u64> = const { Cell::new(0) };
}

/// How many changes this connection has made, rollbacks of changes included.
pub fn change_count() -> u64 {
    CHANGE_COUNT.get()
}

fn next_change_number() -> u64 {
    CHANGE_COUNT.set(CHANGE_COUNT.get() + 1);
    CHANGE_COUNT.get()
}

/// Tells other transactions that this one changes a scope. One stamp serves the whole transaction.
pub fn ensure_stamped(schema: &Schema, scope: Scope) {
    if ScopeState::of(scope).stamped_at.is_none() {
        log::append(schema, scope);
        ScopeState::update(scope, |state| state.stamped_at = Some(TransactionStep::now()));
    }
}

/// Notes that the current command changes a scope, for this connection and for all others.
pub fn note_change(schema: &Schema, scope: Scope) {
    ensure_stamped(schema, scope);
    let change = OwnChange { number: next_change_number(), at: TransactionStep::now() };
    ScopeState::update(scope, |state| state.last_own_change = Some(change));
}

/// Notes a change to every scope, when SQL removes or alters stamps that some connection may not
/// have read yet.
///
/// This transaction's earlier stamps may be among those removed, so they are written again.
pub fn restamp_all(schema: &Schema) {
    for scope in Scope::EVERY {
        ScopeState::update(scope, |state| {
            state.stamped_at.take_if(|at| *at != TransactionStep::now());
        });
        note_change(schema, scope);
    }
}

/// From the BEFORE trigger of a protected row on which other rows' rights can depend.
///
/// Until [`end_row_write`], nothing about rows is kept in the cache. If the write is skipped, so
/// that no AFTER trigger fires, that lasts until the transaction ends.
pub fn begin_row_write(schema: &Schema) {
    ROWS_IN_FLIGHT.set(ROWS_IN_FLIGHT.get() + 1);
    note_change(schema, Scope::Rows);
}

/// From the AFTER trigger of such a row.
pub fn end_row_write(schema: &Schema) {
    ROWS_IN_FLIGHT.set(ROWS_IN_FLIGHT.get().saturating_sub(1));
    note_change(schema, Scope::Rows);
}

pub fn has_rows_in_flight() -> bool {
    ROWS_IN_FLIGHT.get() > 0
}

/// Called when a subtransaction is rolled back, which undoes its changes and removes its stamps.
pub fn roll_back(subtransaction: u32) {
    for scope in Scope::EVERY {
        ScopeState::update(scope, |state| {
            state.stamped_at.take_if(|at| at.is_undone_with(subtransaction));
            if let Some(change) = &mut state.last_own_change
                && change.at.is_undone_with(subtransaction)
            {
                change.number = next_change_number();
            }
        });
    }
    // Even if no scope changed, the rollback may undo an unstamped write to a row that a check read.
    context_key::expire_all();
}

/// Called when the transaction commits, aborts or is prepared. From then on, its stamps count like
/// those of any other transaction.
pub fn end_transaction() {
    ROWS_IN_FLIGHT.set(0);
    forget_fingerprint();
    for scope in Scope::EVERY {
        ScopeState::update(scope, |state| {
            let is_outdated = state.expired_under_snapshot || state.last_own_change.is_some();
            let generation = state.generation + u64::from(is_outdated);
            *state = ScopeState { generation, ..ScopeState::default() };
        });
    }
    context_key::expire_all();
}
