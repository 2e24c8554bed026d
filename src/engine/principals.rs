//! What a user counts as: itself, its groups, their groups, and the built-in principals.

use std::rc::Rc;

use foldhash::{HashMap, HashSet};

use super::Facts;
use crate::model::{Kind, Ref};

#[derive(Clone, Debug)]
pub struct Principals {
    user: Option<Ref>,
    /// Each principal, with the member through which it was found.
    found: Rc<HashMap<Ref, Option<Ref>>>,
}

impl Principals {
    /// `groups` are memberships beyond the stored ones.
    pub fn new(facts: &dyn Facts, user: Option<&Ref>, groups: &[Ref]) -> Self {
        let mut found = HashMap::with_capacity_and_hasher(14, Default::default());
        found.insert(Ref::EVERYONE, None);
        found.insert(if user.is_some() { Ref::AUTHENTICATED } else { Ref::ANONYMOUS }, None);
        let mut open: Vec<Ref> = user.into_iter().chain(groups).cloned().collect();
        found.extend(open.iter().map(|start| (start.clone(), None)));
        while let Some(member) = open.pop() {
            for group in facts.containers(&member).iter() {
                found.entry(group.clone()).or_insert_with(|| {
                    open.push(group.clone());
                    Some(member.clone())
                });
            }
        }
        Self { user: user.cloned(), found: Rc::new(found) }
    }

    /// By stored memberships alone.
    pub fn of(facts: &dyn Facts, user: &Ref) -> Self {
        Self::new(facts, Some(user), &[])
    }

    /// Whether one is a clone of the other.
    pub fn is_same(&self, other: &Self) -> bool {
        Rc::ptr_eq(&self.found, &other.found)
    }

    pub fn user(&self) -> Option<&Ref> {
        self.user.as_ref()
    }

    pub fn contains(&self, principal: &Ref) -> bool {
        self.found.contains_key(principal)
    }

    pub fn iter(&self) -> impl Iterator<Item = &Ref> {
        self.found.keys()
    }

    pub fn groups(&self) -> impl Iterator<Item = &Ref> {
        self.iter().filter(|principal| principal.kind == Kind::Group)
    }

    /// The memberships that lead to `principal`, outermost first.
    pub fn path_to<'a>(&'a self, principal: &'a Ref) -> impl Iterator<Item = &'a Ref> {
        std::iter::successors(Some(principal), |group| self.found.get(group)?.as_ref())
    }

    /// Who this is, as the subject of a sentence.
    pub fn subject(&self) -> String {
        self.user
            .as_ref()
            .map_or_else(|| "An anonymous user".into(), |user| format!("User \"{}\"", user.key))
    }
}

/// The stored users who count as one of `principals`.
pub fn users_among(facts: &dyn Facts, principals: impl IntoIterator<Item = Ref>) -> Vec<Ref> {
    let mut seen: HashSet<Ref> = principals.into_iter().collect();
    if seen.contains(&Ref::EVERYONE) || seen.contains(&Ref::AUTHENTICATED) {
        return facts.all_nodes(&Kind::User);
    }
    // An owner column may name a user that was never made. A member always was.
    seen.retain(|principal| facts.node(principal).is_some());
    let mut open: Vec<Ref> = seen.iter().filter(|it| it.kind == Kind::Group).cloned().collect();
    while let Some(group) = open.pop() {
        let members = facts.all_members(&group).into_iter();
        open.extend(
            members.filter(|member| seen.insert(member.clone()) && member.kind == Kind::Group),
        );
    }
    seen.into_iter().filter(|it| it.kind == Kind::User).collect()
}
