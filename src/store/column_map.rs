//! One bound column of a whole table, read into memory because it has no index.

use foldhash::{HashMap, HashSet};

use super::binding::Binding;
use super::registry::Registry;
use crate::engine::filter::RowValues;
use crate::flow::CONTINUE;
use crate::model::{Column, Key};
use crate::pg::relation::Relation;
use crate::pg::snapshot::Snapshot;

/// Each value of the column or item of its arrays, prefix included, with the keys of the rows that have it.
#[derive(Default)]
pub struct ColumnMap {
    keys_by_value: HashMap<Key, Vec<Key>>,
    /// The values in rows whose key is NULL.
    of_keyless_rows: HashSet<Key>,
}

impl ColumnMap {
    /// Reads the table and all of its partitions.
    pub fn read(
        registry: &Registry,
        binding: &Binding,
        snapshot: &Snapshot,
        column: Column,
    ) -> Self {
        let mut map = Self::default();
        let Some(position) = binding.position(column) else { return map };
        for leaf in registry.leaves(binding).iter().filter(|leaf| !leaf.is_detached_for(snapshot)) {
            let table = Relation::read(leaf.bound_relation.relation);
            let _ = table.scan(None, snapshot, &[], &mut |tuple| {
                let _memory = binding.memory_for_row();
                let values = leaf.bound_relation.values(tuple);
                let key = values.get(0).filter(|_| binding.table.has_key());
                let mut add = |value| {
                    let value = binding.table.prefixes.key(column, value);
                    if let Some(key) = key {
                        map.keys_by_value.entry(value).or_default().push(key.to_key());
                    } else {
                        map.of_keyless_rows.insert(value);
                    }
                };
                values.each_item(position, &mut add);
                if let Some(value) = values.get(position) {
                    add(value);
                }
                CONTINUE
            });
        }
        map
    }

    /// Adds a row, unless it is the last that was added with this value.
    pub fn add(&mut self, value: &Key, key: &Key) {
        let keys = self.keys_by_value.entry(value.clone()).or_default();
        if keys.last() != Some(key) {
            keys.push(key.clone());
        }
    }

    /// The keys of the rows that have `value`. A key may be listed more than once.
    pub fn keys(&self, value: &Key) -> &[Key] {
        self.keys_by_value.get(value).map_or(&[], Vec::as_slice)
    }

    /// Whether a row whose key is NULL has `value`.
    pub fn has_keyless_row(&self, value: &Key) -> bool {
        self.of_keyless_rows.contains(value)
    }

    /// Whether any row has `value`.
    pub fn contains(&self, value: &Key) -> bool {
        self.keys_by_value.contains_key(value) || self.has_keyless_row(value)
    }
}
