//! Removing or moving what is stored about a row or node, when it is deleted or gets another key.
//!
//! Entries, links and settings name their targets by key, and no foreign key removes them. Whatever
//! was left behind would pass to the next row or node with that key. To *purge* a target is to remove
//! all that is stored about it. Nothing here checks a right.

use std::collections::BTreeSet;
use std::rc::Rc;

use super::followed::{ends, settle};
use super::nodes::edit_node;
use crate::engine::{Facts, integrity, models};
use crate::model::followed::Gone;
use crate::model::{Entry, Key, Kind, Preset, Ref, Result, Settings, Spec, Table};
use crate::pg::locks::Lock;
use crate::store::{Reader, Writer};

/// Moves the entries on `from`, its links and its node to `to`. Without `to`, removes them.
pub fn move_or_purge(writer: &Writer, reader: &Reader, from: &Ref, to: Option<&Ref>) -> Result<()> {
    for entry in reader.entries(from, None).iter() {
        match to {
            Some(to) => {
                let moved = Entry { target: to.clone(), ..entry.clone() };
                writer.replace_entry(entry, &moved)?;
                ends::note_move(entry, &moved);
            }
            None => ends::remove(writer, entry, Gone::TARGET)?,
        }
    }
    if to.is_some() {
        settle::check_at_commit(writer)?;
    }
    let (containers, members) = (reader.containers(from), reader.facts().all_members(from));
    let links_up = containers.iter().map(|container| (container, from));
    // A link from a row to itself is already among those that lead up.
    let links_down = members.iter().filter(|member| *member != from).map(|member| (from, member));
    for (container, member) in links_up.chain(links_down) {
        let was_linked = writer.unlink(container, member)?;
        // A link from a followed table comes back when that table's row gets the new key. Had it been
        // moved, it would outlive a row that keeps the old key, and no change there could remove it.
        let is_followed =
            || container.kind == Kind::Collection && reader.is_followed_link(container, member);
        if was_linked
            && let Some(to) = to
            && !is_followed()
        {
            let [container, member] =
                [container, member].map(|end| if end == from { to } else { end });
            writer.link(container, member)?;
        }
    }
    if let Some(node) = reader.node(from) {
        writer.write_node(from, Some(&node), None)?;
        if let Some(to) = to {
            writer.write_node(to, None, Some(&node))?;
        }
    }
    Ok(())
}

/// As [`move_or_purge`] for a row, which the setting `default_parents` may name as well.
pub fn move_or_purge_row(
    writer: &Writer,
    table: &Table,
    from: &Ref,
    to: Option<&Ref>,
) -> Result<()> {
    let reader = if to.is_some() { lock_linked_targets(writer, from)? } else { Reader::latest()? };
    move_or_purge(writer, &reader, from, to)?;
    if !models::features(table.model).rows_link_under_rows {
        return Ok(());
    }
    edit_settings(writer, &reader, &reader.facts().all_nodes(&Kind::Objecttype), |settings| {
        if let Some(parents) = settings.default_parents.take() {
            let moved = |parent: Ref| if parent == *from { to.cloned() } else { Some(parent) };
            settings.default_parents = Some(parents.into_iter().filter_map(moved).collect());
        }
    })
}

/// Keeps everything that `row` is linked with from being deleted or getting another key, and returns
/// the latest state. A transaction that did either would not see the row's new links, and so would
/// leave them behind.
pub(super) fn lock_linked_targets(writer: &Writer, row: &Ref) -> Result<Reader> {
    let mut locked = BTreeSet::new();
    loop {
        let reader = writer.read_latest()?;
        let mut to_lock =
            [reader.containers(row).to_vec(), reader.facts().all_members(row)].concat();
        to_lock.retain(|target| locked.insert(target.clone()));
        if to_lock.is_empty() {
            return Ok(reader);
        }
        for target in &to_lock {
            writer.lock(target, Lock::Exists);
        }
    }
}

fn edit_settings(
    writer: &Writer,
    reader: &Reader,
    holders: &[Ref],
    edit: impl Fn(&mut Settings),
) -> Result<()> {
    for holder in holders {
        edit_node(writer, reader, holder, |node| {
            if let Some(settings) = &mut node.settings {
                edit(Rc::make_mut(settings));
            }
        })?;
    }
    Ok(())
}

/// The rows of a table that have an entry, a link or a node, or that are a default parent.
pub fn mentioned_rows(reader: &Reader, table: &Table) -> BTreeSet<Ref> {
    let (facts, kind) = (reader.facts(), table.kind());
    let mut rows: BTreeSet<Ref> = reader.stored_references(&kind).into_iter().collect();
    for objecttype in facts.all_nodes(&Kind::Objecttype) {
        let Some(settings) = facts.settings(&objecttype) else { continue };
        let default_parents = settings.default_parents.iter().flatten();
        rows.extend(default_parents.filter(|row| row.kind == kind).cloned());
    }
    rows
}

/// Purges the rows that went without firing their row triggers, as in a TRUNCATE.
pub fn purge_missing_rows(writer: &Writer, table: &Table) -> Result<()> {
    let reader = Reader::latest()?;
    for row in mentioned_rows(&reader, table) {
        if reader.stored_row(&row).is_none() {
            move_or_purge_row(writer, table, &row, None)?;
        }
    }
    Ok(())
}

/// Purges every row of a table.
pub fn purge_rows(writer: &Writer, table: &Table) -> Result<()> {
    for row in mentioned_rows(&Reader::latest()?, table) {
        move_or_purge_row(writer, table, &row, None)?;
    }
    Ok(())
}

/// Locks a table's own objecttype and those under it, against every other use.
pub fn lock_objecttypes(writer: &Writer, table: &Table) -> Result<()> {
    let own = table.objecttype();
    // `Writer::lock` would not know this for a table's objecttype if the table is already dropped.
    writer.lock_name(&own.to_string(), Lock::Delete);
    for (child, _) in writer.read_latest()?.children(&own).iter() {
        writer.lock(child, Lock::Delete);
    }
    Ok(())
}

/// Purges a table's rows and its objecttypes.
pub fn purge_table(writer: &Writer, table: &Table) -> Result<()> {
    lock_objecttypes(writer, table)?;
    purge_rows(writer, table)?;
    let mut objecttypes: Vec<Ref> =
        Reader::latest()?.children(&table.objecttype()).iter().map(|(it, _)| it.clone()).collect();
    objecttypes.push(table.objecttype());
    purge_nodes(writer, &objecttypes)
}

/// Removes nodes of one kind, from the last to the first, with every mention of them.
pub fn purge_nodes(writer: &Writer, nodes: &[Ref]) -> Result<()> {
    for node in nodes.iter().rev() {
        move_or_purge(writer, &Reader::latest()?, node, None)?;
        if node.is_principal() {
            purge_principal(writer, node)?;
        }
    }
    match nodes.first().map(|it| &it.kind) {
        Some(Kind::Pool | Kind::Objecttype) => remove_from_lists(writer, nodes),
        _ => Ok(()),
    }
}

/// Removes the entries for a user or group. The entries that it granted stay, with the anonymous user
/// as their grantor, and the nodes that it owned are left without an owner.
fn purge_principal(writer: &Writer, principal: &Ref) -> Result<()> {
    let reader = Reader::latest()?;
    for entry in reader.all_entries_for(principal).iter() {
        ends::remove(writer, entry, Gone::WHO)?;
    }
    for entry in reader.entries_by(principal).iter().filter(|entry| entry.who != *principal) {
        writer.replace_entry(entry, &Entry { grantor: Some(Ref::ANONYMOUS), ..entry.clone() })?;
    }
    for owned in reader.owned_by(principal).iter() {
        edit_node(writer, &reader, owned, |node| node.owner = None)?;
    }
    Ok(())
}

/// Takes pools or objecttypes out of the lists in entries, presets and settings that name them.
fn remove_from_lists(writer: &Writer, dropped: &[Ref]) -> Result<()> {
    let (reader, dropped) = (Reader::latest()?, BTreeSet::from_iter(dropped));
    for entry in reader.entries_naming(dropped.iter().copied()) {
        // An entry that uses a preset changes with the preset, below.
        if entry.preset.is_some() {
            continue;
        }
        let Some(rights) = rights_without(&reader, &entry.rights, &dropped) else { continue };
        if rights.is_empty() {
            writer.remove_entry(&entry)?;
        } else {
            writer.replace_entry(&entry, &Entry { rights, ..entry.clone() })?;
        }
    }
    for (name, preset) in reader.presets_naming(dropped.iter().copied()) {
        if let Some(rights) = rights_without(&reader, &preset.rights, &dropped) {
            writer.write_preset(
                &name,
                Some(&preset),
                Some(&Preset { rights, ..preset.clone() }),
            )?;
        }
    }
    if dropped.iter().all(|it| it.kind != Kind::Objecttype) {
        return Ok(());
    }
    let is_dropped = |key: &Key| dropped.contains(&Kind::Objecttype.of(key.clone()));
    edit_settings(writer, &reader, &reader.settings_naming(dropped.iter().copied()), |settings| {
        if let Some(allowed) = &mut settings.allowed_children {
            allowed.retain(|key| !is_dropped(key));
        }
        settings.create_object.take_if(|create| create.objecttype.as_ref().is_some_and(is_dropped));
    })
}

/// `rights` without the dropped nodes in their parameters. None if they name none of those.
fn rights_without(reader: &Reader, rights: &Spec, dropped: &BTreeSet<&Ref>) -> Option<Rc<Spec>> {
    let mut narrowed = None;
    for named in integrity::named_in(reader, rights, None) {
        if dropped.contains(&named) {
            let so_far = narrowed.as_ref().unwrap_or(rights);
            narrowed = Some(integrity::without(reader, so_far, &named));
        }
    }
    narrowed.map(Rc::new)
}
