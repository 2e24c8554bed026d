//! After a row is written: its entries and links follow it, and the rules that bind everyone are kept.

use std::collections::BTreeSet;
use std::rc::Rc;

use super::keys::check_unique;
use super::{Write, collection_for};
use crate::api::change::{backing, cleanup, visibility};
use crate::engine::authorize::Actor;
use crate::engine::models::levels;
use crate::engine::models::realms::create_in;
use crate::engine::{Facts, inherit, integrity, membership, target};
use crate::flow::STOP;
use crate::model::{Entry, Grant, Kind, Model, Ref, Result, Row, Spec, Table, Visibility};
use crate::pg::locks::Lock;
use crate::pg::roles;
use crate::pg::trigger::{Operation, TriggerCall};
use crate::store::context::CheckContext;
use crate::store::pending::{self, Stage};
use crate::store::registry::Registry;
use crate::store::{Reader, Writer, settings};

pub fn run(mut write: Write, trigger: &TriggerCall) -> Result<()> {
    // An update that moves a row to another partition comes as a delete, and then an insert.
    let left = pending::take(Stage::MovedOutOfPartition, &write.bound_relation.binding.table);
    if trigger.operation() == Operation::Insert {
        write.old = left;
    } else if let Some(never_arrived) = left {
        forget(&write.registry, &never_arrived)?;
    }
    write.stamp(trigger);
    match (&write.old, &write.new) {
        (Some(old), _) if trigger.operation() == Operation::Delete && trigger.has_moved() => {
            pending::note(Stage::MovedOutOfPartition, old.clone());
            Ok(())
        }
        (Some(old), None) => forget(&write.registry, old),
        (None, Some(new)) => inserted(&write, new),
        (Some(old), Some(new)) if old != new => updated(&write, old, new),
        _ => Ok(()),
    }
}

/// A writer in the name of the statement's user. A subscriber has none: the publisher cleans up.
pub fn cleanup_writer(registry: &Registry) -> Result<Option<Writer>> {
    if Writer::is_subscriber(registry) {
        return Ok(None);
    }
    let username = CheckContext::now()
        .ok()
        .and_then(|context| context.identity.user().map(|user| user.key.to_string()));
    Ok(Some(Writer { username, ..Writer::even_on_subscriber()? }))
}

pub fn forget(registry: &Registry, row: &Row) -> Result<()> {
    cleanup_writer(registry)?.map_or(Ok(()), |writer| {
        cleanup::move_or_purge_row(&writer, &row.table, &row.reference(), None)
    })
}

pub fn purge_missing_rows(registry: &Registry, table: &Table) -> Result<()> {
    cleanup_writer(registry)?.map_or(Ok(()), |writer| cleanup::purge_missing_rows(&writer, table))
}

/// A writer for what a row cannot do without.
fn writer(context: &CheckContext) -> Result<Writer> {
    Ok(Writer {
        username: context.identity.user().map(|user| user.key.to_string()),
        ..Writer::new()?
    })
}

fn inserted(write: &Write, row: &Rc<Row>) -> Result<()> {
    check_unique(write, row)?;
    match row.table.model {
        Model::Levels if write.follows_rules() => {
            let context = CheckContext::now()?;
            adopt(write, &context, row)?;
            visibility::adopt_older_children(&context.reader, &row.reference())
        }
        Model::Realms if write.is_enforced() => enter_collection(write, row),
        _ => Ok(()),
    }
}

/// After `rights.create_in`. The statement itself may have changed that setting since the write
/// check, so what the check saw counts first, and the right is judged again.
fn enter_collection(write: &Write, row: &Row) -> Result<()> {
    let judged = pending::authorized_collection(&row.table);
    if judged.is_none() && settings::text(&settings::CREATE_IN).is_none() {
        return Ok(());
    }
    let context = CheckContext::now()?;
    let Some(collection) =
        judged.map_or_else(|| collection_for(&context.reader, &row.table), |it| Ok(Some(it)))?
    else {
        return Ok(());
    };
    let actor = context.identity.actor(&context.reader);
    if roles::row_security_applies(write.bound_relation.relation) {
        create_in::may_create_in(
            actor,
            &collection,
            &Rc::new(Row { entering: Some(collection.clone()), ..row.clone() }),
        )?;
    }
    let writer = writer(&context)?;
    writer.lock(&collection, Lock::Exists);
    let reader = writer.read_latest()?;
    reader.node(&collection).ok_or_else(|| integrity::unknown(&reader, &collection, false))?;
    if is_gone(&reader, row) || reader.is_linked(&collection, &row.reference()) {
        return Ok(());
    }
    writer.link(&collection, &row.reference())?;
    backing::require_backing(actor, [row.reference()])
}

/// A function that the statement ran may have deleted the row, and been cleaned up after, already.
fn is_gone(reader: &Reader, row: &Row) -> bool {
    reader.stored_row(&row.reference()).is_none()
}

/// A new `levels` row gets its default parents and its first owner.
fn adopt(write: &Write, context: &CheckContext, row: &Row) -> Result<()> {
    let target = row.reference();
    let mut parents = levels::parents::default_parents(&context.reader, row);
    parents.retain(|parent| *parent != target && Some(parent) != row.parent().as_ref());
    let creator =
        context.identity.creator().filter(|_| write.is_enforced() && row.table.object_acl);
    if !parents.is_empty() || creator.is_some() {
        let writer = writer(context)?;
        parents.iter().chain(creator).for_each(|it| writer.lock(it, Lock::Exists));
        let reader = writer.read_latest()?;
        if is_gone(&reader, row) {
            return Ok(());
        }
        parents.retain(|parent| reader.row(parent).is_some() && !reader.is_linked(parent, &target));
        parents.iter().try_for_each(|parent| writer.link(parent, &target))?;
        if let Some(creator) = creator {
            crate::store::identity::user_named(&reader, Some(&creator.key.to_string()), false)?;
            let rights = Spec::from([(levels::OWNER.to_owned(), Grant::default())]);
            writer.add_entry(&Entry {
                grantor: Some(creator.clone()),
                ..Entry::new(target.clone(), creator.clone(), rights)
            })?;
        }
    }
    parents.extend(row.parent());
    if parents.is_empty() {
        return Ok(());
    }
    let reader = Reader::latest()?;
    parents.iter().try_for_each(|parent| levels::parents::check_child(&reader, parent, row))?;
    let Some(own) = reader.row(&target).map(|now| now.visibility()) else { return Ok(()) };
    let limit = if own == Visibility::Private { own } else { visibility::limit_under(&parents)? };
    // Children that are as new as it is have their own turn, unless its own visibility changes.
    if limit < own { visibility::restrict(&target, limit) } else { Ok(()) }
}

fn updated(write: &Write, old: &Row, new: &Row) -> Result<()> {
    let target = new.reference();
    if old.key != new.key {
        check_unique(write, new)?;
        if let Some(writer) = cleanup_writer(&write.registry)? {
            let to = (!is_gone(&Reader::latest()?, new)).then_some(&target);
            cleanup::move_or_purge_row(&writer, &new.table, &old.reference(), to)?;
        }
        if new.table.model == Model::Levels && write.follows_rules() {
            visibility::adopt_older_children(&CheckContext::now()?.reader, &target)?;
        }
    }
    if new.visibility() < old.visibility() && write.follows_rules() {
        visibility::lock_restricted(&write.registry, &target);
    }
    let moved = old.parent != new.parent;
    match new.table.model {
        Model::Realms if write.follows_rules() && backing::is_checked_for_loss() => {
            keep_backing(write, old, new)
        }
        Model::Levels if write.follows_rules() && (moved || old.objecttype != new.objecttype) => {
            let reader = Reader::latest()?;
            let by_column = Vec::from_iter(new.parent());
            let linked = if old.objecttype == new.objecttype {
                Rc::default()
            } else {
                reader.containers(&target)
            };
            by_column
                .iter()
                .chain(linked.iter())
                .try_for_each(|parent| levels::parents::check_child(&reader, parent, new))?;
            let put_under = moved && !by_column.is_empty();
            if put_under { visibility::put_under(&target, &by_column) } else { Ok(()) }
        }
        _ => Ok(()),
    }
}

/// A row's new pool, tags, owner or parent may take backing away.
fn keep_backing(write: &Write, old: &Row, row: &Row) -> Result<()> {
    let after = Reader::latest()?;
    let mut rows: BTreeSet<Ref> = BTreeSet::new();
    if !target::collections_of(&after, row).is_empty() {
        rows.insert(row.reference());
    }
    if old.parent != row.parent
        && after.containers_of_kind(&Kind::Collection, &mut |_| STOP).is_break()
    {
        rows.extend(inherit::row_subtree(&after, &row.reference()));
    }
    let Some(writer) =
        (!rows.is_empty()).then(|| cleanup_writer(&write.registry)).transpose()?.flatten()
    else {
        return Ok(());
    };
    // The statement's own snapshot does not see what it has written.
    let (before, context) = (Reader::of_statement()?, CheckContext::now().ok());
    let nobody = membership::principals_with(&before, None, &[]);
    let actor =
        context.as_ref().map_or(Actor { facts: &before, user: &nobody, superuser: false }, |it| {
            it.identity.actor(&before)
        });
    backing::apply_collection_policy(
        &writer,
        actor,
        rows,
        Some((&row.reference(), &old.reference())),
    )
}
