//! Telling a row that is stored from one that was made up.

use super::Reader;
use crate::engine::filter::RowValues;
use crate::flow::{CONTINUE, STOP};
use crate::store::binding::Binding;

impl Reader {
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
