//! Which version of the stored state a snapshot sees.

use std::cell::Cell;

use super::journal::{Journal, Tick};
use super::others_changes::{self, Lag};
use super::state::ScopeState;
use super::{Scope, own_changes};
use crate::pg::snapshot::{self, Snapshot};
use crate::store::schema::Schema;

/// Names one state of the stored facts, within this connection.
///
/// What was read in one version holds in another if the two have the same `serial`. It also holds if
/// the [`Journal`] has no change to it after [`Self::agrees_up_to`], and its scope is in the same
/// [`Generation`].
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Version {
    pub serial: u64,
    /// The snapshot sees the last change of each fact that has not changed after this tick.
    pub sees_up_to: Tick,
}

impl Version {
    #[inline]
    pub fn agrees_up_to(self, other: Self) -> Tick {
        self.sees_up_to.min(other.sees_up_to)
    }
}

/// The versions between which a scope has not changed as a whole.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Generation {
    /// Those that see its last such change, which came at this tick.
    Since(Tick),
    /// A version that may miss that change is alone. This is its serial.
    Only(u64),
}

/// Two snapshots that are equal in this see the same.
#[derive(Clone, Copy, PartialEq)]
struct View {
    now: Tick,
    lag: Option<Lag>,
    first_unseen_command: Option<u32>,
}

thread_local! {
    static LAST: Cell<(Option<View>, u64)> = const { Cell::new((None, 0)) };
}

/// What a snapshot sees.
pub struct Seen {
    pub version: Version,
    /// In the order of [`Scope::CACHED`].
    pub generations: [Generation; 2],
    /// Whether it sees all that is in the journal, in a transaction that has changed nothing.
    pub is_at_rest: bool,
}

pub fn seen_by(schema: &Schema, snapshot: &Snapshot) -> Seen {
    let lag = others_changes::catch_up(schema, snapshot);
    let own = own_changes::seen_before(snapshot.fingerprint().map_or(0, |it| it.command));
    let now = Journal::with(Journal::now);

    let first_unseen_command = own.as_ref().map(|own| own.first_unseen_command);
    let (view, (last_view, last_serial)) =
        (Some(View { now, lag, first_unseen_command }), LAST.get());
    let serial = last_serial + u64::from(view != last_view);
    LAST.set((view, serial));

    let of_own = own.as_ref().and_then(|own| own.first_unseen_tick).map_or(now, |tick| tick - 1);
    let sees_up_to = lag.map_or(now, |lag| lag.sees_up_to).min(of_own);
    let generation = |scope| match ScopeState::of(scope).outdated_at {
        tick if tick <= sees_up_to => Generation::Since(tick),
        _ => Generation::Only(serial),
    };
    Seen {
        version: Version { serial, sees_up_to },
        generations: Scope::CACHED.map(generation),
        is_at_rest: lag.is_none() && own.is_none(),
    }
}

/// Outdates all that was read of these scopes, for a change that leaves no stamp.
pub fn expire(scopes: &[Scope]) {
    for &scope in scopes {
        ScopeState::update(scope, |state| {
            state.outdate();
            state.expired_under_snapshot |= snapshot::has_any();
        });
    }
}

/// Outdates every scope when the registry is read with no earlier one to compare it to.
pub fn expire_for_new_registry() {
    for scope in Scope::EVERY {
        ScopeState::update(scope, |state| {
            state.outdate();
            // A table may have been rewritten since the transaction took its one snapshot.
            state.expired_under_snapshot |= snapshot::is_kept();
        });
    }
}
