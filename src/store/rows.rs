//! Finding and locking the rows of protected tables by their bound columns.
//!
//! The tables are read directly, so row-level security and privileges do not apply. A value that
//! is looked for includes its column's prefix, as it does in a [`Row`].

use super::binding::Binding;
use super::children;
use super::registry::{BoundRelation, Leaf, Registry};
use crate::engine::filter::RowValues;
use crate::flow::{CONTINUE, Flow, STOP};
use crate::model::{Column, ForeignKey, Key, Ref, Row};
use crate::pg::locks::{Lock, Locked};
use crate::pg::relation::Relation;
use crate::pg::snapshot::Snapshot;
use crate::pg::tuple::Tuple;

/// The key is the first bound column of a table that has one.
const KEY_POSITION: usize = 0;

impl Registry {
    /// Visits the tuples that have `value` in `column`.
    fn tuples_with(
        &self,
        binding: &Binding,
        snapshot: &Snapshot,
        (column, value): (Column, &Key),
        visit: &mut dyn FnMut(&Leaf, &Tuple) -> Flow,
    ) -> Flow {
        let Some(position) = binding.position(column) else { return CONTINUE };
        let Some(value) = &binding.table.prefixes.value(column, value) else { return CONTINUE };
        let leaves = self.leaves(binding);
        if self.keeps_children_in_memory(binding, column)
            && let Some(candidates) = children::candidates(self, binding, snapshot, value)
        {
            for key in &candidates {
                for leaf in leaves.iter() {
                    leaf.find(snapshot, KEY_POSITION, key, &mut |_, tuple| {
                        let parent = leaf.bound_relation.values(tuple).get(position);
                        if parent == Some(value.view()) { visit(leaf, tuple) } else { CONTINUE }
                    })?;
                }
            }
        } else {
            for leaf in leaves.iter() {
                leaf.find(snapshot, position, value, &mut |_, tuple| visit(leaf, tuple))?;
            }
        }
        CONTINUE
    }

    /// Whether a map of [`children`] takes the place of an index on that column.
    pub fn keeps_children_in_memory(&self, binding: &Binding, column: Column) -> bool {
        column == Column::Parent
            && !self.is_indexed(binding, column)
            && binding.table.has_key()
            && self.is_indexed(binding, Column::Key)
            && self.stamps_rows_of(binding)
            // Other transactions may be using such an index already, and then do not stamp their new
            // children.
            && !self.leaves(binding).iter().any(|leaf| leaf.has_too_new_index)
    }

    /// Visits the rows that have the value in the column, except those whose key is NULL.
    pub fn rows_with(
        &self,
        binding: &Binding,
        snapshot: &Snapshot,
        column_and_value: (Column, &Key),
        visit: &mut dyn FnMut(Row) -> Flow,
    ) -> Flow {
        self.tuples_with(binding, snapshot, column_and_value, &mut |leaf, tuple| {
            let Some(row) = leaf.bound_relation.row(tuple) else { return CONTINUE };
            visit(row)
        })
    }

    /// Visits the tuples that have all of these values, through the index that suits them best.
    pub fn tuples_with_all(
        &self,
        binding: &Binding,
        snapshot: &Snapshot,
        values: &[(Column, Key)],
        visit: &mut dyn FnMut(&BoundRelation, &Tuple) -> Flow,
    ) -> Flow {
        let by_position = |(column, value): &'_ (Column, Key)| {
            Some((binding.position(*column)?, binding.table.prefixes.value(*column, value)?))
        };
        let Some(values) = values.iter().map(by_position).collect::<Option<Vec<_>>>() else {
            return CONTINUE;
        };
        for leaf in self.leaves(binding).iter() {
            leaf.find_all(snapshot, &values, &mut |tuple| visit(&leaf.bound_relation, tuple))?;
        }
        CONTINUE
    }

    /// Whether any tuple has the value in the column, even a tuple whose key is NULL.
    pub fn has_tuple_with(
        &self,
        binding: &Binding,
        snapshot: &Snapshot,
        column_and_value: (Column, &Key),
    ) -> bool {
        self.tuples_with(binding, snapshot, column_and_value, &mut |_, _| STOP).is_break()
    }

    /// Whether the row is in a partition that `snapshot` sees as detached, while the command that
    /// detaches it has not finished.
    pub fn is_in_detached_partition(&self, row: &Ref, snapshot: &Snapshot) -> bool {
        let Some(binding) = self.binding_named(row.kind.name()) else { return false };
        let has_row = |leaf: &Leaf| {
            leaf.find_even_if_detached(snapshot, KEY_POSITION, &row.key, &mut |_, _| STOP)
                .is_break()
        };
        self.has_pending_detach(binding)
            && binding.table.has_key()
            && self
                .leaves(binding)
                .iter()
                .any(|leaf| leaf.is_detached_for(snapshot) && has_row(leaf))
    }

    /// Whether a row already has the key that the tuple `new` is about to get. It waits for those who
    /// are writing such a row.
    ///
    /// A row that conflicts with `new` in a unique index does not count. PostgreSQL will refuse the
    /// write itself, or turn it into the update of an `ON CONFLICT` clause.
    pub fn has_other_row(&self, bound_relation: &BoundRelation, key: &Key, new: &Tuple) -> bool {
        self.leaves(&bound_relation.binding).iter().any(|leaf| {
            let is_same_leaf = leaf.bound_relation.relation == bound_relation.relation;
            let flow = leaf.find(&Snapshot::AfterWriters, KEY_POSITION, key, &mut |table, old| {
                let has_key =
                    |met: &Tuple| bound_relation.row(met).is_some_and(|it| it.key == *key);
                let meets_it_in =
                    |index| table.conflicting_row(new, &[index], has_key) == Some(true);
                let conflicts = is_same_leaf
                    && (table.would_conflict(old, new)
                        || table.computed_unique_indexes().into_iter().any(meets_it_in));
                if conflicts { CONTINUE } else { STOP }
            });
            flow.is_break()
        })
    }

    /// Whether rows can be found by `column` without reading a whole table or partition.
    pub fn is_indexed(&self, binding: &Binding, column: Column) -> bool {
        let position = binding.position(column);
        let has_index = |leaf: &Leaf| position.and_then(|it| *leaf.indexes.get(it)?).is_some();
        self.leaves(binding).iter().all(has_index)
    }

    /// Keeps the row that a foreign key with these values points to, as `snapshot` shows it, from being
    /// deleted or given other values. None if there is no such row.
    pub fn try_lock_referenced(
        &self,
        foreign_key: &ForeignKey,
        values: &[Key],
        snapshot: &Snapshot,
    ) -> Option<Locked> {
        let binding = self.binding_named(&foreign_key.table)?;
        // `FOR KEY SHARE` keeps columns from changing only if they have a unique index. Only a key alone
        // can be without one.
        let is_key_alone = foreign_key.referenced_columns().eq([Column::Key])
            && foreign_key.not_compared.is_empty();
        let lock = if is_key_alone && !self.has_unique_key(binding) {
            Lock::Unchanged
        } else {
            Lock::Exists
        };
        let values: Vec<_> = foreign_key.referenced_columns().zip(values.iter().cloned()).collect();
        let mut outcome = None;
        let _ = self.tuples_with_all(binding, snapshot, &values, &mut |leaf, tuple| {
            outcome = Some(Relation::read(leaf.relation).lock(tuple, lock));
            STOP
        });
        outcome
    }

    /// Locks each tuple that `snapshot` shows with the row's key, and stops at the first that has since
    /// been changed or deleted. Returns the last outcome, or None if the snapshot shows no such tuple.
    pub(super) fn try_lock_row(
        &self,
        row: &Ref,
        snapshot: &Snapshot,
        lock: Lock,
    ) -> Option<Locked> {
        let mut outcome = None;
        let binding = self.binding_named(row.kind.name()).filter(|it| it.table.has_key())?;
        for leaf in self.leaves(binding).iter() {
            let key_index = leaf.indexes.get(KEY_POSITION).copied().flatten();
            let is_unique = key_index.is_some_and(|index| index.unique);
            let key_column = leaf.bound_relation.numbers.get(KEY_POSITION);
            let flow = leaf.find(snapshot, KEY_POSITION, &row.key, &mut |table, tuple| {
                // `FOR KEY SHARE` keeps a column from changing only if the column is in a unique index.
                // Otherwise it takes the next stronger lock to keep the key.
                let is_kept = is_unique || key_column.is_some_and(|it| table.is_key_column(*it));
                let lock = if lock == Lock::Exists && !is_kept { Lock::Unchanged } else { lock };
                outcome = Some(table.lock(tuple, lock));
                if outcome == Some(Locked::Yes) { CONTINUE } else { STOP }
            });
            if flow.is_break() {
                break;
            }
        }
        outcome
    }
}
