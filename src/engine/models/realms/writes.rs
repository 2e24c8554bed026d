//! Who may insert and update the rows of a `realms` table.
//!
//! The bound columns decide who has rights on a row. So each of them takes a right of its own to
//! change, or `write` alone would be enough to gain any right on the row.

use std::rc::Rc;

use super::create_in::may_create_in;
use super::guarded_tags;
use super::user_columns::users_in;
use crate::engine::Target;
use crate::engine::answers::{self, Situation};
use crate::engine::authorize::{Actor, Readability, denied, denied_because};
use crate::model::{Kind, Ref, Result, Row};

pub fn may_insert(actor: Actor<'_>, row: &Rc<Row>) -> Result<Readability> {
    may_place(actor, row)?;
    match &row.entering {
        Some(collection) => may_create_in(actor, collection, row)?,
        None => {
            actor.needs_create(row)?;
            may_name_owners(actor, row)?;
        }
    }
    guarded_tags::may_insert_with(actor, row)?;
    // The link into the collection is stored only after the row is.
    let will_read_by_link =
        row.entering.is_some() && actor.holds("read", &Target::Row(row.clone()));
    Ok(if will_read_by_link { Readability::AfterWrite } else { Readability::ByStoredRights })
}

pub fn may_update(actor: Actor<'_>, old: &Rc<Row>, new: &Rc<Row>) -> Result<Readability> {
    let before = Target::Row(old.clone());
    // A row's entries and links move to its new key only after the write, so look under the old one.
    let after = Row { key: old.key.clone(), ..(**new).clone() };
    if old.pool != new.pool {
        may_change_pool(actor, old, new)?;
    }
    if old.tags != new.tags {
        guarded_tags::may_add(actor, old, new)?;
        may_change_tags(actor, old, &after)?;
    }
    if old.owner != new.owner || old.owner_group != new.owner_group {
        actor.needs("change_owner", &before)?;
    }
    may_change_user_columns(actor, old, new)?;
    // This is as good as deleting the row and creating another.
    if old.parent != new.parent || old.key != new.key || old.objecttype != new.objecttype {
        actor.needs("acl", &before)?;
        may_place(actor, new)?;
        actor.needs_create(new)?;
    }
    Ok(if old.key == new.key { Readability::ByStoredRights } else { Readability::AfterWrite })
}

/// The pool that the row's column names, whether or not it exists.
fn named_pool(row: &Row) -> Option<Ref> {
    row.pool.clone().map(|pool| Kind::Pool.of(pool))
}

/// A row cannot be in the root pool, and putting it under a parent takes `write` on that parent.
pub(super) fn may_place(actor: Actor<'_>, row: &Row) -> Result<()> {
    if let Some(root) = named_pool(row).filter(Ref::is_root) {
        return Err(denied_because(&root, "No row can be in the root pool.".into()).hint(
            "Name a pool below it. rights.visible('pool') lists those that the user may see.",
        ));
    }
    match row.parent() {
        Some(parent) => actor.needs_on("write", &parent),
        None => Ok(()),
    }
}

/// A new row belongs to its creator, or to a group that the creator is in.
fn may_name_owners(actor: Actor<'_>, row: &Row) -> Result<()> {
    for (kind, key) in [(Kind::User, &row.owner), (Kind::Group, &row.owner_group)] {
        let Some(owner) = key.clone().map(|key| kind.of(key)) else { continue };
        if !actor.user.contains(&owner) && !actor.is_administrator() {
            let why =
                format!("A new row belongs to its creator or a group of theirs, not to {owner}.");
            return Err(denied_because(&row.reference(), why).hint(
                "Insert the row as your own, and hand it over with the right \"change_owner\". To insert rows for other users, bind the column with \"user_columns\" and not as the owner.",
            ));
        }
    }
    Ok(())
}

/// Moving a row takes `unlink` in its old pool and `link` in its new one.
fn may_change_pool(actor: Actor<'_>, old: &Row, new: &Row) -> Result<()> {
    let Some(new_pool) = named_pool(new).filter(|pool| !pool.is_root()) else {
        let why = "A row cannot move to no pool, or to the root pool.";
        return Err(denied_because(&old.reference(), why.into()).hint("Name the pool that it moves to. To close the row to others, move it to a private pool."));
    };
    if !actor.holds("unlink", &old.clone().into()) {
        actor.meets_requirements("unlink", old)?;
        let old_pool = named_pool(old).unwrap_or_else(|| old.reference());
        return Err(actor.lacks("unlink", &old_pool));
    }
    let moved = Row { pool: new.pool.clone(), ..old.clone() };
    if !actor.holds("link", &moved.clone().into()) {
        actor.meets_requirements("link", &moved)?;
        return Err(actor.lacks("link", &new_pool));
    }
    Ok(())
}

/// Naming other users than before takes `acl` or `change_owner`. Their order in an array is free.
fn may_change_user_columns(actor: Actor<'_>, old: &Row, new: &Row) -> Result<()> {
    if old.users == new.users {
        return Ok(());
    }
    let mut columns = old.table.each_user_column();
    let Some((_, changed)) = columns.find(|(it, _)| users_in(old, *it) != users_in(new, *it))
    else {
        return Ok(());
    };
    let before = Target::from(old.clone());
    if actor.holds("acl", &before) || actor.holds("change_owner", &before) {
        return Ok(());
    }
    Err(denied(actor.user, "acl", &old.reference()).hint(format!(
        "The column \"{}\" gives rights, so changing it takes \"acl\" or \"change_owner\". Ask someone who holds either to change it.",
        changed.name
    )))
}

/// New tags that give the writer a right take `acl`, whether the array or a tag column changes.
///
/// The gain is looked for with the row's other columns as they were, and as they will be. Otherwise
/// one update could move the row to a pool with a tag filter and add the tag that passes it.
fn may_change_tags(actor: Actor<'_>, old: &Row, new: &Row) -> Result<()> {
    if actor.holds("acl", &old.clone().into()) {
        return Ok(());
    }
    let gain_with = |other_columns: &Row| {
        let [before, after] = [old, new]
            .map(|it| Target::from(Row { tags: it.tags.clone(), ..other_columns.clone() }));
        let on = |target| Situation { facts: actor.facts, user: actor.user, target };
        answers::gain(on(&before), on(&after))
    };
    match gain_with(old).or_else(|| gain_with(new)) {
        Some(right) => Err(denied(actor.user, "acl", &old.reference()).hint(format!(
            "The new tags would give the writer \"{right}\", and that takes \"acl\". Ask someone who holds that, or who would gain nothing, to change them."
        ))),
        None => Ok(()),
    }
}
