//! Updates of stored rows that leave no record in the history, for a rename.
//!
//! The history shows a rename as the creation of the new key and the drop of the old one, and not as
//! a change to each row in between. So these updates are only stamped, for the caches.
//!
//! They meet concurrent writers as an SQL `UPDATE` does. At READ COMMITTED, an update waits for the
//! other writer and is then applied to the row as that writer left it. In a transaction that keeps
//! one snapshot, it fails with 40001 if the row has changed since that snapshot.

use pgrx::pg_sys::{ItemPointerData, Oid};

use super::Writer;
use crate::engine::integrity::Membership;
use crate::flow::STOP;
use crate::model::{Code, Entry, Error, Key, Node, Preset, Ref, Result, json};
use crate::pg::locks::{Lock, Locked};
use crate::pg::modify::{Field, Modification};
use crate::pg::relation::Relation;
use crate::pg::scan_key::ScanKey;
use crate::pg::snapshot::{self, Snapshot};
use crate::pg::transaction;
use crate::pg::tuple::Tuple;
use crate::store::schema::{IndexName, definition, entry, link, node};
use crate::store::stamp::Change;
use crate::store::{Reader, codec};

/// A row that this transaction has locked, and the value that is to replace it.
struct PendingUpdate<T> {
    table: Relation,
    tid: ItemPointerData,
    new: T,
}

impl Writer {
    /// The state in which to look for rows to update: that of the transaction's snapshot if it keeps
    /// one, and otherwise the latest.
    pub fn read_for_update(&self) -> Result<Reader> {
        match Reader::of_transaction()? {
            Some(reader) => Ok(reader),
            None => Reader::latest(),
        }
    }

    pub fn update_node(&self, target: &Ref, change: impl Fn(&Node) -> Node) -> Result<()> {
        let (schema, name) = (&self.registry.schema, target.to_string());
        let key = [ScanKey::TextEq(node::REF, &name)];
        let read = codec::read_node;
        if let Some(update) = prepare(schema.node, schema.node_by_ref, &key, read, change)? {
            codec::with_node_fields(target, &update.new, |fields| self.apply(&update, fields));
        }
        Ok(())
    }

    /// If the entry uses a preset, `change` gets it without the preset's rights and tag filter.
    pub fn update_entry(&self, id: i64, change: impl Fn(&Entry) -> Entry) -> Result<()> {
        let (schema, key) = (&self.registry.schema, [entry::with_id(id)]);
        let read = |row: &Tuple| codec::read_entry(row, None, codec::parse, |_| None);
        if let Some(update) = prepare(schema.entry, schema.entry_by_id, &key, read, change)? {
            codec::with_entry_fields(&update.new, |fields| self.apply(&update, fields));
        }
        Ok(())
    }

    pub fn update_preset(&self, name: &Key, change: impl Fn(&Preset) -> Preset) -> Result<()> {
        let (schema, name) = (&self.registry.schema, name.to_string());
        let (table, index) = (schema.definition, schema.definition_by_name);
        let key = definition::named(definition::PRESET, &name);
        let read = |row: &Tuple| codec::parse(row.text(definition::BODY).unwrap_or_default());
        if let Some(update) = prepare(table, index, &key, read, change)? {
            let body = json::write(&update.new).to_string();
            let fields = [definition::PRESET, &name, &body].map(|text| Field::Text(Some(text)));
            self.apply(&update, &fields);
        }
        Ok(())
    }

    /// Replaces `old` by a different membership. False if `old` is no longer stored.
    pub fn update_membership(&self, old: &Membership, new: &Membership) -> Result<bool> {
        let schema = &self.registry.schema;
        let (group, member) = (old.group.to_string(), old.member.to_string());
        let key = link::between(&group, &member);
        let update = prepare(schema.link, schema.link_by_container, &key, |_| old, |_| new)?;
        let Some(update) = update else { return Ok(false) };
        let (group, member) = (new.group.to_string(), new.member.to_string());
        self.apply(&update, &[Field::Text(Some(&group)), Field::Text(Some(&member))]);
        Ok(true)
    }

    fn apply<T>(&self, update: &PendingUpdate<T>, fields: &[Field<'_>]) {
        let schema = &self.registry.schema;
        // Before the write too: a trigger on the table may read the new row into the cache, and fail.
        Change::EVERYTHING.note(schema);
        update.table.modify(Modification::Update(update.tid, fields), schema.changed);
        Change::EVERYTHING.note(schema);
        transaction::next_command();
    }
}

/// Locks the row that has the primary key `key`, and works out its new value. None if there is no
/// such row, or if `change` leaves it as it is; then nothing is locked.
fn prepare<T: PartialEq>(
    table: Oid,
    index: IndexName,
    key: &[ScanKey<'_>],
    read: impl Fn(&Tuple) -> T,
    change: impl Fn(&T) -> T,
) -> Result<Option<PendingUpdate<T>>> {
    let table = Relation::write(table);
    loop {
        let snapshot = Snapshot::of_transaction().unwrap_or_else(Snapshot::latest);
        let mut attempt = None;
        let _ = table.scan(Some(index.id()), &snapshot, key, &mut |row| {
            let old = read(row);
            let new = change(&old);
            if new != old {
                attempt = Some((table.lock(row, Lock::Change), row.tid(), new));
            }
            STOP
        });
        let Some((outcome, tid, new)) = attempt else { return Ok(None) };
        let other_write = match outcome {
            Locked::Yes => return Ok(Some(PendingUpdate { table, tid, new })),
            Locked::Changed => "update",
            Locked::Gone => "delete",
        };
        if snapshot::is_kept() {
            let message = format!("could not serialize access due to concurrent {other_write}");
            return Err(
                Error::new(Code::Retry, message).hint("The transaction might succeed if retried.")
            );
        }
    }
}
