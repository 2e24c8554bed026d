//! The row triggers of a `levels` table: a new row gets its default parents and its first owner, a
//! parent must allow its child, and a row that is put under a parent becomes no more visible than it.

use crate::api::change::visibility;
use crate::api::triggers::row_write::RowWrite;
use crate::api::triggers::writers;
use crate::engine::Facts;
use crate::engine::models::levels;
use crate::model::{Column, Entry, Grant, Key, Ref, Result, Row, Spec, Visibility};
use crate::pg::locks::Lock;
use crate::pg::roles;
use crate::pg::trigger::TriggerCall;
use crate::store::context::CheckContext;
use crate::store::{Reader, Writer, identity};

pub fn before_insert(write: &RowWrite, trigger: &mut TriggerCall, new: &Row) -> Result<()> {
    if new.visibility.is_none() {
        return Ok(());
    }
    let reader = Reader::of_statement()?;
    let mut parents = levels::parents::default_parents(&reader, new);
    parents.extend(new.parent());
    let limit = limit_under(reader, &parents)?;
    // Such a row will not be inserted. But an upsert may meet another, and `excluded` would then show
    // the parent's visibility.
    if limit < new.visibility() && has_hidden_parent(write, new)? {
        return Ok(());
    }
    limit_visibility_column(write, trigger, new, limit)
}

/// The visibility of the strictest of `parents`. The statement may have inserted those that `reader` lacks.
fn limit_under(mut reader: Reader, parents: &[Ref]) -> Result<Visibility> {
    if parents.iter().any(|parent| reader.row(parent).is_none()) {
        reader = Reader::with_own_work()?;
    }
    Ok(levels::visibility::strictest_of(&reader, parents))
}

/// Whether the row names a parent that its writer cannot read.
fn has_hidden_parent(write: &RowWrite, row: &Row) -> Result<bool> {
    let Some(parent) = row.parent() else { return Ok(false) };
    if !write.is_enforced() || !roles::row_security_applies(write.bound_relation.relation) {
        return Ok(false);
    }
    let context = CheckContext::now()?;
    Ok(context.judge(|it| it.identity().actor(&it.reader).needs_on("read", &parent)).is_err())
}

pub fn before_update(
    write: &RowWrite,
    trigger: &mut TriggerCall,
    old: &Row,
    new: &Row,
) -> Result<()> {
    // The lock cannot wait for this row's AFTER trigger. That of another row of the statement may
    // run first and restrict a subtree that contains this row, and must see all its children.
    if new.visibility() < old.visibility() {
        visibility::lock_against_new_children(&write.registry, &old.reference());
    }
    if new.parent != old.parent && new.visibility.is_some() {
        let limit = limit_under(Reader::of_statement()?, new.parent().as_slice())?;
        limit_visibility_column(write, trigger, new, limit)?;
    }
    Ok(())
}

/// Lowers the new row's visibility to `limit`, which is that of its strictest parent.
///
/// This is done before the write so that `RETURNING` shows the result. The AFTER trigger deals with
/// the row's descendants, and with parents that the same statement changes or inserts later.
fn limit_visibility_column(
    write: &RowWrite,
    trigger: &mut TriggerCall,
    new: &Row,
    limit: Visibility,
) -> Result<()> {
    if limit < new.visibility() {
        write.set_column(trigger, Column::Visibility, &Key::new(limit.name()))?;
    }
    Ok(())
}

/// The default parents of a new row, but for the one that its parent column names.
fn parents_to_link(reader: &Reader, row: &Row) -> Vec<Ref> {
    let mut parents = levels::parents::default_parents(reader, row);
    parents.retain(|parent| *parent != row.reference() && Some(parent) != row.parent().as_ref());
    parents
}

/// Stores a new row's links to its default parents, and its creator's entry.
pub fn give_to_new_row(write: &RowWrite, row: &Row) -> Result<()> {
    let (context, target) = (CheckContext::now()?, row.reference());
    let parents = parents_to_link(&context.reader, row);
    let gets_owner = write.is_enforced() && row.table.object_acl;
    let creator = if gets_owner { context.identity().creator() } else { None };
    if parents.is_empty() && creator.is_none() {
        return Ok(());
    }
    let writer = writers::for_new_row(&context)?;
    for needed in parents.iter().chain(creator) {
        writer.lock(needed, Lock::Exists);
    }
    let reader = writer.read_latest()?;
    if writers::is_already_deleted(&reader, row) {
        return Ok(());
    }
    for parent in &parents {
        if reader.row(parent).is_some() && !reader.is_linked(parent, &target) {
            levels::parents::check_child(&reader, parent, row)?;
            writer.link(parent, &target)?;
        }
    }
    match creator {
        Some(creator) => make_owner(&writer, &reader, &target, creator),
        None => Ok(()),
    }
}

/// Applies the rules of all its parents to a new row, and its own to the rows that name it already.
pub fn after_insert(row: &Row) -> Result<()> {
    let (context, target) = (CheckContext::now()?, row.reference());
    let mut parents = parents_to_link(&context.reader, row);
    if !parents.is_empty() {
        let reader = Reader::latest()?;
        parents.retain(|parent| reader.is_linked(parent, &target));
    }
    parents.extend(row.parent());
    apply_rules_of_parents(row, &target, &parents)?;
    visibility::restrict_existing_children(&context.reader, &target)
}

fn make_owner(writer: &Writer, reader: &Reader, target: &Ref, creator: &Ref) -> Result<()> {
    // The user may have been dropped since the statement began.
    identity::user_named(reader, Some(&creator.key.to_string()), false)?;
    let rights = Spec::from([(levels::OWNER.to_owned(), Grant::default())]);
    writer.add_entry(&Entry {
        grantor: Some(creator.clone()),
        ..Entry::new(target.clone(), creator.clone(), rights)
    })?;
    Ok(())
}

/// Checks that each parent allows the new row as a child, and limits the row's visibility to theirs.
fn apply_rules_of_parents(row: &Row, target: &Ref, parents: &[Ref]) -> Result<()> {
    if parents.is_empty() {
        return Ok(());
    }
    let reader = Reader::latest()?;
    for parent in parents {
        levels::parents::check_child(&reader, parent, row)?;
    }
    let Some(own) = reader.row(target).map(|stored| stored.visibility()) else { return Ok(()) };
    if own == Visibility::Private {
        return Ok(());
    }
    // The subtree is restricted only if this row's visibility changes. Otherwise the children that
    // the same statement inserted are dealt with by their own triggers.
    let limit = visibility::lock_and_read_limit(parents)?;
    if limit < own {
        visibility::restrict_subtree(target, limit)?;
    }
    Ok(())
}

pub fn after_update(write: &RowWrite, old: &Row, new: &Row) -> Result<()> {
    let target = new.reference();
    if old.key != new.key {
        visibility::restrict_existing_children(&CheckContext::now()?.reader, &target)?;
    }
    // The BEFORE trigger takes this lock too, but a later BEFORE trigger may have changed the row.
    if new.visibility() < old.visibility() {
        visibility::lock_against_new_children(&write.registry, &target);
    }
    let (has_new_parent, has_new_type) =
        (old.parent != new.parent, old.objecttype != new.objecttype);
    if !has_new_parent && !has_new_type {
        return Ok(());
    }
    let reader = Reader::latest()?;
    let column_parent = new.parent();
    let linked_parents = if has_new_type { reader.containers(&target) } else { Default::default() };
    for parent in column_parent.iter().chain(linked_parents.iter()) {
        levels::parents::check_child(&reader, parent, new)?;
    }
    if has_new_parent && column_parent.is_some() {
        visibility::restrict_to_parents(&target, column_parent.as_slice())?;
    }
    Ok(())
}
