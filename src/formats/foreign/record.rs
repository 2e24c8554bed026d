//! The items of a foreign file, and reading their fields.

use serde::de::DeserializeOwned;
use serde_json::Value;

use crate::formats::Host;
use crate::formats::text::JsonSpan;
use crate::model::{Error, Key, Kind, Ref, Result, json};

/// The most names in the path of a field that is reported as skipped.
const MAX_REPORTED_DEPTH: usize = 3;
/// An object with a name this long is reported as a whole, and not once for each of its fields.
const LONG_NAME_BYTES: usize = 50;

/// An item that has been found in a file, and is not parsed yet. `T` says which type of item it is.
pub struct FileItem<'a, T> {
    pub item_type: T,
    pub span: JsonSpan<'a>,
    /// Its JSON path in the file, without the leading `$`.
    pub path: String,
}

impl<T> FileItem<'_, T> {
    /// Parses the item and passes it to `read`. An error gets the item's path and line.
    pub fn read(
        &self,
        host: &dyn Host,
        read: impl FnOnce(ForeignRecord) -> Result<()>,
    ) -> Result<()> {
        host.checkpoint();
        ForeignRecord::parse(self.span)
            .and_then(read)
            .map_err(|error| self.span.add_line_to(error).under(&self.path))
    }
}

/// A parsed item: a JSON object without null fields. A field is named by its dotted path, such as
/// `user.login`. The `take` methods remove what they read, so that the rest can be reported.
pub struct ForeignRecord(Value);

impl ForeignRecord {
    fn parse(span: JsonSpan<'_>) -> Result<Self> {
        let mut value = span.parse()?;
        json::object(&value, "item")?;
        json::strip_nulls(&mut value);
        Ok(Self(value))
    }

    pub fn get(&self, path: &str) -> Option<&Value> {
        path.split('.').try_fold(&self.0, |value, name| value.get(name))
    }

    pub fn has(&self, path: &str) -> bool {
        self.get(path).is_some()
    }

    /// Whether the field is there, and neither empty nor false.
    pub fn is_set(&self, path: &str) -> bool {
        self.get(path).is_some_and(is_set)
    }

    pub fn take(&mut self, path: &str) -> Option<Value> {
        let mut names = path.split('.');
        let last = names.next_back()?;
        let parent = names.try_fold(&mut self.0, |value, name| value.get_mut(name))?;
        parent.as_object_mut()?.remove(last)
    }

    /// Takes a field, which must be a `T` if it is there.
    pub fn take_as<T: DeserializeOwned>(&mut self, path: &str) -> Result<Option<T>> {
        self.take(path)
            .map(|value| json::read(&value, "value").map_err(|error| error.in_field(path)))
            .transpose()
    }

    /// Takes an id, which must be there, and returns it as a reference of `kind`.
    pub fn take_id(&mut self, kind: &Kind, path: &str) -> Result<Ref> {
        match self.take_as::<Key>(path)? {
            Some(key) if !key.is("") => Ok(kind.of(key)),
            _ => Err(Error::invalid(format!("the {} has no \"{path}\"", kind.name()))
                .hint("Fetch the records again with all their fields, or take that one out.")),
        }
    }

    /// Takes the first of these fields that has any text. Of a text in several languages, it takes
    /// the English one, or else the first.
    pub fn take_label(&mut self, paths: &[&str]) -> Option<String> {
        let has_text = |value: &Value| value.as_str().is_some_and(|text| !text.is_empty());
        let path = paths.iter().find_map(|path| match self.get(path)? {
            Value::Object(translations) => {
                let (language, _) = translations
                    .iter()
                    .filter(|(_, text)| has_text(text))
                    .min_by_key(|(language, _)| !language.starts_with("en"))?;
                Some(format!("{path}.{language}"))
            }
            value => has_text(value).then(|| (*path).to_owned()),
        })?;
        self.take(&path)?.as_str().map(str::to_owned)
    }

    /// The paths of the fields that are not taken and not empty. Fields with an `ignored` name are
    /// left out, at any depth.
    pub(super) fn remaining_fields(&self, ignored: &[&str]) -> Vec<String> {
        let mut paths = Vec::new();
        list_fields(&self.0, "", MAX_REPORTED_DEPTH, ignored, &mut paths);
        paths
    }
}

fn list_fields(
    value: &Value,
    prefix: &str,
    depth_left: usize,
    ignored: &[&str],
    paths: &mut Vec<String>,
) {
    let Value::Object(fields) = value else { return };
    for (name, field) in fields {
        if ignored.contains(&name.as_str()) || is_empty(field) {
            continue;
        }
        if field.is_object() && depth_left > 1 && name.len() < LONG_NAME_BYTES {
            list_fields(field, &format!("{prefix}{name}."), depth_left - 1, ignored, paths);
        } else {
            paths.push(format!("{prefix}{name}"));
        }
    }
}

/// Whether a value is neither false nor empty.
pub fn is_set(value: &Value) -> bool {
    *value != false && !is_empty(value)
}

/// Whether a value is null, `""`, `[]`, or an object whose fields are all empty.
pub fn is_empty(value: &Value) -> bool {
    match value {
        Value::Null => true,
        Value::String(text) => text.is_empty(),
        Value::Array(items) => items.is_empty(),
        Value::Object(fields) => fields.values().all(is_empty),
        Value::Bool(_) | Value::Number(_) => false,
    }
}
