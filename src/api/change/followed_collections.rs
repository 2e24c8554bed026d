//! The changes that mirrors of collections and of links make, where the ordinary calls would put a
//! mirror out of step with its table. Their SQL is in `sql/install/87_follow_collections.sql` and
//! `87_follow_links.sql`.
//!
//! A table may hold a share that has no backing, as after a foreign key's action, and must still load.
//! So backing is required only of a writer who is judged. Any other unbacked share is stored, and
//! gives nothing.

use std::rc::Rc;

use pgrx::pg_extern;

use super::nodes::edit_node;
use super::rename::require_extension_owner;
use super::{Change, backing};
use crate::api::required;
use crate::engine::{Facts, Target, integrity};
use crate::model::{Ref, Result, Row};
use crate::pg::arguments::ArgumentCheck;
use crate::pg::relation::Relation;
use crate::pg::report::or_raise;
use crate::pg::sql;
use crate::store::registry::Registry;
use crate::store::{Entries, Reader, unsettled};

fn begin(function: &str) -> Result<Change> {
    let change = Change::begin()?;
    require_extension_owner(&change.writer, function)?;
    Ok(change)
}

/// Gives a collection that owner, and says whether it has one then. If there is no such user, the
/// collection is left without an owner, and with the setting `needs_owner`.
#[pg_extern(sql = false)]
fn follow_set_owner(_text: ArgumentCheck, collection: Option<&str>, owner: Option<&str>) -> bool {
    or_raise(|| {
        let mut change = begin("_follow_set_owner")?;
        let collection = change.reference(required(collection, "collection")?)?;
        let owner = owner.map(Ref::parse).transpose()?;
        integrity::check_owner(&collection, owner.as_ref())?;
        change.writer.lock_whole_acl(&collection, Entries::All);
        change.keep_from_drop(&owner);
        let context = change.read_latest()?;
        let reader = &context.reader;
        // It is missing if it was dropped by a direct call while its row stayed.
        let Some(old) = reader.node(&collection) else { return Ok(true) };
        if owner.is_some() && owner == old.owner {
            return Ok(true);
        }
        context.authorize(|it| it.actor().needs_management())?;
        let owner = owner.filter(|user| reader.node(user).is_some());
        edit_node(&change.writer, reader, &collection, |node| {
            node.owner = owner.clone();
            let settings = Rc::make_mut(node.settings.get_or_insert_default());
            settings.needs_owner = owner.is_none().then_some(true);
        })?;
        if !context.actor().is_administrator() {
            backing::require_backing(context.actor(), reader.facts().all_members(&collection))?;
        }
        if owner.is_some() {
            backing::warn_of_newly_backed(reader, &[collection])?;
        }
        Ok(owner.is_some())
    })
}

/// The row that a followed column names. Its key must be spelled as the row's own is, or two values
/// that a mirror counts apart would be one link.
fn named_row(reader: &Reader, text: &str) -> Option<Ref> {
    reader.registry.reference(text).ok().filter(|row| row.to_string() == text)
}

/// Whether the row exists. With `as_actor`, one that the actor cannot read counts as missing.
#[pg_extern(sql = false)]
fn follow_row_exists(_text: ArgumentCheck, row: Option<&str>, as_actor: Option<bool>) -> bool {
    or_raise(|| {
        let mut change = begin("_follow_row_exists")?;
        let context = change.read_latest()?;
        let Some(row) = named_row(&context.reader, required(row, "row")?) else { return Ok(false) };
        let Some(target) = Target::find(&context.reader, &row) else {
            unsettled::with(|it| it.missed_by_links.insert(row));
            return Ok(false);
        };
        let actor = context.actor();
        Ok(as_actor != Some(true) || actor.is_administrator() || actor.holds("read", &target))
    })
}

/// For a protected row that has just got its key: makes the links that were written before it.
pub fn after_new_row(registry: &Registry, row: &Row) -> Result<()> {
    if !unsettled::is_missed_by_links(|| row.reference()) {
        return Ok(());
    }
    let owner = Relation::read(registry.schema.node).owner();
    let arguments = [row.reference().to_string().into()];
    sql::run_as_owner(owner, "SELECT rights._follow_row_appeared($1)", &arguments)
}

/// As `rights.link`. But for an administrator it needs no backing, and does nothing unless both exist.
#[pg_extern(sql = false)]
fn follow_put_in(_text: ArgumentCheck, collection: Option<&str>, row: Option<&str>) {
    or_raise(|| {
        let mut change = begin("_follow_put_in")?;
        let (collection, row) = (required(collection, "collection")?, required(row, "row")?);
        let context = change.read_latest()?;
        if !context.actor().is_administrator() {
            return change.link(&change.reference(collection)?, &change.reference(row)?);
        }
        let (Ok(collection), Some(row)) = (Ref::parse(collection), named_row(&context.reader, row))
        else {
            return Ok(());
        };
        change.keep_from_drop([&collection, &row]);
        let reader = change.writer.read_latest()?;
        if collection.is_root()
            || [&collection, &row].iter().any(|end| Target::find(&reader, end).is_none())
        {
            return Ok(());
        }
        change.restoring = true;
        change.link(&collection, &row)
    });
}

/// As `rights.unlink`. It also removes a link that `rights.unprotect` has kept, which would otherwise
/// count again once the row's table is protected.
#[pg_extern(sql = false)]
fn follow_take_out(_text: ArgumentCheck, collection: Option<&str>, row: Option<&str>) {
    or_raise(|| {
        let mut change = begin("_follow_take_out")?;
        let collection = Ref::parse(required(collection, "collection")?)?;
        let row = Ref::parse(required(row, "row")?)?;
        if change.read_latest()?.reader.facts().table(&row.kind).is_some() {
            return change.unlink(&collection, &row);
        }
        change.writer.unlink(&collection, &row).map(|_| ())
    });
}
