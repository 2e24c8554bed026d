//! Answers about rights: whether one is held, with which parameters, and by whom.

use std::collections::BTreeSet;

use super::models::child::rules::OPERATIONS;
use super::models::search::{SearchMode, grant_paths};
use super::models::{self, realms};
use super::params::ParamRules;
use super::{Clock, Facts, Principals, Target, conditions, membership, requirements, target};
use crate::flow::{CONTINUE, STOP};
use crate::model::right::is_bag_right;
use crate::model::{Column, Grant, Kind, Realm, Result, Row, Spec};

/// Whether a user holds a right on a target, with whatever parameters.
pub fn holds(facts: &dyn Facts, user: &Principals, right: &str, target: &Target) -> bool {
    grant_paths(facts, Some(user), right, target, SearchMode::Now, &mut |_| STOP).is_break()
}

/// On which rows one search has shown that a right is held.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum HeldOn {
    /// Not on the row that it was about.
    Nothing,
    Row,
    /// On each row of the table that has the same value in its pool column.
    RowsOfPool,
}

/// As [`holds`], for a caller that has more rows to check.
pub fn holds_on_row(facts: &dyn Facts, user: &Principals, right: &str, row: Row) -> HeldOn {
    let (table, mut held_on) = (row.table.clone(), HeldOn::Nothing);
    let _ = grant_paths(facts, Some(user), right, &row.into(), SearchMode::Now, &mut |path| {
        let is_by_pool_alone = table.child.is_none()
            && path.source.start().kind == Kind::Pool
            && path.entry().is_some_and(|entry| entry.tagfilter.is_none())
            && (!table.has(Column::Type)
                || conditions::row_selectors(facts, path.right, &path.grant.params).is_empty())
            && requirements::binding(facts, &table, right).is_empty();
        held_on = if is_by_pool_alone { HeldOn::RowsOfPool } else { HeldOn::Row };
        STOP
    });
    held_on
}

/// Whether a user would hold it if there were no requirements.
pub fn holds_without_requirements(
    facts: &dyn Facts,
    user: &Principals,
    right: &str,
    target: &Target,
) -> bool {
    let mode = SearchMode::WithoutRequirements(facts.clock());
    grant_paths(facts, Some(user), right, target, mode, &mut |_| STOP).is_break()
}

/// One user and one target, in one state.
#[derive(Clone, Copy)]
pub struct Situation<'a> {
    pub facts: &'a dyn Facts,
    pub user: &'a Principals,
    pub target: &'a Target,
}

/// How far one right is held.
enum Extent {
    /// With any parameters, through `system.root`.
    Unlimited,
    /// As far as any one of these goes. If there are none, the right is not held.
    Grants(Vec<Grant>),
}

impl Situation<'_> {
    fn extent(self, right: &str, mode: SearchMode<'_>) -> Extent {
        let Self { facts, user, target } = self;
        let rules = ParamRules::new(facts, right, target);
        let mut grants = Vec::new();
        let flow = grant_paths(facts, Some(user), right, target, mode, &mut |path| {
            let params = rules.with_standard_masks_named(&path.grant.params);
            grants.push(Grant { grantable: path.grant.grantable, params });
            if path.is_root() { STOP } else { CONTINUE }
        });
        if flow.is_break() { Extent::Unlimited } else { Extent::Grants(grants) }
    }
}

/// Whether a user holds each right in `question` with the parameters that it asks for.
///
/// Each combination of the values asked for must be covered by a single grant. Two grants do not
/// add up to a combination that neither gives.
pub fn allows(
    facts: &dyn Facts,
    user: &Principals,
    question: &Spec,
    target: &Target,
) -> Result<bool> {
    let situation = Situation { facts, user, target };
    for (right, asked) in question {
        let rules = ParamRules::new(facts, right, target);
        let combinations = rules.combinations(&asked.params)?;
        let Extent::Grants(mut grants) = situation.extent(right, SearchMode::Now) else { continue };
        grants.retain(|grant| grant.grantable || !asked.grantable);
        let is_covered = |asked| grants.iter().any(|grant| rules.covers(&grant.params, asked));
        if !combinations.iter().all(is_covered) {
            return Ok(false);
        }
    }
    Ok(true)
}

/// The rights that somebody could hold on a target.
pub fn rights_on(facts: &dyn Facts, target: &Target) -> Vec<String> {
    if let Some(row) = target.row().filter(|row| row.table.child.is_some()) {
        let of_parent = facts.parent_row(row).map(|it| rights_on(facts, &Target::Row(it)));
        let mut rights = of_parent.unwrap_or_default();
        rights.extend(OPERATIONS.map(str::to_owned));
        return BTreeSet::from_iter(rights).into_iter().collect();
    }
    let (catalog, model, node) = (facts.catalog(), target.model(facts), target.reference());
    let own_realm = target::realm_of(facts, &node);
    let can_give = |realm: Realm, name: &str| match (&node.kind, realm) {
        (Kind::User, Realm::Group) => realms::rights::is_on_members(name),
        (Kind::Row(_), Realm::Collection) => {
            models::features(model).rows_go_in_collections && realms::rights::is_on_members(name)
        }
        (Kind::Row(_), _) => realm.reaches_rows() && realm.model() == model && !is_bag_right(name),
        _ => own_realm == Some(realm),
    };
    let can_be_held = |name: &&str| {
        let right = catalog.requested(model, name);
        let mut implying = catalog.names().filter(|other| right.is_implied_by(other));
        implying.any(|other| catalog.realms_of(other).any(|realm| can_give(realm, name)))
    };
    catalog.names().filter(can_be_held).map(str::to_owned).collect()
}

/// Every right that a user holds on a target, each with the union of its parameters.
pub fn effective(facts: &dyn Facts, user: &Principals, target: &Target) -> Spec {
    let (catalog, model) = (facts.catalog(), target.model(facts));
    let situation = Situation { facts, user, target };
    let summed_up = |right: String| {
        let rules = ParamRules::new(facts, &right, target);
        let grant = match situation.extent(&right, SearchMode::Now) {
            Extent::Unlimited => Grant {
                grantable: catalog.requested(model, &right).has_grantable,
                ..Grant::default()
            },
            Extent::Grants(grants) => grants.into_iter().reduce(|one, other| Grant {
                grantable: one.grantable || other.grantable,
                params: rules.union(&one.params, &other.params),
            })?,
        };
        Some((right, grant))
    };
    rights_on(facts, target).into_iter().filter_map(summed_up).collect()
}

/// A right that the user gains by a change: one that they hold `after` it and did not hold
/// `before`, or hold with wider parameters.
///
/// A gain counts even if it only begins later, when an entry becomes valid or a requirement is
/// met. But keeping a right for longer is not a gain. Otherwise a user with an expiring `write` could never publish a row.
pub fn gain(before: Situation<'_>, after: Situation<'_>) -> Option<String> {
    let has_requirements = after.facts.catalog().requirements().next().is_some();
    rights_on(after.facts, after.target).into_iter().find(|right| {
        is_gained(right, before, after, |clock| SearchMode::At(clock))
            || has_requirements
                && is_gained(right, before, after, |clock| SearchMode::WithoutRequirements(clock))
    })
}

fn is_gained(
    right: &str,
    before: Situation<'_>,
    after: Situation<'_>,
    at: fn(&Clock) -> SearchMode<'_>,
) -> bool {
    let Extent::Grants(held_now) = before.extent(right, at(before.facts.clock())) else {
        return false;
    };
    let rules = ParamRules::new(after.facts, right, after.target);
    let is_within = |held: &[Grant], new: &Grant| {
        held.iter().any(|old| {
            (old.grantable || !new.grantable) && rules.includes(&old.params, &new.params)
        })
    };
    let is_gained_at = |clock: &Clock| {
        let held_then = || before.extent(right, at(clock));
        let Extent::Grants(mut new) = after.extent(right, at(clock)) else {
            return !matches!(held_then(), Extent::Unlimited);
        };
        new.retain(|grant| !is_within(&held_now, grant));
        !new.is_empty()
            && match held_then() {
                Extent::Unlimited => false,
                Extent::Grants(held) => new.iter().any(|grant| !is_within(&held, grant)),
            }
    };
    // Look at the present, and then at each later instant at which an entry starts or ends.
    let mut clock = Clock::new(after.facts.clock().now());
    while !is_gained_at(&clock) {
        let Some(next) = clock.after_span() else { return false };
        clock = next;
    }
    true
}

/// The names of the users who hold a right on a target.
pub fn who_can(facts: &dyn Facts, right: &str, target: &Target) -> BTreeSet<String> {
    let mut holders = Vec::new();
    let _ = grant_paths(facts, None, right, target, SearchMode::Now, &mut |path| {
        holders.push(path.who.clone());
        CONTINUE
    });
    let mut users = membership::users_among(facts, holders);
    // A search for everybody does not see whether one user meets all of the conditions.
    let has_requirements = |row: &Row| !facts.catalog().requirements_of(&row.table.name).is_empty();
    if models::features(target.model(facts)).has_several_conditions
        || target.row().is_some_and(has_requirements)
    {
        users.retain(|user| holds(facts, &membership::principals_of(facts, user), right, target));
    }
    users.into_iter().map(|user| user.key.to_string()).collect()
}
