//! Finding and locking the rows of protected tables by their bound columns.

use foldhash::HashMap;
use pgrx::pg_sys;

use super::binding::{Binding, BoundValues};
use super::children;
use super::registry::{BoundRelation, Leaf, Registry};
use crate::engine::filter::RowValues;
use crate::flow::{CONTINUE, Flow, STOP};
use crate::model::{Column, Key, KeyView, Ref, Row};
use crate::pg::locks::{Lock, Locked};
use crate::pg::relation::Relation;
use crate::pg::scan_key::ScanKey;
use crate::pg::snapshot::Snapshot;
use crate::pg::tuple::Tuple;

/// Each value of one column, with the keys of the rows that have it.
pub type Lookup = HashMap<Key, Vec<Key>>;

impl BoundRelation {
    /// The bound values of one of its tuples, unless the key is NULL.
    pub fn row(&self, tuple: &Tuple) -> Option<Row> {
        self.binding.row(&self.values(tuple))
    }

    pub fn values<'a>(&'a self, tuple: &'a Tuple) -> impl RowValues<'a> {
        BoundValues(|position| {
            tuple.value(*self.numbers.get(position)?, *self.binding.shapes.get(position)?)
        })
    }

    pub fn number(&self, column: Column) -> Option<i16> {
        self.numbers.get(self.binding.position(column)?).copied()
    }
}

impl Leaf {
    /// Visits the tuples that have `value` in the bound column at `position`.
    fn find(
        &self,
        snapshot: &Snapshot,
        position: usize,
        value: &Key,
        visit: &mut dyn FnMut(&Relation, &Tuple) -> Flow,
    ) -> Flow {
        let (Some(&number), Some(&shape)) = (
            self.bound_relation.numbers.get(position),
            self.bound_relation.binding.shapes.get(position),
        ) else {
            return CONTINUE;
        };
        let table = Relation::read(self.bound_relation.relation);
        let index = self.index(&table, position);
        let cond = ScanKey::KeyEq(
            number,
            value.view(),
            shape.key,
            index.map_or(pg_sys::C_COLLATION_OID, |it| it.collation),
        );
        table.scan(index.map(|it| it.id), snapshot, &[cond], &mut |tuple| {
            // An index may have a collation that takes other spellings for equal.
            let exact = tuple.value(number, shape).and_then(|it| it.key()) == Some(value.view());
            if exact { visit(&table, tuple) } else { CONTINUE }
        })
    }
}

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
        let leaves = self.leaves(binding);
        let candidates = self
            .keeps_children_in_memory(binding, column)
            .then(|| children::candidates(self, binding, snapshot, value));
        let Some(keys) = candidates.flatten() else {
            return leaves.iter().try_for_each(|leaf| {
                leaf.find(snapshot, position, value, &mut |_, tuple| visit(leaf, tuple))
            });
        };
        for key in &keys {
            for leaf in leaves.iter() {
                leaf.find(snapshot, 0, key, &mut |_, tuple| {
                    let is_child =
                        leaf.bound_relation.values(tuple).get(position) == Some(value.view());
                    if is_child { visit(leaf, tuple) } else { CONTINUE }
                })?;
            }
        }
        CONTINUE
    }

    /// Whether [`children`] stands in for an index on that column.
    pub fn keeps_children_in_memory(&self, binding: &Binding, column: Column) -> bool {
        column == Column::Parent
            && !self.is_indexed(binding, column)
            && self.is_indexed(binding, Column::Key)
            && self.is_watched(binding)
            // Others can use such an index already, and so they do not stamp their new children.
            && !self.leaves(binding).iter().any(|leaf| leaf.has_too_new_index)
    }

    /// Visits the rows that have `value` in `column`.
    pub fn rows_with(
        &self,
        binding: &Binding,
        snapshot: &Snapshot,
        wanted: (Column, &Key),
        visit: &mut dyn FnMut(Row) -> Flow,
    ) -> Flow {
        self.tuples_with(binding, snapshot, wanted, &mut |leaf, tuple| {
            leaf.bound_relation.row(tuple).map_or(CONTINUE, &mut *visit)
        })
    }

    /// Whether any tuple has `value` in `column`.
    pub fn has_tuple_with(
        &self,
        binding: &Binding,
        snapshot: &Snapshot,
        wanted: (Column, &Key),
    ) -> bool {
        self.tuples_with(binding, snapshot, wanted, &mut |_, _| STOP).is_break()
    }

    /// Reads the whole table into a [`Lookup`].
    pub fn lookup(&self, binding: &Binding, snapshot: &Snapshot, column: Column) -> Lookup {
        let (mut lookup, position) = (Lookup::default(), binding.position(column));
        for leaf in self.leaves(binding).iter() {
            let _ = Relation::read(leaf.bound_relation.relation).scan(
                None,
                snapshot,
                &[],
                &mut |tuple| {
                    let values = leaf.bound_relation.values(tuple);
                    if let Some(value) = position.and_then(|position| values.get(position)) {
                        lookup
                            .entry(value.to_key())
                            .or_default()
                            .extend(values.get(0).map(KeyView::to_key));
                    }
                    CONTINUE
                },
            );
        }
        lookup
    }

    /// Whether a row has that key, other than one that a unique index would take for `new` itself.
    /// That one is PostgreSQL's to refuse, or to update `ON CONFLICT`.
    pub fn has_other_row(&self, bound_relation: &BoundRelation, key: &Key, new: &Tuple) -> bool {
        let is_other = |leaf: &Leaf| {
            leaf.find(&Snapshot::AfterWriters, 0, key, &mut |table, old| {
                if leaf.bound_relation.relation == bound_relation.relation
                    && table.would_conflict(old, new)
                {
                    CONTINUE
                } else {
                    STOP
                }
            })
        };
        self.leaves(&bound_relation.binding).iter().try_for_each(is_other).is_break()
    }

    /// Whether rows can be found by `column` without reading the whole table.
    pub fn is_indexed(&self, binding: &Binding, column: Column) -> bool {
        let indexed = |leaf: &Leaf| {
            binding.position(column).and_then(|position| *leaf.indexes.get(position)?).is_some()
        };
        self.leaves(binding).iter().all(indexed)
    }

    /// Locks each row that `snapshot` shows under that key, up to one that has since changed or
    /// gone. None if it shows no such row.
    pub(super) fn try_lock_row(
        &self,
        row: &Ref,
        snapshot: &Snapshot,
        lock: Lock,
    ) -> Option<Locked> {
        let mut outcome = None;
        let _ = self.leaves(self.binding_named(row.kind.name())?).iter().try_for_each(|leaf| {
            // PostgreSQL takes a column for a key only if it has a unique index.
            let unique = leaf.indexes.first().copied().flatten().is_some_and(|index| index.unique);
            let lock = if lock == Lock::Exists && !unique { Lock::Unchanged } else { lock };
            leaf.find(snapshot, 0, &row.key, &mut |table, tuple| {
                if *outcome.insert(table.lock(tuple, lock)) == Locked::Yes {
                    CONTINUE
                } else {
                    STOP
                }
            })
        });
        outcome
    }
}
