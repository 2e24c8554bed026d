//! The single facts that the running transaction has changed.

use foldhash::HashSet;

use super::journal::Tick;
use super::state::TransactionStep;
use super::{FactId, Scope};

/// After this many notes in one scope, the transaction counts as changing all of that scope. So a bulk
/// load needs a bounded amount of memory and of stamps. A grant makes eight notes.
const MAX_NOTES: usize = 16_384;

struct Note {
    fact: FactId,
    scope: Scope,
    at: TransactionStep,
    tick: Tick,
    /// Whether no earlier note names this fact.
    is_first: bool,
}

#[derive(Default)]
pub struct OwnFacts {
    /// Oldest first.
    notes: Vec<Note>,
    /// The facts that the notes name.
    noted: HashSet<FactId>,
    /// How many of the notes are in [`Scope::Rows`].
    on_rows: usize,
    /// When stamps were written, and how many of the notes were stamped from then on.
    stampings: Vec<(TransactionStep, usize)>,
}

impl OwnFacts {
    pub fn has_room_in(&self, scope: Scope) -> bool {
        *scope.pick(&[self.notes.len() - self.on_rows, self.on_rows]) < MAX_NOTES
    }

    pub fn add(&mut self, fact: FactId, scope: Scope, at: TransactionStep, tick: Tick) {
        self.on_rows += usize::from(scope == Scope::Rows);
        self.notes.push(Note { fact, scope, at, tick, is_first: self.noted.insert(fact) });
    }

    /// The facts that no stamp names yet. The caller must stamp them.
    pub fn take_unstamped(&mut self, at: TransactionStep) -> Vec<FactId> {
        let stamped = self.stampings.last().map_or(0, |(_, count)| *count);
        if stamped < self.notes.len() {
            self.stampings.push((at, self.notes.len()));
        }
        let new = self.notes.iter().skip(stamped);
        new.filter(|note| note.is_first).map(|note| note.fact).collect()
    }

    /// The command of the last change.
    pub fn last_command(&self) -> Option<u32> {
        self.notes.last().map(|note| note.at.command)
    }

    /// The tick of the first change in that command or a later one.
    pub fn first_tick_from(&self, command: u32) -> Option<Tick> {
        let position = self.notes.partition_point(|note| note.at.command < command);
        self.notes.get(position).map(|note| note.tick)
    }

    /// Forgets the changes and the stamps that a rollback undoes, and returns the facts concerned.
    pub fn roll_back(&mut self, subtransaction: u32) -> Vec<FactId> {
        while self.stampings.pop_if(|(at, _)| at.is_undone_with(subtransaction)).is_some() {}
        let mut undone = Vec::new();
        while let Some(note) = self.notes.pop_if(|note| note.at.is_undone_with(subtransaction)) {
            self.on_rows -= usize::from(note.scope == Scope::Rows);
            if note.is_first {
                self.noted.remove(&note.fact);
            }
            undone.push(note.fact);
        }
        undone
    }

    pub fn into_facts(self) -> HashSet<FactId> {
        self.noted
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_fact_is_stamped_once_unless_its_stamp_is_rolled_back() {
        let [one, two] = [1, 2].map(|byte| FactId::from_bytes([byte; 8]));
        let [outer, inner] = [1, 2].map(|it| TransactionStep { subtransaction: it, command: it });
        let mut own = OwnFacts::default();
        own.add(one, Scope::Rows, outer, 1);
        own.add(one, Scope::Rows, inner, 2);
        own.add(two, Scope::Structure, inner, 2);
        assert_eq!(own.take_unstamped(inner), [one, two]);
        assert_eq!(own.take_unstamped(inner), []);
        assert_eq!([1, 2, 3].map(|it| own.first_tick_from(it)), [Some(1), Some(2), None]);

        assert_eq!(own.roll_back(2), [two, one]);
        own.add(two, Scope::Structure, outer, 3);
        assert_eq!(own.take_unstamped(outer), [one, two]);
    }
}
