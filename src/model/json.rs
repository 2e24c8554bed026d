//! Reading JSON through serde types, so that every fault comes with its path.

use serde::de::DeserializeOwned;
use serde::{Deserialize, Deserializer, Serialize};
use serde_json::Value;

use super::{Code, Error, MAX_KEY_BYTES, Result};

/// serde carries only text, so the limit on keys is recognised by how [`super::error::check_limit`] words it.
const LIMIT_PREFIX: &str = "too many ";

/// Reads `value` as a `T`. `what` names it in an error. A null field counts as absent.
pub fn read<T: DeserializeOwned>(value: &Value, what: &str) -> Result<T> {
    serde_path_to_error::deserialize(value).map_err(|fault| {
        let cause = fault.inner().to_string();
        let code = if cause.starts_with(LIMIT_PREFIX) { Code::Limit } else { Code::Invalid };
        let path = match fault.path().to_string() {
            root if root == "." => String::new(),
            path if path.starts_with('[') => path,
            path => format!(".{path}"),
        };
        let mut error = Error::new(code, format!("invalid {what}: {cause}")).under(&path);
        if code == Code::Limit {
            error = error.detail(format!("The limit is {MAX_KEY_BYTES}."));
        }
        if let Some(names) = cause.strip_prefix("unknown field ") {
            let mut names = names.split('`').skip(1).step_by(2);
            let given = names.next().unwrap_or_default();
            error = error.suggest(given, names);
        }
        error
    })
}

/// Parses JSON text. `what` names it in an error.
pub fn parse(text: &str, what: &str) -> Result<Value> {
    serde_json::from_str(text).map_err(|cause| Error::invalid(format!("invalid {what}: {cause}")))
}

/// An upper estimate of the memory that [`parse`] takes for `text`. Small objects take up to a
/// hundred times their text, since each has a whole node of a B-tree.
pub fn tree_bytes(text: &str) -> usize {
    const OBJECT: usize = 640;
    const ITEM: usize = 80;
    let (mut total, mut in_string) = (text.len(), false);
    let mut bytes = text.bytes().peekable();
    while let Some(byte) = bytes.next() {
        match byte {
            b'\\' => _ = bytes.next(),
            b'"' => in_string = !in_string,
            b'{' if !in_string && bytes.peek() != Some(&b'}') => total += OBJECT,
            b'[' if !in_string => total += 2 * ITEM,
            b',' | b':' if !in_string => total += ITEM,
            _ => {}
        }
    }
    total
}

/// The text of each string and number in `value` that is short enough to be a key.
pub fn keys_in(value: &Value) -> Vec<String> {
    let (mut found, mut open) = (Vec::new(), vec![value]);
    while let Some(value) = open.pop() {
        match value {
            Value::Object(fields) => open.extend(fields.values()),
            Value::Array(items) => open.extend(items),
            Value::Number(number) => found.push(number.to_string()),
            Value::String(text) if text.len() <= MAX_KEY_BYTES && !text.contains('\0') => {
                found.push(text.clone());
            }
            _ => {}
        }
    }
    found
}

/// The JSON form of one of this crate's types, all of which have one.
pub fn write<T: Serialize>(value: &T) -> Value {
    serde_json::to_value(value).unwrap_or_default()
}

/// For `deserialize_with`: null reads as the default.
pub fn or_default<'de, D, T>(deserializer: D) -> std::result::Result<T, D::Error>
where
    D: Deserializer<'de>,
    T: Deserialize<'de> + Default,
{
    Option::<T>::deserialize(deserializer).map(Option::unwrap_or_default)
}

/// For `skip_serializing_if`.
pub fn is_default<T: Default + PartialEq>(value: &T) -> bool {
    *value == T::default()
}

/// Removes null fields at every depth, so that even an unknown one counts as absent.
pub fn strip_nulls(value: &mut Value) {
    match value {
        Value::Object(fields) => {
            fields.retain(|_, field| !field.is_null());
            fields.values_mut().for_each(strip_nulls);
        }
        Value::Array(items) => items.iter_mut().for_each(strip_nulls),
        _ => {}
    }
}

/// Insists on an object, since serde would also fill a struct from an array, by position.
pub fn object<'a>(value: &'a Value, what: &str) -> Result<&'a serde_json::Map<String, Value>> {
    value
        .as_object()
        .ok_or_else(|| Error::invalid(format!("invalid {what}: expected a JSON object")).under(""))
}

/// [`read`] for a struct: `value` must be an object, and its null fields count as absent.
pub fn read_object<T: DeserializeOwned>(value: &Value, what: &str) -> Result<T> {
    object(value, what)?;
    let mut value = value.clone();
    strip_nulls(&mut value);
    read(&value, what)
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    #[test]
    fn punctuation_in_strings_takes_no_more_than_its_text() {
        assert_eq!(tree_bytes(r#""{a:\"[1,2]""#), 12);
        assert!(tree_bytes(r#"{"a":1}"#) > 640);
    }

    #[test]
    fn keys_are_found_at_any_depth() {
        let mut keys = keys_in(&json!({"read": {"pool_ids": [7, "maps"], "_grantable": true}}));
        keys.sort();
        assert_eq!(keys, ["7", "maps"]);
    }
}
