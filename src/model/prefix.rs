//! Prefixes: text that goes before a column's values to make the keys that they name.
//!
//! With the prefix `org/` on a pool column, the value 7 names `pool:org/7`. So two tables with serial
//! ids can both be pools, or users. The rules see only keys, and a [`Row`](super::Row) holds keys.
//! Filters and index lookups see only values, so that a scan builds no text for each row.

use serde::{Deserialize, Serialize};

use super::{Column, Key, KeyView};

/// The prefix of each bound column that has one. It is stored as JSON in the table's binding.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Prefixes(Vec<(Column, String)>);

impl Prefixes {
    /// Gives a column its prefix. An empty one is none.
    pub fn set(&mut self, column: Column, prefix: &str) {
        self.0.retain(|(other, _)| *other != column);
        if !prefix.is_empty() {
            self.0.push((column, prefix.to_owned()));
        }
    }

    #[inline]
    pub fn get(&self, column: Column) -> Option<&str> {
        self.iter().find(|(other, _)| *other == column).map(|(_, prefix)| prefix)
    }

    pub fn iter(&self) -> impl Iterator<Item = (Column, &str)> {
        self.0.iter().map(|(column, prefix)| (*column, prefix.as_str()))
    }

    /// The key that `value` names when it stands in `column`. The empty text gets no prefix, and so
    /// still names nothing: `pool:org/` may well exist, as the parent of the others.
    #[inline]
    pub fn key(&self, column: Column, value: KeyView<'_>) -> Key {
        match self.get(column) {
            Some(prefix) if value != KeyView::Text("") => {
                Key::new(&format!("{prefix}{}", value.to_key()))
            }
            _ => value.to_key(),
        }
    }

    /// The one value that names `key` when it stands in `column`. None if the key lacks the prefix.
    ///
    /// The rest of the key is taken as it is. For `org/007` that is the text `007`, which no integer
    /// column holds.
    #[inline]
    pub fn value(&self, column: Column, key: &Key) -> Option<Key> {
        let Some(prefix) = self.get(column) else { return Some(key.clone()) };
        Self::without(prefix, key)
    }

    /// As [`Self::value`], for a prefix that is not empty.
    #[inline]
    pub fn without(prefix: &str, key: &Key) -> Option<Key> {
        let rest_of =
            |text: &str| text.strip_prefix(prefix).filter(|it| !it.is_empty()).map(Key::new);
        match key {
            Key::Text(text) => rest_of(text),
            _ => rest_of(&key.to_string()),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn on_pool(prefix: &str) -> Prefixes {
        let mut prefixes = Prefixes::default();
        prefixes.set(Column::Pool, prefix);
        prefixes
    }

    #[test]
    fn a_key_leads_back_to_the_value_that_names_it() {
        let uuid = "0a1b2c3d-0000-4000-8000-00000000000f";
        for prefix in ["", "org/", "1", "-", "0", "é", &uuid[..35]] {
            for value in ["7", "-7", "007", "+7", "0", "f", "org/7", uuid] {
                let key = on_pool(prefix).key(Column::Pool, KeyView::new(value));
                assert_eq!(key, Key::new(&format!("{prefix}{value}")));
                assert_eq!(on_pool(prefix).value(Column::Pool, &key), Some(Key::new(value)));
            }
        }
    }

    #[test]
    fn only_one_spelling_of_a_key_is_an_integer_value() {
        let value = |key| on_pool("org/").value(Column::Pool, &Key::new(key));
        assert_eq!(value("org/7"), Some(Key::Int(7)));
        for other in ["org/007", "org/+7", "org/ 7", "org/org/7", "Org/7", "7"] {
            assert_ne!(value(other), Some(Key::Int(7)), "{other}");
        }
    }

    #[test]
    fn the_prefix_alone_is_named_by_no_value() {
        assert_eq!(on_pool("org/").key(Column::Pool, KeyView::Text("")), Key::new(""));
        assert_eq!(on_pool("org/").value(Column::Pool, &Key::new("org/")), None);
    }

    #[test]
    fn other_columns_keep_their_values() {
        assert_eq!(on_pool("org/").key(Column::Owner, KeyView::Int(7)), Key::Int(7));
        assert_eq!(on_pool(""), Prefixes::default());
    }
}
