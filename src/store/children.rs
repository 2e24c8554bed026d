//! A stand-in for the index that a parent column lacks.
//!
//! Each new row is looked for as a parent. With no index, a load would read the table once for each
//! row. So after a few such searches the table is read into a map from each parent to the keys of its
//! children, which lasts until the transaction ends. The map may hold too many keys but never too few,
//! and its user fetches each key under the snapshot that it cares about.
//!
//! It stays complete because the triggers add this transaction's new children, and the stamps tell of
//! those that others have committed.

use std::cell::RefCell;

use foldhash::{HashMap, HashSet};
use pgrx::pg_sys::Oid;

use super::binding::Binding;
use super::registry::Registry;
use super::stamp::Bookmark;
use crate::engine::filter::RowValues;
use crate::flow::CONTINUE;
use crate::model::{Column, Key, Row, spec};
use crate::pg::relation::Relation;
use crate::pg::snapshot::Snapshot;

/// Building the map costs about as much as this many searches of the table.
const SEARCHES_FIRST: usize = 4;

struct Map {
    children: HashMap<Key, Vec<Key>>,
    /// The parents of rows whose key is NULL, which cannot be fetched.
    of_keyless: HashSet<Key>,
    bookmark: Bookmark,
    /// The command of the statement whose AFTER triggers built it, if those did. They wait for others'
    /// uncommitted rows that named a new row before it was stored, and an older map may lack those.
    after_statement: Option<u32>,
}

#[derive(Default)]
struct State {
    /// Those that the map could not serve, since it was built or a child was written.
    searches: usize,
    map: Option<Map>,
}

thread_local! {
    static TABLES: RefCell<HashMap<Oid, State>> = RefCell::default();
}

pub(super) fn forget() {
    TABLES.take();
}

/// Before a row is inserted, or gets another key or parent.
pub fn note_write(binding: &Binding) {
    TABLES.with_borrow_mut(|tables| {
        if let Some(State { searches, map: Some(map) }) = tables.get_mut(&binding.relation) {
            (*searches, map.after_statement) = (0, None);
        }
    });
}

/// Adds a row that is being written. Without a key it has no `Row`, and the map is given up.
pub fn add(binding: &Binding, row: Option<&Row>) {
    TABLES.with_borrow_mut(|tables| {
        let Some(state) = tables.get_mut(&binding.relation) else { return };
        match (&mut state.map, row) {
            (Some(map), Some(Row { key, parent: Some(parent), .. })) => {
                let children = map.children.entry(parent.clone()).or_default();
                if children.last() != Some(key) {
                    children.push(key.clone());
                }
            }
            (_, None) => state.map = None,
            _ => {}
        }
    });
}

/// Keys among which are those of all children of `parent`. None if the table must be searched.
pub(super) fn candidates(
    registry: &Registry,
    binding: &Binding,
    snapshot: &Snapshot,
    parent: &Key,
) -> Option<Vec<Key>> {
    let latest = matches!(snapshot, Snapshot::AfterWriters).then(Snapshot::latest);
    let after_statement = latest.as_ref().and(Snapshot::Active.fingerprint()).map(|it| it.command);
    let snapshot = latest.as_ref().unwrap_or(snapshot);
    let mut state =
        TABLES.with_borrow_mut(|tables| tables.remove(&binding.relation)).unwrap_or_default();
    state.map.take_if(|map| !map.bookmark.advance(&registry.schema, snapshot));
    let serves = |map: &&Map| after_statement.is_none() || map.after_statement == after_statement;
    if state.map.as_ref().filter(serves).is_none() {
        state.searches += 1;
        if state.searches > SEARCHES_FIRST {
            drop(state);
            let map = Map { after_statement, ..read(registry, binding, snapshot) };
            state = State { searches: 0, map: Some(map) };
        }
    }
    let map = state.map.as_ref().filter(serves).filter(|map| !map.of_keyless.contains(parent));
    let keys = map.map(|map| spec::distinct(map.children.get(parent).cloned().unwrap_or_default()));
    TABLES.with_borrow_mut(|tables| tables.insert(binding.relation, state));
    keys
}

fn read(registry: &Registry, binding: &Binding, snapshot: &Snapshot) -> Map {
    let (children, of_keyless, after_statement) = Default::default();
    let mut map = Map { children, of_keyless, bookmark: Bookmark::at(snapshot), after_statement };
    let position = binding.position(Column::Parent);
    for leaf in registry.leaves(binding).iter() {
        let _ = Relation::read(leaf.bound_relation.relation).scan(
            None,
            &Snapshot::NotDead,
            &[],
            &mut |tuple| {
                let values = leaf.bound_relation.values(tuple);
                match (position.and_then(|position| values.get(position)), values.get(0)) {
                    (Some(parent), Some(key)) => {
                        map.children.entry(parent.to_key()).or_default().push(key.to_key())
                    }
                    (Some(parent), None) => _ = map.of_keyless.insert(parent.to_key()),
                    (None, _) => {}
                }
                CONTINUE
            },
        );
    }
    map
}
