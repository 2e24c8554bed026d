//! What the connection remembers about the changes to each scope as a whole.

use std::cell::Cell;

use super::Scope;
use super::journal::{Journal, Tick};
use crate::pg::transaction;

#[derive(Clone, Copy, Default)]
pub struct ScopeState {
    /// When the connection last learned of a change to the whole scope.
    pub outdated_at: Tick,
    /// When this transaction last made such a change.
    pub last_own_change: Option<TransactionStep>,
    /// When this transaction wrote its stamp for that, unless that has been rolled back.
    pub stamped_at: Option<TransactionStep>,
    /// Whether the scope was expired while the transaction had a snapshot. That snapshot may show a
    /// rewritten table as no other will, so what is read under it is not kept for another.
    pub expired_under_snapshot: bool,
}

/// A subtransaction and a command of the running transaction.
#[derive(Clone, Copy, PartialEq)]
pub struct TransactionStep {
    pub subtransaction: u32,
    pub command: u32,
}

impl TransactionStep {
    pub fn now() -> Self {
        Self { subtransaction: transaction::subtransaction(), command: transaction::command() }
    }

    /// Whether rolling back `subtransaction` undoes this step. Subtransactions are numbered as they
    /// begin, so those that began while it was open have higher numbers.
    pub fn is_undone_with(self, subtransaction: u32) -> bool {
        self.subtransaction >= subtransaction
    }
}

thread_local! {
    static STATES: [Cell<ScopeState>; 3] = Default::default();
}

fn cell_of(scope: Scope, [structure, rows, children]: &[Cell<ScopeState>; 3]) -> &Cell<ScopeState> {
    match scope {
        Scope::Structure => structure,
        Scope::Rows => rows,
        Scope::Children => children,
    }
}

impl ScopeState {
    pub fn of(scope: Scope) -> Self {
        STATES.with(|states| cell_of(scope, states).get())
    }

    pub fn outdate(&mut self) {
        self.outdated_at = Journal::note([]);
    }

    pub fn update(scope: Scope, change: impl FnOnce(&mut Self)) {
        let mut state = Self::of(scope);
        change(&mut state);
        STATES.with(|states| cell_of(scope, states).set(state));
    }
}
