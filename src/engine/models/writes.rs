//! Who may insert and update rows, in whichever model the table has.
//!
//! A delete needs only the right `delete`, which the table's policy checks.

use std::rc::Rc;

use super::{child, gated, levels, realms};
use crate::engine::Target;
use crate::engine::authorize::{Actor, Readability, denied_because};
use crate::model::{Model, Result, Row};

pub fn may_insert(actor: Actor<'_>, row: Rc<Row>) -> Result<Readability> {
    actor.meets_requirements_for_new(&row)?;
    match row.table.model {
        Model::Realms => realms::writes::may_insert(actor, &row),
        Model::Levels => levels::writes::may_insert(actor, &row),
        Model::Gated => gated::writes::may_insert(actor, &row),
        Model::Child => child::writes::may_insert(actor, &row),
    }
}

/// Judges a change of the bound columns. If none of them changes, `write` on the old row is all
/// that it takes, and the policy's `USING` clause has checked that.
///
/// This is also what decides whether `RETURNING` may show the new row: the planner leaves out the
/// read policy's check of it.
pub fn may_update(actor: Actor<'_>, old: Rc<Row>, new: Rc<Row>) -> Result<Readability> {
    if old == new {
        return Ok(Readability::ByStoredRights);
    }
    actor.needs("write", &Target::Row(old.clone()))?;
    actor.may_leave_requirements(&old, &new)?;
    let readability = match old.table.model {
        Model::Realms => realms::writes::may_update(actor, &old, &new),
        Model::Levels => levels::writes::may_update(actor, &old, &new),
        Model::Gated => gated::writes::may_update(actor, &old, &new),
        Model::Child => child::writes::may_update(actor, &old, &new),
    }?;
    // A row's entries and links move to its new key only after the write, so look under the old one.
    if actor.holds("read", &Row { key: old.key.clone(), ..(*new).clone() }.into()) {
        return Ok(readability);
    }
    may_lose_sight_of(actor, old)?;
    Ok(Readability::Lost)
}

/// To its writer, a row that an update hides is as good as deleted, so that takes `delete`. A writer
/// who could not read the row before loses nothing.
fn may_lose_sight_of(actor: Actor<'_>, old: Rc<Row>) -> Result<()> {
    let before = Target::Row(old);
    if actor.holds("delete", &before) || !actor.holds("read", &before) {
        return Ok(());
    }
    let why = format!(
        "{} could not read the row afterwards, and such a change takes the right \"delete\".",
        actor.user.subject()
    );
    Err(denied_because(&before.reference(), why).hint(
        "Leave the change to a user who may delete the row. Or grant the writer \"read\" on the row itself, or \"delete\", which also lets them remove it for good.",
    ))
}
