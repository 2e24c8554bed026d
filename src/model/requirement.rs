//! Requirements: on the rows of a table, one right counts only for a user who holds another too.

use std::fmt;
use std::rc::Rc;

use serde::{Deserialize, Serialize};

use super::{Key, Kind, Ref, TagFilter, json};

/// The arguments of `rights.require`, as they are stored and exported.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Requirement {
    /// The table's name in references.
    pub table: Rc<str>,
    pub right: String,
    pub needs: String,
    /// The rows that it covers. Without a filter, it covers all.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub tagfilter: Option<TagFilter>,
}

impl Requirement {
    /// What tells it from all others, since a table has at most one for each pair of rights.
    pub fn name(&self) -> String {
        format!("{} {} {}", self.table, self.right, self.needs)
    }

    /// The keys of the tags that its filter names.
    pub fn tag_keys(&self) -> impl Iterator<Item = &Key> {
        self.tagfilter.iter().flat_map(TagFilter::tags)
    }

    pub fn tags(&self) -> impl Iterator<Item = Ref> {
        self.tag_keys().map(|key| Kind::Tag.of(key.clone()))
    }
}

/// For a message: `the requirement that "write" on "docs" needs "unlock"`.
impl fmt::Display for Requirement {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { table, right, needs, tagfilter } = self;
        write!(out, "the requirement that \"{right}\" on \"{table}\" needs \"{needs}\"")?;
        match tagfilter {
            Some(filter) => write!(out, " for the tags {}", json::write(filter)),
            None => Ok(()),
        }
    }
}
