//! What becomes of a row's entry when the row changes, or its table is loaded again.

use super::Mapping;
use crate::engine::Facts;
use crate::model::Entry;
use crate::model::followed::{Gone, GrantRow, Orphan, Pair};

/// What an orphan still lacks after an update. Only an end that is rewritten names something anew,
/// so a change of its rights, or a cascade from the other end's key, brings no orphan back.
pub fn still_gone(gone: Gone, old: &Pair, new: &Pair) -> Gone {
    Gone { target: gone.target && old.target == new.target, who: gone.who && old.who == new.who }
}

/// Which of its pair's `records` is that of a row without an entry.
///
/// A row that gives nothing has no entry to become a record, so it may be an orphan without one. It must
/// not take the record of a row that would give rights, since the next load would bring that row back.
pub fn record_of<'a>(
    mapping: &Mapping,
    row: &GrantRow,
    records: &'a [Orphan],
) -> Option<&'a Orphan> {
    let gives = mapping.gives(row);
    records.iter().find(|it| it.would_give == gives).or(records.first().filter(|_| gives))
}

/// Whether an update only follows a key that has changed, as `ON UPDATE CASCADE` does. `moved` is the
/// row's entry, which has that new key already. Such an update gives nobody anything.
pub fn follows_key(old: &GrantRow, new: &GrantRow, moved: &Entry) -> bool {
    (&old.value, old.valid_to) == (&new.value, new.valid_to)
        && [&old.pair.target, &moved.target].contains(&&new.pair.target)
        && [&old.pair.who, &moved.who].contains(&&new.pair.who)
}

/// How to make what is stored for one pair match the rows that name it.
#[derive(Debug, Default, PartialEq)]
pub struct Reload {
    /// The entries that no row stands for.
    pub removed: Vec<Entry>,
    /// The rows that lack their entry.
    pub added: Vec<GrantRow>,
    /// The rows that are orphans.
    pub orphans: Vec<GrantRow>,
}

/// If the pair `has_orphans`, every row without an entry counts as one. Nothing tells an orphan from a
/// row that was written while the triggers were off, and the orphan must not come back.
pub fn reload(
    facts: &dyn Facts,
    mapping: &Mapping,
    rows: Vec<GrantRow>,
    mut stored: Vec<Entry>,
    has_orphans: bool,
) -> Reload {
    let mut without_entry = Vec::new();
    for row in rows {
        match stored.iter().position(|entry| mapping.stands_for(facts, &row, entry)) {
            Some(position) => _ = stored.swap_remove(position),
            None => without_entry.push(row),
        }
    }
    if has_orphans {
        Reload { removed: stored, added: Vec::new(), orphans: without_entry }
    } else {
        Reload { removed: stored, added: without_entry, orphans: Vec::new() }
    }
}
