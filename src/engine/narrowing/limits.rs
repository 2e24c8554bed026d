//! Comparing how far two entries give a right: when, on which rows, and with which parameters.

use crate::engine::conditions;
use crate::engine::params::ParamRules;
use crate::engine::{Facts, Target};
use crate::model::right::{self, ParameterType};
use crate::model::{Entry, Grant, Key, Kind, Params, TagFilter, Time};

/// How an old entry compares with a new one, in one respect.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Breadth {
    Same,
    Wider,
    Narrower,
    /// Each gives something that the other does not.
    Other,
}

impl Breadth {
    fn by<T: Copy>(old: T, new: T, includes: impl Fn(T, T) -> bool) -> Self {
        match (includes(old, new), includes(new, old)) {
            (true, true) => Self::Same,
            (true, false) => Self::Wider,
            (false, true) => Self::Narrower,
            (false, false) => Self::Other,
        }
    }
}

pub struct Comparison {
    /// Time, tags and parameters.
    pub limits: [Breadth; 3],
    /// `sticky` and `grantable`.
    pub flags: [Breadth; 2],
}

/// Compares one right of an old entry with the right `given` of a new entry, which is the same or a
/// lesser one.
pub fn compare(
    facts: &dyn Facts,
    (old, old_grant): (&Entry, &Grant),
    (new, new_grant): (&Entry, &Grant),
    given: &str,
) -> Comparison {
    let time = Breadth::by(window(facts, old), window(facts, new), |one, other| {
        other.is_none_or(|other| one.is_some_and(|one| one.0 <= other.0 && one.1 >= other.1))
    });
    let tags = if right::is_bag_right(given) { Breadth::Same } else { compare_tags(old, new) };
    let rules = ParamRules::new(facts, given, &Target::Node(new.target.clone()));
    let params = Breadth::by(&old_grant.params, &new_grant.params, |one, other| {
        rules.includes(one, other) && selects_all_of(facts, given, one, other)
    });
    let flag = |old: bool, new: bool| Breadth::by(old, new, |one, other| one || !other);
    Comparison {
        limits: [time, tags, params],
        flags: [flag(old.sticky, new.sticky), flag(old_grant.grantable, new_grant.grantable)],
    }
}

pub fn counts_now_or_later(facts: &dyn Facts, entry: &Entry) -> bool {
    window(facts, entry).is_some()
}

/// The first and the last instant, from now on, at which an entry counts.
fn window(facts: &dyn Facts, entry: &Entry) -> Option<(Time, Time)> {
    let first = entry.from.unwrap_or(Time::EARLIEST).max(facts.clock().now());
    let last = entry.to.unwrap_or(Time::LATEST);
    (entry.active && first <= last).then_some((first, last))
}

fn is_subset(some: &[Key], all: &[Key]) -> bool {
    some.iter().all(|key| all.contains(key))
}

fn compare_tags(old: &Entry, new: &Entry) -> Breadth {
    let none = TagFilter::default();
    let [old, new] = [old, new].map(|entry| entry.tagfilter.as_deref().unwrap_or(&none));
    let asks_no_more = |one: &TagFilter, other: &TagFilter| {
        let has_any = one.any.is_empty()
            || one.any.iter().any(|tag| other.all.contains(tag))
            || !other.any.is_empty() && is_subset(&other.any, &one.any);
        has_any && is_subset(&one.all, &other.all)
    };
    // "Not secret" after "not draft" is meant to keep rows out, and the old entry lets them in.
    if Breadth::by(old, new, asks_no_more) == Breadth::Same && !is_subset(&new.not, &old.not) {
        return Breadth::Wider;
    }
    Breadth::by(old, new, |one, other| asks_no_more(one, other) && is_subset(&one.not, &other.not))
}

/// Whether the lists of objecttypes and pools in `one` select every row that those in `other` do.
fn selects_all_of(facts: &dyn Facts, right: &str, one: &Params, other: &Params) -> bool {
    let others = conditions::row_selectors(facts, right, other);
    conditions::row_selectors(facts, right, one).iter().all(|(form, ids)| {
        let selects = |id: &Key| match form {
            ParameterType::PoolSelect => {
                conditions::selects_pool(facts, ids, &Kind::Pool.of(id.clone()))
            }
            _ => ids.contains(id),
        };
        others.iter().any(|(its_form, its_ids)| its_form == form && its_ids.iter().all(selects))
    })
}
