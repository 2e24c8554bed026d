//! Compiling a filter, in whichever model the table has.

use super::{gated, levels, realms};
use crate::engine::filter::{ALLOW, Budget, FilterBuilder, Limits, RowFilter};
use crate::engine::{Facts, Principals, search};
use crate::model::{Model, Table};

/// The filter for the rows of `table` on which `user` holds `right`. None if compiling it would
/// take more than the limits allow.
pub fn compile(
    facts: &dyn Facts,
    user: &Principals,
    right: &str,
    table: &Table,
    limits: Limits,
) -> Option<RowFilter> {
    let (right, budget) = (facts.catalog().requested(table.model, right), Budget::new(limits));
    let mut builder = FilterBuilder::new(facts, user, &right, table, &budget);
    if search::is_root(facts, user) {
        builder.add_for_all_rows(ALLOW);
        return Some(builder.finish());
    }
    let flow = match table.model {
        Model::Realms => realms::filter::build(&mut builder),
        Model::Levels => levels::filter::build(&mut builder),
        Model::Gated => gated::filter::build(&mut builder),
    };
    flow.is_continue().then(|| builder.finish())
}
