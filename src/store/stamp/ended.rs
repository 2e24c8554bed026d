//! Which transactions had ended when a snapshot was taken.

use std::ops::Range;

use crate::pg::snapshot::Snapshot;

/// The transactions that a snapshot takes as committed or aborted. Unlike the snapshot, this can be
/// kept beyond the transaction. The ids include the epoch, so they never wrap around.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct EndedTransactions {
    /// No transaction with this id or a higher one had ended.
    xmax: i64,
    /// The transactions below `xmax` that had not ended, sorted.
    running: Vec<i64>,
}

impl EndedTransactions {
    pub fn of(snapshot: &Snapshot) -> Self {
        let (xmax, running) = snapshot.transactions();
        Self::new(xmax, running)
    }

    fn new(xmax: i64, mut running: Vec<i64>) -> Self {
        running.retain(|transaction| *transaction < xmax);
        running.sort_unstable();
        running.dedup();
        Self { xmax, running }
    }

    fn has_ended(&self, transaction: i64) -> bool {
        transaction < self.xmax && self.running.binary_search(&transaction).is_err()
    }

    /// Every transaction with a lower id had ended.
    pub fn oldest_running(&self) -> i64 {
        self.running.first().copied().unwrap_or(self.xmax)
    }

    pub fn xmax(&self) -> i64 {
        self.xmax
    }

    /// Whether some transaction may have ended for this snapshot that had not for `other`.
    pub fn is_later_than(&self, other: &Self) -> bool {
        self.xmax > other.xmax || other.running.iter().any(|it| self.has_ended(*it))
    }

    /// Whether a transaction ended between the two snapshots, whichever of them is the older.
    pub fn differs_on(&self, other: &Self, transaction: i64) -> bool {
        self.has_ended(transaction) != other.has_ended(transaction)
    }

    /// A range that holds every transaction on which the two differ, if they may differ on any.
    pub fn differences(&self, other: &Self) -> Option<Range<i64>> {
        let (lower, higher) = (self.xmax.min(other.xmax), self.xmax.max(other.xmax));
        let ends_of_gap: &[i64] = if lower < higher { &[lower, higher - 1] } else { &[] };
        let running = self.running.iter().chain(&other.running);
        let all = running.filter(|it| self.differs_on(other, **it)).chain(ends_of_gap);
        Some(*all.clone().min()?..*all.max()? + 1)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_range_holds_every_difference_and_equal_snapshots_have_none() {
        let snapshot = |xmax: i64, bits: i64| {
            EndedTransactions::new(xmax, (0..5).filter(|it| bits >> it & 1 == 1).collect())
        };
        let all: Vec<_> =
            (0..=5).flat_map(|xmax| (0..32).map(move |bits| snapshot(xmax, bits))).collect();
        for (one, other) in all.iter().flat_map(|one| all.iter().map(move |other| (one, other))) {
            let range = one.differences(other).unwrap_or(0..0);
            assert!((0..6).all(|it| range.contains(&it) || !one.differs_on(other, it)));
            assert_eq!(range.is_empty(), one == other);
        }
    }

    #[test]
    fn one_transaction_ending_shows_although_as_many_are_running() {
        let before = EndedTransactions::new(9, vec![5]);
        let after = EndedTransactions::new(9, vec![3]);
        assert!(before.differs_on(&after, 5));
    }
}
