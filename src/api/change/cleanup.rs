//! Removing or renaming all that is stored about something, so that nothing passes to its successor.

use std::collections::BTreeSet;
use std::rc::Rc;

use super::nodes::edit_node;
use crate::engine::{Facts, integrity, models};
use crate::model::{Entry, Kind, Preset, Ref, Result, Settings, Spec, Table};
use crate::pg::locks::Lock;
use crate::store::{Reader, Writer};

/// Removes the entries on a target, its links and its node, or with `to`, moves them there.
pub fn move_or_purge(writer: &Writer, reader: &Reader, from: &Ref, to: Option<&Ref>) -> Result<()> {
    for entry in reader.entries(from, None).iter() {
        to.map_or_else(
            || writer.remove_entry(entry),
            |to| writer.replace_entry(entry, &Entry { target: to.clone(), ..entry.clone() }),
        )?;
    }
    let above = reader
        .containers(from)
        .iter()
        .map(|container| (container.clone(), from.clone()))
        .collect::<Vec<_>>();
    let below = reader
        .facts()
        .all_members(from)
        .into_iter()
        .filter(|it| it != from)
        .map(|member| (from.clone(), member));
    for (container, member) in above.into_iter().chain(below) {
        if let (true, Some(to)) = (writer.unlink(&container, &member)?, to) {
            let [container, member] =
                [&container, &member].map(|end| if end == from { to } else { end });
            writer.link(container, member)?;
        }
    }
    if let Some(node) = reader.node(from) {
        writer.write_node(from, Some(&node), None)?;
        to.map_or(Ok(()), |to| writer.write_node(to, None, Some(&node)))?;
    }
    Ok(())
}

fn edit_settings(
    writer: &Writer,
    reader: &Reader,
    holders: Vec<Ref>,
    change: impl Fn(&mut Settings),
) -> Result<()> {
    holders.iter().try_for_each(|holder| {
        edit_node(writer, reader, holder, |node| {
            node.settings.iter_mut().for_each(|settings| change(Rc::make_mut(settings)))
        })
    })
}

/// The latest state, once the other end of each of a row's links is kept from going or changing its
/// key. Whoever did that would not see the links that are about to replace these.
fn hold_links(writer: &Writer, row: &Ref) -> Result<Reader> {
    let mut held = BTreeSet::new();
    loop {
        let reader = writer.read_latest()?;
        let mut ends = [reader.containers(row).to_vec(), reader.facts().all_members(row)].concat();
        ends.retain(|end| held.insert(end.clone()));
        if ends.is_empty() {
            return Ok(reader);
        }
        ends.iter().for_each(|end| writer.lock(end, Lock::Exists));
    }
}

/// After a row was deleted, or with `to`, got another key.
pub fn move_or_purge_row(
    writer: &Writer,
    table: &Table,
    from: &Ref,
    to: Option<&Ref>,
) -> Result<()> {
    let reader = if to.is_some() { hold_links(writer, from)? } else { Reader::latest()? };
    move_or_purge(writer, &reader, from, to)?;
    if !models::features(table.model).rows_link_under_rows {
        return Ok(());
    }
    edit_settings(writer, &reader, reader.facts().all_nodes(&Kind::Objecttype), |settings| {
        let follow = |parent: Ref| if parent == *from { to.cloned() } else { Some(parent) };
        settings.default_parents =
            settings.default_parents.take().map(|all| all.into_iter().filter_map(follow).collect());
    })
}

/// The rows of a table about which something is stored.
pub fn mentioned_rows(reader: &Reader, table: &Table) -> BTreeSet<Ref> {
    let objecttypes = reader.facts().all_nodes(&Kind::Objecttype).into_iter();
    let parents = objecttypes
        .filter_map(|it| reader.facts().settings(&it)?.default_parents.clone())
        .flatten();
    reader
        .stored_references(&table.kind())
        .into_iter()
        .chain(parents.filter(|row| row.kind == table.kind()))
        .collect()
}

/// After rows went without their triggers, as in a TRUNCATE.
pub fn purge_missing_rows(writer: &Writer, table: &Table) -> Result<()> {
    let reader = Reader::latest()?;
    let mut missing =
        mentioned_rows(&reader, table).into_iter().filter(|row| reader.stored_row(row).is_none());
    missing.try_for_each(|row| move_or_purge_row(writer, table, &row, None))
}

pub fn purge_rows(writer: &Writer, table: &Table) -> Result<()> {
    mentioned_rows(&Reader::latest()?, table)
        .iter()
        .try_for_each(|row| move_or_purge_row(writer, table, row, None))
}

/// Waits for all who rely on a table's objecttypes, and keeps them out.
pub fn lock_objecttypes(writer: &Writer, table: &Table) -> Result<()> {
    let own = table.objecttype();
    // By name, since the table may be gone already.
    writer.lock_name(&own.to_string(), Lock::Delete);
    writer
        .read_latest()?
        .children(&own)
        .iter()
        .for_each(|(child, _)| writer.lock(child, Lock::Delete));
    Ok(())
}

/// Removes all about a table's rows and objecttypes.
pub fn purge_table(writer: &Writer, table: &Table) -> Result<()> {
    lock_objecttypes(writer, table)?;
    purge_rows(writer, table)?;
    let mut objecttypes: Vec<Ref> =
        Reader::latest()?.children(&table.objecttype()).iter().map(|(it, _)| it.clone()).collect();
    objecttypes.push(table.objecttype());
    purge_nodes(writer, &objecttypes)
}

/// Removes nodes of one kind, with the entries on them and for them, and every mention of them.
pub fn purge_nodes(writer: &Writer, gone: &[Ref]) -> Result<()> {
    for node in gone.iter().rev() {
        move_or_purge(writer, &Reader::latest()?, node, None)?;
        if node.is_principal() {
            let reader = Reader::latest()?;
            reader.all_entries_for(node).iter().try_for_each(|entry| writer.remove_entry(entry))?;
            for entry in reader.entries_by(node).iter().filter(|entry| entry.who != *node) {
                writer.replace_entry(
                    entry,
                    &Entry { grantor: Some(Ref::ANONYMOUS), ..entry.clone() },
                )?;
            }
            reader
                .owned_by(node)
                .iter()
                .try_for_each(|owned| edit_node(writer, &reader, owned, |it| it.owner = None))?;
        }
    }
    match gone.first().map(|it| &it.kind) {
        Some(Kind::Pool | Kind::Objecttype) => forget_ids(writer, gone),
        _ => Ok(()),
    }
}

/// Takes pools or objecttypes out of the lists that name them.
fn forget_ids(writer: &Writer, gone: &[Ref]) -> Result<()> {
    let (reader, gone) = (Reader::latest()?, BTreeSet::from_iter(gone));
    let narrowed = |rights: &Spec| {
        let named =
            integrity::named_in(&reader, rights, None).into_iter().filter(|it| gone.contains(it));
        named
            .fold(None, |so_far: Option<Spec>, id| {
                Some(integrity::without(&reader, so_far.as_ref().unwrap_or(rights), &id))
            })
            .map(Rc::new)
    };
    for entry in reader.entries_naming(gone.iter().copied()) {
        let Some(rights) = narrowed(&entry.rights).filter(|_| entry.preset.is_none()) else {
            continue;
        };
        if rights.is_empty() {
            writer.remove_entry(&entry)?;
        } else {
            writer.replace_entry(&entry, &Entry { rights, ..entry.clone() })?;
        }
    }
    for (name, preset) in reader.presets_naming(gone.iter().copied()) {
        narrowed(&preset.rights).map_or(Ok(()), |rights| {
            writer.write_preset(&name, Some(&preset), Some(&Preset { rights, ..preset.clone() }))
        })?;
    }
    if gone.iter().all(|it| it.kind != Kind::Objecttype) {
        return Ok(());
    }
    let is_gone = |id: &_| gone.contains(&Kind::Objecttype.of(Clone::clone(id)));
    edit_settings(writer, &reader, reader.settings_naming(gone.iter().copied()), |settings| {
        settings.allowed_children.iter_mut().for_each(|ids| ids.retain(|id| !is_gone(id)));
        settings.create_object.take_if(|create| create.objecttype.as_ref().is_some_and(is_gone));
    })
}
