//! Reading the rows of a table that a filter does not deny, to find the parents of child rows.

use super::Reader;
use crate::engine::filter::{Budget, Candidate, ColumnSet, RowFilter, RowValues, Verdict};
use crate::flow::{CONTINUE, Flow, STOP};
use crate::model::{Column, KeyView};
use crate::pg::relation::Relation;
use crate::pg::scan::VisitTuple;
use crate::store::binding::Binding;
use crate::store::registry::Leaf;
use crate::store::row_counts;

/// The work of looking a value up in an index. Reading a row in the table's own order counts as 1.
const LOOKUP_WORK: usize = 16;

impl Reader {
    /// See [`FilterSource::candidates`](crate::engine::filter::FilterSource::candidates).
    pub(in crate::store) fn candidates(
        &self,
        binding: &Binding,
        filter: &RowFilter,
        columns: &[Column],
        budget: &Budget,
        visit: &mut dyn FnMut(Candidate<'_>) -> Flow,
    ) -> Flow {
        let positions = columns.iter().map(|column| binding.position(*column));
        let Some(positions) = positions.collect::<Option<Vec<_>>>() else { return CONTINUE };
        if !self.registry.is_unique_by(binding, columns) {
            return CONTINUE;
        }
        for leaf in self.registry.leaves(binding).iter() {
            self.read_leaf(leaf, filter, budget, &mut |tuple| {
                let _memory = binding.memory_for_row();
                let values = leaf.bound_relation.values(tuple);
                if binding.table.has_key() && values.get(0).is_none() {
                    return CONTINUE;
                }
                match (filter.verdict(&values), &positions[..]) {
                    (Verdict::Deny, _) => CONTINUE,
                    (Verdict::Undecided, _) => binding
                        .row(&values)
                        .map_or(CONTINUE, |row| visit(Candidate::Undecided(row.into()))),
                    (Verdict::Allow, [only]) => {
                        values.get(*only).map_or(CONTINUE, |it| visit(Candidate::Allowed(&[it])))
                    }
                    (Verdict::Allow, _) => {
                        let all: Option<Vec<KeyView<'_>>> =
                            positions.iter().map(|position| values.get(*position)).collect();
                        all.map_or(CONTINUE, |all| visit(Candidate::Allowed(&all)))
                    }
                }
            })?;
        }
        CONTINUE
    }

    /// Visits at least the tuples that the filter may pass: by the indexes of its column sets if that
    /// is cheaper, and otherwise all. It stops at once if the estimated work is beyond the budget.
    fn read_leaf(
        &self,
        leaf: &Leaf,
        filter: &RowFilter,
        budget: &Budget,
        visit: VisitTuple<'_>,
    ) -> Flow {
        if leaf.is_detached_for(&self.snapshot) {
            return CONTINUE;
        }
        let table = Relation::read(leaf.bound_relation.relation);
        let table_rows = table.estimated_rows();
        let index_work = |set: &ColumnSet| {
            leaf.index(&table, set.position)?;
            let rows = row_counts::rows_in_set(&leaf.bound_relation, set, table_rows as f64);
            Some(set.keys.len() * LOOKUP_WORK + rows as usize * Budget::READ)
        };
        let indexed = filter
            .column_sets()
            .and_then(|sets| Some((sets, sets.iter().map(index_work).sum::<Option<usize>>()?)));
        match indexed {
            // A table that has never been analyzed has an estimate of 0, and may be of any size.
            Some((sets, work)) if work < table_rows || table_rows == 0 => {
                if work > budget.left().work {
                    return STOP;
                }
                for set in sets {
                    for (value, _) in set.keys.iter() {
                        budget.spend(LOOKUP_WORK)?;
                        leaf.find(
                            &self.snapshot,
                            set.position,
                            &value.to_key(),
                            &mut |_, tuple| {
                                budget.spend(Budget::READ)?;
                                visit(tuple)
                            },
                        )?;
                    }
                }
                CONTINUE
            }
            _ if table_rows > budget.left().work => STOP,
            _ => table.scan(None, &self.snapshot, &[], &mut |tuple| {
                budget.spend(1)?;
                visit(tuple)
            }),
        }
    }
}
