//! What the running statement has written so far.
//!
//! A statement's snapshot shows neither its own rows, nor the entries, links and pools that they have
//! brought. So a statement that has inserted rows has a second state to ask: its snapshot with all that
//! the transaction has written since, from [`Reader::with_own_work`](super::Reader::with_own_work).
//!
//! | Question | Is put to that state |
//! |---|---|
//! | the write check, and a right on a row that the snapshot lacks | if the snapshot says no |
//! | any other, about a target that the snapshot lacks | in place of the snapshot |
//!
//! Nothing in that state is assumed, so a row that was judged but never stored gives nothing. A function
//! of the user's could run a statement at this moment, which would see the same writes.

use std::cell::RefCell;
use std::collections::BTreeSet;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;

use pgrx::pg_sys::Oid;

use crate::model::Time;
use crate::pg::snapshot::{self, Snapshot};
use crate::pg::{backend, time, transaction};

/// A cursor may have the command of a statement that ran after it was declared, but not its time.
#[derive(Clone, Copy, PartialEq)]
struct Statement {
    command: u32,
    began: Time,
}

impl Statement {
    fn running() -> Option<Self> {
        let fingerprint = snapshot::is_statement_running().then(|| Snapshot::Active.fingerprint());
        Some(Self { command: fingerprint??.command, began: time::statement_time() })
    }
}

#[derive(PartialEq)]
struct Insert {
    table: Oid,
    trigger_depth: i32,
    statement: Statement,
}

thread_local! {
    /// The last one for each table and trigger depth.
    static INSERTS: RefCell<Vec<Insert>> = const { RefCell::new(Vec::new()) };
    /// The commands for which [`note_removal`] was called.
    static REMOVALS: RefCell<BTreeSet<u32>> = const { RefCell::new(BTreeSet::new()) };
}

/// It is read for each row that a check denies, and a static is cheaper to read than a thread-local.
static NOTE_COUNT: AtomicU64 = AtomicU64::new(0);

/// While this stays the same, [`has_written`] does not become true for a table.
#[inline]
pub fn note_count() -> u64 {
    NOTE_COUNT.load(Relaxed)
}

/// Notes that the running statement inserts into a protected or followed table.
pub fn note_insert(table: Oid) {
    let Some(statement) = Statement::running() else { return };
    let insert = Insert { table, trigger_depth: backend::trigger_depth(), statement };
    INSERTS.with_borrow_mut(|inserts| {
        if !inserts.contains(&insert) {
            inserts.retain(|it| (it.table, it.trigger_depth) != (table, insert.trigger_depth));
            inserts.push(insert);
            NOTE_COUNT.store(note_count() + 1, Relaxed);
        }
    });
}

/// An update counts as an insert once its statement has made rows, since it may move its row under them.
pub fn note_update(table: Oid) {
    if has_inserted() {
        note_insert(table);
    }
}

fn has_insert(test: impl Fn(Oid) -> bool) -> bool {
    INSERTS.with_borrow(|inserts| {
        // A parallel query cannot take the snapshot that would show the rows.
        !inserts.is_empty() && !transaction::is_parallel() && {
            let running = Statement::running();
            inserts.iter().any(|it| Some(it.statement) == running && test(it.table))
        }
    })
}

/// Whether the running statement inserts into any protected or followed table.
pub fn has_inserted() -> bool {
    has_insert(|_| true)
}

/// Whether [`note_insert`] or [`note_update`] has noted that table for the running statement.
pub fn has_written(table: Oid) -> bool {
    has_insert(|it| it == table)
}

/// Notes that the running statement gives up a key, or takes away what a followed row stood for. That is
/// carried out only by its AFTER triggers, and the rows that it inserts later must not overtake it.
pub fn note_removal() {
    if let Some(statement) = Statement::running() {
        REMOVALS.with_borrow_mut(|commands| commands.insert(statement.command));
    }
}

/// Whether the running statement has called [`note_removal`].
pub fn has_removed() -> bool {
    Statement::running()
        .is_none_or(|statement| REMOVALS.with_borrow(|it| it.contains(&statement.command)))
}

pub(super) fn end_transaction() {
    INSERTS.take();
    REMOVALS.take();
}
