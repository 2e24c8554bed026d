//! The SQL functions, and the locks and rights that they all need.

use pgrx::pg_extern;
use pgrx::pg_sys::{self, Oid};

use super::child_options::ChildOptions;
use super::column_rights::ColumnRights;
use super::columns::ColumnArgs;
use super::options::Options;
use super::{install, named_rights, notices, prefixes, rebind, referenced, requirements};
use crate::api::change::followed::load;
use crate::api::change::{
    self, Change, ChangeContext, cleanup, column_tags, refuse_in_restricted_operation,
};
use crate::api::{required, required_items};
use crate::engine::Facts;
use crate::model::{Code, Column, Error, Model, Prefixes, Result, TagColumn};
use crate::pg::arguments::{ArgumentCheck, ArgumentCount};
use crate::pg::call::{Jsonb, json_of};
use crate::pg::locks::Lock;
use crate::pg::relation::Relation;
use crate::pg::report::or_raise;
use crate::pg::{catalogs, roles};
use crate::store::Reader;
use crate::store::Writer;
use crate::store::binding::{Binding, StoredBinding, UnboundTagColumn};
use crate::store::registry::{self, Registry};
use crate::store::stamp;

#[pg_extern(sql = false)]
#[allow(clippy::too_many_arguments, reason = "they are those of the SQL function")]
fn protect(
    _count: ArgumentCount<22>,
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
    owner_rights: Option<&str>,
    user_columns: Option<Jsonb>,
    tag_columns: Option<Vec<Option<String>>>,
    prefixes: Option<Jsonb>,
    search_indexes: Option<bool>,
) {
    or_raise(|| {
        let table = required(table, "tbl")?;
        let (change, context) = lock_table(table)?;
        let refers = required_items(refers, "refers")?;
        let columns = ColumnArgs {
            key,
            pool,
            owner,
            owner_group,
            tags,
            parent,
            objecttype,
            visibility,
            refers,
        };
        let options = Options {
            table,
            name,
            columns,
            column_rights: ColumnRights {
                owner_rights,
                user_columns: json_of(user_columns)?,
                tag_columns: required_items(tag_columns, "tag_columns")?,
            },
            parent_table,
            public_columns: required_items(public_columns, "public_columns")?,
            model: model.map(Model::parse).transpose()?.unwrap_or_default(),
            object_acl: object_acl.unwrap_or(true),
            enforce: enforce.unwrap_or(true),
            force: force.unwrap_or(true),
            prefixes: prefixes::read(json_of(prefixes)?)?,
            search_indexes: search_indexes.unwrap_or(false),
        };
        apply(&change, &context, &options.to_binding(&context.reader.registry)?)
    });
}

#[pg_extern(sql = false)]
#[allow(clippy::too_many_arguments, reason = "they are those of the SQL function")]
fn protect_child(
    _text: ArgumentCheck,
    table: Option<pg_sys::Oid>,
    parent: Option<&str>,
    parent_table: Option<pg_sys::Oid>,
    to_read: Option<&str>,
    to_insert: Option<&str>,
    to_update: Option<&str>,
    to_delete: Option<&str>,
    author: Option<&str>,
    also_read: Option<Vec<Option<String>>>,
    name: Option<&str>,
    key: Option<&str>,
    enforce: Option<bool>,
    force: Option<bool>,
    prefixes: Option<Jsonb>,
    search_indexes: Option<bool>,
) {
    or_raise(|| {
        let table = required(table, "tbl")?;
        let (change, context) = lock_table(table)?;
        let options = ChildOptions {
            table,
            parent,
            parent_table,
            to_read: to_read.unwrap_or("read"),
            to_insert: to_insert.unwrap_or("write"),
            to_update: to_update.unwrap_or("write"),
            to_delete: to_delete.unwrap_or("write"),
            author,
            also_read: required_items(also_read, "also_read")?,
            name,
            key,
            enforce: enforce.unwrap_or(true),
            force: force.unwrap_or(true),
            prefixes: prefixes::read(json_of(prefixes)?)?,
            search_indexes: search_indexes.unwrap_or(false),
        };
        apply(&change, &context, &options.to_binding(&context.reader)?)
    });
}

/// Puts a new binding in the place of the table's present one, if it has any.
fn apply(change: &Change, context: &ChangeContext, new: &Binding) -> Result<()> {
    let old = context.reader.registry.binding_of(new.relation).map(|it| &**it);
    requirements::check_key_is_unique(new)?;
    named_rights::check(&context.reader, &new.table)?;
    rebind::prepare(&change.writer, &context.reader, old, new)?;
    install::replace_binding(old, Some(new))?;
    if let Some(old) = old {
        referenced::release(old)?;
    }
    notices::report(&context.reader, old, new)?;
    if old != Some(new) {
        record_in_history(
            &change.writer,
            "protect",
            old.filter(|old| old.stored.active),
            Some(new),
        );
    }
    Ok(())
}

#[pg_extern(sql = false)]
fn unprotect(table: Option<pg_sys::Oid>, keep_entries: Option<bool>) {
    or_raise(|| {
        let table = required(table, "tbl")?;
        let keep_entries = keep_entries.unwrap_or(true);
        let (change, context) = lock_table(table)?;
        let registry = &context.reader.registry;
        // A table that is already unprotected can still be rid of the entries that it kept.
        let Some(old) = registry.binding_of(table).filter(|it| it.stored.active || !keep_entries)
        else {
            let name = catalogs::relation_name(table).unwrap_or_default();
            return Err(registry::not_protected(&name));
        };
        if let Some(other) = registry.pointing_into(&old.stored.name).next() {
            return Err(Error::new(
                Code::InUse,
                format!(
                    "the protected table \"{}\" points into \"{}\"",
                    other.name, old.stored.name
                ),
            )
            .hint("First protect that table again without the column that points here. Unprotecting it instead opens all its rows to whoever may query it."));
        }
        let new = if keep_entries { inactive_binding(&context.reader, old) } else { None };
        if !keep_entries && !Writer::is_subscriber(registry) {
            load::remove_entries_on(&change.writer, &old.table.kind())?;
            cleanup::purge_table(&change.writer, &old.table)?;
            change::requirements::purge(&change.writer, &old.table)?;
            column_tags::purge(&change.writer, old)?;
        } else if !Writer::is_subscriber(registry) {
            // An export has no inactive bindings, but it has the tags and their settings.
            column_tags::remember(&change.writer, Some(old), None)?;
        }
        install::replace_binding(Some(old), new.as_ref())?;
        referenced::release(old)?;
        record_in_history(&change.writer, "unprotect", Some(old), None);
        Ok(())
    });
}

/// The binding of a table that is unprotected but keeps its entries. The key stays bound, so that
/// entries are still removed with their rows. The other columns are free to be altered or dropped.
/// A child table has no entries. It keeps a binding only to keep its name for its requirements.
fn inactive_binding(reader: &Reader, old: &Binding) -> Option<Binding> {
    if old.table.child.is_some() {
        if reader.catalog().requirements_of(&old.table.name).is_empty() {
            return None;
        }
        let stored = StoredBinding {
            model: Model::WITHOUT_TABLE,
            child: None,
            columns: Vec::new(),
            prefixes: Prefixes::default(),
            active: false,
            ..old.stored.clone()
        };
        return Binding::new(old.relation, stored, Vec::new());
    }
    let unbound = |(nth, tag): (usize, &TagColumn)| {
        let (name, number) = old.column_name(Column::Tag(nth)).zip(old.number(Column::Tag(nth)))?;
        Some(UnboundTagColumn { name, number, tag: tag.clone() })
    };
    let key = Vec::from_iter(old.number(Column::Key));
    let stored = StoredBinding {
        columns: key.iter().map(|_| (Column::Key, 0)).collect(),
        public_columns: Vec::new(),
        parent_table: None,
        refers: Vec::new(),
        user_columns: Vec::new(),
        tag_columns: Vec::new(),
        former_tag_columns: old.table.tag_columns.iter().enumerate().filter_map(unbound).collect(),
        active: false,
        ..old.stored.clone()
    };
    Binding::new(old.relation, stored, key)
}

/// Checks that the caller is an administrator who owns the table, and then locks the table. This
/// works on a subscriber too, since each database protects its own tables.
fn lock_table(table: Oid) -> Result<(Change, ChangeContext)> {
    refuse_in_restricted_operation()?;
    let name = catalogs::relation_name(table).ok_or_else(|| {
        Error::new(Code::Unknown, "the table does not exist")
            .hint("Pass the name of a table, as in 'public.photos'.")
    })?;
    if ![pg_sys::RELKIND_RELATION, pg_sys::RELKIND_PARTITIONED_TABLE]
        .contains(&catalogs::relation_kind(table))
    {
        return Err(Error::invalid(format!("\"{name}\" is not a table")).hint("Protect the tables that it reads. A view follows their rights if it is made WITH (security_invoker)."));
    }
    let mut change = Change::with_writer(Writer::even_on_subscriber()?);
    let is_owner = roles::has_privileges_of(roles::current_user(), Relation::read(table).owner());
    change.read_latest()?.authorize(|it| {
        if it.actor().is_administrator() && is_owner {
            return Ok(());
        }
        Err(Error::new(
            Code::Denied,
            format!("permission denied to protect or unprotect \"{name}\""),
        )
        .detail("That takes an administrator who owns the table.").hint("Ask a superuser. Or connect as the table's owner, for a user who holds \"system.root\"."))
    })?;

    change.writer.lock_name("tables", Lock::Change);
    Relation::open(table, pg_sys::AccessExclusiveLock);
    // Bindings may have changed during the wait for those locks.
    change.writer.registry = Registry::get()?;
    let registry = &change.writer.registry;
    registry.check_has_no_copy(table)?;
    if let Some(binding) = registry.binding_of(table) {
        cleanup::lock_objecttypes(&change.writer, &binding.table)?;
    }
    let context = change.read_latest()?;
    Ok((change, context))
}

fn record_in_history(writer: &Writer, action: &str, old: Option<&Binding>, new: Option<&Binding>) {
    let target =
        new.or(old).map(|binding| binding.table.objecttype().to_string()).unwrap_or_default();
    stamp::Change::EVERYTHING.note(&writer.registry.schema);
    writer.record_change(action, &target, old.map(Binding::describe), new.map(Binding::describe));
}
