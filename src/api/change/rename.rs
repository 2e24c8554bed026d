//! Giving a user, group or pool another key, when its key changes in a followed table.
//!
//! The trigger on that table creates the new key, calls `rights._follow_new_key` to move everything
//! to it, and drops the old key. The create and the drop check the rights and the rules, and are what
//! the history shows. [`rights.rename`](super::admin) moves a key in the same way.
//!
//! The stored rows are updated in place, since revoking and granting again would lose each entry's id
//! and grantor. [`Rename`] says what each row becomes.

use pgrx::pg_extern;

use super::followed::{ends, settle};
use super::{Change, column_tags};
use crate::api::required;
use crate::engine::Facts;
use crate::engine::integrity::Rename;
use crate::model::{Code, Column, Error, Node, Result};
use crate::pg::arguments::ArgumentCheck;
use crate::pg::locks::Lock;
use crate::pg::relation::Relation;
use crate::pg::report::or_raise;
use crate::pg::roles;
use crate::store::{Reader, Writer};

#[pg_extern(sql = false)]
fn follow_new_key(_text: ArgumentCheck, old_reference: Option<&str>, new_reference: Option<&str>) {
    or_raise(|| {
        let change = Change::begin()?;
        require_extension_owner(&change.writer, "_follow_new_key")?;
        let rename = Rename {
            from: change.reference(required(old_reference, "old_reference")?)?,
            to: change.reference(required(new_reference, "new_reference")?)?,
        };
        // Otherwise another transaction could make the old pool private, or change its entries, after
        // it has been copied, and the copy would miss that.
        change.writer.lock(&rename.from, Lock::Delete);
        move_to_new_key(&change.writer, &rename)
    });
}

/// Moves all that is stored about the old key to the new one. Both have a node, and the old one is locked.
pub(super) fn move_to_new_key(writer: &Writer, rename: &Rename) -> Result<()> {
    check_no_tag_is_left_behind(&writer.read_for_update()?, rename)?;
    update_nodes(writer, rename)?;
    update_entries(writer, rename)?;
    update_memberships(writer, rename)?;
    update_pool_ids(writer, rename)
}

/// The triggers run as the extension's owner. Any other role that was given EXECUTE, say by `GRANT
/// … ON ALL FUNCTIONS`, could otherwise move an administrator's rights to a user of its own.
pub(super) fn require_extension_owner(writer: &Writer, function: &str) -> Result<()> {
    let owner = Relation::read(writer.registry.schema.node).owner();
    if !roles::has_privileges_of(roles::current_user(), owner) {
        return Err(Error::new(Code::Denied, format!("permission denied for function {function}")).hint("It is only for the triggers of followed tables. Write to the followed table instead."));
    }
    Ok(())
}

fn check_no_tag_is_left_behind(reader: &Reader, rename: &Rename) -> Result<()> {
    for binding in &reader.registry.bindings {
        for nth in 0..binding.table.tag_columns.len() {
            let number = binding.number(Column::Tag(nth));
            for &column in binding.table.columns.iter().filter(|it| binding.number(**it) == number)
            {
                if let Some(tag) = rename.tag_left_behind(&binding.table, column, nth)
                    && let Some(why) = column_tags::use_of(reader, &tag, true)
                {
                    let message = format!(
                        "cannot change the key of {}, because a tag column gives it as a tag",
                        rename.from
                    );
                    return Err(Error::new(Code::InUse, message).detail(why).hint(
                        "In one transaction, remove what names that tag, change the key, and name the new tag in its place. A filter that is left without it may open rows.",
                    ));
                }
            }
        }
    }
    Ok(())
}

fn update_nodes(writer: &Writer, rename: &Rename) -> Result<()> {
    // The old node is missing if it was dropped by a direct call while its row stayed.
    if let Some(old) = writer.read_for_update()?.node(&rename.from) {
        writer.update_node(&rename.to, |_| Node::clone(&old))?;
    }
    // These are listed after the copy, which is among them if the user or group owns itself.
    let dependents = rename.dependent_nodes(&writer.read_for_update()?);
    for dependent in &dependents {
        writer.update_node(dependent, |node| rename.in_node(node))?;
    }
    Ok(())
}

fn update_entries(writer: &Writer, rename: &Rename) -> Result<()> {
    // A user may have a million entries, so only their ids are held.
    let ids = writer.read_for_update()?.ids_of_entries_with(&rename.from);
    for id in ids {
        writer.update_entry(id, |entry| {
            let renamed = rename.in_entry(entry);
            ends::note_move(entry, &renamed);
            renamed
        })?;
    }
    settle::check_at_commit(writer)
}

/// A listed membership may be gone by the time of its update, because another transaction has renamed
/// its other end. Listing again finds it under its new name.
fn update_memberships(writer: &Writer, rename: &Rename) -> Result<()> {
    let mut not_found = Vec::new();
    loop {
        let reader = writer.read_for_update()?;
        let listed = rename.memberships_to_move(&reader, |it| reader.is_followed(it));
        if listed == not_found {
            return Ok(());
        }
        not_found.clear();
        for old in listed {
            if !writer.update_membership(&old, &rename.in_membership(&old))? {
                not_found.push(old);
            }
        }
        if not_found.is_empty() {
            return Ok(());
        }
    }
}

fn update_pool_ids(writer: &Writer, rename: &Rename) -> Result<()> {
    let reader = writer.read_for_update()?;
    let Some(id_rename) = rename.of_pool_id(reader.catalog()) else { return Ok(()) };
    for entry in reader.entries_naming([&rename.from]) {
        writer.update_entry(entry.id, |entry| id_rename.in_entry(entry))?;
    }
    for (name, _) in writer.read_for_update()?.presets_naming([&rename.from]) {
        writer.update_preset(&name, |preset| id_rename.in_preset(preset))?;
    }
    for target in writer.read_for_update()?.settings_naming([&rename.from]) {
        writer.update_node(&target, |node| id_rename.in_settings(node))?;
    }
    Ok(())
}
