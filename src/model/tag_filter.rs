//! Tag filters, which limit an entry or a requirement to some rows.

use serde::{Deserialize, Serialize};
use serde_json::Value;

use super::lists::distinct;
use super::{Error, Key, Result, json};

/// A condition on a row's tags. The row must have every tag of `all`, at least one of `any` unless
/// that is empty, and none of `not`.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct TagFilter {
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub all: Vec<Key>,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub any: Vec<Key>,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub not: Vec<Key>,
}

impl TagFilter {
    pub fn read(value: &Value) -> Result<Self> {
        let Self { all, any, not } = json::read_object(value, "tag filter")?;
        let filter = Self { all: distinct(all), any: distinct(any), not: distinct(not) };
        if filter.tags().next().is_none() {
            return Err(Error::invalid("a tag filter names at least one tag")
                .hint("Leave it out to filter nothing.")
                .under(""));
        }
        Ok(filter)
    }

    /// Whether `value` is an object with nothing but empty lists of known names, which is how
    /// easydb and its successor fylr write "no filter".
    pub fn is_blank(value: &Value) -> bool {
        let is_blank_list = |(name, tags): (&String, &Value)| {
            matches!(name.as_str(), "all" | "any" | "not" | "changed")
                && (tags.is_null() || tags.as_array().is_some_and(Vec::is_empty))
        };
        value.as_object().is_some_and(|lists| lists.iter().all(is_blank_list))
    }

    pub fn tags(&self) -> impl Iterator<Item = &Key> {
        self.all.iter().chain(&self.any).chain(&self.not)
    }
}
