//! Tag columns: columns whose values give a row tags, as `tag:docs.status=draft` comes from `status`.
//!
//! The rules see no difference between these tags and those in a row's array. [`TagColumn::tags`] goes
//! from a value to its tags, for the search, and [`TagColumn::test_for`] goes back, for the filter.

use std::collections::BTreeSet;

use serde::{Deserialize, Serialize};

use super::{Key, MAX_KEY_BYTES};

/// How a boolean column's `true` reads as a key.
const TRUE: Key = Key::Int(1);

/// It is stored as JSON in the table's binding, so databases hold the names of its fields.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct TagColumn {
    /// The key of its tag, such as `docs.status`. It has a dot, and stays through any rename.
    pub name: String,
    pub kind: TagColumnKind,
}

/// Which tags a column gives. That depends on its type.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum TagColumnKind {
    /// `name`, while it is true.
    Boolean,
    /// `name`, while it is not NULL.
    NotNull,
    /// That, and `name=value`.
    Value,
    /// The same, with the value in lower case.
    LowerCaseValue,
}

impl TagColumnKind {
    pub fn gives_values(self) -> bool {
        matches!(self, Self::Value | Self::LowerCaseValue)
    }
}

/// A tag column that once gave a tag, and is not bound now. The tag keeps it in its setting
/// `former_columns`, since filters can outlive the binding, and the table too.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct FormerColumn {
    /// The names by which its table may come back: the one in references, and the one in SQL.
    pub table_names: BTreeSet<String>,
    pub column: TagColumn,
}

impl FormerColumn {
    /// Whether its table had one of these names. The names of tables ignore case.
    pub fn is_of(&self, table_names: &BTreeSet<String>) -> bool {
        let is_among =
            |own: &String| table_names.iter().any(|it| it.to_lowercase() == own.to_lowercase());
        self.table_names.iter().any(is_among)
    }
}

/// What a column must hold for its row to have a tag.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub enum ValueTest {
    NotNull,
    Is(Key),
    /// For an array.
    Contains(Key),
}

impl TagColumn {
    /// The tags for a value that is not NULL. A value that has no key, such as text that is not UTF-8,
    /// is passed as [`Key::absent`].
    pub fn tags(&self, value: &Key) -> impl Iterator<Item = Key> + use<> {
        let is_set = self.kind != TagColumnKind::Boolean || *value == TRUE;
        // No tag with a longer key can be created.
        let is_too_long = matches!(value, Key::Text(text) if text.len() > MAX_KEY_BYTES);
        let has_value = self.kind.gives_values() && !value.is_absent() && !is_too_long;
        let with_value = has_value.then(|| Key::new(&format!("{}={value}", self.name)));
        is_set.then(|| Key::new(&self.name)).into_iter().chain(with_value)
    }

    /// None if no value of this column gives that tag.
    pub fn test_for(&self, tag: &Key) -> Option<ValueTest> {
        match (self.kind, self.after_name(tag)?.strip_prefix('=')) {
            (TagColumnKind::Boolean, None) => Some(ValueTest::Is(TRUE)),
            (_, None) => Some(ValueTest::NotNull),
            (kind, Some(value)) if kind.gives_values() => Some(ValueTest::Is(Key::new(value))),
            (_, Some(_)) => None,
        }
    }

    /// Whether the tag is `name` or `name=…`. A row of the column's table has such a tag by this column
    /// or not at all. Otherwise a writer could put it into the array, whatever the column holds.
    pub fn reserves(&self, tag: &Key) -> bool {
        self.after_name(tag).is_some()
    }

    /// Whether some tag is reserved by both.
    pub fn overlaps(&self, other: &Self) -> bool {
        self.reserves(&Key::new(&other.name)) || other.reserves(&Key::new(&self.name))
    }

    fn after_name<'t>(&self, tag: &'t Key) -> Option<&'t str> {
        let Key::Text(text) = tag else { return None };
        text.strip_prefix(&self.name).filter(|rest| rest.is_empty() || rest.starts_with('='))
    }
}

#[cfg(test)]
mod tests {
    use super::TagColumnKind::{Boolean, NotNull, Value};
    use super::*;

    fn column(name: &str, kind: TagColumnKind) -> TagColumn {
        TagColumn { name: name.into(), kind }
    }

    fn tags(kind: TagColumnKind, value: &Key) -> String {
        Vec::from_iter(column("t.c", kind).tags(value).map(|tag| tag.to_string())).join(" ")
    }

    #[test]
    fn each_kind_gives_its_tags() {
        assert_eq!([1, 0].map(|it| tags(Boolean, &Key::Int(it))), ["t.c", ""]);
        assert_eq!(tags(NotNull, &Key::Int(0)), "t.c");
        assert_eq!(tags(Value, &Key::new("a=b")), "t.c t.c=a=b");
        assert_eq!(tags(Value, &Key::new("")), "t.c t.c=");
    }

    #[test]
    fn a_value_that_no_tag_can_name_is_still_not_null() {
        assert_eq!(tags(Value, &Key::absent()), "t.c");
        assert_eq!(tags(Value, &Key::new(&"x".repeat(MAX_KEY_BYTES + 1))), "t.c");
    }

    #[test]
    fn a_tag_leads_back_to_the_values_that_give_it() {
        let test = |kind, tag| column("t.c", kind).test_for(&Key::new(tag));
        assert_eq!(test(Value, "t.c=7"), Some(ValueTest::Is(Key::Int(7))));
        assert_eq!(test(Value, "t.c=07"), Some(ValueTest::Is(Key::new("07"))));
        assert_eq!(test(Value, "t.c"), Some(ValueTest::NotNull));
        for (kind, tag) in [(Boolean, "t.c=1"), (NotNull, "t.c=0"), (Value, "t.cc"), (Value, "7")] {
            assert_eq!(test(kind, tag), None, "{tag}");
        }
    }

    #[test]
    fn names_overlap_if_one_is_a_value_of_the_other() {
        let overlaps = |one, other| column(one, Value).overlaps(&column(other, Boolean));
        assert!(overlaps("t.c", "t.c") && overlaps("t.c", "t.c=1") && overlaps("t.c=1", "t.c"));
        assert!(!overlaps("t.c", "t.c1"));
    }
}
