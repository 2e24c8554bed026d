//! Who may insert and update rows, in whichever model the table has.
//!
//! A delete needs only the right `delete`, which the table's policy checks.

use std::rc::Rc;

use super::{child, gated, levels, realms};
use crate::engine::Target;
use crate::engine::authorize::{Actor, Readability};
use crate::model::{Model, Result, Row};

pub fn may_insert(actor: Actor<'_>, row: Rc<Row>) -> Result<Readability> {
    match row.table.model {
        Model::Realms => realms::writes::may_insert(actor, &row),
        Model::Levels => levels::writes::may_insert(actor, &row),
        Model::Gated => gated::writes::may_insert(actor, &row),
        Model::Child => child::writes::may_insert(actor, &row),
    }
}

/// Judges a change of the bound columns. If none of them changes, `write` on the old row is all
/// that it takes, and the policy's `USING` clause has checked that.
pub fn may_update(actor: Actor<'_>, old: Rc<Row>, new: Rc<Row>) -> Result<Readability> {
    if old == new {
        return Ok(Readability::ByStoredRights);
    }
    actor.needs("write", &Target::Row(old.clone()))?;
    match old.table.model {
        Model::Realms => realms::writes::may_update(actor, &old, &new),
        Model::Levels => levels::writes::may_update(actor, &old, &new),
        Model::Gated => gated::writes::may_update(actor, &old, &new),
        Model::Child => child::writes::may_update(actor, &old, &new),
    }
}
