//! The running transaction's changes: stamping them for others, and noting them in its own journal.

use std::cell::{Cell, RefCell};

use super::journal::{Journal, Tick};
use super::own_facts::OwnFacts;
use super::state::{ScopeState, TransactionStep};
use super::{Fact, FactId, Scope, log, others_changes};
use crate::store::context_key;
use crate::store::schema::Schema;

thread_local! {
    static CHANGE_COUNT: Cell<u64> = const { Cell::new(0) };
    /// The number of calls of [`begin_row_write`] that have had no [`end_row_write`] yet.
    static ROWS_IN_FLIGHT: Cell<u64> = const { Cell::new(0) };
    /// None until the transaction changes a single fact.
    static FACTS: RefCell<Option<OwnFacts>> = const { RefCell::new(None) };
}

/// What one write changes.
#[derive(Default)]
pub struct Change {
    facts: Vec<(FactId, Scope)>,
    whole_scopes: &'static [Scope],
}

impl Change {
    /// A change that may affect any fact.
    pub const EVERYTHING: Self = Self { facts: Vec::new(), whole_scopes: &Scope::CACHED };

    pub fn add(&mut self, fact: Fact<'_>) {
        let new = (fact.id(), fact.scope());
        if !self.facts.contains(&new) {
            self.facts.push(new);
        }
    }

    /// Notes that the current command makes this change, for this connection and for all others.
    pub fn note(&self, schema: &Schema) {
        self.note_without_stamping_facts(schema);
        let now = TransactionStep::now();
        let unstamped = FACTS.with_borrow_mut(|own| Some(own.as_mut()?.take_unstamped(now)));
        log::append_facts(schema, &unstamped.unwrap_or_default());
    }

    fn note_without_stamping_facts(&self, schema: &Schema) {
        let mut is_whole = Scope::CACHED.map(|scope| self.whole_scopes.contains(&scope));
        if !self.facts.is_empty() {
            count_change();
            FACTS.with_borrow_mut(|own| {
                let (own, now) = (own.get_or_insert_default(), TransactionStep::now());
                let has_room = Scope::CACHED.map(|scope| own.has_room_in(scope));
                let listed = self.facts.iter().filter(|(_, scope)| *scope.pick(&has_room));
                let tick = Journal::note(listed.clone().map(|(fact, _)| *fact));
                for (fact, scope) in listed {
                    own.add(*fact, *scope, now, tick);
                }
                for (is_whole, scope) in is_whole.iter_mut().zip(Scope::CACHED) {
                    *is_whole |=
                        !scope.pick(&has_room) && self.facts.iter().any(|(_, it)| *it == scope);
                }
            });
        }
        for scope in Scope::CACHED.into_iter().filter(|scope| *scope.pick(&is_whole)) {
            note_change(schema, scope);
        }
    }
}

/// How many changes this connection has made, rollbacks of changes included.
pub fn change_count() -> u64 {
    CHANGE_COUNT.get()
}

fn count_change() {
    CHANGE_COUNT.set(CHANGE_COUNT.get() + 1);
}

/// Tells other transactions that this one changes a whole scope. One stamp serves the transaction.
pub fn ensure_stamped(schema: &Schema, scope: Scope) {
    if ScopeState::of(scope).stamped_at.is_none() {
        log::append_scope(schema, scope);
        ScopeState::update(scope, |state| state.stamped_at = Some(TransactionStep::now()));
    }
}

/// Notes that the current command changes a whole scope, for this connection and for all others.
pub fn note_change(schema: &Schema, scope: Scope) {
    ensure_stamped(schema, scope);
    count_change();
    ScopeState::update(scope, |state| {
        state.outdate();
        state.last_own_change = Some(TransactionStep::now());
    });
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
/// Until [`end_row_write`], readers share nothing about rows with the cache. If the write is skipped,
/// so that no AFTER trigger fires, that lasts until the transaction ends.
///
/// The facts go into the transaction's next stamp. That is often the one for the new row's first entry,
/// and the AFTER trigger then needs none.
pub fn begin_row_write(schema: &Schema, change: &Change) {
    ROWS_IN_FLIGHT.set(ROWS_IN_FLIGHT.get() + 1);
    change.note_without_stamping_facts(schema);
}

/// From the AFTER trigger of such a row. Other triggers may have altered the row since the first.
pub fn end_row_write(schema: &Schema, change: &Change) {
    ROWS_IN_FLIGHT.set(ROWS_IN_FLIGHT.get().saturating_sub(1));
    change.note(schema);
}

pub fn has_rows_in_flight() -> bool {
    ROWS_IN_FLIGHT.get() > 0
}

/// How much of the transaction's changes a snapshot sees.
pub(super) struct OwnChangesSeen {
    /// The first command that it does not see. It goes no further than the command after the last
    /// change, so it is the same for all snapshots that see every change.
    pub first_unseen_command: u32,
    /// No fact or scope whose last change it misses has had that change before this tick.
    pub first_unseen_tick: Option<Tick>,
}

/// For a snapshot that sees the commands before `command`. None if there has been no change.
pub(super) fn seen_before(command: u32) -> Option<OwnChangesSeen> {
    let (mut last_command, mut first_unseen_tick) = FACTS.with_borrow(|own| match own {
        Some(own) => (own.last_command(), own.first_tick_from(command)),
        None => (None, None),
    });
    for state in Scope::CACHED.map(ScopeState::of) {
        let Some(change) = state.last_own_change else { continue };
        last_command = last_command.max(Some(change.command));
        if change.command >= command {
            first_unseen_tick = first_unseen_tick.into_iter().chain([state.outdated_at]).min();
        }
    }
    Some(OwnChangesSeen { first_unseen_command: command.min(last_command? + 1), first_unseen_tick })
}

/// Called when a subtransaction is rolled back, which undoes its changes and removes its stamps.
pub fn roll_back(subtransaction: u32) {
    let undone = FACTS.with_borrow_mut(|own| Some(own.as_mut()?.roll_back(subtransaction)));
    if let Some(facts) = undone.filter(|facts| !facts.is_empty()) {
        count_change();
        Journal::note(facts);
    }
    for scope in Scope::EVERY {
        ScopeState::update(scope, |state| {
            state.stamped_at.take_if(|at| at.is_undone_with(subtransaction));
            if state.last_own_change.is_some_and(|at| at.is_undone_with(subtransaction)) {
                count_change();
                state.outdate();
            }
        });
    }
    // Even if no fact changed, the rollback may undo an unstamped write to a row that a check read.
    context_key::expire_all();
}

/// Called when the transaction commits, aborts or is prepared. From then on, its stamps count like
/// those of any other transaction. What it has changed is noted once more, since the next snapshot need
/// not see it.
pub fn end_transaction() {
    ROWS_IN_FLIGHT.set(0);
    log::end_transaction();
    others_changes::end_transaction();
    if let Some(own) = FACTS.take() {
        Journal::note(own.into_facts());
    }
    for scope in Scope::EVERY {
        ScopeState::update(scope, |state| {
            if state.expired_under_snapshot || state.last_own_change.is_some() {
                state.outdate();
            }
            *state = ScopeState { outdated_at: state.outdated_at, ..ScopeState::default() };
        });
    }
    context_key::expire_all();
}
