//! Whether a map in [`children`](crate::store::children) is still complete, judged by the stamps of
//! [`Scope::Children`].

use super::ended::EndedTransactions;
use super::state::ScopeState;
use super::{Scope, log};
use crate::pg::snapshot::Snapshot;
use crate::store::schema::Schema;

/// The latest snapshot for which a map is known to hold all children that others have written.
///
/// A map may hold too many children, so unlike a version of the cache it also serves every older
/// snapshot.
pub struct ChildrenBookmark {
    ended: EndedTransactions,
    /// The scope's generation when the map was built. An invalidation of the table raises it.
    generation: u64,
}

impl ChildrenBookmark {
    pub fn at(snapshot: &Snapshot) -> Self {
        Self {
            ended: EndedTransactions::of(snapshot),
            generation: ScopeState::of(Scope::Children).generation,
        }
    }

    /// Whether the map is complete for `snapshot` too. If that is a later snapshot, the bookmark
    /// moves there, so that the same stamps are not read again.
    pub fn advance(&mut self, schema: &Schema, snapshot: &Snapshot) -> bool {
        let new = EndedTransactions::of(snapshot);
        if new.is_later_than(&self.ended) {
            if !log::changed_between(schema, &self.ended, &new, &[Scope::Children]).is_empty() {
                return false;
            }
            self.ended = new;
        }
        self.generation == ScopeState::of(Scope::Children).generation
    }
}
