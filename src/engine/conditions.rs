//! The conditions that an entry can carry: a time window, a tag filter, and lists of objecttypes
//! or pools. An entry gives its rights only while, and where, all of them are met.

use serde_json::Value;

use super::{Clock, Facts, inherit, target};
use crate::model::right::ParameterType;
use crate::model::{Entry, Key, Params, Ref, Row, TagFilter, spec};

/// Why an entry gives nothing at present, whatever row it is asked about.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Invalidity {
    Inactive,
    NotYetValid,
    Expired,
}

/// Why an entry is not valid at the clock's time. None if it is valid.
pub fn invalidity(clock: &Clock, entry: &Entry) -> Option<Invalidity> {
    if !entry.active {
        Some(Invalidity::Inactive)
    } else if entry.from.is_some_and(|from| !clock.has_reached(from)) {
        Some(Invalidity::NotYetValid)
    } else if entry.to.is_some_and(|to| clock.has_passed(to)) {
        Some(Invalidity::Expired)
    } else {
        None
    }
}

pub fn is_valid(clock: &Clock, entry: &Entry) -> bool {
    invalidity(clock, entry).is_none()
}

/// Whether a row passes a tag filter. `has_tag` says which tags the row has.
pub fn passes_tag_filter(filter: &TagFilter, has_tag: impl Fn(&Key) -> bool) -> bool {
    passes_tag_lists([&filter.all, &filter.any, &filter.not], has_tag)
}

/// The same for the lists `all`, `any` and `not`, whatever stands for a tag in them.
pub fn passes_tag_lists<T>([all, any, not]: [&Vec<T>; 3], has_tag: impl Fn(&T) -> bool) -> bool {
    all.iter().all(&has_tag)
        && (any.is_empty() || any.iter().any(&has_tag))
        && !not.iter().any(&has_tag)
}

/// The row selectors among a right's parameters: the lists of objecttypes or pools to whose rows
/// the right is limited. A list that stands for all rows is left out.
pub fn row_selectors(
    facts: &dyn Facts,
    right: &str,
    params: &Params,
) -> Vec<(ParameterType, Vec<Key>)> {
    let selector = |(name, ids): (&String, &Value)| {
        let form = facts.catalog().parameter(right, name)?.form;
        (form.selects_rows() && !selects_all_rows(right, ids)).then(|| (form, spec::ids(ids)))
    };
    params.iter().filter_map(selector).collect()
}

/// An empty list selects no row, except for `link` and `unlink`, where it selects every row.
pub fn selects_all_rows(right: &str, ids: &Value) -> bool {
    ids.as_array().is_none_or(Vec::is_empty) && matches!(right, "link" | "unlink")
}

/// Whether one of the [`row_selectors`] selects the row.
pub fn selects(facts: &dyn Facts, form: ParameterType, ids: &[Key], row: &Row) -> bool {
    if form == ParameterType::PoolSelect {
        target::pool_of(facts, row).is_some_and(|pool| selects_pool(facts, ids, &pool))
    } else {
        target::objecttype_of(facts, row).is_some_and(|objecttype| ids.contains(&objecttype.key))
    }
}

/// A list of pools selects those pools and all below them.
pub fn selects_pool(facts: &dyn Facts, ids: &[Key], pool: &Ref) -> bool {
    inherit::lineage(facts, pool).iter().any(|above| ids.contains(&above.key))
}
