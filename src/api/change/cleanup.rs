//! Removing or renaming all that is stored about something, so that nothing passes to its successor.

use std::collections::BTreeSet;
use std::rc::Rc;

use super::nodes::edit;
use crate::engine::{Facts, integrity};
use crate::model::{Entry, Kind, Model, Preset, Ref, Result, Settings, Spec, Table};
use crate::store::pg::heap::Lock;
use crate::store::{View, Writer};

/// Removes the entries on a target, its links and its node, or with `to`, moves them there.
pub fn relocate(writer: &Writer, view: &View, from: &Ref, to: Option<&Ref>) -> Result<()> {
    for entry in view.entries(from, None).iter() {
        to.map_or_else(
            || writer.remove_entry(entry),
            |to| writer.replace_entry(entry, &Entry { target: to.clone(), ..entry.clone() }),
        )?;
    }
    let above = view
        .containers(from)
        .iter()
        .map(|container| (container.clone(), from.clone()))
        .collect::<Vec<_>>();
    let below = view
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
    if let Some(node) = view.node(from) {
        writer.node(from, Some(&node), None)?;
        to.map_or(Ok(()), |to| writer.node(to, None, Some(&node)))?;
    }
    Ok(())
}

fn edit_settings(
    writer: &Writer,
    view: &View,
    holders: Vec<Ref>,
    change: impl Fn(&mut Settings),
) -> Result<()> {
    holders.iter().try_for_each(|holder| {
        edit(writer, view, holder, |node| {
            node.settings.iter_mut().for_each(|settings| change(Rc::make_mut(settings)))
        })
    })
}

/// The latest state, once the other end of each of a row's links is kept from going or changing its
/// key. Whoever did that would not see the links that are about to replace these.
fn hold_links(writer: &Writer, row: &Ref) -> Result<View> {
    let mut held = BTreeSet::new();
    loop {
        let view = writer.look()?;
        let mut ends = [view.containers(row).to_vec(), view.facts().all_members(row)].concat();
        ends.retain(|end| held.insert(end.clone()));
        if ends.is_empty() {
            return Ok(view);
        }
        ends.iter().for_each(|end| writer.lock(end, Lock::Exists));
    }
}

/// After a row was deleted, or with `to`, got another key.
pub fn relocate_row(writer: &Writer, table: &Table, from: &Ref, to: Option<&Ref>) -> Result<()> {
    let view = if to.is_some() { hold_links(writer, from)? } else { View::latest()? };
    relocate(writer, &view, from, to)?;
    if table.model != Model::Levels {
        return Ok(());
    }
    edit_settings(writer, &view, view.facts().all_nodes(&Kind::Objecttype), |settings| {
        let follow = |parent: Ref| if parent == *from { to.cloned() } else { Some(parent) };
        settings.default_parents =
            settings.default_parents.take().map(|all| all.into_iter().filter_map(follow).collect());
    })
}

/// The rows of a table about which something is stored.
pub fn mentioned_rows(view: &View, table: &Table) -> BTreeSet<Ref> {
    let objecttypes = view.facts().all_nodes(&Kind::Objecttype).into_iter();
    let parents =
        objecttypes.filter_map(|it| view.facts().settings(&it)?.default_parents.clone()).flatten();
    view.mentioned(&table.kind())
        .into_iter()
        .chain(parents.filter(|row| row.kind == table.kind()))
        .collect()
}

/// After rows went without their triggers, as in a TRUNCATE.
pub fn forget_missing_rows(writer: &Writer, table: &Table) -> Result<()> {
    let view = View::latest()?;
    let mut missing =
        mentioned_rows(&view, table).into_iter().filter(|row| view.stored_row(row).is_none());
    missing.try_for_each(|row| relocate_row(writer, table, &row, None))
}

pub fn forget_rows(writer: &Writer, table: &Table) -> Result<()> {
    mentioned_rows(&View::latest()?, table)
        .iter()
        .try_for_each(|row| relocate_row(writer, table, row, None))
}

/// Waits for all who rely on a table's objecttypes, and keeps them out.
pub fn hold_objecttypes(writer: &Writer, table: &Table) -> Result<()> {
    let own = table.objecttype();
    // By name, since the table may be gone already.
    writer.lock_name(&own.to_string(), Lock::Delete);
    writer.look()?.children(&own).iter().for_each(|(child, _)| writer.lock(child, Lock::Delete));
    Ok(())
}

/// Removes all about a table's rows and objecttypes.
pub fn forget_table(writer: &Writer, table: &Table) -> Result<()> {
    hold_objecttypes(writer, table)?;
    forget_rows(writer, table)?;
    let mut objecttypes: Vec<Ref> =
        View::latest()?.children(&table.objecttype()).iter().map(|(it, _)| it.clone()).collect();
    objecttypes.push(table.objecttype());
    forget_nodes(writer, &objecttypes)
}

/// Removes nodes of one kind, with the entries on them and for them, and every mention of them.
pub fn forget_nodes(writer: &Writer, gone: &[Ref]) -> Result<()> {
    for node in gone.iter().rev() {
        relocate(writer, &View::latest()?, node, None)?;
        if node.is_principal() {
            let view = View::latest()?;
            view.all_entries_for(node).iter().try_for_each(|entry| writer.remove_entry(entry))?;
            for entry in view.entries_by(node).iter().filter(|entry| entry.who != *node) {
                writer.replace_entry(
                    entry,
                    &Entry { grantor: Some(Ref::ANONYMOUS), ..entry.clone() },
                )?;
            }
            view.owned_by(node)
                .iter()
                .try_for_each(|owned| edit(writer, &view, owned, |it| it.owner = None))?;
        }
    }
    match gone.first().map(|it| &it.kind) {
        Some(Kind::Pool | Kind::Objecttype) => forget_ids(writer, gone),
        _ => Ok(()),
    }
}

/// Takes pools or objecttypes out of the lists that name them.
fn forget_ids(writer: &Writer, gone: &[Ref]) -> Result<()> {
    let (view, gone) = (View::latest()?, BTreeSet::from_iter(gone));
    let narrowed = |rights: &Spec| {
        let named =
            integrity::named_in(&view, rights, None).into_iter().filter(|it| gone.contains(it));
        named
            .fold(None, |so_far: Option<Spec>, id| {
                Some(integrity::without(&view, so_far.as_ref().unwrap_or(rights), &id))
            })
            .map(Rc::new)
    };
    for entry in view.entries_naming(gone.iter().copied()) {
        let Some(rights) = narrowed(&entry.rights).filter(|_| entry.preset.is_none()) else {
            continue;
        };
        if rights.is_empty() {
            writer.remove_entry(&entry)?;
        } else {
            writer.replace_entry(&entry, &Entry { rights, ..entry.clone() })?;
        }
    }
    for (name, preset) in view.presets_naming(gone.iter().copied()) {
        narrowed(&preset.rights).map_or(Ok(()), |rights| {
            writer.preset(&name, Some(&preset), Some(&Preset { rights, ..preset.clone() }))
        })?;
    }
    if gone.iter().all(|it| it.kind != Kind::Objecttype) {
        return Ok(());
    }
    let is_gone = |id: &_| gone.contains(&Kind::Objecttype.of(Clone::clone(id)));
    edit_settings(writer, &view, view.settings_naming(gone.iter().copied()), |settings| {
        settings.allowed_children.iter_mut().for_each(|ids| ids.retain(|id| !is_gone(id)));
        settings.create_object.take_if(|create| create.objecttype.as_ref().is_some_and(is_gone));
    })
}
