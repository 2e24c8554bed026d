//! Who may insert, update and link the rows of a `levels` table.

use std::rc::Rc;

use super::{EXPANDER, OWNER, VIEWER};
use crate::engine::Target;
use crate::engine::authorize::{Actor, Readability};
use crate::model::{Result, Row};

pub fn may_insert(actor: Actor<'_>, row: &Rc<Row>) -> Result<Readability> {
    may_create(actor, row)?;
    may_refer(actor, row, None)?;
    // The creator's entry for `owner` is stored only after the row is.
    let will_own = row.table.object_acl && actor.user.user().is_some();
    Ok(if will_own { Readability::AfterWrite } else { Readability::ByStoredRights })
}

pub fn may_update(actor: Actor<'_>, old: &Rc<Row>, new: &Rc<Row>) -> Result<Readability> {
    let before = Target::Row(old.clone());
    if old.visibility() != new.visibility() {
        actor.needs(OWNER, &before)?;
    }
    may_refer(actor, new, Some(old))?;
    if old.parent != new.parent {
        actor.needs(OWNER, &before)?;
        if let Some(old_parent) = old.parent().and_then(|it| Target::find(actor.facts, &it)) {
            actor.needs(EXPANDER, &old_parent)?;
        }
        if let Some(new_parent) = new.parent() {
            actor.needs_on(EXPANDER, &new_parent)?;
        }
    }
    // This is as good as deleting the row and creating another.
    if old.key != new.key || old.objecttype != new.objecttype {
        actor.needs("acl", &before)?;
        may_create(actor, new)?;
    }
    // A row's entries and links move to its new key only after the write.
    Ok(if old.key == new.key { Readability::ByStoredRights } else { Readability::AfterWrite })
}

/// Linking a row under another, or removing that link.
pub fn may_change_link(actor: Actor<'_>, parent: &Target, child: &Target) -> Result<()> {
    actor.needs(EXPANDER, parent)?;
    actor.needs(OWNER, child)
}

/// A row under a parent takes `expander` on that parent. A row without one takes `create`.
fn may_create(actor: Actor<'_>, row: &Rc<Row>) -> Result<()> {
    match row.parent() {
        Some(parent) => actor.needs_on(EXPANDER, &parent),
        None => actor.needs_create(row),
    }
}

/// Pointing a `refers` column at another row takes `viewer` on that row. Otherwise the writer could
/// make themselves a viewer of any row by referring to it.
fn may_refer(actor: Actor<'_>, new: &Row, old: Option<&Row>) -> Result<()> {
    let mut referred_before = old.into_iter().flat_map(Row::referred);
    for referred in new.referred() {
        let before = referred_before.next().flatten();
        if let Some(referred) = referred
            && before.as_ref() != Some(&referred)
            && referred != new.reference()
        {
            actor.needs_on(VIEWER, &referred)?;
        }
    }
    Ok(())
}
