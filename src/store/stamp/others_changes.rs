//! Bringing the journal up to a snapshot, by the stamps of other transactions.
//!
//! The journal follows the newest snapshot that the connection has used, and never goes back. A
//! statement that writes turns to and fro between its own snapshot and the latest, perhaps for each
//! row, and would otherwise read the same stamps each time.

use std::cell::RefCell;

use super::ended::EndedTransactions;
use super::journal::{Journal, Tick};
use super::log::{self, Stamp};
use super::state::ScopeState;
use super::{FactId, Scope};
use crate::flow::{CONTINUE, STOP};
use crate::pg::snapshot::{Fingerprint, Snapshot};
use crate::store::schema::Schema;

/// How many of the transaction's snapshots are remembered.
const SNAPSHOTS_KEPT: usize = 8;
/// If more facts than this have changed since the newest snapshot, everything counts as changed.
const MAX_FACTS_AHEAD: usize = 32_768;
/// The same for a snapshot that is older. Those stamps may have to be read many times.
const MAX_FACTS_BEHIND: usize = 1_024;

/// Says of a snapshot that it misses some of the other transactions' changes in the journal.
#[derive(Clone, Copy, PartialEq)]
pub struct Lag {
    /// It misses none up to this tick.
    pub sees_up_to: Tick,
    /// With the journal's clock, it tells this snapshot from every other.
    pub snapshot: Option<Fingerprint>,
}

thread_local! {
    /// The transactions that had ended for the newest snapshot.
    static NEWEST: RefCell<Option<EndedTransactions>> = const { RefCell::new(None) };
    /// The transaction's snapshots, with the one last used at the end. Each has its
    /// [`Lag::sees_up_to`], if it lags. Fingerprints can be compared only within one transaction.
    static RECENT: RefCell<Vec<(Option<Fingerprint>, Option<Tick>)>> = const { RefCell::new(Vec::new()) };
}

/// What the transactions between two snapshots have changed.
#[derive(Default)]
struct Difference {
    whole_scopes: Vec<Scope>,
    facts: Vec<FactId>,
}

impl Difference {
    fn everything() -> Self {
        Self { whole_scopes: Scope::CACHED.to_vec(), facts: Vec::new() }
    }

    fn read(
        schema: &Schema,
        one: &EndedTransactions,
        other: &EndedTransactions,
        max_facts: usize,
    ) -> Self {
        let mut found = Self::default();
        let flow = log::stamps_between(schema, one, other, &mut |stamp| {
            match stamp {
                Stamp::Facts(ids) => {
                    found.facts.extend(ids.iter().copied().map(FactId::from_bytes))
                }
                Stamp::Whole(Scope::Children) => {}
                Stamp::Whole(scope) if found.whole_scopes.contains(&scope) => {}
                Stamp::Whole(scope) => found.whole_scopes.push(scope),
            }
            let is_all =
                found.facts.len() > max_facts || found.whole_scopes.len() == Scope::CACHED.len();
            if is_all { STOP } else { CONTINUE }
        });
        if flow.is_break() { Self::everything() } else { found }
    }

    fn is_empty(&self) -> bool {
        self.whole_scopes.is_empty() && self.facts.is_empty()
    }
}

/// Notes in the journal all that other transactions have changed for this snapshot. None if the
/// snapshot sees every such change that the journal has.
pub fn catch_up(schema: &Schema, snapshot: &Snapshot) -> Option<Lag> {
    let fingerprint = snapshot.fingerprint().map(Fingerprint::without_command);
    let last = RECENT.with_borrow(|recent| recent.last().copied());
    let sees_up_to = match last {
        Some((last, sees_up_to)) if last == fingerprint => sees_up_to,
        _ => turn_to(schema, snapshot, fingerprint),
    };
    Some(Lag { sees_up_to: sees_up_to?, snapshot: fingerprint })
}

fn turn_to(schema: &Schema, snapshot: &Snapshot, fingerprint: Option<Fingerprint>) -> Option<Tick> {
    let known = RECENT.with_borrow_mut(|recent| {
        Some(recent.remove(recent.iter().position(|(it, _)| *it == fingerprint)?).1)
    });
    let sees_up_to = known.unwrap_or_else(|| read_stamps(schema, EndedTransactions::of(snapshot)));
    for scope in Scope::CACHED {
        if ScopeState::of(scope).expired_under_snapshot {
            ScopeState::update(scope, ScopeState::outdate);
        }
    }
    RECENT.with_borrow_mut(|recent| {
        if recent.len() == SNAPSHOTS_KEPT {
            recent.remove(0);
        }
        recent.push((fingerprint, sees_up_to));
    });
    sees_up_to
}

/// Returns the [`Lag::sees_up_to`] of the new snapshot, if it lags.
fn read_stamps(schema: &Schema, new: EndedTransactions) -> Option<Tick> {
    // Nothing is altered until the stamps have been read, which may fail.
    let (difference, is_newest) = NEWEST.with_borrow(|newest| match newest {
        None => (Difference::everything(), true),
        Some(newest) if new.is_later_than(newest) => {
            (Difference::read(schema, newest, &new, MAX_FACTS_AHEAD), true)
        }
        Some(newest) => (Difference::read(schema, newest, &new, MAX_FACTS_BEHIND), false),
    });
    if is_newest {
        NEWEST.set(Some(new));
    }
    if difference.is_empty() {
        return None;
    }
    let before = Journal::with(Journal::now);
    // For an older snapshot too: these facts then count as changed after all that it sees.
    Journal::note(difference.facts);
    if !is_newest {
        return Some(if difference.whole_scopes.is_empty() { before } else { 0 });
    }
    for scope in difference.whole_scopes {
        ScopeState::update(scope, ScopeState::outdate);
    }
    RECENT.with_borrow_mut(|recent| {
        for (_, sees_up_to) in recent {
            sees_up_to.get_or_insert(before);
        }
    });
    None
}

pub fn end_transaction() {
    let has_lagged = RECENT.with_borrow_mut(|recent| recent.drain(..).any(|(_, it)| it.is_some()));
    // A snapshot of the next transaction may have the same fingerprint, and see something else.
    if has_lagged {
        Journal::note([]);
    }
}

/// Whether no other transaction changed rights between two snapshots, both of which are in use.
pub fn is_unchanged_between(schema: &Schema, one: &Snapshot, other: &Snapshot) -> bool {
    let [one, other] = [one, other].map(EndedTransactions::of);
    Difference::read(schema, &one, &other, 0).is_empty()
}
