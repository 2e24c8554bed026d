//! Finding the children of a row when the parent column has no index.
//!
//! Whenever a row is inserted, the triggers look for rows that already name its key as their parent.
//! Without an index each such search reads the whole table, so loading n rows would take n² steps.
//! After a few searches, the table is therefore read once into a map from each parent to the keys of
//! its children. The map lasts until the transaction ends.
//!
//! The map may hold too many keys, but never too few. Its caller fetches each key through the index
//! on the key column, under the snapshot that it cares about, and checks the parent column again. So
//! deletes, moves and rollbacks need not be tracked. Only new children matter:
//!
//! - The map is built from every row version that some snapshot may see, committed or not.
//! - This transaction's triggers and write check [`add`] each child that it writes.
//! - Another transaction that writes a child stamps `Scope::Children`. The map is dropped when it is
//!   asked about a snapshot that sees such a transaction, and after an invalidation of the table.
//!
//! For example, row 7 has the parent 1, and this transaction moves it under 2. The map then lists 7
//! under both. A search for the children of 1 fetches row 7, finds the parent 2, and skips it.

use std::cell::RefCell;

use foldhash::HashMap;
use pgrx::pg_sys::Oid;

use super::binding::Binding;
use super::column_map::ColumnMap;
use super::registry::Registry;
use super::stamp::ChildrenBookmark;
use crate::model::{Column, Key, Row, spec};
use crate::pg::snapshot::Snapshot;

/// Building the map costs about as much as this many searches of the table.
const SEARCHES_BEFORE_MAP: usize = 4;

struct ChildrenMap {
    by_parent: ColumnMap,
    bookmark: ChildrenBookmark,
    /// The command of the statement whose AFTER triggers built the map, if they did.
    ///
    /// Those triggers must wait for other transactions' uncommitted rows that named a new row as
    /// their parent before it was stored. No stamp shows uncommitted rows, so only a map that was
    /// built after the statement stored its rows is sure to hold them.
    built_after_command: Option<u32>,
}

#[derive(Default)]
struct TableState {
    /// The searches that had to read the table, since the map was built or a child was written.
    table_searches: usize,
    map: Option<ChildrenMap>,
}

thread_local! {
    static TABLES: RefCell<HashMap<Oid, TableState>> = RefCell::default();
}

pub(super) fn end_transaction() {
    TABLES.take();
}

/// Called before a row is inserted, or gets another key or parent. The map then no longer counts as
/// built after the statement stored its rows.
pub fn note_write(binding: &Binding) {
    TABLES.with_borrow_mut(|tables| {
        if let Some(state) = tables.get_mut(&binding.relation)
            && let Some(map) = &mut state.map
        {
            map.built_after_command = None;
            state.table_searches = 0;
        }
    });
}

/// Adds a row that is being written. `None` stands for a row whose key is NULL. Its parent is not
/// known here, so the map is dropped.
pub fn add(binding: &Binding, row: Option<&Row>) {
    TABLES.with_borrow_mut(|tables| {
        let Some(state) = tables.get_mut(&binding.relation) else { return };
        let Some(row) = row else {
            state.map = None;
            return;
        };
        if let (Some(map), Some(parent)) = (&mut state.map, &row.parent) {
            map.by_parent.add(parent, &row.key);
        }
    });
}

/// The keys of all children of `parent`, and perhaps of other rows. None if the caller must search
/// the table instead.
pub(super) fn candidates(
    registry: &Registry,
    binding: &Binding,
    snapshot: &Snapshot,
    parent: &Key,
) -> Option<Vec<Key>> {
    // The AFTER triggers read with `AfterWriters`, which has no list of transactions to compare.
    let latest;
    let (snapshot, after_command) = if matches!(snapshot, Snapshot::AfterWriters) {
        latest = Snapshot::latest();
        (&latest, Snapshot::Active.fingerprint().map(|it| it.command))
    } else {
        (snapshot, None)
    };
    let is_usable =
        |map: &ChildrenMap| after_command.is_none() || map.built_after_command == after_command;

    // The state is taken out while tables are read. If that raises an error, the map is just lost.
    let mut state =
        TABLES.with_borrow_mut(|tables| tables.remove(&binding.relation)).unwrap_or_default();
    state.map.take_if(|map| !map.bookmark.advance(&registry.schema, snapshot));
    if !state.map.as_ref().is_some_and(is_usable) {
        state.table_searches += 1;
        if state.table_searches > SEARCHES_BEFORE_MAP {
            // Free the old map before the new one is built.
            drop(state);
            let bookmark = ChildrenBookmark::at(snapshot);
            let by_parent = ColumnMap::read(registry, binding, &Snapshot::NotDead, Column::Parent);
            let map = ChildrenMap { by_parent, bookmark, built_after_command: after_command };
            state = TableState { table_searches: 0, map: Some(map) };
        }
    }
    let keys = match &state.map {
        // A child whose key is NULL cannot be fetched by its key.
        Some(map) if is_usable(map) && !map.by_parent.has_keyless_row(parent) => {
            Some(spec::distinct(map.by_parent.keys(parent).to_vec()))
        }
        _ => None,
    };
    TABLES.with_borrow_mut(|tables| tables.insert(binding.relation, state));
    keys
}
