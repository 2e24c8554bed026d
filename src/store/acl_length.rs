//! Enforcing the limit on the length of an ACL, without counting a long ACL for each new entry.
//!
//! Every new entry, in any transaction, takes its id from one sequence. So an ACL has grown by no more
//! than the number of ids that were taken since it was last counted. It is counted again only when
//! that could have brought it to the limit.
//!
//! Transactions add to one ACL without waiting for each other. So each writes first, and then counts
//! the others' uncommitted entries too. Whichever is last sees them all.

use std::cell::RefCell;

use foldhash::HashMap;

use super::Reader;
use crate::model::error::check_acl_length;
use crate::model::{MAX_ENTRIES, Ref, Result};
use crate::pg::snapshot::Snapshot;
use crate::pg::{backend, report, sequence};

/// An ACL with no more entries than this is counted each time.
const MAX_SHORT_ACL: usize = 64;
/// The counts of no more ACLs than this are remembered.
const MAX_REMEMBERED: usize = 1_024;

#[derive(Clone, Copy)]
struct AclCount {
    /// The most entries that the ACL may have had when it was counted.
    entries: usize,
    /// The sequence's next value just before that.
    next_id: i64,
}

thread_local! {
    static COUNTS: RefCell<HashMap<Ref, AclCount>> = RefCell::default();
}

/// Fails if an ACL is too long, now that entries have been added to it. If it is so only together with
/// what others have not committed, the error is 40001.
pub fn check(reader: &Reader, target: &Ref) -> Result<()> {
    let next_id = || sequence::peek_next(reader.registry.schema.entry_id);
    if let Some(last) = COUNTS.with_borrow(|counts| counts.get(target).copied())
        && let Ok(ids_taken) = usize::try_from(next_id() - last.next_id)
        && last.entries + ids_taken <= MAX_ENTRIES
    {
        return Ok(());
    }
    // Entries that this transaction has removed count too, since a rollback would bring them back.
    let count_stored = || reader.count_entries(target, &Snapshot::NotDead);
    if count_stored() <= MAX_SHORT_ACL {
        return Ok(());
    }
    let (next_id, upper_bound) = (next_id(), count_stored());
    // Each other backend may have taken an id, and not yet written its entry.
    remember(target, AclCount { entries: upper_bound + backend::max_backends(), next_id });
    if upper_bound <= MAX_ENTRIES {
        return Ok(());
    }
    check_acl_length(reader.count_entries(target, &Snapshot::latest()))?;
    if reader.count_entries(target, &Snapshot::dirty()) > MAX_ENTRIES {
        return Err(report::lost_race());
    }
    Ok(())
}

fn remember(target: &Ref, count: AclCount) {
    COUNTS.with_borrow_mut(|counts| {
        if counts.len() >= MAX_REMEMBERED {
            counts.clear();
        }
        counts.insert(target.clone(), count);
    });
}
