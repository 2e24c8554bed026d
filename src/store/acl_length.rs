//! The limit on the length of an ACL, without counting a long one for each new entry.
//!
//! Every new entry takes an id. So an ACL has grown by no more than the number of ids that were taken
//! since it was counted, in any transaction.

use std::cell::RefCell;

use foldhash::HashMap;

use super::Reader;
use crate::model::error::check_limit;
use crate::model::{MAX_ENTRIES, Ref, Result};
use crate::pg::sequence;
use crate::pg::snapshot::Snapshot;

/// A shorter ACL is counted each time.
const LONG: usize = 64;
const MOST_REMEMBERED: usize = 1_024;

thread_local! {
    /// The most entries that each ACL may have had, with the next id at that time.
    static COUNTED: RefCell<HashMap<Ref, (usize, i64)>> = RefCell::default();
}

/// Refuses to add an entry to a locked ACL that is full.
pub fn check_room(reader: &Reader, target: &Ref) -> Result<()> {
    let next_id = || sequence::peek_next(reader.registry.schema.entry_id);
    let counted = COUNTED.with_borrow(|all| all.get(target).copied());
    let at_most =
        counted.and_then(|(count, id)| Some(count + usize::try_from(next_id() - id).ok()?));
    if at_most.is_some_and(|count| count < MAX_ENTRIES) {
        return Ok(());
    }
    // Entries that this transaction has removed count too, as a rollback would bring them back.
    let count = reader.count_entries(target, Some(&Snapshot::NotDead));
    if count > LONG {
        let id = next_id();
        COUNTED.with_borrow_mut(|all| {
            if all.len() >= MOST_REMEMBERED {
                all.clear();
            }
            all.insert(target.clone(), (count, id));
        });
    }
    if count < MAX_ENTRIES {
        return Ok(());
    }
    check_limit(reader.count_entries(target, None) + 1, MAX_ENTRIES, "entries in an ACL")
}
