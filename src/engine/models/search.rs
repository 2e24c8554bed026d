//! The search for grant paths, in whichever model the target belongs to.

use super::{child, gated, levels, realms};
use crate::engine::search::{Search, VisitPath};
use crate::engine::{Clock, Facts, Principals, Target};
use crate::flow::Flow;
use crate::model::right::ROOT;
use crate::model::{Model, Ref};

/// Which grant paths a search visits.
#[derive(Clone, Copy)]
pub enum SearchMode<'a> {
    /// Those that give the right now.
    Now,
    /// Those, and the near misses too.
    WithNearMisses,
    /// Those that the same stored state gives at another time.
    At(&'a Clock),
}

/// Visits each path by which `right` is held on `target`: by these principals, or by anybody.
///
/// Every check, report and write rule finds out who holds what from this function.
pub fn grant_paths(
    facts: &dyn Facts,
    principals: Option<&Principals>,
    right: &str,
    target: &Target,
    mode: SearchMode<'_>,
    visit: VisitPath<'_>,
) -> Flow {
    let model = target.model(facts);
    let requested = facts.catalog().requested(model, right);
    let search = Search::new(facts, principals, &requested, target.row());
    let search = match mode {
        SearchMode::Now => search,
        SearchMode::WithNearMisses => Search { with_near_misses: true, ..search },
        SearchMode::At(clock) => Search { clock, ..search },
    };
    // A search for `system.root` itself finds those entries below, and would otherwise find them twice.
    if right != ROOT || target.reference() != Ref::SYSTEM {
        search.through_root(visit)?;
    }
    paths_in_model(search, model, target, visit)
}

fn paths_in_model(search: Search<'_>, model: Model, target: &Target, visit: VisitPath<'_>) -> Flow {
    match model {
        Model::Realms => realms::search::paths(search, target, visit),
        Model::Levels => levels::search::paths(search, target, visit),
        Model::Gated => gated::search::paths(search, target, visit),
        Model::Child => child::search::paths(search, target, paths_to_other_row, visit),
    }
}

/// Goes on with a search at a row that a child row points to, for the right that is needed there.
fn paths_to_other_row(search: Search<'_>, right: &str, row: &Target, visit: VisitPath<'_>) -> Flow {
    let model = row.model(search.facts);
    let right = search.facts.catalog().requested(model, right);
    paths_in_model(Search { right: &right, row: row.row(), ..search }, model, row, visit)
}
