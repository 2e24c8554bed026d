//! The keys that a row has taken while the entries and links of an earlier row are still stored under
//! them.
//!
//! Those go, or move, in the earlier row's AFTER trigger. The write check refuses such a key, but does
//! not run for every role. Checks pass over what is stored about it meanwhile, or `RETURNING` and the
//! application's triggers would find the earlier row's rights on the new one.

use std::cell::RefCell;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;

use super::context_key;
use super::schema::Schema;
use super::stamp::{self, Scope};
use super::undo_map::UndoMap;
use crate::model::Ref;

thread_local! {
    static TAKEN: RefCell<UndoMap<Ref, ()>> = RefCell::default();
}

/// Whether this transaction has called [`hide`]. It is read for each ACL, and a static is cheaper to read
/// than a thread-local.
static ANY_TAKEN: AtomicBool = AtomicBool::new(false);

#[inline]
pub(super) fn are_hidden(row: &Ref) -> bool {
    ANY_TAKEN.load(Relaxed) && TAKEN.with_borrow(|taken| taken.contains_key(row))
}

pub fn hide(schema: &Schema, row: Ref) {
    ANY_TAKEN.store(true, Relaxed);
    TAKEN.with_borrow_mut(|taken| taken.insert(row, ()));
    forget_answers(schema);
}

/// Called as the earlier row's entries and links are removed or moved.
pub fn stop_hiding(schema: &Schema, row: &Ref) {
    if are_hidden(row) {
        TAKEN.with_borrow_mut(|taken| taken.remove(row));
        forget_answers(schema);
    }
}

fn forget_answers(schema: &Schema) {
    stamp::note_change(schema, Scope::Rows);
    context_key::expire_all();
}

pub(super) fn roll_back(subtransaction: u32) {
    TAKEN.with_borrow_mut(|taken| taken.roll_back(subtransaction));
}

pub(super) fn end_transaction() {
    ANY_TAKEN.store(false, Relaxed);
    TAKEN.take();
}
