//! Stamps: how a connection knows which of the things in its cache fit a snapshot.
//!
//! Each connection has its own [cache](super::cache), and may use a cached item only if reading the
//! tables under the present snapshot would give the same. So the stored state is divided into small
//! [`Fact`]s, such as the ACL of one pool or the groups of one user. The connection keeps a [`Journal`]
//! of the facts that it has seen change, with a clock that ticks for each change. A cached item is
//! labelled with the [`Version`] in which it was read, and holds until the journal names one of its facts.
//!
//! The facts fall into two [`Scope`]s. A change that is too large to list, or whose facts are unknown,
//! outdates a scope as a whole, which then begins a new [`Generation`].
//!
//! # Changes by other transactions
//!
//! A transaction that changes rights adds *stamps*: rows of `rights._stamp` with its own id, and the
//! hashes of the facts or else a scope. The connection remembers which transactions had ended for the
//! newest snapshot that it has read under. For another snapshot it looks up the stamps of the
//! transactions that ended between the two, and notes what they name in the journal. For example:
//!
//! 1. The newest snapshot saw the transactions below 100 as ended, except 97.
//! 2. The new snapshot sees all below 103 as ended, except 101. So the two differ on 97, 100 and 102.
//! 3. The stamps from 97 to 102 are (97, the groups of Ann) and (101, the ACL of a pool).
//! 4. The groups of Ann go into the journal. The ACL does not, since neither snapshot sees 101.
//!
//! An older snapshot, as of a cursor, sees the journal only up to some tick. It shares with newer ones
//! the facts that have not changed since then. See [`others_changes`].
//!
//! So writers only append, and never wait for each other here. A reader's work follows the number of
//! changes since it last looked, however many dead rows the table has. Stamps are ordinary rows, so
//! this also works on standbys, for prepared transactions and for imported snapshots.
//!
//! Old stamps are pruned, and pruning leaves a stamp that says how far it went (see [`log`]). A
//! connection that needed a pruned stamp takes every scope as changed.
//!
//! # The transaction's own changes
//!
//! A transaction sees its own changes command by command, which the stamps do not show. So it notes
//! each in the journal at once, and remembers its command. A snapshot that misses a command sees the
//! journal up to that command's first change. A change is noted again when it is rolled back, and when
//! the transaction commits, aborts or is prepared. See [`own_changes`].
//!
//! # Rows in flight
//!
//! If other rows' rights can depend on a protected row, a write to it counts as a change in its BEFORE
//! trigger and again in its AFTER trigger. The row is stored at some point in between, so other
//! triggers could read both its old and its new state under one version. Therefore readers share nothing
//! about rows with the cache while any such row is *in flight* between its two triggers.
//!
//! # Changes that leave no stamp
//!
//! A table can get new storage, partitions or triggers without a write to any of its rows. PostgreSQL
//! then sends an invalidation, and the [registry](super::registry) finds the change and calls [`expire`]. Such a change
//! does not follow the rules of snapshots: an older snapshot may find a rewritten table empty. So
//! if the transaction already has a snapshot, each turn to another begins a new generation too, and so
//! does the end of the transaction.
//!
//! The passing of time, the cap on memory, and the cases in which nothing is cached are described in
//! [`cache`](super::cache).

mod bookmark;
mod ended;
mod fact;
mod journal;
mod log;
mod others_changes;
mod own_changes;
mod own_facts;
mod scope;
mod state;
mod version;

pub(super) use self::bookmark::ChildrenBookmark;
pub(super) use self::fact::{Fact, FactId};
pub(super) use self::journal::{Journal, Tick};
pub(super) use self::others_changes::is_unchanged_between;
pub use self::own_changes::{
    Change, begin_row_write, end_row_write, ensure_stamped, note_change, restamp_all,
};
pub(super) use self::own_changes::{change_count, end_transaction, has_rows_in_flight, roll_back};
pub use self::scope::Scope;
pub(super) use self::version::{
    Generation, Seen, Version, expire, expire_for_new_registry, seen_by,
};
