//! The connection's journal of the facts that it has seen change.

use std::cell::RefCell;

use foldhash::HashMap;

use super::FactId;

/// The journal's clock. It moves on with each change that the connection learns of.
pub type Tick = u64;

/// Beyond this length the journal starts afresh by itself, and all that was cached before is lost. The
/// cache usually catches up with it long before.
const MAX_LENGTH: usize = 65_536;

#[derive(Default)]
pub struct Journal {
    now: Tick,
    /// The changes up to this tick have been forgotten.
    start: Tick,
    /// In the order of their ticks.
    changes: Vec<(Tick, FactId)>,
    last_changes: HashMap<FactId, Tick>,
}

thread_local! {
    static JOURNAL: RefCell<Journal> = RefCell::default();
}

impl Journal {
    /// `read` must not call PostgreSQL, where an invalidation could arrive and write to the journal.
    #[inline]
    pub fn with<T>(read: impl FnOnce(&Self) -> T) -> T {
        JOURNAL.with_borrow(read)
    }

    /// Moves the connection's clock on, and notes that these facts have changed.
    pub(super) fn note(facts: impl IntoIterator<Item = FactId>) -> Tick {
        JOURNAL.with_borrow_mut(|journal| journal.add(facts))
    }

    /// Frees the connection's journal. What has not been brought up to [`Self::now`] is lost.
    pub fn start_afresh() {
        JOURNAL.with_borrow_mut(Self::forget);
    }

    fn add(&mut self, facts: impl IntoIterator<Item = FactId>) -> Tick {
        self.now += 1;
        for fact in facts {
            self.changes.push((self.now, fact));
            self.last_changes.insert(fact, self.now);
        }
        if self.length() > MAX_LENGTH {
            self.forget();
        }
        self.now
    }

    fn forget(&mut self) {
        *self = Self { now: self.now, start: self.now, ..Self::default() };
    }

    pub fn now(&self) -> Tick {
        self.now
    }

    pub fn length(&self) -> usize {
        self.changes.len()
    }

    /// The facts that have changed after `tick`, perhaps with repeats. None if some are forgotten.
    pub fn changed_since(&self, tick: Tick) -> Option<impl ExactSizeIterator<Item = FactId>> {
        let first = self.changes.partition_point(|(at, _)| *at <= tick);
        let later = self.changes.get(first..).filter(|_| tick >= self.start)?;
        Some(later.iter().map(|(_, fact)| *fact))
    }

    /// Whether the fact is sure not to have changed after `tick`.
    #[inline]
    pub fn is_unchanged_since(&self, fact: FactId, tick: Tick) -> bool {
        let last_change = match fact {
            FactId::ANY => self.changes.last().map(|(at, _)| at),
            _ => self.last_changes.get(&fact),
        };
        tick >= *last_change.unwrap_or(&self.start)
    }

    /// The same for a sorted list. The work follows its length or the number of changes, whichever is
    /// less.
    pub fn are_unchanged_since(&self, facts: &[FactId], tick: Tick) -> bool {
        let Some(mut changed) = self.changed_since(tick) else { return false };
        let steps_to_search = facts.len().max(2).ilog2() as usize;
        if facts.len() <= changed.len() * steps_to_search || facts.first() == Some(&FactId::ANY) {
            facts.iter().all(|fact| self.is_unchanged_since(*fact, tick))
        } else {
            changed.all(|fact| facts.binary_search(&fact).is_err())
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn fact(number: usize) -> FactId {
        FactId::from_bytes((number as u64).to_le_bytes())
    }

    #[test]
    fn a_list_is_outdated_exactly_if_one_of_its_facts_is() {
        let mut journal = Journal::default();
        for number in [3, 50, 7, 3, 200] {
            journal.add([fact(number)]);
        }
        for facts in [0..1, 0..100, 1..3, 1..4, 4..100, 8..199, 51..300] {
            let facts: Vec<_> = facts.map(fact).collect();
            for tick in 0..=5 {
                let expected = facts.iter().all(|it| journal.is_unchanged_since(*it, tick));
                assert_eq!(journal.are_unchanged_since(&facts, tick), expected);
            }
        }
        assert!(journal.is_unchanged_since(fact(3), 4) && !journal.is_unchanged_since(fact(3), 3));
        assert!(!journal.is_unchanged_since(FactId::ANY, 4));
    }

    #[test]
    fn what_is_older_than_the_journal_counts_as_changed() {
        let mut journal = Journal::default();
        let now = journal.add((2..MAX_LENGTH + 3).map(fact));
        assert_eq!(journal.length(), 0);
        assert!(!journal.is_unchanged_since(fact(1), now - 1));
        assert!(!journal.are_unchanged_since(&[], now - 1));
        assert!(journal.is_unchanged_since(fact(2), now));
    }
}
