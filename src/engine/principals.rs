//! A user's principals: the user, their groups, those groups' groups, and the built-in principals.
//!
//! An entry counts for a user if it is for any of these.

use std::rc::Rc;

use foldhash::HashMap;

use crate::model::{Kind, Ref};

#[derive(Clone, Debug)]
pub struct Principals {
    user: Option<Ref>,
    /// Each principal, with the member through which it was found.
    found: Rc<HashMap<Ref, Option<Ref>>>,
}

impl Principals {
    /// Starts from `user` and `groups`, and adds what `groups_of` returns for each principal found.
    pub(super) fn expand(
        user: Option<&Ref>,
        groups: &[Ref],
        groups_of: impl Fn(&Ref) -> Rc<[Ref]>,
    ) -> Self {
        let mut found = HashMap::with_capacity_and_hasher(14, Default::default());
        found.insert(Ref::EVERYONE, None);
        found.insert(if user.is_some() { Ref::AUTHENTICATED } else { Ref::ANONYMOUS }, None);
        let mut to_visit: Vec<Ref> = user.into_iter().chain(groups).cloned().collect();
        found.extend(to_visit.iter().map(|start| (start.clone(), None)));
        while let Some(member) = to_visit.pop() {
            for group in groups_of(&member).iter() {
                found.entry(group.clone()).or_insert_with(|| {
                    to_visit.push(group.clone());
                    Some(member.clone())
                });
            }
        }
        Self { user: user.cloned(), found: Rc::new(found) }
    }

    /// Whether one is a clone of the other. It compares a pointer, and not the contents.
    pub fn is_same(&self, other: &Self) -> bool {
        Rc::ptr_eq(&self.found, &other.found)
    }

    /// None for an anonymous user.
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

    /// The chain of memberships from `principal` down to the user.
    pub fn memberships_from<'a>(&'a self, principal: &'a Ref) -> impl Iterator<Item = &'a Ref> {
        std::iter::successors(Some(principal), |group| self.found.get(group)?.as_ref())
    }

    /// Who this is, as the subject of a sentence in a message.
    pub fn subject(&self) -> String {
        match &self.user {
            Some(user) => format!("User \"{}\"", user.key),
            None => "An anonymous user".into(),
        }
    }
}
