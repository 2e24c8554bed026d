//! The search for grant paths, in whichever model the target belongs to.

use std::cell::OnceCell;
use std::rc::Rc;

use super::{child, gated, levels, realms};
use crate::engine::search::{GrantPath, NearMiss, Search, VisitPath};
use crate::engine::{Clock, Facts, Principals, Target, requirements};
use crate::flow::{Flow, STOP};
use crate::model::right::ROOT;
use crate::model::{Model, Ref, Requirement, Row};

/// Which grant paths a search visits.
#[derive(Clone, Copy)]
pub enum SearchMode<'a> {
    /// Those that give the right now.
    Now,
    /// Those, and the near misses too.
    WithNearMisses,
    /// Those that the same stored state gives at another time.
    At(&'a Clock),
    /// The same, if there were no requirements.
    WithoutRequirements(&'a Clock),
    /// Those that would give it now if no collection had the setting `contributed`.
    WithoutContributions,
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
    let search = with_requirements(Search::new(facts, principals, &requested, target.row()));
    let search = match mode {
        SearchMode::Now => search,
        SearchMode::WithNearMisses => Search { with_near_misses: true, ..search },
        SearchMode::At(clock) => Search { clock, ..search },
        SearchMode::WithoutRequirements(clock) => Search { clock, find_unmet: None, ..search },
        SearchMode::WithoutContributions => Search { with_contributions: false, ..search },
    };
    // A search for `system.root` itself finds those entries below, and would otherwise find them twice.
    if right != ROOT || target.reference() != Ref::SYSTEM {
        search.through_root(visit)?;
    }
    paths_that_count(search, model, target, visit)
}

pub fn with_requirements(search: Search<'_>) -> Search<'_> {
    Search { find_unmet: Some(find_unmet), ..search }
}

/// A requirement that keeps a user from holding `right` on `row`, whatever gives it to them.
pub fn unmet_requirement(
    facts: &dyn Facts,
    user: &Principals,
    right: &str,
    row: &Row,
) -> Option<Rc<Requirement>> {
    let right = facts.catalog().requested(row.table.model, right);
    find_unmet(Search::new(facts, Some(user), &right, Some(row)), row)
}

/// Whether a user holds what a requirement needs: on `row`, or as a system right.
pub fn meets(facts: &dyn Facts, user: &Principals, requirement: &Requirement, row: Row) -> bool {
    let right = facts.catalog().requested(row.table.model, &requirement.right);
    holds_needed(Search::new(facts, Some(user), &right, None), &requirement.needs, &row.into())
}

fn find_unmet(search: Search<'_>, row: &Row) -> Option<Rc<Requirement>> {
    let right = &search.right.name;
    let mut binding = requirements::binding(search.facts, &row.table, right);
    binding.retain(|it| requirements::covers(it, row));
    if binding.is_empty() {
        return None;
    }
    let mut row = row.clone();
    if !requirements::counts_user_columns(right) {
        row.users.clear();
    }
    let row = Target::from(row);
    binding.into_iter().find(|it| !holds_needed(search, &it.needs, &row))
}

fn holds_needed(search: Search<'_>, needs: &str, row: &Target) -> bool {
    let search = Search { find_unmet: None, ..search.without_near_misses() };
    paths_to_other_row(search, needs, row, &mut |_| STOP).is_break()
        || search.system_right(needs, &mut |_| STOP).is_break()
        || search.through_root(&mut |_| STOP).is_break()
}

/// The model's paths. If a requirement is unmet, each of them is only a near miss.
fn paths_that_count(
    search: Search<'_>,
    model: Model,
    target: &Target,
    visit: VisitPath<'_>,
) -> Flow {
    let Target::Row(row) = target else { return paths_in_model(search, model, target, visit) };
    // Requirements are looked at only once there is a path, so a plain "no" costs no more by them.
    let unmet = OnceCell::new();
    paths_in_model(search, model, target, &mut |path| {
        let would_count = matches!(path.miss, None | Some(NearMiss::Invalid(_)));
        match unmet.get_or_init(|| search.unmet_requirement(row)) {
            Some(requirement) if would_count => {
                let miss = Some(NearMiss::Requirement(requirement.clone()));
                search.report(GrantPath { miss, ..path }, visit)
            }
            _ => visit(path),
        }
    })
}

fn paths_in_model(search: Search<'_>, model: Model, target: &Target, visit: VisitPath<'_>) -> Flow {
    match model {
        Model::Realms => realms::search::paths(search, target, visit),
        Model::Levels => levels::search::paths(search, target, visit),
        Model::Gated => gated::search::paths(search, target, visit),
        Model::Child => child::search::paths(search, target, paths_to_other_row, visit),
    }
}

/// Goes on with a search for another right, at a row such as the one that a child row points to.
fn paths_to_other_row(search: Search<'_>, right: &str, row: &Target, visit: VisitPath<'_>) -> Flow {
    let model = row.model(search.facts);
    let right = search.facts.catalog().requested(model, right);
    paths_that_count(Search { right: &right, row: row.row(), ..search }, model, row, visit)
}
