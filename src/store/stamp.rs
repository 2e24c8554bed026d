//! Stamps: how the cache knows which state of the rights a snapshot sees.
//!
//! Each transaction that changes rights leaves a random stamp in an ordinary row, so the stamps
//! follow commits, rollbacks, isolation levels and standbys as the rights themselves do. A writer
//! replaces a stamp that nobody else is replacing, or adds one, so writers never wait here.

use std::cell::Cell;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use pgrx::pg_sys::Oid;

use super::pg::backend;
use super::pg::heap::Field;
use super::pg::scan::Relation;
use super::pg::snapshot::{Fingerprint, Snapshot};
use super::schema::{Schema, stamp};
use crate::engine::GO_ON;
use crate::model::{Kind, Ref, Time};

/// A writer thins the stamps of a scope out when there are more than this.
const PLENTY: usize = 4;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Scope {
    /// All that changes slowly: trees, memberships, definitions, and the entries that are not on rows.
    Structure = 0,
    /// Entries, links and flags of rows, and the columns that tie rows to each other.
    Rows = 1,
}

impl Scope {
    pub const ALL: [Scope; 2] = [Self::Structure, Self::Rows];

    pub fn of(target: &Ref) -> Self {
        Self::of_kind(&target.kind)
    }

    pub fn of_kind(kind: &Kind) -> Self {
        if kind.is_row() { Self::Rows } else { Self::Structure }
    }

    pub fn pick<T>(self, [structure, rows]: &[T; 2]) -> &T {
        if self == Self::Structure { structure } else { rows }
    }
}

/// Names one state of one scope.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Version {
    table: Oid,
    stamps: [i64; 2],
    /// This transaction stamps only once, so its own changes are told apart by their number, and
    /// by the first command among them that the snapshot does not see.
    own: (u64, u32),
    pub generation: u64,
}

/// What this transaction has done to a scope.
#[derive(Clone, Copy, Default)]
struct Own {
    /// The number of its last change, or 0.
    change: u64,
    command: u32,
    stamped: bool,
}

type Sums = [[i64; 2]; 2];

thread_local! {
    static OWN: [Cell<Own>; 2] = Default::default();
    /// The rows between their BEFORE and AFTER triggers whose writes matter to the cache.
    static IN_FLIGHT: Cell<u64> = const { Cell::new(0) };
    static CHANGES: Cell<u64> = const { Cell::new(0) };
    static LAST_READ: Cell<Option<(Option<Fingerprint>, u64, Sums)>> = const { Cell::new(None) };
    /// Grows when equal fingerprints may no longer mean equal stamps.
    static ERA: Cell<u64> = const { Cell::new(0) };
}

static EPOCH: AtomicU64 = AtomicU64::new(0);

/// Makes every [`Moment`] so far a past one.
pub fn next_moment() {
    EPOCH.store(EPOCH.load(Relaxed) + 1, Relaxed);
}

/// Forgets what was read under earlier snapshots.
pub(super) fn unsettle() {
    ERA.set(ERA.get() + 1);
    next_moment();
}

/// While it stays the same, the statement's user and all of its answers do.
#[derive(Clone, Copy, PartialEq, Eq)]
pub struct Moment {
    snapshot: Option<Fingerprint>,
    epoch: u64,
    role: Oid,
    /// Within a superuser's `SECURITY DEFINER` function, the same role is an administrator.
    context: (Oid, i32),
    time: Time,
}

impl Moment {
    #[inline]
    pub fn now() -> Self {
        let snapshot = Snapshot::Active.fingerprint();
        Self {
            snapshot,
            epoch: EPOCH.load(Relaxed),
            role: backend::role(),
            context: backend::security_context(),
            time: backend::statement_time(),
        }
    }
}

/// How many changes this backend has made.
pub fn changes() -> u64 {
    CHANGES.get()
}

/// The version of each scope that a snapshot sees.
pub fn versions(schema: &Schema, snapshot: &Snapshot) -> [Version; 2] {
    let (fingerprint, era) = (snapshot.fingerprint(), ERA.get());
    let known = LAST_READ.get().filter(|(its, its_era, _)| (*its, *its_era) == (fingerprint, era));
    let sums = known.map_or_else(|| read(schema, snapshot), |(.., sums)| sums);
    LAST_READ.set(Some((fingerprint, era, sums)));
    Scope::ALL.map(|scope| {
        let own = OWN.with(|own| scope.pick(own).get());
        let unseen = fingerprint.map_or(0, |it| it.command).min(own.command.saturating_add(1));
        let own = if own.change == 0 { (0, 0) } else { (own.change, unseen) };
        Version { table: schema.stamp, stamps: *scope.pick(&sums), own, generation: 0 }
    })
}

fn read(schema: &Schema, snapshot: &Snapshot) -> Sums {
    let mut sums = Sums::default();
    let _ = Relation::read(schema.stamp).scan(None, snapshot, &[], &mut |row| {
        if let Some([high, low]) = sums.get_mut(row.number(stamp::SCOPE).unwrap_or(0) as usize) {
            *high = high.wrapping_add(row.number(stamp::HIGH).unwrap_or(0));
            *low = low.wrapping_add(row.number(stamp::LOW).unwrap_or(0));
        }
        GO_ON
    });
    sums
}

/// Notes a change to a scope under the current command.
pub fn touch(schema: &Schema, scope: Scope) {
    let stamped = OWN.with(|own| scope.pick(own).get().stamped);
    CHANGES.set(CHANGES.get() + 1);
    let note = |stamped| {
        OWN.with(|own| {
            scope.pick(own).set(Own { change: CHANGES.get(), command: backend::command(), stamped })
        })
    };
    note(stamped);
    if !stamped {
        write(schema, scope);
        note(true);
    }
}

/// As [`touch`], before a user's row is written or after. In between, other triggers can read it
/// in either state under one version, so nothing about rows is kept. A write that never happens
/// leaves it so until the transaction ends.
pub fn touch_row(schema: &Schema, before: bool) {
    IN_FLIGHT.set(if before { IN_FLIGHT.get() + 1 } else { IN_FLIGHT.get().saturating_sub(1) });
    touch(schema, Scope::Rows);
}

pub fn are_rows_settled() -> bool {
    IN_FLIGHT.get() == 0
}

fn write(schema: &Schema, scope: Scope) {
    let table = Relation::write(schema.stamp);
    let mut places = Vec::new();
    // The snapshot stays while the places are used, so that none of them is vacuumed away.
    let snapshot = Snapshot::latest();
    let _ = table.scan(None, &snapshot, &[], &mut |row| {
        places.extend((row.number(stamp::SCOPE) == Some(scope as i64)).then(|| row.place()));
        GO_ON
    });
    let [high, low] = backend::random();
    let fields = [scope as i64, high, low].map(|number| Field::Number(Some(number)));
    let mut places = places.into_iter();
    if !places.any(|place| table.try_update(place, &fields)) {
        table.insert(&fields);
    }
    places.skip(PLENTY).for_each(|place| table.try_delete(place));
}

/// At the end of the transaction, or the rollback of a part, which may have held the stamp.
pub(super) fn unwind(ended: bool) {
    if ended {
        IN_FLIGHT.set(0);
    }
    for scope in Scope::ALL {
        let own = OWN.with(|own| scope.pick(own).get());
        if own.change != 0 {
            CHANGES.set(CHANGES.get() + 1);
            let left = if ended {
                Own::default()
            } else {
                Own { change: CHANGES.get(), stamped: false, ..own }
            };
            OWN.with(|own| scope.pick(own).set(left));
            unsettle();
        }
    }
    // Rows that a check read may have been written too, which leaves no stamp.
    next_moment();
}
