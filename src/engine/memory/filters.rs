//! What a world gives to the compiling of filters.

use std::rc::Rc;

use super::world::World;
use crate::engine::filter::{Budget, Candidate, FilterSource, Limits, RowFilter, Verdict};
use crate::engine::{Facts, Principals, models};
use crate::flow::{CONTINUE, Flow};
use crate::model::{Column, Key, Table};

impl FilterSource for World {
    fn facts(&self) -> &dyn Facts {
        self
    }

    /// It compiles with a clock of its own, as if the filter came from a cache.
    fn filter(
        &self,
        user: &Principals,
        right: &str,
        table: &Table,
        limits: Limits,
    ) -> Option<Rc<RowFilter>> {
        models::filter::compile(&self.clone(), user, right, table, limits).map(Rc::new)
    }

    fn has_index(&self, _table: &Table, _column: Column) -> bool {
        true
    }

    fn candidates(
        &self,
        table: &Table,
        filter: &RowFilter,
        columns: &[Column],
        budget: &Budget,
        visit: &mut dyn FnMut(Candidate<'_>) -> Flow,
    ) -> Flow {
        for row in self.rows_of(table) {
            budget.spend(1)?;
            let Some(values) = row.values_in(columns.iter().copied()) else { continue };
            match filter.verdict(&row.as_ref()) {
                Verdict::Allow => {
                    visit(Candidate::Allowed(&values.iter().map(Key::view).collect::<Vec<_>>()))?
                }
                Verdict::Undecided => visit(Candidate::Undecided(row.clone()))?,
                Verdict::Deny => {}
            }
        }
        CONTINUE
    }
}
