//! What a new binding means for the entries that are already stored.

use super::columns::OPTIONAL_COLUMNS;
use super::kept_tags;
use crate::api::change::{cleanup, column_tags, requirements};
use crate::engine::{Facts, integrity, target};
use crate::model::{Code, Column, Error, Node, Result, Spec, Unhinted};
use crate::store::binding::{Binding, StoredBinding};
use crate::store::{Reader, Writer};

/// Refuses a binding under which stored entries would give more than they did. If the table's name
/// in references changes, moves all that is stored about the table to the new name.
pub fn prepare(
    writer: &Writer,
    reader: &Reader,
    old: Option<&Binding>,
    new: &Binding,
) -> Result<()> {
    // A subscriber gets its entries from the publisher, before or after it protects the table.
    if Writer::is_subscriber(&reader.registry) {
        return Ok(());
    }
    kept_tags::check(reader, old, new)?;
    column_tags::remember(writer, old, Some(new))?;
    let takes_new_name = old.is_none_or(|old| old.stored.name != new.stored.name);
    // A table with a damaged binding refuses all writes, so after a repair its entries still fit.
    if takes_new_name && !repairs_damaged_binding(reader, new) {
        check_objecttype_is_free(reader, old, new)?;
        // What an earlier table of this name has left behind must not pass to these rows.
        cleanup::purge_rows(writer, &new.table)?;
    }
    let Some(old) = old else { return Ok(()) };
    check_key_and_model(reader, old, new)?;
    integrity::check_requirements_keep_tags(reader, &old.table, &new.table)?;
    // In reverse, so that the type column is reported before the tag column.
    for column in OPTIONAL_COLUMNS.into_iter().rev() {
        let changes_prefix = old.table.prefixes.get(column) != new.table.prefixes.get(column);
        if !new.table.has(column) || changes_prefix {
            check_can_do_without(reader, old, new, column)?;
        }
    }
    if takes_new_name {
        rename(writer, reader, old, new)?;
    }
    Ok(())
}

/// Whether the table's binding is damaged, and `new` keeps its name as far as that can be read.
fn repairs_damaged_binding(reader: &Reader, new: &Binding) -> bool {
    let Some(bad) = reader.registry.bad_binding(new.relation) else { return false };
    let is_other_name =
        |name: &String| *name != new.stored.name && StoredBinding::is_valid_name(name);
    bad.original.is_none() && !bad.name.as_ref().is_some_and(is_other_name)
}

/// Each table has an objecttype of its name. A table that is protected for the first time may take
/// over one that `rights.create` made, unless that has a parent, or entries for another model.
fn check_objecttype_is_free(reader: &Reader, old: Option<&Binding>, new: &Binding) -> Result<()> {
    let objecttype = new.table.objecttype();
    let changes_model = target::model_of(reader, &objecttype) != new.stored.model;
    let entries_misfit = changes_model && !reader.entries(&objecttype, None).is_empty();
    if let Some(node) = reader.node(&objecttype)
        && (old.is_some() || entries_misfit || node.parent.is_some())
    {
        let message = format!("objecttype \"{objecttype}\" already exists");
        return Err(Error::new(Code::Exists, message).hint("Choose another with name => '…'."));
    }
    Ok(())
}

fn cannot(action: &str, old: &Binding, why: &str) -> Unhinted {
    Error::new(Code::InUse, format!("cannot {action} of \"{}\"", old.stored.name)).detail(why)
}

/// The key column and the model can change only while nothing that is stored depends on them.
fn check_key_and_model(reader: &Reader, old: &Binding, new: &Binding) -> Result<()> {
    let hint = || match reader.registry.pointing_into(&old.stored.name).next() {
        Some(other) => format!(
            "Keep the present one, or first protect \"{}\" again without the column that points here. \
             Unprotecting that table instead opens all its rows to whoever may query it.",
            other.name
        ),
        None => format!(
            "Keep the present one. To start anew, save rights.export(), and call rights.unprotect with \
             keep_entries => false. That deletes the table's objecttypes with their entries, and all \
             entries and links of its rows (rows that have some: {}).",
            cleanup::mentioned_rows(reader, &old.table).len()
        ),
    };
    let are_rows_named = || {
        !cleanup::mentioned_rows(reader, &old.table).is_empty()
            || reader.registry.pointing_into(&old.stored.name).next().is_some()
    };
    if old.number(Column::Key) != new.number(Column::Key) && are_rows_named() {
        let why = "Entries, links or other tables name its rows by the present key.";
        return Err(cannot("change the key", old, why).hint(hint()));
    }
    let objecttype = old.table.objecttype();
    let is_objecttype_used = || {
        reader.node(&objecttype).is_some()
            || !reader.children(&objecttype).is_empty()
            || !reader.entries(&objecttype, None).is_empty()
    };
    if old.stored.model != new.stored.model && (are_rows_named() || is_objecttype_used()) {
        let why = "What is stored about it belongs to the present model.";
        return Err(cannot("change the model", old, why).hint(hint()));
    }
    Ok(())
}

/// For a column that `new` does not bind, or gives another prefix: refuses if `old` bound it and
/// something stored relies on the keys that it named.
fn check_can_do_without(
    reader: &Reader,
    old: &Binding,
    new: &Binding,
    column: Column,
) -> Result<()> {
    let change = if new.table.has(column) { "change the prefix of" } else { "unbind" };
    match column {
        Column::Type => {
            if old.table.has(Column::Type) && !reader.children(&old.table.objecttype()).is_empty() {
                let why = "Objecttypes have been made for it, whose ACLs would no longer count.";
                return Err(cannot(&format!("{change} the type column"), old, why).hint("Pass type, and any prefix, as they are in rights.tables. Dropping those objecttypes first would delete their entries."));
            }
        }
        // Without tags, every row would pass a filter that excludes a tag. `has_tags` is also true
        // for an unprotected table that had a tag column.
        Column::Tags => {
            if old.stored.has_tags {
                let filtering = reader
                    .entries_matching(|it| integrity::has_tag_filter_for(reader, it, &new.table));
                if !filtering.is_empty() {
                    return Err(cannot(
                        &format!("{change} the tag column"),
                        old,
                        "Tag filters rely on it.",
                    ).hint("Pass tags, and any prefix, as they are in rights.tables. Or first revoke the entries that have such a filter, which takes their rights away. Removing just the filters would open the rows that they hide."));
                }
                kept_tags::check_array_is_unguarded(reader, old, change)?;
            }
        }
        Column::Key
        | Column::Pool
        | Column::Owner
        | Column::OwnerGroup
        | Column::Parent
        | Column::Visibility
        | Column::Refers(_)
        | Column::Author
        | Column::User(_)
        | Column::Tag(_)
        | Column::ForeignKey(_)
        | Column::Referenced(_) => {}
    }
    Ok(())
}

/// Moves what is stored about the table's rows and its objecttype to the new name. Names within
/// rights, settings and other bindings are not rewritten, so the change is refused if there are any.
fn rename(writer: &Writer, reader: &Reader, old: &Binding, new: &Binding) -> Result<()> {
    let (from, to) = (old.table.objecttype(), new.table.objecttype());
    let is_in_rights = |rights: &Spec| integrity::named_in(reader, rights, None).contains(&from);
    let is_in_settings = |node: &Node| {
        node.settings.as_ref().is_some_and(|it| integrity::named_in_settings(it).contains(&from))
    };
    if reader.registry.pointing_into(&old.stored.name).next().is_some()
        || !reader.entries_matching(|entry| is_in_rights(&entry.rights)).is_empty()
        || reader.presets().iter().any(|(_, preset)| is_in_rights(&preset.rights))
        || reader.stored_nodes().iter().any(|(_, node)| is_in_settings(node))
    {
        return Err(Error::new(
            Code::InUse,
            format!("cannot change the name \"{}\"", old.stored.name),
        )
        .detail("Another table, a list of objecttypes or a setting names it.").hint("Leave out the argument name. ALTER TABLE … RENAME works all the same, and references then keep the old name."));
    }
    if let Some(source) =
        reader.followed_entries_on(&old.table.kind()).pop().and_then(|it| it.source)
    {
        let table = reader.table_of_source(&source);
        return Err(Error::new(
            Code::InUse,
            format!("cannot change the name \"{}\"", old.stored.name),
        )
        .detail(format!("The followed table {table} has it as its target_kind."))
        .hint("Leave out the argument name. Calling rights.unfollow on that table first would make its entries ordinary ones, which deleting their rows no longer revokes."));
    }
    if let Some(table) = reader.table_that_links(&old.table.kind()) {
        let why = format!("The followed table {table} has it as its member_kind.");
        return Err(
            cannot("change the name", old, &why).hint("Leave out the argument name. Or call rights.unfollow on that table, which keeps its links, and follow it again with the new name.")
        );
    }
    for row in cleanup::mentioned_rows(reader, &old.table) {
        let renamed = new.table.kind().of(row.key.clone());
        cleanup::move_or_purge_row(writer, &old.table, &row, Some(&renamed))?;
    }
    requirements::rename_table(writer, &old.table, &new.table)?;
    let reader = Reader::latest()?;
    for (child, _) in reader.children(&from).iter() {
        let node = reader.node(child).unwrap_or_default();
        let moved = Node { parent: Some(to.clone()), ..(*node).clone() };
        writer.write_node(child, Some(&node), Some(&moved))?;
    }
    cleanup::move_or_purge(writer, &reader, &from, Some(&to))
}
