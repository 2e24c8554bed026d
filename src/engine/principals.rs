//! A user's principals: the user, their groups, those groups' groups, and the built-in principals.
//!
//! An entry counts for a user if it is for any of these.

use std::rc::Rc;

use foldhash::HashMap;

use crate::model::{Kind, Ref};

/// Up to this many principals, reading through them is faster than making a hash table.
const FEW: usize = 12;

#[derive(Clone, Debug)]
pub struct Principals {
    user: Option<Ref>,
    found: Rc<Found>,
}

#[derive(Debug)]
struct Found {
    /// Each principal, with the position of the member through which it was found.
    list: Vec<(Ref, Option<usize>)>,
    /// The positions of all but the first [`FEW`].
    later: Option<HashMap<Ref, usize>>,
}

impl Found {
    fn position(&self, principal: &Ref) -> Option<usize> {
        let among_first = self.list.iter().take(FEW).position(|(it, _)| it == principal);
        among_first.or_else(|| self.later.as_ref()?.get(principal).copied())
    }

    /// The principal's position, if it is new.
    fn add(&mut self, principal: &Ref, through: Option<usize>) -> Option<usize> {
        if self.position(principal).is_some() {
            return None;
        }
        let position = self.list.len();
        if position >= FEW {
            self.later.get_or_insert_default().insert(principal.clone(), position);
        }
        self.list.push((principal.clone(), through));
        Some(position)
    }
}

impl Principals {
    /// Starts from `user` and `groups`, and adds what `groups_of` returns for each principal found.
    pub(super) fn expand(
        user: Option<&Ref>,
        groups: &[Ref],
        groups_of: impl Fn(&Ref) -> Option<Rc<[Ref]>>,
    ) -> Self {
        let mut found = Found { list: Vec::with_capacity(FEW / 2), later: None };
        let starts = user.into_iter().chain(groups);
        let mut to_visit: Vec<usize> = starts.filter_map(|it| found.add(it, None)).collect();
        found.add(&Ref::EVERYONE, None);
        found.add(&if user.is_some() { Ref::AUTHENTICATED } else { Ref::ANONYMOUS }, None);
        while let Some(position) = to_visit.pop()
            && let Some((member, _)) = found.list.get(position)
        {
            let Some(groups) = groups_of(member) else { continue };
            to_visit.extend(groups.iter().filter_map(|group| found.add(group, Some(position))));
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
        self.found.position(principal).is_some()
    }

    pub fn iter(&self) -> impl Iterator<Item = &Ref> {
        self.found.list.iter().map(|(principal, _)| principal)
    }

    pub fn groups(&self) -> impl Iterator<Item = &Ref> {
        self.iter().filter(|principal| principal.kind == Kind::Group)
    }

    /// The chain of memberships from `principal` down to the user.
    pub fn memberships_from<'a>(&'a self, principal: &'a Ref) -> impl Iterator<Item = &'a Ref> {
        std::iter::successors(Some(principal), |group| {
            let (_, through) = self.found.list.get(self.found.position(group)?)?;
            self.found.list.get((*through)?).map(|(member, _)| member)
        })
    }

    /// Who this is, as the subject of a sentence in a message.
    pub fn subject(&self) -> String {
        match &self.user {
            Some(user) => format!("User \"{}\"", user.key),
            None => "An anonymous user".into(),
        }
    }
}
