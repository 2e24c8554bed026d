//! Writing a document: one item a line, in an order that depends only on what it says.

use std::io;

use serde::Serialize;
use serde_json::ser::Formatter;
use serde_json::{Value, json};

use super::{Document, Format, Host, Traits, VERSION};
use crate::model::{Entry, Kind, Ref, json};

/// A space after each comma and colon.
struct Spaced;

impl Formatter for Spaced {
    fn begin_array_value<W: ?Sized + io::Write>(
        &mut self,
        writer: &mut W,
        first: bool,
    ) -> io::Result<()> {
        writer.write_all(if first { b"" } else { b", " })
    }

    fn begin_object_key<W: ?Sized + io::Write>(
        &mut self,
        writer: &mut W,
        first: bool,
    ) -> io::Result<()> {
        self.begin_array_value(writer, first)
    }

    fn begin_object_value<W: ?Sized + io::Write>(&mut self, writer: &mut W) -> io::Result<()> {
        writer.write_all(b": ")
    }
}

pub fn spaced(value: &Value) -> String {
    let mut bytes = Vec::new();
    let written = value.serialize(&mut serde_json::Serializer::with_formatter(&mut bytes, Spaced));
    written.ok().and_then(|()| String::from_utf8(bytes).ok()).unwrap_or_default()
}

/// An object whose fields keep this order. Null ones are left out.
fn line<'a>(fields: impl IntoIterator<Item = (&'a str, Value)>) -> String {
    let given = fields.into_iter().filter(|(_, value)| !value.is_null());
    let fields: Vec<_> =
        given.map(|(name, value)| format!("\"{name}\": {}", spaced(&value))).collect();
    format!("{{{}}}", fields.join(", "))
}

fn table_line(table: &Value) -> String {
    const FIRST: [&str; 4] = ["name", "relation", "model", "key"];
    let mut fields: Vec<_> = table.as_object().into_iter().flatten().collect();
    fields.sort_by_key(|(name, _)| {
        FIRST.iter().position(|first| first == name).unwrap_or(FIRST.len())
    });
    line(fields.into_iter().map(|(name, value)| (name.as_str(), value.clone())))
}

fn node_line(target: &Ref, traits: &Traits) -> String {
    // Said either way where it matters most, so that an import without prune sets it back.
    let private =
        traits.private.filter(|private| *private || target.kind.is_tree() && !target.is_root());
    let settings = traits
        .settings
        .as_ref()
        .map(|settings| settings.write())
        .filter(|settings| !settings.is_empty());
    line([
        ("reference", json!(target)),
        ("parent", json!(traits.parent)),
        ("private", json!(private)),
        ("owner", json!(traits.owner)),
        ("label", json!(traits.label)),
        ("settings", json!(settings)),
    ])
}

fn entry_line(entry: &Entry) -> String {
    line([
        ("target", json!(entry.target)),
        ("who", json!(entry.who)),
        ("rights", json!(entry.preset.is_none().then_some(&entry.rights))),
        ("preset", json!(entry.preset)),
        ("tagfilter", json!(entry.tagfilter)),
        ("sticky", json!(entry.sticky.then_some(true))),
        ("active", json!((!entry.active).then_some(false))),
        ("valid_from", json!(entry.from)),
        ("valid_to", json!(entry.to)),
        ("grantor", json!(entry.grantor)),
    ])
}

impl Document {
    pub fn write(&self, host: &dyn Host) -> String {
        let mut text =
            format!("{{\n  \"format\": \"{}\",\n  \"version\": {VERSION}", Format::PgRights.name());
        let mut section = |name: &str, lines: &mut dyn Iterator<Item = String>| {
            text.extend([",\n  \"", name, "\": ["]);
            let mut separator = "";
            for line in lines {
                host.pulse();
                text.extend([separator, "\n    ", &line]);
                separator = ",";
            }
            text.push_str(if separator.is_empty() { "]" } else { "\n  ]" });
        };
        let links = |of_groups: bool| {
            let these = self
                .links
                .iter()
                .filter(move |(container, _)| (container.kind == Kind::Group) == of_groups);
            these.map(|(container, member)| {
                line([("container", json!(container)), ("member", json!(member))])
            })
        };
        let mut entries: Vec<_> = self.entries.iter().collect();
        entries.sort_unstable_by_key(|entry| (&entry.target, &entry.who));
        let alike =
            entries.chunk_by(|one, other| one.target == other.target && one.who == other.who);
        let mut entries = alike.flat_map(|alike| {
            let mut lines: Vec<_> = alike.iter().map(|entry| entry_line(entry)).collect();
            lines.sort_unstable();
            lines
        });
        let mut presets = self.presets.iter().map(|(name, preset)| {
            line([
                ("name", json!(name)),
                ("rights", json!(preset.rights)),
                ("tagfilter", json!(preset.tagfilter)),
            ])
        });

        section("tables", &mut self.tables.values().map(|table| table_line(&json::write(table))));
        section(
            "rights",
            &mut self.rights.values().map(|definition| spaced(&json::write(definition))),
        );
        section("presets", &mut presets);
        section("nodes", &mut self.nodes.iter().map(|(target, traits)| node_line(target, traits)));
        section("members", &mut links(true));
        section("links", &mut links(false));
        section("entries", &mut entries);
        text + "\n}"
    }
}
