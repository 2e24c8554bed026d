//! Compiling a filter, in whichever model the table has.

use super::{child, gated, levels, realms};
use crate::engine::filter::{ALLOW, Budget, FilterBuilder, FilterSource, Limits, Part, RowFilter};
use crate::engine::{Principals, Target, answers, requirements, search};
use crate::model::{Model, Ref, Table};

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
    let own = of_model(source, user, right, table, limits, true);
    let binding = requirements::binding(facts, table, right);
    if binding.is_empty() {
        return own;
    }
    let mut for_needs = table.clone();
    if !requirements::counts_user_columns(right) {
        for_needs.user_columns.iter_mut().for_each(|column| column.rights.clear());
    }
    // A part only narrows the rows to read, so how many pools it finds is no reason to give up.
    let part_limits = if own.is_some() { Limits::of_work(limits.work) } else { limits };
    let mut parts = Vec::new();
    for requirement in binding {
        if !answers::holds(facts, user, &requirement.needs, &Target::Node(Ref::SYSTEM)) {
            let filter = of_needed_right(source, user, &requirement.needs, &for_needs, part_limits);
            parts.extend(Part::new(table, requirements::tagfilter(&requirement, table), filter));
        }
    }
    RowFilter::intersect(source, table, own, parts, limits)
}

/// The filter for a right that a requirement needs, and that is therefore judged without any.
fn of_needed_right(
    source: &dyn FilterSource,
    user: &Principals,
    right: &str,
    table: &Table,
    limits: Limits,
) -> Option<RowFilter> {
    of_model(source, user, right, table, limits, false)
}

/// Without the table's own requirements. Those of other tables count if `with_requirements` says so.
fn of_model(
    source: &dyn FilterSource,
    user: &Principals,
    right: &str,
    table: &Table,
    limits: Limits,
    with_requirements: bool,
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
        Model::Child => {
            let for_needed_right = (!with_requirements).then_some(of_needed_right as _);
            child::filter::build(&mut builder, source, for_needed_right)
        }
    };
    flow.is_continue().then(|| builder.finish())
}
