//! Group membership, read in both directions: a user's principals, and a principal's users.

use foldhash::HashSet;

use super::{Facts, Principals};
use crate::model::{Kind, Ref};

/// The principals of a user, by the stored memberships.
pub fn principals_of(facts: &dyn Facts, user: &Ref) -> Principals {
    principals_with(facts, Some(user), &[])
}

/// The principals of a user, or of an anonymous one, who is in `groups` beside the stored ones.
pub fn principals_with(facts: &dyn Facts, user: Option<&Ref>, groups: &[Ref]) -> Principals {
    Principals::expand(user, groups, |member| Some(facts.containers(member)))
}

/// The same without any stored membership. They hold no right that all the user's principals lack.
pub fn principals_alone(user: Option<&Ref>, groups: &[Ref]) -> Principals {
    Principals::expand(user, groups, |_| None)
}

/// The stored users who have one of `principals`.
pub fn users_among(facts: &dyn Facts, principals: impl IntoIterator<Item = Ref>) -> Vec<Ref> {
    let mut seen: HashSet<Ref> = principals.into_iter().collect();
    if seen.contains(&Ref::EVERYONE) || seen.contains(&Ref::AUTHENTICATED) {
        return facts.all_nodes(&Kind::User);
    }
    // An owner column may name a user that was never created. The members of a group always exist.
    seen.retain(|principal| facts.node(principal).is_some());
    let mut to_visit: Vec<Ref> = seen.iter().filter(|it| it.kind == Kind::Group).cloned().collect();
    while let Some(group) = to_visit.pop() {
        for member in facts.all_members(&group) {
            if seen.insert(member.clone()) && member.kind == Kind::Group {
                to_visit.push(member);
            }
        }
    }
    seen.into_iter().filter(|it| it.kind == Kind::User).collect()
}
