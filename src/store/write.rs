//! Writes to the extension's tables. Each is stamped, and recorded in the history.
//!
//! Nothing here checks a right or a rule. A caller locks what it relies on, then takes a
//! [`Writer::read_latest`], and writes what it has judged by that. A row that is no longer as the caller
//! read it is not overwritten: the write fails with 40001.

use std::rc::Rc;

use pgrx::pg_sys::{ItemPointerData, Oid};
use serde::Serialize;
use serde::de::DeserializeOwned;
use serde_json::{Value, json};

use super::codec;
use super::locks::Races;
use super::registry::Registry;
use super::schema::{IndexName, definition, entry, link, node};
use super::stamp::{self, Scope};
use crate::flow::{CONTINUE, STOP};
use crate::model::error::check_limit;
use crate::model::right::Definition;
use crate::model::{Code, Entry, Error, Key, Kind, MAX_KEY_BYTES, Node, Preset, Ref, Result, json};
use crate::pg::locks::{Lock, Locked};
use crate::pg::modify::{Field, Modification};
use crate::pg::relation::Relation;
use crate::pg::scan_key::ScanKey;
use crate::pg::snapshot::Snapshot;
use crate::pg::tuple::Tuple;
use crate::pg::{catalogs, report, roles, sequence, time, transaction};

pub struct Writer {
    pub registry: Rc<Registry>,
    /// Whom the history names.
    pub username: Option<String>,
    pub races: Races,
}

/// Says whether a stored row is still as it was read.
type AsRead<'a> = &'a dyn Fn(&Tuple) -> bool;

impl Writer {
    pub fn new() -> Result<Self> {
        let writer = Self::even_on_subscriber()?;
        if Self::is_subscriber(&writer.registry) {
            return Err(Error::new(
                Code::State,
                "rights cannot be changed here, since they arrive by a subscription",
            )
            .hint("Change them on the publisher."));
        }
        Ok(writer)
    }

    /// For what a subscriber, too, keeps for itself: bindings, stamps and the history.
    pub fn even_on_subscriber() -> Result<Self> {
        transaction::ensure_writable();
        Ok(Self { registry: Registry::get()?, username: None, races: Races::default() })
    }

    pub fn is_subscriber(registry: &Registry) -> bool {
        catalogs::is_subscribed(registry.schema.entry)
    }

    /// Locks the one row that meets `conds` for a write, if it is still there.
    fn claim(
        table: &Relation,
        index: IndexName,
        conds: &[ScanKey<'_>],
        lock: Lock,
        as_read: AsRead<'_>,
    ) -> Result<Option<ItemPointerData>> {
        let mut claimed = Ok(None);
        let _ = table.scan(Some(index.id()), &Snapshot::latest(), conds, &mut |row| {
            claimed = match table.lock(row, lock) {
                Locked::Gone if lock == Lock::Delete => Ok(None),
                Locked::Yes if !table.is_too_new(row) && as_read(row) => Ok(Some(row.tid())),
                _ => Err(report::lost_race()),
            };
            STOP
        });
        claimed
    }

    /// Inserts, replaces or deletes the row that `conds` find, and says whether it changed anything.
    fn put(
        &self,
        (table, index): (Oid, IndexName),
        scopes: &[Scope],
        conds: &[ScanKey<'_>],
        exists: bool,
        as_read: AsRead<'_>,
        fields: Option<&[Field<'_>]>,
    ) -> Result<bool> {
        self.races.check()?;
        let table = Relation::write(table);
        let lock = if fields.is_some() { Lock::Change } else { Lock::Delete };
        let position =
            if exists { Self::claim(&table, index, conds, lock, as_read)? } else { None };
        let modification = match (position, fields) {
            (Some(position), Some(fields)) => Modification::Update(position, fields),
            (Some(position), None) => Modification::Delete(position),
            (None, Some(_)) if exists => return Err(report::lost_race()),
            (None, Some(fields)) => Modification::Insert(fields),
            (None, None) => return Ok(false),
        };
        // A trigger on the table may read the new row into the cache, and then fail.
        let schema = &self.registry.schema;
        scopes.iter().for_each(|scope| stamp::note_change(schema, *scope));
        table.modify(modification, schema.changed);
        Ok(true)
    }

    /// Stamps a change, records it, and makes it visible to later views.
    pub fn record_change(
        &self,
        scopes: &[Scope],
        action: &str,
        target: &str,
        before: Option<Value>,
        after: Option<Value>,
    ) {
        let schema = &self.registry.schema;
        scopes.iter().for_each(|scope| stamp::note_change(schema, *scope));
        let (role, [before, after]) = (
            roles::role_name(roles::outer_user()),
            [before, after].map(|it| it.map(|it| it.to_string())),
        );
        let fields = [
            Field::Number(Some(sequence::take_next(schema.history_id))),
            Field::Number(Some(time::timestamp_from(time::statement_time()))),
            Field::Text(self.username.as_deref()),
            Field::Text(Some(&role)),
            Field::Text(Some(action)),
            Field::Text(Some(target)),
            Field::Text(before.as_deref()),
            Field::Text(after.as_deref()),
        ];
        Relation::write(schema.history).modify(Modification::Insert(&fields), schema.changed);
        transaction::next_command();
    }

    /// Removes what the history holds from before that time, and says how many rows that were.
    pub fn prune_history(&self, before: i64) -> i64 {
        const AT: i16 = 2;
        let (table, mut removed) = (Relation::write(self.registry.schema.history), 0);
        let _ = table.scan(None, &Snapshot::latest(), &[], &mut |row| {
            if row.number(AT).is_some_and(|at| at < before)
                && table.lock(row, Lock::Delete) == Locked::Yes
            {
                table.modify(Modification::Delete(row.tid()), self.registry.schema.changed);
                removed += 1;
            }
            CONTINUE
        });
        transaction::next_command();
        removed
    }

    /// Makes, changes or removes a node.
    pub fn write_node(&self, target: &Ref, old: Option<&Node>, new: Option<&Node>) -> Result<()> {
        if old == new {
            return Ok(());
        }
        let (schema, name) = (&self.registry.schema, stored_name(target)?);
        let put = |fields: Option<&[Field<'_>]>| {
            self.put(
                (schema.node, schema.node_by_ref),
                &[Scope::of(target)],
                &[ScanKey::TextEq(node::REF, &name)],
                old.is_some(),
                &|row| old == Some(&codec::read_node(row)),
                fields,
            )
        };
        if new.map_or_else(
            || put(None),
            |new| codec::with_node_fields(target, new, |fields| put(Some(fields))),
        )? {
            let made = Kind::CREATABLE.contains(&target.kind) && !target.is_root();
            let action = match (old, new) {
                (None, _) if made => "create",
                (_, None) if made => "drop",
                _ => "change",
            };
            self.record_change(
                &[Scope::of(target)],
                action,
                &name,
                old.map(codec::node_record),
                new.map(codec::node_record),
            );
        }
        Ok(())
    }

    fn entry(&self, action: &str, old: Option<&Entry>, new: Option<&Entry>) -> Result<()> {
        let Some(Entry { id, target, .. }) = new.or(old) else { return Ok(()) };
        let (schema, name) = (&self.registry.schema, stored_name(target)?);
        let by_id = [entry::with_id(*id)];
        // An entry that goes may as well have been narrowed meanwhile.
        let as_read = |row: &Tuple| new.is_none() || old.is_some_and(|it| codec::is_entry(row, it));
        let put = |fields: Option<&[Field<'_>]>| {
            self.put(
                (schema.entry, schema.entry_by_id),
                &[Scope::of(target)],
                &by_id,
                old.is_some(),
                &as_read,
                fields,
            )
        };
        if new.map_or_else(
            || put(None),
            |new| codec::with_entry_fields(new, |fields| put(Some(fields))),
        )? {
            self.record_change(
                &[Scope::of(target)],
                action,
                &name,
                old.map(codec::entry_record),
                new.map(codec::entry_record),
            );
        }
        Ok(())
    }

    /// Stores a new entry, and returns its id.
    pub fn add_entry(&self, entry: &Entry) -> Result<i64> {
        let id = sequence::take_next(self.registry.schema.entry_id);
        self.entry("grant", None, Some(&Entry { id, ..entry.clone() }))?;
        Ok(id)
    }

    pub fn replace_entry(&self, old: &Entry, new: &Entry) -> Result<()> {
        self.entry("alter", Some(old), Some(&Entry { id: old.id, ..new.clone() }))
    }

    pub fn remove_entry(&self, entry: &Entry) -> Result<()> {
        self.entry("revoke", Some(entry), None)
    }

    fn put_link(&self, container: &Ref, member: &Ref, linked: bool) -> Result<bool> {
        let (schema, above, below) =
            (&self.registry.schema, stored_name(container)?, stored_name(member)?);
        let conds =
            [ScanKey::TextEq(link::CONTAINER, &above), ScanKey::TextEq(link::MEMBER, &below)];
        let fields = [Field::Text(Some(&above)), Field::Text(Some(&below))];
        let changed = self.put(
            (schema.link, schema.link_by_container),
            &[Scope::of(member)],
            &conds,
            !linked,
            &|_| true,
            linked.then_some(&fields),
        )?;
        if changed {
            let record = Some(json!({"member": below}));
            let (action, before, after) =
                if linked { ("link", None, record) } else { ("unlink", record, None) };
            self.record_change(&[Scope::of(member)], action, &above, before, after);
        }
        Ok(changed)
    }

    /// Stores a link that is not there.
    pub fn link(&self, container: &Ref, member: &Ref) -> Result<()> {
        self.put_link(container, member, true).map(drop)
    }

    /// Says whether the link was still there.
    pub fn unlink(&self, container: &Ref, member: &Ref) -> Result<bool> {
        self.put_link(container, member, false)
    }

    /// Entries on rows hold their presets' rights, so a definition changes both scopes.
    fn define<T: PartialEq + Serialize + DeserializeOwned>(
        &self,
        kind: &str,
        name: &str,
        old: Option<&T>,
        new: Option<&T>,
    ) -> Result<()> {
        let as_read = |row: &Tuple| body_of(row).as_ref() == old;
        let [old, new] = [old, new].map(|it| it.map(json::write));
        let (schema, body) = (&self.registry.schema, new.as_ref().map(Value::to_string));
        let conds = definition::named(kind, name);
        let fields = [Some(kind), Some(name), body.as_deref()].map(Field::Text);
        if old != new
            && self.put(
                (schema.definition, schema.definition_by_name),
                &Scope::CACHED,
                &conds,
                old.is_some(),
                &as_read,
                new.as_ref().map(|_| &fields[..]),
            )?
        {
            self.record_change(&Scope::CACHED, "define", &format!("{kind}:{name}"), old, new);
        }
        Ok(())
    }

    /// Stores [`super::Reader::deepest`]. No answer depends on it, so it is neither stamped nor recorded.
    pub fn write_depth_bound(&self, kind: &Kind, exists: bool, depth: usize) -> Result<()> {
        let (schema, body) = (&self.registry.schema, depth.to_string());
        let conds = definition::named(definition::DEPTH, kind.name());
        let fields = [definition::DEPTH, kind.name(), &body].map(|text| Field::Text(Some(text)));
        self.put(
            (schema.definition, schema.definition_by_name),
            &[],
            &conds,
            exists,
            &|_| true,
            Some(&fields),
        )
        .map(drop)
    }

    /// Makes, changes or removes the definition of a right.
    pub fn write_right(
        &self,
        name: &str,
        old: Option<&Definition>,
        new: Option<&Definition>,
    ) -> Result<()> {
        self.define(definition::RIGHT, name, old, new)
    }

    /// Keeps a preset as it was read until the transaction ends, for an entry that relies on it.
    pub fn hold_preset(&self, name: &Key, preset: &Preset) -> Result<()> {
        let (schema, name) = (&self.registry.schema, name.to_string());
        let held = Self::claim(
            &Relation::write(schema.definition),
            schema.definition_by_name,
            &definition::named(definition::PRESET, &name),
            Lock::Unchanged,
            &|row| body_of(row).as_ref() == Some(preset),
        )?;
        held.map(drop).ok_or_else(report::lost_race)
    }

    /// Makes, changes or removes a preset.
    pub fn write_preset(
        &self,
        name: &Key,
        old: Option<&Preset>,
        new: Option<&Preset>,
    ) -> Result<()> {
        self.define(definition::PRESET, &name.to_string(), old, new)
    }
}

fn body_of<T: DeserializeOwned>(definition: &Tuple) -> Option<T> {
    definition.text(definition::BODY).map(codec::parse)
}

/// A key that came from a row has not been through the limit on what users write.
fn stored_name(target: &Ref) -> Result<String> {
    check_limit(target.key.to_string().len(), MAX_KEY_BYTES, "bytes in a key")?;
    Ok(target.to_string())
}
