//! Writing a document in the native format.
//!
//! Each item is on a line of its own, and the order depends only on the content. So equal rights
//! give equal text, and two exports can be compared with `diff`.

use serde_json::{Value, json};

use super::sections::VERSION;
use crate::formats::text::to_spaced_json;
use crate::formats::{Document, Format, Host, Mirror, NodeAttributes};
use crate::model::followed::Orphan;
use crate::model::{Entry, Kind, Ref, Requirement, json};

/// A JSON object with its fields in the given order. Null fields are left out.
fn line<'a>(fields: impl IntoIterator<Item = (&'a str, Value)>) -> String {
    let not_null = fields.into_iter().filter(|(_, value)| !value.is_null());
    let fields: Vec<_> =
        not_null.map(|(name, value)| format!("\"{name}\": {}", to_spaced_json(&value))).collect();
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

fn node_line(target: &Ref, node: &NodeAttributes) -> String {
    // A pool or collection is written with `"private": false` too, so that importing the export
    // clears the flag even without pruning.
    let private =
        node.private.filter(|private| *private || target.kind.is_tree() && !target.is_root());
    let settings = node
        .settings
        .as_ref()
        .map(|settings| settings.write())
        .filter(|settings| !settings.is_empty());
    line([
        ("reference", json!(target)),
        ("parent", json!(node.parent)),
        ("private", json!(private)),
        ("owner", json!(node.owner)),
        ("label", json!(node.label)),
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
        ("source", json!(entry.source)),
    ])
}

fn requirement_line(Requirement { table, right, needs, tagfilter }: &Requirement) -> String {
    line([
        ("table", json!(table)),
        ("right", json!(right)),
        ("needs", json!(needs)),
        ("tagfilter", json!(tagfilter)),
    ])
}

fn orphan_line(Orphan { pair, gone, .. }: &Orphan) -> String {
    line([
        ("source", json!(pair.source)),
        ("target", json!(pair.target)),
        ("who", json!(pair.who)),
        ("gone", json!(gone)),
    ])
}

fn mirror_line(mirror: &Mirror) -> String {
    line([
        ("relation", json!(mirror.relation)),
        ("kind", json!(mirror.kind)),
        ("arguments", json!(mirror.arguments)),
        ("dormant", json!(mirror.dormant)),
    ])
}

impl Document {
    /// The text that `rights.export` returns.
    pub fn write(&self, host: &dyn Host) -> String {
        let mut text =
            format!("{{\n  \"format\": \"{}\",\n  \"version\": {VERSION}", Format::PgRights.name());
        let mut write_section = |name: &str, lines: &mut dyn Iterator<Item = String>| {
            text.extend([",\n  \"", name, "\": ["]);
            let mut separator = "";
            for line in lines {
                host.checkpoint();
                text.extend([separator, "\n    ", &line]);
                separator = ",";
            }
            text.push_str(if separator.is_empty() { "]" } else { "\n  ]" });
        };
        let link_line = |(container, member): &(Ref, Ref)| {
            line([("container", json!(container)), ("member", json!(member))])
        };
        let is_in_group = |(container, _): &&(Ref, Ref)| container.kind == Kind::Group;
        let mut members = self.links.iter().filter(is_in_group).map(link_line);
        let mut links = self.links.iter().filter(|link| !is_in_group(link)).map(link_line);

        // Entries are ordered by target and principal, and then by their text.
        let mut entries: Vec<_> = self.entries.iter().chain(&self.followed.entries).collect();
        entries.sort_unstable_by_key(|entry| (&entry.target, &entry.who));
        let runs =
            entries.chunk_by(|one, other| one.target == other.target && one.who == other.who);
        let mut entries = runs.flat_map(|run| {
            let mut lines: Vec<_> = run.iter().map(|entry| entry_line(entry)).collect();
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

        write_section("tables", &mut self.tables().map(|table| table_line(&json::write(table))));
        write_section(
            "rights",
            &mut self.rights.values().map(|definition| to_spaced_json(&json::write(definition))),
        );
        write_section("presets", &mut presets);
        write_section(
            "nodes",
            &mut self.nodes.iter().map(|(target, node)| node_line(target, node)),
        );
        write_section("members", &mut members);
        write_section("links", &mut links);
        write_section("entries", &mut entries);
        // Without these sections, releases that do not know them can still read the file.
        if let Some(requirements) = self.requirements.as_ref().filter(|it| !it.is_empty()) {
            write_section("requirements", &mut requirements.values().map(requirement_line));
        }
        if !self.mirrors.is_empty() {
            write_section("followed", &mut self.mirrors.iter().map(mirror_line));
        }
        if !self.followed.orphans.is_empty() {
            let mut lines: Vec<String> = self.followed.orphans.iter().map(orphan_line).collect();
            lines.sort_unstable();
            write_section("orphans", &mut lines.into_iter());
        }
        text + "\n}"
    }
}
