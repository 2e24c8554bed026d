//! Answers about rights: whether, how far, and for whom.

use std::collections::BTreeSet;

use super::terms::Terms;
use super::way::Sight;
use super::{Clock, Facts, GO_ON, Principals, STOP, Target, principals, realms, target, way};
use crate::model::right::{ROOT, is_bag_right};
use crate::model::{Grant, Kind, Model, Realm, Ref, Result, Spec};

pub fn holds(facts: &dyn Facts, principals: &Principals, right: &str, target: &Target) -> bool {
    way::search(facts, Some(principals), right, target, Sight::Now, &mut |_| STOP).is_break()
}

pub fn is_root(facts: &dyn Facts, principals: &Principals) -> bool {
    holds(facts, principals, ROOT, &Target::Node(Ref::SYSTEM))
}

/// How far one right is held.
enum Extent {
    Unbounded,
    /// As far as any one of these goes.
    Grants(Vec<Grant>),
}

fn extent(facts: &dyn Facts, principals: &Principals, right: &str, target: &Target) -> Extent {
    extent_by(Standing(facts, principals, target), right, Sight::Now)
}

fn extent_by(
    Standing(facts, principals, target): Standing<'_>,
    right: &str,
    sight: Sight<'_>,
) -> Extent {
    let terms = Terms::new(facts, right, target);
    let mut grants = Vec::new();
    let search = way::search(facts, Some(principals), right, target, sight, &mut |way| {
        grants.push(Grant {
            grantable: way.grant.grantable,
            params: terms.resolved(&way.grant.params),
        });
        if way.is_root() { STOP } else { GO_ON }
    });
    if search.is_break() { Extent::Unbounded } else { Extent::Grants(grants) }
}

/// Whether each right in `question` is covered, in each of its cases by one entry alone.
pub fn allows(
    facts: &dyn Facts,
    principals: &Principals,
    question: &Spec,
    target: &Target,
) -> Result<bool> {
    for (right, asked) in question {
        let terms = Terms::new(facts, right, target);
        let cases = terms.cases(&asked.params)?;
        if let Extent::Grants(mut grants) = extent(facts, principals, right, target) {
            grants.retain(|grant| grant.grantable || !asked.grantable);
            if !cases
                .iter()
                .all(|case| grants.iter().any(|grant| terms.covers(&grant.params, case)))
            {
                return Ok(false);
            }
        }
    }
    Ok(true)
}

/// The rights that can be held on a target.
pub fn rights_on(facts: &dyn Facts, target: &Target) -> Vec<String> {
    let (catalog, model, node) = (facts.catalog(), target.model(facts), target.reference());
    let own = target::realm_of(facts, &node);
    let gives = |realm: Realm, name: &str| match (&node.kind, realm) {
        (Kind::Row(_), Realm::Collection) | (Kind::User, Realm::Group) => {
            model == Model::Realms && realms::is_on_members(name)
        }
        (Kind::Row(_), _) => realm.reaches_rows() && realm.model() == model && !is_bag_right(name),
        _ => own == Some(realm),
    };
    let can_be_held = |name: &&str| {
        let want = catalog.wanted(model, name);
        let mut givers = catalog.names().filter(|giver| want.follows_from(giver));
        givers.any(|giver| catalog.realms_of(giver).any(|realm| gives(realm, name)))
    };
    catalog.names().filter(can_be_held).map(str::to_owned).collect()
}

/// Every right that is held, summed up.
pub fn effective(facts: &dyn Facts, principals: &Principals, target: &Target) -> Spec {
    let (catalog, model) = (facts.catalog(), target.model(facts));
    let sum = |right: String| {
        let terms = Terms::new(facts, &right, target);
        let grant = match extent(facts, principals, &right, target) {
            Extent::Unbounded => {
                Grant { grantable: catalog.wanted(model, &right).has_grantable, ..Grant::default() }
            }
            Extent::Grants(grants) => grants.into_iter().reduce(|one, other| Grant {
                grantable: one.grantable || other.grantable,
                params: terms.join(&one.params, &other.params),
            })?,
        };
        Some((right, grant))
    };
    rights_on(facts, target).into_iter().filter_map(sum).collect()
}

/// One user's standing on one target, in one state.
#[derive(Clone, Copy)]
pub struct Standing<'a>(pub &'a dyn Facts, pub &'a Principals, pub &'a Target);

/// A right that is held `after`, or held further, than `before`: now, or at any later time.
///
/// What is held now is no gain for lasting longer, or nobody whose rights expire could publish.
pub fn gain(before: Standing<'_>, after: Standing<'_>) -> Option<String> {
    rights_on(after.0, after.2).into_iter().find(|right| {
        let terms = Terms::new(after.0, right, after.2);
        let had = |had: &[Grant], new: &Grant| {
            had.iter().any(|old| {
                (old.grantable || !new.grantable) && terms.includes(&old.params, &new.params)
            })
        };
        let Extent::Grants(present) = extent_by(before, right, Sight::Now) else { return false };
        let gains_at = |clock: &Clock| {
            let at = |standing| extent_by(standing, right, Sight::At(clock));
            let Extent::Grants(mut new) = at(after) else {
                return !matches!(at(before), Extent::Unbounded);
            };
            new.retain(|new| !had(&present, new));
            !new.is_empty()
                && matches!(at(before), Extent::Grants(then)
                    if new.iter().any(|new| !had(&then, new)))
        };
        let mut clock = Clock::new(after.0.clock().now());
        while !gains_at(&clock) {
            let Some(next) = clock.after_span() else { return false };
            clock = next;
        }
        true
    })
}

/// The names of the users who hold a right.
pub fn who_can(facts: &dyn Facts, right: &str, target: &Target) -> BTreeSet<String> {
    let mut holders = Vec::new();
    let _ = way::search(facts, None, right, target, Sight::Now, &mut |way| {
        holders.push(way.who.clone());
        GO_ON
    });
    let mut users = principals::users_among(facts, holders);
    if target.model(facts) == Model::Gated {
        users.retain(|user| holds(facts, &Principals::of(facts, user), right, target));
    }
    users.into_iter().map(|user| user.key.to_string()).collect()
}
