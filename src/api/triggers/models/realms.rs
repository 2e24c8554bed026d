//! The row triggers of a `realms` table: a new row gets its owner and enters the collection that
//! `rights.create_in` has chosen, and an update is checked for the backing that it takes away.

use std::collections::BTreeSet;
use std::rc::Rc;

use crate::api::change::backing;
use crate::api::session::collection_for_new_rows;
use crate::api::triggers::row_write::RowWrite;
use crate::api::triggers::writers;
use crate::engine::authorize::Actor;
use crate::engine::models::realms::create_in;
use crate::engine::{Facts, inherit, integrity, membership, target};
use crate::flow::STOP;
use crate::model::{Column, Kind, Ref, Result, Row};
use crate::pg::locks::Lock;
use crate::pg::roles;
use crate::pg::trigger::TriggerCall;
use crate::store::context::CheckContext;
use crate::store::pending::{self, Stage};
use crate::store::{Reader, settings};

/// Fills in the owner and the pool.
///
/// A row that is created in a collection belongs to the collection's owner, and gets the
/// collection's pool unless it has one. Any other row without an owner belongs to its creator.
pub fn before_insert(write: &RowWrite, trigger: &mut TriggerCall, new: &Row) -> Result<()> {
    if !write.is_enforced() {
        return Ok(());
    }
    let lacks_owner = new.table.has(Column::Owner) && new.owner.is_none();
    if !lacks_owner && settings::text(&settings::CREATE_IN).is_none() {
        return Ok(());
    }
    let context = CheckContext::now()?;
    let facts = context.reader.facts();
    let owner = match collection_for_new_rows(&context.reader, &new.table)? {
        Some(collection) => {
            if let Some(pool) = create_in::create_object(facts, &collection).pool_id
                && new.pool.is_none()
            {
                write.set_column(trigger, Column::Pool, &pool)?;
            }
            facts.owner(&collection)
        }
        None if lacks_owner => context.identity().creator().cloned(),
        None => None,
    };
    if let Some(owner) = owner {
        write.set_column(trigger, Column::Owner, &owner.key)?;
    }
    Ok(())
}

/// False if no new row can be about to enter a collection.
pub fn may_create_in_collection() -> bool {
    settings::text(&settings::CREATE_IN).is_some() || pending::has_any(Stage::CreatingInCollection)
}

/// Links the row into the collection that `rights.create_in` has chosen, if any.
///
/// The statement itself may have changed that setting since the write check. So the collection that
/// the write check saw takes precedence, and the user's right is checked again.
pub fn link_into_collection(write: &RowWrite, row: &Row) -> Result<()> {
    if !write.is_enforced() {
        return Ok(());
    }
    let authorized = pending::authorized_collection(&row.table);
    if authorized.is_none() && settings::text(&settings::CREATE_IN).is_none() {
        return Ok(());
    }
    let context = CheckContext::now()?;
    let collection = match authorized {
        Some(collection) => Some(collection),
        None => collection_for_new_rows(&context.reader, &row.table)?,
    };
    let Some(collection) = collection else { return Ok(()) };
    let actor = context.identity().actor(&context.reader);
    if roles::row_security_applies(write.bound_relation.relation) {
        let entering = Rc::new(Row { entering: Some(collection.clone()), ..row.clone() });
        context.judge(|it| {
            create_in::may_create_in(it.identity().actor(&it.reader), &collection, &entering)
        })?;
    }

    let writer = writers::for_new_row(&context)?;
    writer.lock(&collection, Lock::Exists);
    let reader = writer.read_latest()?;
    if reader.node(&collection).is_none() {
        return Err(integrity::unknown(&reader, &collection, false));
    }
    if writers::is_already_deleted(&reader, row) || reader.is_linked(&collection, &row.reference())
    {
        return Ok(());
    }
    // The collection's setting `contributed` may have changed since the statement began.
    if roles::row_security_applies(write.bound_relation.relation) {
        let entering = Row { entering: Some(collection.clone()), ..row.clone() };
        Actor { facts: &reader, ..actor }.may_contribute_new_row(&collection, &entering.into())?;
    }
    writer.link(&collection, &row.reference())?;
    backing::require_backing(actor, [row.reference()])
}

/// Applies the collection policy. With another pool, owner, parent or tags, the owner of a
/// collection may no longer hold the rights that the collection shares on the row.
pub fn after_update(write: &RowWrite, old: &Row, new: &Row) -> Result<()> {
    if !backing::is_checked_for_loss() {
        return Ok(());
    }
    let after = Reader::latest()?;
    // A row that is its own pool has a new key. The pool gets that key, with all its entries, in the
    // mirror's trigger, which fires after this one.
    if write.bound_relation.rows_are_pools && old.pool != new.pool {
        return Ok(());
    }
    let mut rows: BTreeSet<Ref> = BTreeSet::new();
    if !target::collections_of(&after, new).is_empty() {
        rows.insert(new.reference());
    }
    // A new parent also changes what the rows below inherit.
    if old.parent != new.parent
        && after.containers_of_kind(&Kind::Collection, &mut |_| STOP).is_break()
    {
        rows.extend(inherit::row_subtree(&after, &new.reference()));
    }
    if rows.is_empty() {
        return Ok(());
    }
    let Some(writer) = writers::for_cleanup(&write.registry)? else { return Ok(()) };
    // The statement's own snapshot does not show what the statement has written.
    let before = Reader::of_statement()?;
    let client = CheckContext::now().ok().map(|context| context.identity().of_client());
    let anonymous = membership::principals_with(&before, None, &[]);
    let actor = match &client {
        Some(client) => client.actor(&before),
        None => Actor { facts: &before, user: &anonymous, superuser: false },
    };
    let updated = Some((&new.reference(), &old.reference()));
    backing::apply_collection_policy(&writer, actor, rows, updated)
}
