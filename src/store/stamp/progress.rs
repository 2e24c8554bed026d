//! Which transactions had ended when a snapshot was taken.
#![forbid(unsafe_code)]

use std::ops::Range;

/// Transactions go by their ids with the epoch, which never wrap around.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Progress {
    /// No transaction from this one on had ended.
    end: i64,
    /// Those before `end` that had not, in order.
    running: Vec<i64>,
}

impl Progress {
    pub fn new((end, mut running): (i64, Vec<i64>)) -> Self {
        running.retain(|transaction| *transaction < end);
        running.sort_unstable();
        running.dedup();
        Self { end, running }
    }

    fn has_ended(&self, transaction: i64) -> bool {
        transaction < self.end && self.running.binary_search(&transaction).is_err()
    }

    /// Every transaction before this one had ended.
    pub fn oldest_running(&self) -> i64 {
        self.running.first().copied().unwrap_or(self.end)
    }

    pub fn end(&self) -> i64 {
        self.end
    }

    pub fn is_later_than(&self, other: &Self) -> bool {
        self.end > other.end || other.running.iter().any(|transaction| self.has_ended(*transaction))
    }

    /// Whether a transaction ended between the two snapshots, whichever of them is the older.
    pub fn differs_on(&self, other: &Self, transaction: i64) -> bool {
        self.has_ended(transaction) != other.has_ended(transaction)
    }

    /// A range that holds every transaction on which the two differ, if they may differ on any.
    pub fn differences(&self, other: &Self) -> Option<Range<i64>> {
        let (first, end) = (self.end.min(other.end), self.end.max(other.end));
        let running = self.running.iter().chain(&other.running).copied();
        let bounds = [first, end - 1].into_iter().filter(|_| first < end);
        let all = running.filter(|transaction| self.differs_on(other, *transaction)).chain(bounds);
        Some(all.clone().min()?..all.max()? + 1)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_range_holds_every_difference_and_equal_snapshots_have_none() {
        let snapshot = |end: i64, bits: i64| {
            Progress::new((end, (0..5).filter(|it| bits >> it & 1 == 1).collect()))
        };
        let all: Vec<_> =
            (0..=5).flat_map(|end| (0..32).map(move |bits| snapshot(end, bits))).collect();
        for (one, other) in all.iter().flat_map(|one| all.iter().map(move |other| (one, other))) {
            let range = one.differences(other).unwrap_or(0..0);
            assert!((0..6).all(|it| range.contains(&it) || !one.differs_on(other, it)));
            assert_eq!(range.is_empty(), one == other);
        }
    }

    #[test]
    fn one_transaction_ending_shows_although_as_many_are_running() {
        let (before, after) = (Progress::new((9, vec![5])), Progress::new((9, vec![3])));
        assert!(before.differs_on(&after, 5));
    }
}
