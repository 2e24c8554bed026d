//! Who may insert and update the rows of a `gated` table.

use std::rc::Rc;

use crate::engine::Target;
use crate::engine::authorize::{Actor, Readability};
use crate::model::{Result, Row};

pub fn may_insert(actor: Actor<'_>, row: &Rc<Row>) -> Result<Readability> {
    actor.needs_create(row)?;
    Ok(Readability::ByStoredRights)
}

/// The model has no right `acl`, so only an administrator can change a row's key or type.
pub fn may_update(actor: Actor<'_>, old: &Rc<Row>, new: &Rc<Row>) -> Result<Readability> {
    if old.key != new.key || old.objecttype != new.objecttype {
        actor.needs("acl", &Target::Row(old.clone()))?;
        actor.needs_create(new)?;
    }
    Ok(Readability::ByStoredRights)
}
