//! Stamps: how a connection knows whether its cache fits a snapshot.
//!
//! Each connection has its own [cache](super::cache), and may use a cached fact only if reading the
//! tables under the present snapshot would give the same fact. So what is cached is divided into
//! [`Scope`]s, and is labelled with the [`Version`] of its scope. This module works out which version
//! a snapshot sees. The cache drops a scope whose version differs.
//!
//! A version is made of a *generation*, which grows when the connection learns of a change from
//! outside its running transaction, and of how much of that transaction's own changes it includes.
//!
//! # Changes by other transactions
//!
//! A transaction that changes a scope adds a *stamp*: a row of `rights._stamp` with its own id and
//! the scope. The connection remembers which transactions had ended for the last snapshot that it
//! read under. For another snapshot, newer or older, it looks up the stamps of the transactions that
//! ended between the two, and gives each scope that they name a new version. For example:
//!
//! 1. The last snapshot saw the transactions below 100 as ended, except 97.
//! 2. The new snapshot sees all below 103 as ended, except 101. So the two differ on 97, 100 and 102.
//! 3. The stamps from 97 to 102 are (97, `Rows`) and (101, `Structure`).
//! 4. `Rows` gets a new version. `Structure` keeps its version, since neither snapshot sees 101.
//!
//! So writers only append, and never wait for each other here. A reader's work follows the number of
//! changes since it last looked, however many dead rows the table has. Stamps are ordinary rows, so
//! this also works on standbys, for prepared transactions, for imported snapshots and for cursors.
//!
//! Old stamps are pruned, and pruning leaves a stamp that says how far it went (see [`log`]). A
//! connection that needed a pruned stamp takes every scope as changed.
//!
//! # The transaction's own changes
//!
//! A transaction sees its own changes command by command, which the stamps do not show. So each
//! change gets a number that the connection never uses again, and a version holds the number of the
//! last change and how many of the transaction's commands the snapshot sees. Rolling back a change
//! counts as one more change. A scope that the transaction changed also gets a new version when the
//! transaction ends, whether it commits, aborts or is prepared. See [`own_changes`].
//!
//! # Rows in flight
//!
//! If other rows' rights can depend on a protected row, a write to it counts as a change in its BEFORE
//! trigger and again in its AFTER trigger. The row is stored at some point in between, so other
//! triggers could read both its old and its new state under one version. Therefore nothing about rows
//! is kept while any such row is *in flight* between its two triggers.
//!
//! # Changes that leave no stamp
//!
//! A table can get new storage, partitions or triggers without a write to any of its rows. PostgreSQL
//! then sends an invalidation, and the [registry](super::registry) calls [`expire`]. Such a change
//! does not follow the rules of snapshots: an older snapshot may find a rewritten table empty. So
//! if the transaction already has a snapshot, each later snapshot gets a new version too, and so does
//! the end of the transaction.
//!
//! The passing of time, the cap on memory, and the cases in which nothing is cached are described in
//! [`cache`](super::cache).

mod bookmark;
mod ended;
mod log;
mod own_changes;
mod scope;
mod state;
mod version;

pub(super) use self::bookmark::ChildrenBookmark;
pub use self::own_changes::{
    begin_row_write, end_row_write, ensure_stamped, note_change, restamp_all,
};
pub(super) use self::own_changes::{change_count, end_transaction, has_rows_in_flight, roll_back};
pub use self::scope::Scope;
pub(super) use self::version::{
    Version, expire, expire_for_new_registry, is_unchanged_between, version,
};
