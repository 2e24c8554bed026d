//! The rows of `rights.follow_grants` whose fate the running transaction has yet to decide.
//!
//! A row *waits* if it was written before its target or principal. An entry has *moved* if its target
//! or principal has got another key, which its row does not name yet. Neither outlasts the transaction:
//! `api/change/followed/settle.rs` deals with what is left at the commit.

use std::cell::RefCell;
use std::rc::Rc;

use foldhash::{HashMap, HashSet};

use super::identity::Identity;
use super::undo_map::UndoMap;
use crate::engine::followed::Mapping;
use crate::model::Ref;
use crate::model::followed::{GrantRow, Pair};

/// A row that is about to get its entry, with who wrote it.
pub struct NewRow {
    pub mapping: Rc<Mapping>,
    pub row: GrantRow,
    pub writer: Identity,
    pub grantor: Option<Ref>,
}

/// The pair of a waiting row, and a number that tells it from others of that pair.
pub type WaitingKey = (Pair, i64);

#[derive(Default)]
pub struct Unsettled {
    waiting: UndoMap<WaitingKey, Rc<NewRow>>,
    last_number: i64,
    /// The rows that have ever waited for each reference. Some may wait no longer.
    by_awaited: HashMap<Ref, Vec<WaitingKey>>,
    /// The awaited references that have come to exist, and whose rows have not been tried since.
    appeared: Vec<Ref>,
    /// The rows that a mirror of links has looked for in vain. Its steps are in `rights._waiting`.
    pub missed_by_links: HashSet<Ref>,
    /// For the id of each moved entry, the pair that its row still names.
    moved: UndoMap<i64, Pair>,
    moved_by_pair: UndoMap<(Pair, i64), ()>,
    /// Holds its one key while the trigger for the commit is queued.
    commit_check: UndoMap<(), ()>,
}

thread_local! {
    static UNSETTLED: RefCell<Option<Unsettled>> = const { RefCell::new(None) };
}

/// `action` must not call back into PostgreSQL.
pub fn with<T>(action: impl FnOnce(&mut Unsettled) -> T) -> T {
    UNSETTLED.with_borrow_mut(|state| action(state.get_or_insert_default()))
}

/// Notes that a row or node has come to exist. Returns whether any row has waited for it.
pub fn note_appeared(reference: impl FnOnce() -> Ref) -> bool {
    UNSETTLED.with_borrow_mut(|state| {
        let Some(state) = state else { return false };
        let reference = reference();
        let is_awaited = state.by_awaited.contains_key(&reference);
        if is_awaited {
            state.appeared.push(reference);
        }
        is_awaited
    })
}

/// Whether a link may be waiting for that row.
pub fn is_missed_by_links(row: impl FnOnce() -> Ref) -> bool {
    UNSETTLED
        .with_borrow(|state| state.as_ref().is_some_and(|it| it.missed_by_links.contains(&row())))
}

fn all_of(pair: &Pair) -> std::ops::RangeInclusive<(Pair, i64)> {
    (pair.clone(), i64::MIN)..=(pair.clone(), i64::MAX)
}

impl Unsettled {
    pub fn wait(&mut self, new: NewRow) {
        self.last_number += 1;
        let key = (new.row.pair.clone(), self.last_number);
        for awaited in [&key.0.target, &key.0.who] {
            self.by_awaited.entry(awaited.clone()).or_default().push(key.clone());
        }
        self.waiting.insert(key, Rc::new(new));
    }

    pub fn waiting_like(&self, row: &GrantRow) -> Option<WaitingKey> {
        let mut of_pair = self.waiting.range(all_of(&row.pair));
        of_pair.find(|(_, waiting)| waiting.row == *row).map(|(key, _)| key.clone())
    }

    pub fn waiting(&self, key: &WaitingKey) -> Option<Rc<NewRow>> {
        self.waiting.get(key).cloned()
    }

    /// In the order in which they were written.
    pub fn all_waiting(&self) -> Vec<WaitingKey> {
        let mut keys: Vec<WaitingKey> = self.waiting.keys().cloned().collect();
        keys.sort_by_key(|(_, number)| *number);
        keys
    }

    /// The rows for which something has appeared since the last call.
    pub fn take_due(&mut self) -> Vec<WaitingKey> {
        let appeared = std::mem::take(&mut self.appeared);
        appeared.iter().filter_map(|it| self.by_awaited.get(it)).flatten().cloned().collect()
    }

    pub fn stop_waiting(&mut self, key: &WaitingKey) {
        self.waiting.remove(key);
    }

    /// The pair that the row of a moved entry names.
    pub fn moved_from(&self, id: i64) -> Option<Pair> {
        self.moved.get(&id).cloned()
    }

    /// The ids of the moved entries whose rows name that pair.
    pub fn moved_of(&self, pair: &Pair) -> Vec<i64> {
        self.moved_by_pair.range(all_of(pair)).map(|((_, id), ())| *id).collect()
    }

    pub fn all_moved(&self) -> Vec<(i64, Pair)> {
        self.moved.iter().map(|(id, pair)| (*id, pair.clone())).collect()
    }

    /// Notes the pair that the row of a moved entry names. None if the row has caught up, or gone.
    pub fn set_moved(&mut self, id: i64, row_names: Option<Pair>) {
        if let Some(old) = self.moved_from(id) {
            self.moved_by_pair.remove(&(old, id));
            self.moved.remove(&id);
        }
        if let Some(pair) = row_names {
            self.moved_by_pair.insert((pair.clone(), id), ());
            self.moved.insert(id, pair);
        }
    }

    /// Forgets the waiting rows and moved entries whose pairs pass `test`.
    pub fn forget(&mut self, test: impl Fn(&Pair) -> bool) {
        for key in self.all_waiting().iter().filter(|(pair, _)| test(pair)) {
            self.stop_waiting(key);
        }
        for (id, _) in self.all_moved().iter().filter(|(_, pair)| test(pair)) {
            self.set_moved(*id, None);
        }
    }

    /// Whether something is unsettled, and the trigger for the commit has yet to be queued.
    pub fn lacks_commit_check(&self) -> bool {
        self.commit_check.is_empty() && !(self.waiting.is_empty() && self.moved.is_empty())
    }

    pub fn set_commit_check(&mut self, is_queued: bool) {
        if is_queued { self.commit_check.insert((), ()) } else { self.commit_check.remove(&()) }
    }
}

pub(super) fn roll_back(subtransaction: u32) {
    UNSETTLED.with_borrow_mut(|state| {
        let Some(state) = state else { return };
        state.waiting.roll_back(subtransaction);
        state.moved.roll_back(subtransaction);
        state.moved_by_pair.roll_back(subtransaction);
        state.commit_check.roll_back(subtransaction);
    });
}

pub(super) fn end_transaction() {
    UNSETTLED.take();
}
