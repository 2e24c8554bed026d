//! Who may insert and update the rows of a child table.

use std::rc::Rc;

use super::answers::holds_on_referenced;
use super::rules::{self, Rule};
use crate::engine::Target;
use crate::engine::authorize::{Actor, Readability, denied_because};
use crate::model::{ForeignKey, Key, Result, Row};

pub fn may_insert(actor: Actor<'_>, row: &Rc<Row>) -> Result<Readability> {
    needs(actor, "create", row)?;
    if row.author.is_some() && !rules::is_author(actor.user, row) && !actor.is_administrator() {
        let why = "The author of a new row is the user who inserts it.";
        return Err(denied_because(&row.reference(), why.into())
            .hint("Leave the author NULL, and it is filled in."));
    }
    Ok(Readability::ByStoredRights)
}

pub fn may_update(actor: Actor<'_>, old: &Rc<Row>, new: &Rc<Row>) -> Result<Readability> {
    let Some(child) = &old.table.child else { return Ok(Readability::ByStoredRights) };
    if old.author != new.author && !actor.is_administrator() {
        return Err(denied_because(&old.reference(), "A row's author cannot be changed.".into())
            .hint("Leave the author as it is, or ask an administrator to change it."));
    }
    if old.points_to(&child.parent) != new.points_to(&child.parent) {
        needs(actor, "delete", old)?;
        needs(actor, "create", new)?;
    } else if old.foreign_keys != new.foreign_keys {
        // The parent is the same, so this asks only about the rows that `also_read` points to.
        needs(actor, "read", new)?;
    }
    Ok(Readability::ByStoredRights)
}

/// As [`Actor::needs`], with an error that says what is lacking on which other table.
fn needs(actor: Actor<'_>, right: &str, row: &Rc<Row>) -> Result<()> {
    if actor.holds(right, &Target::Row(row.clone())) {
        return Ok(());
    }
    let mut holds_on = |foreign_key: &ForeignKey, values: &[Key], needed: &str| {
        holds_on_referenced(actor.facts, actor.user, foreign_key, values, needed)
    };
    let lack = |rule: &Rule<'_>| Some(rule.unmet(actor.user, row, &mut holds_on)?.describe(rule));
    let lacks: Vec<_> = rules::rules(&row.table, right).iter().map(lack).collect();
    if lacks.contains(&None) {
        actor.meets_requirements(right, row)?;
    }
    let (why, hint) = match lacks.into_iter().flatten().next() {
        Some(lack) => (
            format!("{} {lack}.", actor.user.subject()),
            "Check that the foreign keys name rows that exist. If they do, the right must be granted on the row that is pointed to, and rights.explain tells why an entry there does not count.",
        ),
        None => (
            format!("Only an administrator holds \"{right}\" on the rows of this table."),
            "Ask one to do it, or to call rights.protect_child again with a right in place of ''.",
        ),
    };
    Err(denied_because(&row.reference(), why).hint(hint))
}
