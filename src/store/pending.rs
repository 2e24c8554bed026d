//! What the triggers and the policies tell each other about the row that is being written.
//!
//! PostgreSQL writes a protected row in four steps, and no step sees all that it needs:
//!
//! | Step | Takes from here | Leaves here |
//! |---|---|---|
//! | 1. the BEFORE trigger | | the old row of an update; that a key is being given up |
//! | 2. the write check: the policy's `WITH CHECK`, which gets only the new row | both of those | the collection that the row may be created in; that the row will be readable |
//! | 3. the `SELECT` policy, if the statement has `RETURNING` | that the row will be readable | |
//! | 4. once the row is stored, the step that gives it its entries and links | the collection | |
//!
//! For example, `INSERT … RETURNING id` into a `levels` table must pass the `SELECT` policy in step 3,
//! but the creator's entry is stored only in step 4. So the write check notes that the row will be
//! readable, and the [checker](super::checker) accepts that note.
//!
//! An update that moves a row to another partition fires the triggers of a delete and then those of
//! an insert. The first of each pair leaves a note too, so that the second can tell such a move from
//! a new row, and the row keeps its entries.
//!
//! A trigger may run statements of its own that write the same table. So each noted row belongs to
//! one statement, and no other statement finds it.

use std::cell::RefCell;
use std::rc::Rc;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;

use crate::model::{Ref, Row, Table};
use crate::pg::backend;
use crate::pg::snapshot::{self, Snapshot};
use crate::pg::tuple::RowVersion;

/// Identifies a statement within its transaction.
#[derive(Clone, Copy, PartialEq)]
struct StatementId {
    /// The command of its snapshot.
    command: u32,
    /// How many triggers deep it runs.
    trigger_depth: i32,
}

impl StatementId {
    /// The statement whose policy or expression is being evaluated.
    fn running() -> Self {
        let fingerprint =
            if snapshot::is_statement_running() { Snapshot::Active.fingerprint() } else { None };
        let command = fingerprint.map_or(0, |it| it.command);
        Self { command, trigger_depth: backend::trigger_depth() }
    }

    /// The statement that fired the running trigger.
    fn firing_trigger() -> Self {
        let running = Self::running();
        Self { trigger_depth: running.trigger_depth - 1, ..running }
    }
}

/// How far the write of a noted row has come.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Stage {
    /// The BEFORE UPDATE trigger has fired. The note holds the old row.
    Updating,
    /// The BEFORE DELETE trigger has fired for that same row, so the update is moving it to another
    /// partition. The next BEFORE INSERT trigger is for its arrival there.
    MovingPartition,
    /// That BEFORE INSERT trigger has fired. The next row that is stored is not a new one.
    ArrivingInPartition,
    /// The AFTER DELETE trigger of such a move has fired. The next AFTER INSERT trigger is for the
    /// row's arrival, unless a trigger cancelled the insert.
    MovedOutOfPartition,
    /// The write check has allowed a new row to be created in a collection.
    CreatingInCollection,
}

struct NotedRow {
    statement: StatementId,
    stage: Stage,
    row: Rc<Row>,
    /// For [`Stage::Updating`]. In a table without a key, equal values may be those of another row.
    version: Option<RowVersion>,
}

impl NotedRow {
    fn is_for(&self, stage: Stage, table: &Table) -> bool {
        self.stage == stage && self.row.table.name == table.name
    }
}

thread_local! {
    /// At most one for each trigger depth, stage and table.
    static NOTED_ROWS: RefCell<Vec<NotedRow>> = const { RefCell::new(Vec::new()) };
    /// The names of the tables in which this transaction has deleted a row or changed a key.
    static WITH_RELEASED_KEYS: RefCell<Vec<Rc<str>>> = const { RefCell::new(Vec::new()) };
    static READABLE: RefCell<Option<(StatementId, Rc<Row>)>> = const { RefCell::new(None) };
}

/// Whether `READABLE` holds a row. It is read for each row that a filter denies, and a static is
/// cheaper to read than a thread-local.
static ANY_READABLE: AtomicBool = AtomicBool::new(false);

/// From a trigger: notes the old values of a row, in place of any earlier row at that stage.
pub fn note(stage: Stage, old: Rc<Row>) {
    replace_note(StatementId::firing_trigger(), stage, old, None);
}

/// From the BEFORE trigger: notes the row that is being updated.
pub fn note_updating(old: Rc<Row>, version: Option<RowVersion>) {
    replace_note(StatementId::firing_trigger(), Stage::Updating, old, version);
}

fn replace_note(statement: StatementId, stage: Stage, row: Rc<Row>, version: Option<RowVersion>) {
    NOTED_ROWS.with_borrow_mut(|notes| {
        notes.retain(|note| {
            note.statement.trigger_depth != statement.trigger_depth
                || !note.is_for(stage, &row.table)
        });
        notes.push(NotedRow { statement, stage, row, version });
    });
}

/// `statement` is a function so that a write with no notes does not pay for calling it.
fn position_of(
    notes: &[NotedRow],
    statement: impl FnOnce() -> StatementId,
    stage: Stage,
    table: &Table,
) -> Option<usize> {
    if notes.is_empty() {
        return None;
    }
    let statement = statement();
    notes.iter().position(|note| note.statement == statement && note.is_for(stage, table))
}

fn find(statement: impl FnOnce() -> StatementId, stage: Stage, table: &Table) -> Option<Rc<Row>> {
    NOTED_ROWS.with_borrow(|notes| {
        let note = notes.get(position_of(notes, statement, stage, table)?)?;
        Some(note.row.clone())
    })
}

/// Whether any statement of this transaction has a note at that stage.
pub fn has_any(stage: Stage) -> bool {
    NOTED_ROWS.with_borrow(|notes| notes.iter().any(|note| note.stage == stage))
}

/// From a trigger: removes and returns the row that its statement noted at that stage.
pub fn take(stage: Stage, table: &Table) -> Option<Rc<Row>> {
    NOTED_ROWS.with_borrow_mut(|notes| {
        let position = position_of(notes, StatementId::firing_trigger, stage, table)?;
        Some(notes.swap_remove(position).row)
    })
}

/// From the write check: the old values of the row that the statement is updating.
pub fn updating(table: &Table) -> Option<Rc<Row>> {
    find(StatementId::running, Stage::Updating, table)
}

/// From a trigger: whether its statement is updating that version of a row.
pub fn is_updating(table: &Table, version: Option<RowVersion>) -> bool {
    NOTED_ROWS.with_borrow(|notes| {
        let position = position_of(notes, StatementId::firing_trigger, Stage::Updating, table);
        position.and_then(|it| notes.get(it)).is_some_and(|note| note.version == version)
    })
}

/// From the write check: notes a new row that may be created in the collection `row.entering`.
pub fn note_created_in_collection(row: Rc<Row>) {
    replace_note(StatementId::running(), Stage::CreatingInCollection, row, None);
}

/// From a trigger: the collection in which the write check allowed its statement to create rows.
pub fn authorized_collection(table: &Table) -> Option<Ref> {
    find(StatementId::firing_trigger, Stage::CreatingInCollection, table)?.entering.clone()
}

/// Notes that a row of `table` is being deleted, or given another key or referenced value. Its entries
/// stay under the old key until the AFTER trigger, and must not pass to a row that takes the key meanwhile.
pub fn release_key(table: &Table) {
    if !has_released_keys(table) {
        WITH_RELEASED_KEYS.with_borrow_mut(|tables| tables.push(table.name.clone()));
    }
}

/// Whether this transaction has called [`release_key`] for the table.
pub fn has_released_keys(table: &Table) -> bool {
    WITH_RELEASED_KEYS.with_borrow(|tables| tables.contains(&table.name))
}

/// From the write check: notes the row that it has just admitted, if its writer can read it only once
/// it has its entries. `None` forgets the row that was noted last.
pub fn set_readable(row: Option<Rc<Row>>) {
    ANY_READABLE.store(row.is_some(), Relaxed);
    READABLE.set(row.map(|row| (StatementId::running(), row)));
}

/// False if [`readable`] is sure to return nothing.
#[inline]
pub fn is_any_readable() -> bool {
    ANY_READABLE.load(Relaxed)
}

/// The row that the running statement last passed to [`set_readable`].
pub fn readable() -> Option<Rc<Row>> {
    let (statement, row) = READABLE.with_borrow(Clone::clone)?;
    (statement == StatementId::running()).then_some(row)
}

/// Called when a subtransaction is rolled back. The noted rows stay: the subtransaction may be one
/// that a trigger began, and the statement that fired the trigger then goes on and needs them.
pub(super) fn roll_back() {
    set_readable(None);
}

pub(super) fn end_transaction() {
    NOTED_ROWS.take();
    WITH_RELEASED_KEYS.take();
    set_readable(None);
}
