//! The rows of a table that `rights.follow_grants` follows.

use std::rc::Rc;

use serde::{Deserialize, Serialize};

use super::{Entry, Ref, Time};

/// The target and the principal that a row of a followed table names. Such rows have no identity
/// but their values, so all that is stored for one is found by this.
#[derive(Clone, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct Pair {
    /// The name under which the table's entries are stored: see [`Entry::source`].
    pub source: Rc<str>,
    pub target: Ref,
    pub who: Ref,
}

impl Pair {
    /// None for an entry that comes from no table.
    pub fn of(entry: &Entry) -> Option<Self> {
        let source = entry.source.clone()?;
        Some(Self { source, target: entry.target.clone(), who: entry.who.clone() })
    }
}

/// The values in the followed columns of one row.
#[derive(Clone, Debug, PartialEq)]
pub struct GrantRow {
    pub pair: Pair,
    /// What its `rights_column` holds.
    pub value: Option<String>,
    pub valid_to: Option<Time>,
}

/// Which ends of a row's [`Pair`] have gone. A row that has lost either is an *orphan*. It gives
/// nothing, even once something else has that key.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Gone {
    pub target: bool,
    pub who: bool,
}

impl Gone {
    pub const TARGET: Gone = Gone { target: true, who: false };
    pub const WHO: Gone = Gone { target: false, who: true };

    pub fn any(self) -> bool {
        self.target || self.who
    }
}

/// The record of one orphan.
#[derive(Clone, Debug, PartialEq)]
pub struct Orphan {
    /// Tells it from others of the same pair.
    pub id: i64,
    pub pair: Pair,
    pub gone: Gone,
    /// Whether the row's value gives rights. If not, the row would have no entry anyway.
    pub would_give: bool,
}
