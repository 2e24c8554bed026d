//! Writing nodes, entries and links.
//!
//! Wherever a method takes an `old` value, that is what the caller has read, or `None` if it found
//! nothing. If the stored row no longer matches, the write fails with 40001.

use serde_json::json;

use super::Writer;
use super::row::{ExpectedRow, Stamping};
use crate::model::error::check_key_length;
use crate::model::{Entry, Kind, Node, Ref, Result};
use crate::pg::modify::Field;
use crate::pg::scan_key::ScanKey;
use crate::pg::sequence;
use crate::store::codec;
use crate::store::schema::{entry, link, node};

#[derive(Clone, Copy, PartialEq)]
enum LinkChange {
    Add,
    Remove,
}

impl Writer {
    /// Creates, changes or removes a node.
    pub fn write_node(&self, target: &Ref, old: Option<&Node>, new: Option<&Node>) -> Result<()> {
        if old == new {
            return Ok(());
        }
        let (schema, reference) = (&self.registry.schema, stored_reference(target)?);
        let row = ExpectedRow {
            table: schema.node,
            index: schema.node_by_ref,
            keys: &[ScanKey::TextEq(node::REF, &reference)],
            exists: old.is_some(),
            is_as_read: &|stored| old == Some(&codec::read_node(stored)),
        };
        let has_changed = match new {
            Some(new) => codec::with_node_fields(target, new, |fields| {
                self.write_row(&row, Stamping::Needed, Some(fields))
            })?,
            None => self.write_row(&row, Stamping::Needed, None)?,
        };
        if has_changed {
            // Any other target exists with or without a node, which only holds its flags and settings.
            let exists_by_node = Kind::CREATABLE.contains(&target.kind) && !target.is_root();
            let action = match (old, new) {
                (None, _) if exists_by_node => "create",
                (_, None) if exists_by_node => "drop",
                _ => "change",
            };
            let [before, after] = [old, new].map(|node| node.map(codec::node_for_history));
            self.record_change(action, &reference, before, after);
        }
        Ok(())
    }

    /// Stores a new entry, and returns its id.
    pub fn add_entry(&self, entry: &Entry) -> Result<i64> {
        let id = sequence::take_next(self.registry.schema.entry_id);
        self.write_entry("grant", None, Some(&Entry { id, ..entry.clone() }))?;
        Ok(id)
    }

    /// The entry keeps its id.
    pub fn replace_entry(&self, old: &Entry, new: &Entry) -> Result<()> {
        self.write_entry("alter", Some(old), Some(&Entry { id: old.id, ..new.clone() }))?;
        Ok(())
    }

    pub fn remove_entry(&self, entry: &Entry) -> Result<()> {
        self.take_entry(entry)?;
        Ok(())
    }

    /// Removes an entry, and says whether it was still there.
    pub fn take_entry(&self, entry: &Entry) -> Result<bool> {
        self.write_entry("revoke", Some(entry), None)
    }

    fn write_entry(&self, action: &str, old: Option<&Entry>, new: Option<&Entry>) -> Result<bool> {
        let Some(Entry { id, target, .. }) = new.or(old) else { return Ok(false) };
        let (schema, reference) = (&self.registry.schema, stored_reference(target)?);
        let row = ExpectedRow {
            table: schema.entry,
            index: schema.entry_by_id,
            keys: &[entry::with_id(*id)],
            exists: old.is_some(),
            // If the entry is being removed, it does not matter that it may have been narrowed.
            is_as_read: &|stored| {
                new.is_none() || old.is_some_and(|old| codec::holds_entry(stored, old))
            },
        };
        let has_changed = match new {
            Some(new) => codec::with_entry_fields(new, |fields| {
                self.write_row(&row, Stamping::Needed, Some(fields))
            })?,
            None => self.write_row(&row, Stamping::Needed, None)?,
        };
        if has_changed {
            let [before, after] = [old, new].map(|entry| entry.map(codec::entry_for_history));
            self.record_change(action, &reference, before, after);
        }
        Ok(has_changed)
    }

    /// Stores a link, which the caller has found not to be there.
    pub fn link(&self, container: &Ref, member: &Ref) -> Result<()> {
        self.write_link(container, member, LinkChange::Add)?;
        Ok(())
    }

    /// Removes a link, and says whether it was still there.
    pub fn unlink(&self, container: &Ref, member: &Ref) -> Result<bool> {
        self.write_link(container, member, LinkChange::Remove)
    }

    fn write_link(&self, container: &Ref, member: &Ref, change: LinkChange) -> Result<bool> {
        let schema = &self.registry.schema;
        let (container, member) = (stored_reference(container)?, stored_reference(member)?);
        let row = ExpectedRow {
            table: schema.link,
            index: schema.link_by_container,
            keys: &link::between(&container, &member),
            exists: change == LinkChange::Remove,
            is_as_read: &|_| true,
        };
        let fields = [Field::Text(Some(&container)), Field::Text(Some(&member))];
        let fields = (change == LinkChange::Add).then_some(&fields[..]);
        let has_changed = self.write_row(&row, Stamping::Needed, fields)?;
        if has_changed {
            let link = Some(json!({"member": member}));
            match change {
                LinkChange::Add => self.record_change("link", &container, None, link),
                LinkChange::Remove => self.record_change("unlink", &container, link, None),
            }
        }
        Ok(has_changed)
    }
}

/// The text of a reference. Its key may come from a row, and then its length has not been checked yet.
fn stored_reference(target: &Ref) -> Result<String> {
    check_key_length(target.key.to_string().len(), "a key")?;
    Ok(target.to_string())
}
