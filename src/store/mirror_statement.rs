//! Where the running statement on a checked mirror's table began.
//!
//! Its row triggers run one after another, and each changes rights at once. So a DELETE may remove the
//! row that gives its writer a right, ahead of other rows that take that right. Those are then judged
//! in the state before the statement.
//!
//! The triggers themselves run under later snapshots. So their WHEN condition, which is evaluated
//! under the statement's own, notes its command here. Any role can call that condition, but can note
//! only an earlier command of its own transaction.

use std::cell::RefCell;
use std::collections::BTreeMap;

use crate::pg::backend;
use crate::pg::snapshot::{self, Snapshot};

thread_local! {
    /// By the trigger depth at which the statement runs, since a trigger may run statements of its own.
    static COMMANDS: RefCell<BTreeMap<i32, u32>> = const { RefCell::new(BTreeMap::new()) };
}

/// From a WHEN condition.
pub fn note_running() {
    if snapshot::is_statement_running()
        && let Some(fingerprint) = Snapshot::Active.fingerprint()
    {
        let depth = backend::trigger_depth();
        COMMANDS.with_borrow_mut(|commands| commands.insert(depth, fingerprint.command));
    }
}

/// From a trigger: the command of the statement that fired it.
pub fn command() -> Option<u32> {
    let depth = backend::trigger_depth() - 1;
    COMMANDS.with_borrow(|commands| commands.get(&depth).copied())
}

/// From the last trigger of a statement.
pub fn end_statement() {
    let depth = backend::trigger_depth() - 1;
    COMMANDS.with_borrow_mut(|commands| commands.remove(&depth));
}

pub(super) fn end_transaction() {
    COMMANDS.take();
}
