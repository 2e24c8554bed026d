//! `rights.protect` and `rights.unprotect`.

mod advice;
pub mod equip;
mod options;
mod rebind;

use pgrx::pg_extern;
use pgrx::pg_sys::{self, Oid};

use self::options::Options;
use super::change::{Change, ChangeContext, cleanup, refuse_in_restricted_operation};
use super::{items, required};
use crate::model::{Code, Column, Error, Model, Result};
use crate::pg::arguments::ArgumentCheck;
use crate::pg::locks::Lock;
use crate::pg::relation::Relation;
use crate::pg::report::or_raise;
use crate::pg::{catalogs, roles};
use crate::store::Writer;
use crate::store::binding::{Binding, StoredBinding};
use crate::store::registry::{self, Registry};
use crate::store::stamp::Scope;

/// Locks a table for an administrator who owns it. A subscriber protects its tables itself.
fn open(table: Oid) -> Result<(Change, ChangeContext)> {
    refuse_in_restricted_operation()?;
    let name = catalogs::relation_name(table)
        .ok_or_else(|| Error::new(Code::Unknown, "the table does not exist"))?;
    if ![pg_sys::RELKIND_RELATION, pg_sys::RELKIND_PARTITIONED_TABLE]
        .contains(&catalogs::relation_kind(table))
    {
        return Err(Error::invalid(format!("\"{name}\" is not a table")));
    }
    let mut change = Change::with_writer(Writer::even_on_subscriber()?);
    let owns = roles::has_privileges_of(roles::current_user(), Relation::read(table).owner());
    change.read_latest()?.authorize(|it| {
        if it.actor().is_administrator() && owns {
            return Ok(());
        }
        Err(Error::new(
            Code::Denied,
            format!("permission denied to protect or unprotect \"{name}\""),
        )
        .detail("That takes an administrator who owns the table."))
    })?;
    change.writer.lock_name("tables", Lock::Change);
    Relation::open(table, pg_sys::AccessExclusiveLock);
    change.writer.registry = Registry::get()?;
    // The table's trigger is about to be made anew, and the copy would then be the older of the two.
    if let Some(copy) =
        change.writer.registry.bad_bindings.iter().find(|it| it.original == Some(table))
    {
        return Err(copy.error());
    }
    if let Some(bound) = change.writer.registry.binding_of(table) {
        cleanup::lock_objecttypes(&change.writer, &bound.table)?;
    }
    let state = change.read_latest()?;
    Ok((change, state))
}

fn record(writer: &Writer, action: &str, old: Option<&Binding>, new: Option<&Binding>) {
    let target =
        new.or(old).map(|binding| binding.table.objecttype().to_string()).unwrap_or_default();
    writer.record_change(
        &Scope::CACHED,
        action,
        &target,
        old.map(Binding::describe),
        new.map(Binding::describe),
    );
}

#[pg_extern(sql = false)]
#[allow(clippy::too_many_arguments, reason = "they are those of the SQL function")]
fn protect(
    _text: ArgumentCheck,
    table: Option<pg_sys::Oid>,
    name: Option<&str>,
    key: Option<&str>,
    pool: Option<&str>,
    owner: Option<&str>,
    owner_group: Option<&str>,
    tags: Option<&str>,
    parent: Option<&str>,
    parent_table: Option<pg_sys::Oid>,
    objecttype: Option<&str>,
    object_acl: Option<bool>,
    model: Option<&str>,
    visibility: Option<&str>,
    public_columns: Option<Vec<Option<String>>>,
    refers: Option<Vec<Option<String>>>,
    enforce: Option<bool>,
    force: Option<bool>,
) {
    or_raise(|| {
        let table = required(table, "tbl")?;
        let (change, state) = open(table)?;
        let single = [
            (Column::Pool, pool),
            (Column::Owner, owner),
            (Column::OwnerGroup, owner_group),
            (Column::Tags, tags),
            (Column::Parent, parent),
            (Column::Type, objecttype),
            (Column::Visibility, visibility),
        ];
        let mut columns: Vec<_> = single
            .into_iter()
            .filter_map(|(column, name)| Some((column, name?.to_owned())))
            .collect();
        columns.extend(
            items(refers, "refers")?
                .into_iter()
                .enumerate()
                .map(|(position, name)| (Column::Refers(position), name)),
        );
        let options = Options {
            table,
            name,
            key,
            columns,
            parent_table,
            public_columns: items(public_columns, "public_columns")?,
            model: model.map_or(Ok(Model::default()), Model::parse)?,
            object_acl: object_acl.unwrap_or(true),
            enforce: enforce.unwrap_or(true),
            force: force.unwrap_or(true),
        };
        let registry = &state.reader.registry;
        let (old, new) = (registry.binding_of(table).map(|it| &**it), options.binding(registry)?);
        rebind::prepare(&change.writer, &state.reader, old, &new)?;
        equip::replace(old, Some(&new))?;
        advice::give(&new)?;
        if old != Some(&new) {
            record(&change.writer, "protect", old.filter(|old| old.stored.active), Some(&new));
        }
        Ok(())
    });
}

#[pg_extern(sql = false)]
fn unprotect(table: Option<pg_sys::Oid>, keep_entries: Option<bool>) {
    or_raise(|| {
        let (table, keep) = (required(table, "tbl")?, keep_entries.unwrap_or(true));
        let (change, state) = open(table)?;
        let registry = &state.reader.registry;
        let old = registry.binding_of(table).filter(|old| old.stored.active || !keep);
        let old = old.ok_or_else(|| {
            registry::not_protected(&catalogs::relation_name(table).unwrap_or_default())
        })?;
        if let Some(other) = registry.pointing_into(&old.stored.name).next() {
            return Err(Error::new(
                Code::InUse,
                format!(
                    "the protected table \"{}\" points into \"{}\"",
                    other.name, old.stored.name
                ),
            )
            .hint("Unprotect that table first."));
        }
        // Only the key stays bound, so that entries go with their rows and the other columns are free.
        let key = old
            .stored
            .columns
            .first()
            .and_then(|(_, position)| old.trigger_columns.get(*position))
            .copied();
        let stored = StoredBinding {
            columns: vec![(Column::Key, 0)],
            public_columns: Vec::new(),
            parent_table: None,
            refers: Vec::new(),
            active: false,
            ..old.stored.clone()
        };
        let kept = Binding::new(table, stored, key.into_iter().collect()).filter(|_| keep);
        if !keep && !Writer::is_subscriber(registry) {
            cleanup::purge_table(&change.writer, &old.table)?;
        }
        equip::replace(Some(old), kept.as_ref())?;
        record(&change.writer, "unprotect", Some(old), None);
        Ok(())
    });
}
