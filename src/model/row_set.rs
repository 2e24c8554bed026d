//! Sets of rows within a batch. A scan judges a batch of rows at once, and names each by its number.

use std::ops::{BitAnd, BitOr, BitOrAssign, Sub};

/// Some of the numbers below [`Self::CAPACITY`].
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct RowSet(u64);

impl RowSet {
    /// The most rows in a batch.
    pub const CAPACITY: usize = u64::BITS as usize;
    pub const EMPTY: Self = Self(0);

    /// The first `count` rows, or all if a batch has no room for that many.
    pub fn first(count: usize) -> Self {
        Self(if count < Self::CAPACITY { (1 << count) - 1 } else { u64::MAX })
    }

    /// It takes no branch, which the processor would often guess wrong.
    #[inline(always)]
    pub fn add_if(&mut self, row: usize, is_added: bool) {
        self.0 |= u64::from(is_added) << (row % Self::CAPACITY);
    }

    #[inline(always)]
    pub fn contains(self, row: usize) -> bool {
        self.0 >> (row % Self::CAPACITY) & 1 != 0
    }

    #[inline(always)]
    pub fn is_empty(self) -> bool {
        self.0 == 0
    }

    /// Removes the lowest number, and returns it.
    #[inline(always)]
    pub fn pop_first(&mut self) -> Option<usize> {
        let row = std::num::NonZero::new(self.0)?.trailing_zeros();
        self.0 &= self.0 - 1;
        Some(row as usize)
    }

    /// The numbers in ascending order.
    #[inline(always)]
    pub fn iter(mut self) -> impl Iterator<Item = usize> {
        std::iter::from_fn(move || self.pop_first())
    }

    /// Those of its rows that pass `test`.
    #[inline(always)]
    pub fn filter(self, mut test: impl FnMut(usize) -> bool) -> Self {
        let mut passing = Self::EMPTY;
        for row in self.iter() {
            passing.add_if(row, test(row));
        }
        passing
    }
}

impl BitOr for RowSet {
    type Output = Self;

    fn bitor(self, other: Self) -> Self {
        Self(self.0 | other.0)
    }
}

impl BitOrAssign for RowSet {
    fn bitor_assign(&mut self, other: Self) {
        self.0 |= other.0;
    }
}

impl BitAnd for RowSet {
    type Output = Self;

    fn bitand(self, other: Self) -> Self {
        Self(self.0 & other.0)
    }
}

impl Sub for RowSet {
    type Output = Self;

    fn sub(self, other: Self) -> Self {
        Self(self.0 & !other.0)
    }
}

/// The verdicts on a batch. No row is in both sets, and one that is in neither is denied.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Verdicts {
    pub allowed: RowSet,
    /// Each of these must be checked by itself.
    pub undecided: RowSet,
}

impl Verdicts {
    pub fn all_undecided(rows: RowSet) -> Self {
        Self { allowed: RowSet::EMPTY, undecided: rows }
    }

    pub fn not_denied(self) -> RowSet {
        self.allowed | self.undecided
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_first_rows_end_at_the_capacity() {
        for (count, expected) in [(0, 0), (1, 1), (63, 63), (64, 64), (291, 64)] {
            assert!(RowSet::first(count).iter().eq(0..expected), "{count}");
        }
    }

    #[test]
    fn sets_combine() {
        let even = RowSet::first(64).filter(|row| row % 2 == 0);
        let last = RowSet::first(64) - RowSet::first(61);
        assert!((last & even).iter().eq([62]));
        assert!((last - even).iter().eq([61, 63]));
        assert!((last | even).contains(63) && !(last | even).contains(59));
    }
}
