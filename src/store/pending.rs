//! What the triggers and the policies tell each other about the row that is being written.
//!
//! A policy's `WITH CHECK` sees only the new row, so the BEFORE trigger leaves the old one here.
//! And `RETURNING` is checked before the AFTER trigger has stored the creator's entry, so the
//! write check leaves word that the row will be readable.

use std::cell::RefCell;
use std::rc::Rc;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;

use crate::model::{Ref, Row, Table};
use crate::pg::backend;
use crate::pg::snapshot::{self, Snapshot};

/// A statement within its transaction: the command of its snapshot, and how deep in triggers it runs.
type Statement = (u32, i32);

fn statement(in_trigger: bool) -> Statement {
    let command = snapshot::is_statement_running()
        .then(|| Snapshot::Active.fingerprint())
        .flatten()
        .map_or(0, |it| it.command);
    (command, backend::trigger_depth() - i32::from(in_trigger))
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Stage {
    /// Between the BEFORE UPDATE trigger and the policy.
    Updating,
    /// It has left its partition in that update, and the next BEFORE INSERT is its arrival.
    MovingPartition,
    /// As `Leaving`, among the AFTER triggers.
    MovedOutOfPartition,
    /// The write check has let it into a collection.
    CreatingInCollection,
}

thread_local! {
    static OLD: RefCell<Vec<(Statement, Stage, Rc<Row>)>> = const { RefCell::new(Vec::new()) };
    static RELEASED: RefCell<Vec<Rc<str>>> = const { RefCell::new(Vec::new()) };
    static READABLE: RefCell<Option<(Statement, Rc<Row>)>> = const { RefCell::new(None) };
}

static ANY_READABLE: AtomicBool = AtomicBool::new(false);

/// From a trigger: notes the old values of a row, in place of any earlier row of that stage.
pub fn note(stage: Stage, old: Rc<Row>) {
    note_in(statement(true), stage, old);
}

fn note_in(now: Statement, stage: Stage, old: Rc<Row>) {
    OLD.with_borrow_mut(|notes| {
        notes.retain(|((_, depth), its, row)| {
            (*depth, *its, &row.table.name) != (now.1, stage, &old.table.name)
        });
        notes.push((now, stage, old));
    });
}

fn find(stage: Stage, table: &Table, in_trigger: bool, remove: bool) -> Option<Rc<Row>> {
    OLD.with_borrow_mut(|notes| {
        let now = (!notes.is_empty()).then(|| statement(in_trigger))?;
        let position = notes.iter().position(|(when, its, row)| {
            (*when, *its, &row.table.name) == (now, stage, &table.name)
        })?;
        if remove {
            Some(notes.swap_remove(position).2)
        } else {
            notes.get(position).map(|(.., row)| row.clone())
        }
    })
}

/// From a trigger: takes the row that this statement noted.
pub fn take(stage: Stage, table: &Table) -> Option<Rc<Row>> {
    find(stage, table, true, true)
}

/// The old values of the row that this statement is updating.
pub fn updating(table: &Table, in_trigger: bool) -> Option<Rc<Row>> {
    find(Stage::Updating, table, in_trigger, false)
}

/// From the write check: notes a row that is being made in a collection.
pub fn note_created_in_collection(row: Rc<Row>) {
    note_in(statement(false), Stage::CreatingInCollection, row);
}

/// From a trigger: the collection that this statement's rows were let into.
pub fn authorized_collection(table: &Table) -> Option<Ref> {
    find(Stage::CreatingInCollection, table, true, false)?.entering.clone()
}

/// Notes that a row of `table` is being deleted, or given another key.
pub fn release_key(table: &Table) {
    if !has_released_keys(table) {
        RELEASED.with_borrow_mut(|tables| tables.push(table.name.clone()));
    }
}

/// Whether that has happened in this transaction.
pub fn has_released_keys(table: &Table) -> bool {
    RELEASED.with_borrow(|tables| tables.contains(&table.name))
}

pub fn set_readable(row: Option<Rc<Row>>) {
    ANY_READABLE.store(row.is_some(), Relaxed);
    READABLE.set(row.map(|row| (statement(false), row)));
}

#[inline]
pub fn is_any_readable() -> bool {
    ANY_READABLE.load(Relaxed)
}

/// The row that this statement has just admitted, and that its writer will be able to read.
pub fn readable() -> Option<Rc<Row>> {
    READABLE
        .with_borrow(Clone::clone)
        .filter(|(when, _)| *when == statement(false))
        .map(|(_, row)| row)
}

/// The notes of an outer statement outlive the rollback of what its triggers did.
pub(super) fn unwind(ended: bool) {
    if ended {
        OLD.take();
        RELEASED.take();
    }
    set_readable(None);
}
