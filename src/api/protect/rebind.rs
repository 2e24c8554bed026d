//! What a new binding means for the entries that are already stored.

use crate::api::change::cleanup;
use crate::engine::{Facts, integrity, target};
use crate::model::{Code, Column, Entry, Error, Kind, Model, Node, Result};
use crate::store::binding::{Binding, StoredBinding};
use crate::store::{Reader, Writer};

/// Refuses a binding under which stored entries would mean more than they did, and renames them
/// if the name changes.
pub fn prepare(
    writer: &Writer,
    reader: &Reader,
    old: Option<&Binding>,
    new: &Binding,
) -> Result<()> {
    // A subscriber's entries are the publisher's, and may arrive before or after.
    if Writer::is_subscriber(&reader.registry) {
        return Ok(());
    }
    // No row has been written since a binding was damaged, so the entries still fit their rows.
    let is_repair = reader.registry.bad_binding(new.relation).is_some_and(|it| {
        it.original.is_none()
            && it
                .name
                .as_ref()
                .is_none_or(|name| *name == new.stored.name || !StoredBinding::is_valid_name(name))
    });
    if !is_repair && old.is_none_or(|old| old.stored.name != new.stored.name) {
        check_name_is_free(reader, new, old.is_some())?;
        cleanup::purge_rows(writer, &new.table)?;
    }
    let Some(old) = old else { return Ok(()) };
    let in_use = |what: &str, why: &str| {
        Error::new(Code::InUse, format!("cannot {what} of \"{}\"", old.stored.name)).detail(why)
    };
    let has_rows = || {
        !cleanup::mentioned_rows(reader, &old.table).is_empty()
            || reader.registry.pointing_into(&old.stored.name).next().is_some()
    };
    let afresh = "rights.unprotect with keep_entries => false removes what is stored about it.";
    if old.number(Column::Key) != new.number(Column::Key) && has_rows() {
        return Err(in_use(
            "change the key",
            "Entries, links or other tables name its rows by the present key.",
        )
        .hint(afresh));
    }
    let own = old.table.objecttype();
    let has_objecttypes = || {
        reader.node(&own).is_some()
            || !reader.children(&own).is_empty()
            || !reader.entries(&own, None).is_empty()
    };
    if old.stored.model != new.stored.model && (has_rows() || has_objecttypes()) {
        return Err(in_use(
            "change the model",
            "What is stored about it belongs to the present model.",
        )
        .hint(afresh));
    }
    if old.table.has(Column::Type)
        && !new.table.has(Column::Type)
        && !reader.children(&own).is_empty()
    {
        return Err(in_use(
            "unbind the type column",
            "Objecttypes have been made for it, whose ACLs would no longer count.",
        ));
    }
    if old.stored.has_tags
        && !new.stored.has_tags
        && !reader.entries_matching(|entry| filters_rows_of(reader, entry, new)).is_empty()
    {
        return Err(in_use("unbind the tag column", "Tag filters rely on it."));
    }
    if old.stored.name != new.stored.name { rename(writer, reader, old, new) } else { Ok(()) }
}

/// An objecttype that was made before its table is taken over, if it can be.
fn check_name_is_free(reader: &Reader, new: &Binding, renaming: bool) -> Result<()> {
    let own = new.table.objecttype();
    let other_model =
        new.stored.model != Model::WITHOUT_TABLE && !reader.entries(&own, None).is_empty();
    if reader.node(&own).is_some_and(|node| renaming || other_model || node.parent.is_some()) {
        return Err(Error::new(Code::Exists, format!("objecttype \"{own}\" already exists"))
            .hint("Choose another with name => '…'."));
    }
    Ok(())
}

/// Whether an entry's tag filter can be judged on rows of that table.
fn filters_rows_of(reader: &Reader, entry: &Entry, binding: &Binding) -> bool {
    entry.tagfilter.is_some()
        && match entry.target.kind {
            Kind::Pool => binding.table.has(Column::Pool),
            Kind::Objecttype => target::table_of(reader, &entry.target)
                .is_none_or(|table| table.name == binding.table.name),
            Kind::Row(ref table) => {
                *table == binding.table.name || binding.table.has(Column::Parent)
            }
            _ => true,
        }
}

fn rename(writer: &Writer, reader: &Reader, old: &Binding, new: &Binding) -> Result<()> {
    let (from, to) = (old.table.objecttype(), new.table.objecttype());
    let names_it = |rights: &_| integrity::named_in(reader, rights, None).contains(&from);
    let in_settings = |node: &Node| {
        node.settings.as_ref().is_some_and(|it| integrity::named_in_settings(it).contains(&from))
    };
    if reader.registry.pointing_into(&old.stored.name).next().is_some()
        || !reader.entries_matching(|entry| names_it(&entry.rights)).is_empty()
        || reader.presets().iter().any(|(_, preset)| names_it(&preset.rights))
        || reader.stored_nodes().iter().any(|(_, node)| in_settings(node))
    {
        return Err(Error::new(
            Code::InUse,
            format!("cannot change the name \"{}\"", old.stored.name),
        )
        .detail("Another table, a list of objecttypes or a setting names it."));
    }
    for row in cleanup::mentioned_rows(reader, &old.table) {
        cleanup::move_or_purge_row(
            writer,
            &old.table,
            &row,
            Some(&new.table.kind().of(row.key.clone())),
        )?;
    }
    let reader = Reader::latest()?;
    for (child, _) in reader.children(&from).iter() {
        let node = reader.node(child).unwrap_or_default();
        writer.write_node(
            child,
            Some(&node),
            Some(&Node { parent: Some(to.clone()), ..(*node).clone() }),
        )?;
    }
    cleanup::move_or_purge(writer, &reader, &from, Some(&to))
}
