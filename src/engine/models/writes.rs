//! Who may insert and update rows, in whichever model the table has.
//!
//! A delete needs only the right `delete`, which the table's policy checks.

use std::rc::Rc;

use super::search::unmet_requirement;
use super::{child, gated, levels, realms};
use crate::engine::Target;
use crate::engine::authorize::{Actor, Readability, denied_because};
use crate::model::{Model, Result, Row};

pub fn may_insert(actor: Actor<'_>, row: Rc<Row>) -> Result<Readability> {
    let readability = match row.table.model {
        Model::Realms => realms::writes::may_insert(actor, &row),
        Model::Levels => levels::writes::may_insert(actor, &row),
        Model::Gated => gated::writes::may_insert(actor, &row),
        Model::Child => child::writes::may_insert(actor, &row),
    }?;
    // Some new rows take no `create` of the writer's own, such as one under a `levels` row.
    actor.meets_requirements("create", &row)?;
    Ok(readability)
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
    let after = Rc::new(Row { key: old.key.clone(), ..(*new).clone() });
    if actor.holds("read", &Target::Row(after.clone())) {
        return Ok(readability);
    }
    may_lose_sight_of(actor, old, &after)?;
    Ok(Readability::Lost)
}

/// To its writer, a row that an update hides is as good as deleted, so that takes `delete`. A writer
/// who could not read the row before loses nothing.
fn may_lose_sight_of(actor: Actor<'_>, old: Rc<Row>, new: &Row) -> Result<()> {
    let before = Target::Row(old);
    if actor.holds("delete", &before) || !actor.holds("read", &before) {
        return Ok(());
    }
    let why = format!(
        "{} could not read the row afterwards, and such a change takes the right \"delete\".",
        actor.user.subject()
    );
    let to_keep_sight = match unmet_requirement(actor.facts, actor.user, "read", new) {
        Some(it) => format!("\"{}\", to meet {it}", it.needs),
        None => "\"read\" on the row itself".into(),
    };
    Err(denied_because(&before.reference(), why).hint(format!(
        "Leave the change to a user who may delete the row. Or grant the writer {to_keep_sight}, or \"delete\", which also lets them remove it for good."
    )))
}
