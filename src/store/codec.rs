//! Nodes and entries as rows of the extension's tables.

use std::rc::Rc;

use serde::de::DeserializeOwned;
use serde_json::{Value, json};

use super::schema::{entry, node};
use crate::model::{Code, Entry, Error, Key, Kind, Node, Preset, Ref, Spec, json};
use crate::pg::input;
use crate::pg::modify::Field;
use crate::pg::report::{or_raise, raise};
use crate::pg::time::{time_from, timestamp_from};
use crate::pg::tuple::Tuple;

pub fn damaged(what: &str) -> ! {
    raise(
        &Error::new(Code::State, "a table of pg_rights holds a value that it cannot read")
            .detail(format!("The value is {what}."))
            .hint("If it comes from a newer version of pg_rights, install that, and run ALTER EXTENSION pg_rights UPDATE."),
    )
}

pub fn parse<T: DeserializeOwned>(text: &str) -> T {
    or_raise(|| input::ensure_room_for_json(text));
    serde_json::from_str(text).unwrap_or_else(|_| damaged(text))
}

pub fn optional_reference(row: &Tuple, column: i16) -> Option<Ref> {
    row.text(column).map(|text| Ref::parse(text).unwrap_or_else(|_| damaged(text)))
}

pub fn reference(row: &Tuple, column: i16) -> Ref {
    optional_reference(row, column).unwrap_or_else(|| damaged("NULL"))
}

/// The first reference of a kind, and the first text after the last.
pub fn range(kind: &Kind) -> (String, String) {
    (format!("{}:", kind.name()), format!("{};", kind.name()))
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

pub fn read_entry(
    row: &Tuple,
    spec: impl Fn(&str) -> Rc<Spec>,
    preset: impl Fn(&Key) -> Option<Preset>,
) -> Entry {
    let name = row.text(entry::PRESET).map(Key::new);
    let own = || Preset {
        rights: row.text(entry::RIGHTS).map(spec).unwrap_or_default(),
        tagfilter: row.text(entry::TAGFILTER).map(parse),
    };
    let Preset { rights, tagfilter } =
        name.as_ref().map_or_else(own, |name| preset(name).unwrap_or_default());
    Entry {
        id: row.number(entry::ID).unwrap_or(0),
        target: reference(row, entry::TARGET),
        who: reference(row, entry::WHO),
        rights,
        tagfilter,
        preset: name,
        sticky: row.flag(entry::STICKY),
        active: row.flag(entry::ACTIVE),
        from: row.number(entry::FROM).map(time_from),
        to: row.number(entry::TO).map(time_from),
        grantor: optional_reference(row, entry::GRANTOR),
    }
}

/// Whether a row holds that entry, whatever its preset now gives.
pub fn is_entry(row: &Tuple, entry: &Entry) -> bool {
    let preset =
        |_: &Key| Some(Preset { rights: entry.rights.clone(), tagfilter: entry.tagfilter.clone() });
    read_entry(row, parse, preset) == *entry
}

pub fn with_entry_fields<T>(entry: &Entry, write: impl FnOnce(&[Field<'_>]) -> T) -> T {
    let [target, who, grantor] = [Some(&entry.target), Some(&entry.who), entry.grantor.as_ref()]
        .map(|it| it.map(Ref::to_string));
    let preset = entry.preset.as_ref().map(Key::to_string);
    let rights = preset.is_none().then(|| json::write(&entry.rights).to_string());
    let tagfilter = entry
        .tagfilter
        .as_ref()
        .filter(|_| preset.is_none())
        .map(|filter| json::write(filter).to_string());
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
    ])
}

/// A node as the history shows it.
pub fn node_record(node: &Node) -> Value {
    let Node { parent, private, owner, label, settings } = node;
    let mut record = json!({"parent": parent, "private": private, "owner": owner, "label": label, "settings": settings});
    json::strip_nulls(&mut record);
    record
}

/// An entry as the history shows it.
pub fn entry_record(entry: &Entry) -> Value {
    let mut record = json!({
        "id": entry.id, "target": entry.target, "who": entry.who, "rights": entry.rights, "sticky": entry.sticky,
        "active": entry.active, "valid_from": entry.from, "valid_to": entry.to, "tagfilter": entry.tagfilter,
        "preset": entry.preset, "grantor": entry.grantor,
    });
    json::strip_nulls(&mut record);
    record
}
