//! Whether a map in [`children`](crate::store::children) is still complete, judged by the stamps of
//! [`Scope::Children`].

use super::Scope;
use super::ended::EndedTransactions;
use super::journal::Tick;
use super::log::{self, Stamp};
use super::state::ScopeState;
use crate::flow::{CONTINUE, STOP};
use crate::pg::snapshot::Snapshot;
use crate::store::schema::Schema;

/// The latest snapshot for which a map is known to hold all children that others have written.
///
/// A map may hold too many children, so unlike a version of the cache it also serves every older
/// snapshot.
pub struct ChildrenBookmark {
    ended: EndedTransactions,
    /// When the scope had last been outdated as the map was built. An invalidation of the table does that.
    outdated_at: Tick,
}

impl ChildrenBookmark {
    pub fn at(snapshot: &Snapshot) -> Self {
        Self {
            ended: EndedTransactions::of(snapshot),
            outdated_at: ScopeState::of(Scope::Children).outdated_at,
        }
    }

    /// Whether the map is complete for `snapshot` too. If that is a later snapshot, the bookmark
    /// moves there, so that the same stamps are not read again.
    pub fn advance(&mut self, schema: &Schema, snapshot: &Snapshot) -> bool {
        let new = EndedTransactions::of(snapshot);
        if new.is_later_than(&self.ended) {
            let flow = log::stamps_between(schema, &self.ended, &new, &mut |stamp| match stamp {
                Stamp::Whole(Scope::Children) => STOP,
                Stamp::Whole(_) | Stamp::Facts(_) => CONTINUE,
            });
            if flow.is_break() {
                return false;
            }
            self.ended = new;
        }
        self.outdated_at == ScopeState::of(Scope::Children).outdated_at
    }
}
