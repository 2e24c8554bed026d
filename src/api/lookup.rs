//! Finding the target that a user names, without revealing which rows exist.

use crate::engine::authorize::Actor;
use crate::engine::{Target, integrity};
use crate::model::{Ref, Result};

/// The target that `reference` names. This does not check that the actor holds `right`.
///
/// A row that does not exist, and a row on which the actor holds neither `right` nor `read`, give
/// the same error: that `right` is lacking. Only an administrator learns that a row does not exist.
pub fn find_target(actor: Actor<'_>, reference: &Ref, right: &str) -> Result<Target> {
    let found = Target::find(actor.facts, reference);
    let may_know_of = |row: &Target| actor.holds(right, row) || actor.holds("read", row);
    if reference.kind.is_row()
        && !found.as_ref().is_some_and(may_know_of)
        && !actor.is_administrator()
    {
        let denied = actor.lacks(right, reference);
        // The hint depends only on a row that the actor may know of, and not on the one named.
        let lower = integrity::in_lower_case(reference)
            .filter(|it| Target::find(actor.facts, it).as_ref().is_some_and(may_know_of));
        return Err(match lower {
            Some(lower) => integrity::hint_at_case(denied, &lower),
            None => denied,
        });
    }
    found.ok_or_else(|| {
        let may_suggest_names = actor.needs_management().is_ok();
        integrity::unknown(actor.facts, reference, may_suggest_names)
    })
}
