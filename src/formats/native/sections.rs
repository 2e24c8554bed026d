//! The top level of a native file: its format, its version and its sections.

use std::collections::BTreeMap;

use serde_json::Value;

use crate::formats::Format;
use crate::formats::text::JsonSpan;
use crate::model::{Error, Result};

/// The version of the format that is written, and the only one that is read.
pub const VERSION: u64 = 1;

const FIELDS: [&str; 12] = [
    "format",
    "version",
    "tables",
    "rights",
    "presets",
    "nodes",
    "members",
    "links",
    "entries",
    "followed",
    "orphans",
    "requirements",
];

/// The top-level fields of a file that has the right format and version.
pub struct Sections<'a>(BTreeMap<String, JsonSpan<'a>>);

impl<'a> Sections<'a> {
    pub fn of(root: JsonSpan<'a>) -> Result<Self> {
        let (mut fields, mut first_unknown) = (BTreeMap::new(), None);
        for (name, field) in root.fields() {
            if FIELDS.contains(&name.as_str()) {
                fields.insert(name, field);
            } else {
                first_unknown.get_or_insert(name);
            }
        }
        let value = |name| fields.get(name).map(|field| field.parse()).transpose();
        let is_native = value("format")?.is_none_or(|format| format == Format::PgRights.name());
        let (Some(version), true) = (value("version")?, is_native) else {
            return Err(Error::invalid("the document is not in the format pg_rights")
                .detail(format!("That is a JSON object with \"format\": \"pg_rights\" and \"version\": {VERSION}."))
                .hint("For another system's file, pass format => 'easydb' or 'datagerry'."));
        };
        if version.as_u64().or_else(|| version.as_str()?.parse().ok()) != Some(VERSION) {
            return Err(Error::invalid(format!(
                "version {version} of the format is not supported"
            ))
            .hint(format!("This release of pg_rights reads version {VERSION}."))
            .in_field("version"));
        }
        // This comes last because a wrong format or version would explain an unknown field.
        if let Some(name) = first_unknown {
            return Err(Error::invalid(format!("invalid document: unknown field \"{name}\""))
                .hint(format!("Its fields are {}.", FIELDS.join(", ")))
                .suggest(&name, FIELDS)
                .in_field(name));
        }
        Ok(Self(fields))
    }

    pub fn has(&self, name: &str) -> bool {
        self.0.contains_key(name)
    }

    /// Parses each item of a section and passes it to `read`. An error gets the item's path and
    /// line.
    pub fn for_each_item(
        &self,
        name: &str,
        mut read: impl FnMut(Value) -> Result<()>,
    ) -> Result<()> {
        let Some(section) = self.0.get(name) else { return Ok(()) };
        if !section.is_array() {
            return Err(Error::invalid("invalid document: expected a JSON array")
                .hint("Write a list, as rights.export does.")
                .in_field(name));
        }
        for (index, item) in section.items().enumerate() {
            item.parse()
                .and_then(&mut read)
                .map_err(|error| item.add_line_to(error).in_item(index).in_field(name))?;
        }
        Ok(())
    }
}
