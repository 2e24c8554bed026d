//! Helpers for JSON: reading it into serde types so that an error has the path of the fault, and
//! estimating how much memory parsing will take.

use serde::de::DeserializeOwned;
use serde::{Deserialize, Deserializer, Serialize};
use serde_json::Value;

use super::{Code, Error, MAX_KEY_BYTES, Result};

/// How the message of [`super::error::check_limit`] begins. A serde error holds only text, so this
/// is how [`read`] recognises that a key was too long.
const LIMIT_PREFIX: &str = "too many ";

/// Reads `value` as a `T`. An error reads "invalid `what`: …". For a struct, use [`read_object`].
pub fn read<T: DeserializeOwned>(value: &Value, what: &str) -> Result<T> {
    serde_path_to_error::deserialize(value).map_err(|fault| {
        let cause = fault.inner().to_string();
        let code = if cause.starts_with(LIMIT_PREFIX) { Code::Limit } else { Code::Invalid };
        let path = match fault.path().to_string() {
            root if root == "." => String::new(),
            path if path.starts_with('[') => path,
            path => format!(".{path}"),
        };
        let mut error = Error::new(code, format!("invalid {what}: {cause}"))
            .hint("Correct the value at that place.")
            .under(&path);
        if code == Code::Limit {
            error =
                error.detail(format!("The limit is {MAX_KEY_BYTES}.")).hint("Use a shorter key.");
        }
        // serde writes: unknown field `given`, expected one of `a`, `b`
        if let Some(names) = cause.strip_prefix("unknown field ") {
            let mut names = names.split('`').skip(1).step_by(2);
            let given = names.next().unwrap_or_default();
            error = error.hint("Take that field out.").suggest(given, names);
        }
        error
    })
}

/// Parses JSON text. `what` names it in an error.
pub fn parse(text: &str, what: &str) -> Result<Value> {
    serde_json::from_str(text).map_err(|cause| {
        Error::invalid(format!("invalid {what}: {cause}")).hint("Pass valid JSON.")
    })
}

/// An upper estimate of the memory that [`parse`] takes for `text`. Small objects take up to a
/// hundred times their text, since each has a whole node of a B-tree.
pub fn tree_bytes(text: &str) -> usize {
    const OBJECT: usize = 640;
    const ITEM: usize = 80;
    let mut total = text.len();
    scan_outside_strings(text, |byte, rest| match byte {
        b'{' if rest.first() != Some(&b'}') => total += OBJECT,
        b'[' => total += 2 * ITEM,
        b',' | b':' => total += ITEM,
        _ => {}
    });
    total
}

/// The number of values in JSON text, at any depth. An empty array or object counts twice.
pub fn count_values(text: &str) -> usize {
    // Each value but the outermost follows an opening bracket or a comma.
    let mut count = 1;
    scan_outside_strings(text, |byte, _| count += usize::from(matches!(byte, b'[' | b'{' | b',')));
    count
}

/// Calls `visit` with each byte of JSON text that is not part of a string, and with the bytes after
/// it.
fn scan_outside_strings(text: &str, mut visit: impl FnMut(u8, &[u8])) {
    let mut bytes = text.as_bytes().iter();
    while let Some(&byte) = bytes.next() {
        match byte {
            b'\\' => _ = bytes.next(),
            b'"' => {
                while bytes.find(|byte| matches!(byte, b'"' | b'\\')) == Some(&b'\\') {
                    bytes.next();
                }
            }
            _ => visit(byte, bytes.as_slice()),
        }
    }
}

/// The text of each string and number in `value`, at any depth, that could be a key.
pub fn keys_in(value: &Value) -> Vec<String> {
    let (mut found, mut to_visit) = (Vec::new(), vec![value]);
    while let Some(value) = to_visit.pop() {
        match value {
            Value::Object(fields) => to_visit.extend(fields.values()),
            Value::Array(items) => to_visit.extend(items),
            Value::Number(number) => found.push(number.to_string()),
            Value::String(text) if text.len() <= MAX_KEY_BYTES && !text.contains('\0') => {
                found.push(text.clone());
            }
            _ => {}
        }
    }
    found
}

/// A value as JSON. This cannot fail for the types of this crate.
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

/// Fails unless `value` is an object. serde alone would also fill a struct from an array, by
/// position.
pub fn object<'a>(value: &'a Value, what: &str) -> Result<&'a serde_json::Map<String, Value>> {
    value.as_object().ok_or_else(|| {
        Error::invalid(format!("invalid {what}: expected a JSON object"))
            .hint("Write it in braces, as in {\"name\": value}, or {} if it has no fields.")
            .under("")
    })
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
