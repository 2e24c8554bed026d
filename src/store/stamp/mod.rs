//! Stamps: how the cache knows whether it fits a snapshot.
//!
//! A transaction that changes rights adds a row to `rights._stamp`, with its id and the scope of the
//! change. The connection remembers which transactions had ended for the snapshot that it last read
//! under. For another snapshot, older or newer, it looks up the stamps of just those transactions
//! that ended in between, and gives their scopes a new [`Version`]. So a writer only appends and never
//! waits, and a reader's work follows the number of changes since it last looked, however many dead
//! rows the table has. The stamps are ordinary rows, so this holds on standbys and for prepared
//! transactions too.
//!
//! Two things do not show in the stamps:
//!
//! - A transaction's own changes. They are counted here, and a rollback counts as one more.
//! - A table that gets other storage, partitions or triggers. PostgreSQL announces that, and the
//!   registry then calls [`expire`].

mod log;
mod progress;

use std::cell::{Cell, RefCell};

use self::progress::Progress;
use super::context_key;
use super::schema::Schema;
use crate::model::{Kind, Ref};
use crate::pg::snapshot::{self, Fingerprint, Snapshot};
use crate::pg::transaction;

/// What a change may have outdated. The numbers are the kinds of the stamps.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Scope {
    /// All that changes slowly: trees, memberships, definitions, and the entries that are not on rows.
    Structure = 0,
    /// Entries, links and flags of rows, and the columns that tie rows to each other.
    Rows = 1,
    /// Which rows name which parents. Only the stand-in for an index on a parent column relies on it.
    Children = 2,
}

impl Scope {
    /// Those of the cache.
    pub const CACHED: [Scope; 2] = [Self::Structure, Self::Rows];
    pub const EVERY: [Scope; 3] = [Self::Structure, Self::Rows, Self::Children];

    pub fn of(target: &Ref) -> Self {
        Self::of_kind(&target.kind)
    }

    pub fn of_kind(kind: &Kind) -> Self {
        if kind.is_row() { Self::Rows } else { Self::Structure }
    }

    /// Its own of a pair that is in the order of [`Self::CACHED`].
    pub fn pick<T>(self, [structure, rows]: &[T; 2]) -> &T {
        if self == Self::Structure { structure } else { rows }
    }

    fn state(self) -> State {
        STATES.with(|states| self.among(states).get())
    }

    fn change_state(self, change: impl FnOnce(&mut State)) {
        let mut state = self.state();
        change(&mut state);
        STATES.with(|states| self.among(states).set(state));
    }

    fn among<T>(self, [structure, rows, children]: &[T; 3]) -> &T {
        match self {
            Self::Structure => structure,
            Self::Rows => rows,
            Self::Children => children,
        }
    }
}

/// Names one state of one scope, within this connection.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Version {
    /// Grows with each change by others that the connection learns of.
    others: u64,
    /// The number of this transaction's last change, and the first command among its changes that
    /// the snapshot does not see.
    own: (u64, u32),
}

/// A point within this transaction.
#[derive(Clone, Copy, PartialEq)]
struct Point {
    subtransaction: u32,
    command: u32,
}

impl Point {
    fn now() -> Self {
        Self { subtransaction: transaction::subtransaction(), command: transaction::command() }
    }
}

#[derive(Clone, Copy, Default)]
struct State {
    others: u64,
    /// This transaction's last change, with its number.
    changed: Option<(u64, Point)>,
    /// When this transaction wrote its stamp, unless that has been rolled back.
    stamped: Option<Point>,
    /// Whether [`expire`] was called while the transaction had a snapshot. That snapshot may show a
    /// rewritten table as no other will, so what is read under it is not kept for another.
    is_disturbed: bool,
}

thread_local! {
    static STATES: [Cell<State>; 3] = Default::default();
    /// The rows between their BEFORE and AFTER triggers whose writes matter to the cache.
    static IN_FLIGHT: Cell<u64> = const { Cell::new(0) };
    static CHANGES: Cell<u64> = const { Cell::new(0) };
    /// Of the snapshot that the versions are for.
    static PROGRESS: RefCell<Option<Progress>> = const { RefCell::new(None) };
    /// Of the same, if it is a snapshot of this transaction.
    static FINGERPRINT: Cell<Option<Fingerprint>> = const { Cell::new(None) };
}

/// How many changes this backend has made.
pub fn changes() -> u64 {
    CHANGES.get()
}

fn count_change() -> u64 {
    CHANGES.set(CHANGES.get() + 1);
    CHANGES.get()
}

/// Outdates all that was read of these scopes, for a reason that leaves no stamp.
pub(super) fn expire(scopes: &[Scope]) {
    for scope in scopes {
        scope.change_state(|state| {
            state.others += 1;
            state.is_disturbed |= snapshot::has_any();
        });
    }
}

/// When the registry is read for the first time, or after it was lost.
pub(super) fn start_afresh() {
    for scope in Scope::EVERY {
        scope.change_state(|state| {
            state.others += 1;
            // A table may have been rewritten since the transaction took its one snapshot.
            state.is_disturbed |= snapshot::is_kept();
        });
    }
}

/// Whether two snapshots that are in use see the same rights.
pub(super) fn is_unchanged_between(schema: &Schema, one: &Snapshot, other: &Snapshot) -> bool {
    let [one, other] = [one, other].map(|it| Progress::new(it.transactions()));
    log::changed_between(schema, &one, &other, &Scope::CACHED).is_empty()
}

/// How far others' new children are known. What knows them serves older snapshots as well.
pub(super) struct Bookmark {
    progress: Progress,
    expiries: u64,
}

impl Bookmark {
    pub fn at(snapshot: &Snapshot) -> Self {
        Self {
            progress: Progress::new(snapshot.transactions()),
            expiries: Scope::Children.state().others,
        }
    }

    /// Moves on to a later snapshot, unless that may see children that this one does not.
    pub fn advance(&mut self, schema: &Schema, snapshot: &Snapshot) -> bool {
        let new = Progress::new(snapshot.transactions());
        if new.is_later_than(&self.progress) {
            if !log::changed_between(schema, &self.progress, &new, &[Scope::Children]).is_empty() {
                return false;
            }
            self.progress = new;
        }
        self.expiries == Scope::Children.state().others
    }
}

/// The version of one of the cache's scopes that a snapshot sees.
pub fn version(schema: &Schema, snapshot: &Snapshot, scope: Scope) -> Version {
    let fingerprint = snapshot.fingerprint();
    let of_others = fingerprint.map(Fingerprint::without_command);
    if of_others != FINGERPRINT.get() {
        move_to(schema, Progress::new(snapshot.transactions()));
        FINGERPRINT.set(of_others);
    }
    let (state, first_unseen) = (scope.state(), fingerprint.map_or(0, |it| it.command));
    let own = state.changed.map(|(number, at)| (number, first_unseen.min(at.command + 1)));
    Version { others: state.others, own: own.unwrap_or_default() }
}

fn move_to(schema: &Schema, new: Progress) {
    // Should reading fail, nothing is known of the last snapshot.
    FINGERPRINT.set(None);
    let old = PROGRESS.take();
    if old.as_ref() != Some(&new) {
        let changed = old.map_or(Scope::CACHED.to_vec(), |old| {
            log::changed_between(schema, &old, &new, &Scope::CACHED)
        });
        for scope in Scope::CACHED {
            scope.change_state(|it| {
                it.others += u64::from(it.is_disturbed || changed.contains(&scope))
            });
        }
    }
    PROGRESS.set(Some(new));
}

/// Tells other transactions that this one changes a scope.
pub fn ensure_stamped(schema: &Schema, scope: Scope) {
    if scope.state().stamped.is_none() {
        log::append(schema, scope);
        scope.change_state(|state| state.stamped = Some(Point::now()));
    }
}

/// Notes a change to a scope under the current command.
pub fn note_change(schema: &Schema, scope: Scope) {
    ensure_stamped(schema, scope);
    scope.change_state(|state| state.changed = Some((count_change(), Point::now())));
}

/// As [`note_change`] for every scope, when stamps are removed by SQL. This transaction's may be among them.
pub fn restamp_all(schema: &Schema) {
    for scope in Scope::EVERY {
        scope.change_state(|state| _ = state.stamped.take_if(|at| *at != Point::now()));
        note_change(schema, scope);
    }
}

/// As [`note_change`], before a user's row is written or after. In between, other triggers can read it
/// in either state under one version, so nothing about rows is kept. A write that never happens
/// leaves it so until the transaction ends.
pub fn begin_row_write(schema: &Schema) {
    IN_FLIGHT.set(IN_FLIGHT.get() + 1);
    note_change(schema, Scope::Rows);
}

pub fn end_row_write(schema: &Schema) {
    IN_FLIGHT.set(IN_FLIGHT.get().saturating_sub(1));
    note_change(schema, Scope::Rows);
}

pub fn are_rows_settled() -> bool {
    IN_FLIGHT.get() == 0
}

/// When that subtransaction is rolled back, with the changes and stamps that it holds.
pub(super) fn roll_back(subtransaction: u32) {
    for scope in Scope::EVERY {
        scope.change_state(|state| {
            state.stamped.take_if(|at| at.subtransaction >= subtransaction);
            if let Some((number, _)) =
                state.changed.as_mut().filter(|(_, at)| at.subtransaction >= subtransaction)
            {
                *number = count_change();
            }
        });
    }
    // Rows that a check read may have been written too, which leaves no stamp.
    context_key::expire_all();
}

/// When the transaction commits, aborts or is prepared. Its stamps then count as anyone's do.
pub(super) fn end_transaction() {
    IN_FLIGHT.set(0);
    FINGERPRINT.set(None);
    for scope in Scope::EVERY {
        scope.change_state(|state| {
            let others = state.others + u64::from(state.is_disturbed || state.changed.is_some());
            *state = State { others, ..State::default() };
        });
    }
    context_key::expire_all();
}
