//! The limit on the length of an ACL, without counting a long one for each new entry.
//!
//! Every new entry takes an id. So an ACL has grown by no more than the number of ids that were taken
//! since it was counted, in any transaction.

use std::cell::RefCell;

use foldhash::HashMap;

use super::View;
use super::pg::sequence;
use super::pg::snapshot::Snapshot;
use crate::model::error::within;
use crate::model::{MAX_ENTRIES, Ref, Result};

/// A shorter ACL is counted each time.
const LONG: usize = 64;
const MOST_REMEMBERED: usize = 1_024;

thread_local! {
    /// The most entries that each ACL may have had, with the next id at that time.
    static COUNTED: RefCell<HashMap<Ref, (usize, i64)>> = RefCell::default();
}

/// Refuses to add an entry to a locked ACL that is full.
pub fn check_room(view: &View, target: &Ref) -> Result<()> {
    let next_id = || sequence::peek_next(view.registry.schema.entry_id);
    let counted = COUNTED.with_borrow(|all| all.get(target).copied());
    let at_most =
        counted.and_then(|(count, id)| Some(count + usize::try_from(next_id() - id).ok()?));
    if at_most.is_some_and(|count| count < MAX_ENTRIES) {
        return Ok(());
    }
    // Entries that this transaction has removed count too, as a rollback would bring them back.
    let count = view.count_entries(target, Some(&Snapshot::NotDead));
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
    within(view.count_entries(target, None) + 1, MAX_ENTRIES, "entries in an ACL")
}
