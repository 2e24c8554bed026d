//! Converting nodes and entries to and from rows of the extension's tables.
//!
//! A stored value that cannot be read raises an error. Skipping it could open rows.

use std::rc::Rc;

use serde::de::DeserializeOwned;
use serde_json::{Value, json};

use super::schema::{entry, node};
use crate::model::{Code, Entry, Error, Key, Kind, Node, Preset, Ref, Spec, json};
use crate::pg::input;
use crate::pg::modify::Field;
use crate::pg::report::{or_raise, raise};
use crate::pg::scan_key::ScanKey;
use crate::pg::time::{time_from, timestamp_from};
use crate::pg::tuple::Tuple;

pub fn raise_unreadable(what: &str) -> ! {
    raise(
        &Error::new(Code::State, "a table of pg_rights holds a value that it cannot read")
            .detail(format!("The value is {what}."))
            .hint("If it comes from a newer version of pg_rights, install that, and run ALTER EXTENSION pg_rights UPDATE."),
    )
}

/// Parses stored JSON.
pub fn parse<T: DeserializeOwned>(text: &str) -> T {
    or_raise(|| input::ensure_room_for_json(text));
    serde_json::from_str(text).unwrap_or_else(|_| raise_unreadable(text))
}

pub fn parse_reference(text: &str) -> Ref {
    Ref::parse(text).unwrap_or_else(|_| raise_unreadable(text))
}

fn optional_reference(row: &Tuple, column: i16) -> Option<Ref> {
    row.text(column).map(parse_reference)
}

/// The reference in a column that cannot be NULL.
pub fn reference(row: &Tuple, column: i16) -> Ref {
    optional_reference(row, column).unwrap_or_else(|| raise_unreadable("NULL"))
}

/// The texts between which all references of one kind sort: from `pool:` to just before `pool;`.
pub struct ReferenceRange {
    first: String,
    beyond: String,
}

impl ReferenceRange {
    pub fn of(kind: &Kind) -> Self {
        Self { first: format!("{}:", kind.name()), beyond: format!("{};", kind.name()) }
    }

    /// The scan keys that find those references in a column.
    pub fn keys(&self, column: i16) -> [ScanKey<'_>; 2] {
        [ScanKey::TextGe(column, &self.first), ScanKey::TextLt(column, &self.beyond)]
    }
}

pub fn read_node(row: &Tuple) -> Node {
    Node {
        parent: optional_reference(row, node::PARENT),
        private: row.flag(node::PRIVATE),
        owner: optional_reference(row, node::OWNER),
        label: row.text(node::LABEL).map(str::to_owned),
        settings: row.text(node::SETTINGS).map(parse),
    }
}

/// Calls `write` with the fields of a node's row, which borrow texts that are built here.
pub fn with_node_fields<T>(target: &Ref, node: &Node, write: impl FnOnce(&[Field<'_>]) -> T) -> T {
    let [target, parent, owner] =
        [Some(target), node.parent.as_ref(), node.owner.as_ref()].map(|it| it.map(Ref::to_string));
    let settings =
        node.settings.as_ref().map(|settings| Value::Object(settings.write()).to_string());
    let text = |text| Field::Text(Option::as_deref(text));
    write(&[
        text(&target),
        text(&parent),
        Field::Flag(node.private),
        text(&owner),
        text(&node.label),
        text(&settings),
    ])
}

/// An entry that uses a preset gets its rights and tag filter from `find_preset`, and gives nothing if
/// there is no such preset. Any other has its own, and `parse_spec` parses its rights. `ends` spares reading
/// its target and principal.
pub fn read_entry(
    row: &Tuple,
    ends: Option<(Ref, Ref)>,
    parse_spec: impl Fn(&str) -> Rc<Spec>,
    find_preset: impl Fn(&Key) -> Option<Preset>,
) -> Entry {
    let preset = row.text(entry::PRESET).map(Key::new);
    let Preset { rights, tagfilter } = match &preset {
        Some(name) => find_preset(name).unwrap_or_default(),
        None => Preset {
            rights: row.text(entry::RIGHTS).map(parse_spec).unwrap_or_default(),
            tagfilter: row.text(entry::TAGFILTER).map(parse),
        },
    };
    let (target, who) =
        ends.unwrap_or_else(|| (reference(row, entry::TARGET), reference(row, entry::WHO)));
    Entry {
        id: row.number(entry::ID).unwrap_or(0),
        target,
        who,
        rights,
        tagfilter,
        preset,
        sticky: row.flag(entry::STICKY),
        active: row.flag(entry::ACTIVE),
        from: row.number(entry::FROM).map(time_from),
        to: row.number(entry::TO).map(time_from),
        grantor: optional_reference(row, entry::GRANTOR),
        source: row.text(entry::SOURCE).map(Rc::from),
    }
}

/// Whether a row holds that entry. What its preset now gives is not compared.
pub fn holds_entry(row: &Tuple, entry: &Entry) -> bool {
    let preset =
        |_: &Key| Some(Preset { rights: entry.rights.clone(), tagfilter: entry.tagfilter.clone() });
    read_entry(row, None, parse, preset) == *entry
}

/// Calls `write` with the fields of an entry's row. If the entry uses a preset, only the preset's name
/// is stored, so that the entry follows later changes to the preset.
pub fn with_entry_fields<T>(entry: &Entry, write: impl FnOnce(&[Field<'_>]) -> T) -> T {
    let [target, who, grantor] = [Some(&entry.target), Some(&entry.who), entry.grantor.as_ref()]
        .map(|it| it.map(Ref::to_string));
    let preset = entry.preset.as_ref().map(Key::to_string);
    let (mut rights, mut tagfilter) = (None, None);
    if preset.is_none() {
        rights = Some(json::write(&entry.rights).to_string());
        tagfilter = entry.tagfilter.as_ref().map(|filter| json::write(filter).to_string());
    }
    let text = |text| Field::Text(Option::as_deref(text));
    write(&[
        Field::Number(Some(entry.id)),
        text(&target),
        text(&who),
        text(&rights),
        Field::Flag(entry.sticky),
        Field::Flag(entry.active),
        Field::Number(entry.from.map(timestamp_from)),
        Field::Number(entry.to.map(timestamp_from)),
        text(&tagfilter),
        text(&preset),
        text(&grantor),
        Field::Text(entry.source.as_deref()),
    ])
}

pub fn node_for_history(node: &Node) -> Value {
    let Node { parent, private, owner, label, settings } = node;
    let mut record = json!({"parent": parent, "private": private, "owner": owner, "label": label, "settings": settings});
    json::strip_nulls(&mut record);
    record
}

pub fn entry_for_history(entry: &Entry) -> Value {
    let mut record = json!({
        "id": entry.id, "target": entry.target, "who": entry.who, "rights": entry.rights, "sticky": entry.sticky,
        "active": entry.active, "valid_from": entry.from, "valid_to": entry.to, "tagfilter": entry.tagfilter,
        "preset": entry.preset, "grantor": entry.grantor, "source": entry.source,
    });
    json::strip_nulls(&mut record);
    record
}
