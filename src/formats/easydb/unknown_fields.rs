//! Finding the fields of an entry or preset that pg_rights does not know.
//!
//! Such a field may be a condition that easydb applies, so the entry must not be imported without
//! it.

use serde_json::{Map, Value};

use super::parser::IGNORED_FIELDS;
use crate::formats::foreign::{is_empty, is_set};
use crate::model::TagFilter;
use crate::model::error::nearest_spelling;

/// The fields of `who` that only name or describe its user or group, beside [`IGNORED_FIELDS`].
const WHO_FIELDS: [&str; 7] =
    ["_acl", "_emails", "_groups", "_owner", "_system_rights", "group", "user"];

/// Removes what easydb and fylr write to mean "no filter": an empty list `changed` in a tag filter,
/// and a tag filter that has only empty lists.
pub fn remove_blank_tag_filter(fields: &mut Map<String, Value>) {
    if let Some(Value::Object(filter)) = fields.get_mut("tagfilter") {
        filter.retain(|name, tags| name != "changed" || !is_empty(tags));
    }
    fields.retain(|name, value| name != "tagfilter" || !TagFilter::is_blank(value));
}

/// The path of a field that is not `known`, or of an unknown one in `when`, `tagfilter` or `who`.
pub fn find_unknown_field(fields: &Map<String, Value>, known: &[&str]) -> Option<String> {
    let unknown_in = |part: &str, known: &[&str]| {
        let name = unknown_name(fields.get(part)?.as_object()?, known)?;
        Some(format!("{part}.{name}"))
    };
    let unknown_in_who = || {
        let is_known = |name: &str| WHO_FIELDS.contains(&name) || IGNORED_FIELDS.contains(&name);
        let who = fields.get("who")?.as_object()?;
        let (name, _) = who.iter().find(|(name, value)| !is_known(name) && is_set(value))?;
        Some(format!("who.{name}"))
    };
    unknown_name(fields, known)
        .or_else(|| unknown_in("when", &["from", "to"]))
        .or_else(|| unknown_in("tagfilter", &["all", "any", "not"]))
        .or_else(unknown_in_who)
}

/// A name that is spelt almost like a known one does not count. It is a person's typing error and
/// not the server's field, so it is left for the reading of the entry to refuse, with a hint.
fn unknown_name(fields: &Map<String, Value>, known: &[&str]) -> Option<String> {
    let is_typo = |name: &str| nearest_spelling(name, known).is_some();
    fields.keys().find(|name| !known.contains(&name.as_str()) && !is_typo(name)).cloned()
}
