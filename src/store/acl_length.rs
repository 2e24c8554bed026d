//! Enforcing the limit on the length of an ACL, without counting a long ACL for each new entry.
//!
//! Every new entry, in any transaction, takes its id from one sequence. So an ACL has grown by no more
//! than the number of ids that were taken since it was last counted. It is counted again only when
//! that could have brought it to the limit.

use std::cell::RefCell;

use foldhash::HashMap;

use super::Reader;
use crate::model::error::check_acl_length;
use crate::model::{MAX_ENTRIES, Ref, Result};
use crate::pg::sequence;
use crate::pg::snapshot::Snapshot;

/// An ACL with no more entries than this is counted each time.
const MAX_SHORT_ACL: usize = 64;
/// The counts of no more ACLs than this are remembered.
const MAX_REMEMBERED: usize = 1_024;

#[derive(Clone, Copy)]
struct AclCount {
    /// The most entries that the ACL may have had when it was counted.
    entries: usize,
    /// The sequence's next value at that time.
    next_id: i64,
}

thread_local! {
    static COUNTS: RefCell<HashMap<Ref, AclCount>> = RefCell::default();
}

/// Fails if an ACL has no room for another entry. The caller must have locked the target.
pub fn check_room(reader: &Reader, target: &Ref) -> Result<()> {
    let next_id = || sequence::peek_next(reader.registry.schema.entry_id);
    if let Some(last) = COUNTS.with_borrow(|counts| counts.get(target).copied())
        && let Ok(ids_taken) = usize::try_from(next_id() - last.next_id)
        && last.entries + ids_taken < MAX_ENTRIES
    {
        return Ok(());
    }
    // Entries that this transaction has removed count too, since a rollback would bring them back.
    let upper_bound = reader.count_entries(target, Some(&Snapshot::NotDead));
    if upper_bound > MAX_SHORT_ACL {
        remember(target, AclCount { entries: upper_bound, next_id: next_id() });
    }
    if upper_bound < MAX_ENTRIES {
        return Ok(());
    }
    check_acl_length(reader.count_entries(target, None) + 1)
}

fn remember(target: &Ref, count: AclCount) {
    COUNTS.with_borrow_mut(|counts| {
        if counts.len() >= MAX_REMEMBERED {
            counts.clear();
        }
        counts.insert(target.clone(), count);
    });
}
