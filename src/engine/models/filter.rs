//! Compiling a filter, in whichever model the table has.

use super::{child, gated, levels, realms};
use crate::engine::filter::{ALLOW, Budget, FilterBuilder, FilterSource, Limits, RowFilter};
use crate::engine::{Principals, search};
use crate::model::{Model, Table};

/// The filter for the rows of `table` on which `user` holds `right`. None if compiling it would
/// take more than the limits allow.
pub fn compile(
    source: &dyn FilterSource,
    user: &Principals,
    right: &str,
    table: &Table,
    limits: Limits,
) -> Option<RowFilter> {
    let facts = source.facts();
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
        Model::Child => child::filter::build(&mut builder, source),
    };
    flow.is_continue().then(|| builder.finish())
}
