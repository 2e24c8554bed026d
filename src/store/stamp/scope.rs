//! The parts of the cached state that a change can outdate as a whole.

use crate::model::{Kind, Ref};

/// What a change has outdated, if its facts are not listed. The numbers are stored, as the `kind` of a stamp.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Scope {
    /// All that changes slowly: trees, memberships, definitions, and the entries that are not on rows.
    Structure = 0,
    /// Entries, links and flags of rows, and the columns that tie rows to each other.
    Rows = 1,
    /// Which rows name which parents. Only [`children`](crate::store::children) relies on it.
    Children = 2,
}

impl Scope {
    /// The scopes that have a part of the cache.
    pub const CACHED: [Scope; 2] = [Self::Structure, Self::Rows];
    pub const EVERY: [Scope; 3] = [Self::Structure, Self::Rows, Self::Children];

    /// The scope of a target's node, its ACL, and its links to its containers.
    pub fn of(target: &Ref) -> Self {
        Self::of_kind(&target.kind)
    }

    pub fn of_kind(kind: &Kind) -> Self {
        if kind.is_row() { Self::Rows } else { Self::Structure }
    }

    /// This scope's item of a pair that is in the order of [`Self::CACHED`].
    pub fn pick<T>(self, [structure, rows]: &[T; 2]) -> &T {
        if self == Self::Structure { structure } else { rows }
    }
}
