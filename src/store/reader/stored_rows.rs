//! Listing the stored rows, and telling one of them from a row that was made up.

use super::Reader;
use crate::engine::filter::RowValues;
use crate::flow::{CONTINUE, Flow, STOP};
use crate::model::Row;
use crate::store::binding::Binding;

impl Reader {
    /// Visits every row of the table, except those whose key is NULL.
    pub fn each_row(&self, binding: &Binding, visit: &mut dyn FnMut(Row) -> Flow) -> Flow {
        self.registry.leaves(binding).iter().try_for_each(|leaf| {
            leaf.find_all(&self.snapshot, &[], &mut |tuple| {
                leaf.bound_relation.row(tuple).map_or(CONTINUE, &mut *visit)
            })
        })
    }

    /// Whether the table has a row with the same values in all bound columns.
    pub fn stores_row<'a>(&self, binding: &Binding, values: &impl RowValues<'a>) -> bool {
        let Some(row) = binding.row(values) else { return false };
        let value_at = |position| Some((position, values.get(position)?.to_key()));
        let scalars: Vec<_> = (0..binding.column_types.len()).filter_map(value_at).collect();
        self.registry.leaves(binding).iter().any(|leaf| {
            let flow = leaf.find_all(&self.snapshot, &scalars, &mut |tuple| {
                if leaf.bound_relation.row(tuple).as_ref() == Some(&row) { STOP } else { CONTINUE }
            });
            flow.is_break()
        })
    }
}
