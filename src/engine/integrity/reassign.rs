//! Handing what one user or group owns to another, as `REASSIGN OWNED` does for a role.
//!
//! Only ownership passes. What was merely given to the owner stays with it: its other entries, its
//! memberships, and the rows that name it as their author or in a user column.

use crate::engine::models::levels::OWNER;
use crate::engine::{Facts, Target, answers, membership};
use crate::model::{Column, Entry, Error, Kind, Model, Ref, Result};

pub struct Reassignment {
    pub from: Ref,
    pub to: Ref,
}

impl Reassignment {
    /// No column holds both users and groups, and no group owns a collection.
    pub fn check_kinds(&self) -> Result<()> {
        if matches!(self.from.kind, Kind::User | Kind::Group) && self.from.kind == self.to.kind {
            return Ok(());
        }
        Err(Error::invalid(format!("cannot reassign from {} to {}", self.from, self.to))
            .hint("Give two users or two groups, as in rights.reassign('user:ann', 'user:ben')."))
    }

    /// Whether the rows that name the owner in such a column get the successor there.
    pub fn hands_over(&self, column: Column) -> bool {
        matches!(column, Column::Owner | Column::OwnerGroup)
            && column.names().as_ref() == Some(&self.from.kind)
    }

    /// What an entry on a `levels` row becomes. None unless it makes the owner an owner of that row.
    pub fn of_owner_entry(&self, facts: &dyn Facts, entry: &Entry) -> Option<Entry> {
        let owner = facts.catalog().requested(Model::Levels, OWNER);
        if entry.who != self.from || !entry.rights.keys().any(|held| owner.is_implied_by(held)) {
            return None;
        }
        let is_own_grant = entry.grantor.as_ref() == Some(&self.from);
        let grantor = if is_own_grant { Some(self.to.clone()) } else { entry.grantor.clone() };
        Some(Entry { who: self.to.clone(), grantor, ..entry.clone() })
    }

    /// Whether the successor's `stored` entry says all that the `moved` one would, once both have their
    /// final grantors.
    pub fn is_repeat(&self, stored: &Entry, moved: &Entry) -> bool {
        let takes_over =
            stored.grantor.as_ref() == Some(&self.from) && moved.grantor.as_ref() == Some(&self.to);
        stored.same_as(moved) && (stored.grantor == moved.grantor || takes_over)
    }

    /// Whether the successor becomes the grantor of an entry on a `levels` row.
    ///
    /// Without `forced_propagation`, an entry passes down only where its grantor is an owner. So it goes
    /// with the ownership of its row. If the owner had lost that row `before`, the entry has ceased to
    /// pass, and must not begin again. A row of a table that is not protected has no owners to ask about.
    /// Requirements do not count here, as they do not for passing down.
    pub fn takes_over_grant(&self, before: &dyn Facts, now: &dyn Facts, entry: &Entry) -> bool {
        let owns = |facts: &dyn Facts, user: &Ref| {
            Target::find(facts, &entry.target).is_none_or(|row| {
                answers::holds_without_requirements(
                    facts,
                    &membership::principals_of(facts, user),
                    OWNER,
                    &row,
                )
            })
        };
        entry.grantor.as_ref() == Some(&self.from)
            && owns(before, &self.from)
            && owns(now, &self.to)
    }

    /// The rows in the collections that the owner's rights may back: its own, or those of its members.
    pub fn rows_at_stake(&self, facts: &dyn Facts) -> Vec<Ref> {
        let users = membership::users_among(facts, [self.from.clone()]);
        let owned = users.iter().flat_map(|user| facts.owned_by(user));
        owned
            .filter(|it| it.kind == Kind::Collection)
            .flat_map(|it| facts.all_members(&it))
            .collect()
    }
}
