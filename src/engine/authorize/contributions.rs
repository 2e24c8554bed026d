//! Who may put rows in a collection that has the setting `contributed`, and who may change that setting.
//!
//! Such a collection gives some rights on its rows without backing. So for each of its rows and each
//! of those rights, somebody who could pass the right on must have agreed. That is judged when the
//! later of the two comes: the row, or the right.

use std::rc::Rc;

use super::{Actor, denied_because};
use crate::engine::models::realms::contributed;
use crate::engine::models::search::{SearchMode, grant_paths};
use crate::engine::search::Basis;
use crate::engine::{Facts, Principals, Target, membership};
use crate::flow::{CONTINUE, STOP};
use crate::model::catalog::RequestedRight;
use crate::model::{Ref, Result};

/// The first of `rights` that a user cannot pass on for a row.
///
/// What the user holds only because it was contributed does not count. Otherwise a viewer could copy
/// a row into another such collection, where it would outlast its contributor's withdrawal.
fn first_lacking<'r>(
    facts: &dyn Facts,
    user: &Principals,
    rights: impl IntoIterator<Item = &'r Rc<RequestedRight>>,
    row: &Target,
) -> Option<&'r Rc<RequestedRight>> {
    let mode = SearchMode::WithoutContributions;
    rights.into_iter().find(|right| {
        let flow = grant_paths(facts, Some(user), &right.name, row, mode, &mut |path| {
            let has_flag = path.grant.grantable || !right.has_grantable;
            if has_flag && !matches!(path.basis, Basis::UserColumn(_)) { STOP } else { CONTINUE }
        });
        flow.is_continue()
    })
}

impl Actor<'_> {
    /// The part of linking a row that the collection's setting adds.
    pub fn may_contribute(self, collection: &Ref, row: &Target) -> Result<()> {
        self.may_contribute_with(&contributed::listed(self.facts, collection), collection, row)
    }

    /// As [`Self::may_contribute`], if the collection's setting had these rights.
    pub fn may_contribute_with(
        self,
        listed: &[String],
        collection: &Ref,
        row: &Target,
    ) -> Result<()> {
        if self.superuser {
            return Ok(());
        }
        let mut rights = contributed::covered(self.facts, listed);
        // The refusal names a listed right if it can, since a grant of an implied one would not do.
        rights.sort_by_key(|right| !listed.iter().any(|name| *name == *right.name));
        let Some(lacking) = first_lacking(self.facts, self.user, &rights, row) else {
            return Ok(());
        };
        let (subject, right) = (self.user.subject(), &lacking.name);
        let why = format!(
            "{subject} cannot pass on \"{right}\", which {collection} takes as contributed."
        );
        let flag = if lacking.has_grantable { " with grantable => true" } else { "" };
        Err(denied_because(&row.reference(), why).hint(format!(
            "Ask the row's owner to link it, or to grant you \"{right}\" on it{flag}. A right that was itself contributed cannot be contributed again."
        )))
    }

    /// Creating a row in a collection is done on its owner's behalf, so the owner's rights will do.
    pub fn may_contribute_new_row(self, collection: &Ref, row: &Target) -> Result<()> {
        let Err(refusal) = self.may_contribute(collection, row) else { return Ok(()) };
        if let Some(owner) = self.facts.owner(collection) {
            let user = &membership::principals_of(self.facts, &owner);
            if (Actor { user, ..self }).may_contribute(collection, row).is_ok() {
                return Ok(());
            }
        }
        Err(refusal.hint(
            "The inserter or the collection's owner must hold that right on the new row grantably, as by an entry on its pool or objecttype.",
        ))
    }

    /// Giving a collection's setting these rights. A row that is in it already was linked by somebody
    /// who may only have been able to read it. So the owner or the actor must be able to contribute it.
    pub fn may_set_contributed(self, collection: &Ref, listed: &[String]) -> Result<()> {
        self.needs_management().map_err(|error| {
            error.hint("Ask a user with \"system.rightsmanagement\" to change \"contributed\".")
        })?;
        if self.is_administrator() {
            return Ok(());
        }
        for (row, rights) in newly_opened(self.facts, collection, listed) {
            let found = Target::find(self.facts, &row);
            let lacking = match &found {
                Some(found) => first_lacking(self.facts, self.user, &rights, found),
                None => rights.first(),
            };
            let Some(lacking) = lacking else { continue };
            let is_readable = found.is_some_and(|it| self.holds("read", &it));
            let why = format!(
                "It holds {}, on which neither its owner nor you can pass on \"{}\".",
                if is_readable { row.to_string() } else { "a row".into() },
                lacking.name
            );
            return Err(denied_because(collection, why).hint(
                "Have such rows taken out first, and linked again by their owners afterwards. An administrator can make the change as it is, which opens them to all whom the collection is shared with.",
            ));
        }
        Ok(())
    }
}

/// The rows of a collection on which it could give more if its setting had these rights, each with the
/// rights that are new in the setting and that its owner cannot pass on.
pub fn newly_opened(
    facts: &dyn Facts,
    collection: &Ref,
    listed: &[String],
) -> Vec<(Ref, Vec<Rc<RequestedRight>>)> {
    let covered_before = contributed::covered(facts, &contributed::listed(facts, collection));
    let mut added = contributed::covered(facts, listed);
    added.retain(|right| covered_before.iter().all(|old| old.name != right.name));
    let owner = facts.owner(collection).map(|owner| membership::principals_of(facts, &owner));
    let needs_owner = facts.settings(collection).is_some_and(|it| it.needs_owner());
    if added.is_empty() || owner.is_none() && !needs_owner {
        return Vec::new();
    }
    let mut opened = Vec::new();
    for row in facts.all_members(collection) {
        let mut rights = added.clone();
        // A row of a table that is not protected now cannot be judged, and will count again later.
        if let (Some(owner), Some(found)) = (&owner, Target::find(facts, &row)) {
            rights.retain(|right| first_lacking(facts, owner, [right], &found).is_some());
        }
        if !rights.is_empty() {
            opened.push((row, rights));
        }
    }
    opened
}
