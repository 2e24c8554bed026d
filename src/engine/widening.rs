//! How widely to search an approximate index when only some of the rows that it finds count.
//!
//! Such an index has a setting for the width of a search, like `hnsw.ef_search`, and its recall falls
//! as a query reads deeper into the candidates. A user who sees a fifth of the rows reads five times
//! as deep as an unchecked query, so the same recall takes a search that is five times as wide. Where
//! a function here gives no width, the rows are to be found exactly, by sorting all that the user sees.

/// A search is made this much wider than seems enough, so that it seldom has to be repeated.
const MARGIN: f64 = 1.5;
/// The widest search is taken as enough down to this depth, even if it is no wider than the usual one.
/// Otherwise a setting at its maximum would rule the index out for nearly everybody.
const ALWAYS_ACCEPTED_DEPTH: f64 = 2.0;
/// A search of the usual width costs about as much as sorting this many rows by their distance.
const ROWS_FOR_USUAL_SEARCH: f64 = 1_000.0;

/// The values of an index's setting for the width of a search.
#[derive(Clone, Copy, Debug)]
pub struct Widths {
    /// What the session has set, and an unchecked query would use.
    pub usual: u32,
    pub max: u32,
}

/// What one search has given.
#[derive(Clone, Copy, Debug)]
pub struct Outcome {
    pub width: u32,
    /// The candidates that were read.
    pub read: f64,
    /// Those that passed the check and the query's other conditions.
    pub passed: f64,
    pub wanted: f64,
}

impl Outcome {
    /// How many candidates it takes to find one row.
    fn depth(self) -> f64 {
        self.read.max(1.0) / self.passed.max(0.5)
    }
}

impl Widths {
    /// For an index whose width cannot be set.
    pub const FIXED: Self = Self { usual: 1, max: 1 };

    /// The width of the first search, for a user who sees about `visible_rows` of `table_rows`.
    pub fn first(self, visible_rows: f64, table_rows: f64) -> Option<u32> {
        let depth = (table_rows / visible_rows.max(1.0)).max(1.0);
        if visible_rows <= ROWS_FOR_USUAL_SEARCH * depth {
            return None;
        }
        self.for_depth(depth)
    }

    /// Whether the search gave the wanted rows, with a recall no lower than an unchecked one has.
    pub fn suffices(self, outcome: Outcome) -> bool {
        let is_wide_enough = f64::from(outcome.width) >= f64::from(self.usual) * outcome.depth()
            || outcome.width >= self.max && outcome.depth() <= ALWAYS_ACCEPTED_DEPTH;
        outcome.passed >= outcome.wanted && is_wide_enough
    }

    /// The width to try after a search that did not suffice. It at least doubles, up to the maximum.
    pub fn next(self, outcome: Outcome) -> Option<u32> {
        let width = f64::from(outcome.width);
        let for_count = width * outcome.wanted / outcome.passed.max(0.5);
        if outcome.width >= self.max || for_count > f64::from(self.max) {
            return None;
        }
        let for_recall = self.for_depth(outcome.depth())?;
        Some(self.at_most_max((for_count * MARGIN).max(2.0 * width)).max(for_recall))
    }

    fn for_depth(self, depth: f64) -> Option<u32> {
        let needed = f64::from(self.usual) * depth;
        let is_possible = needed <= f64::from(self.max) || depth <= ALWAYS_ACCEPTED_DEPTH;
        is_possible.then(|| self.at_most_max(needed * MARGIN))
    }

    fn at_most_max(self, width: f64) -> u32 {
        (width.ceil() as u32).min(self.max)
    }
}

#[cfg(test)]
mod tests {
    use super::{Outcome, Widths};

    const HNSW: Widths = Widths { usual: 40, max: 1_000 };

    fn outcome(width: u32, read: u32, passed: u32) -> Outcome {
        Outcome { width, read: read.into(), passed: passed.into(), wanted: 10.0 }
    }

    #[test]
    fn the_less_a_user_sees_the_wider_the_first_search() {
        assert_eq!(HNSW.first(1e6, 1e6), Some(60));
        assert_eq!(HNSW.first(2e5, 1e6), Some(300));
        assert_eq!(HNSW.first(5e4, 1e6), Some(1_000));
    }

    #[test]
    fn few_visible_rows_are_sorted() {
        assert_eq!(HNSW.first(5e3, 1e6), None);
        assert_eq!(HNSW.first(900.0, 900.0), None);
        assert_eq!(HNSW.first(0.0, 0.0), None);
    }

    #[test]
    fn enough_rows_from_too_deep_do_not_suffice() {
        assert!(HNSW.suffices(outcome(60, 12, 10)));
        assert!(!HNSW.suffices(outcome(60, 50, 10)));
        assert_eq!(HNSW.next(outcome(60, 50, 10)), Some(300));
    }

    #[test]
    fn too_few_rows_never_suffice() {
        assert!(!HNSW.suffices(outcome(1_000, 9, 9)));
        assert_eq!(HNSW.next(outcome(1_000, 9, 9)), None);
    }

    #[test]
    fn a_search_that_found_nothing_is_not_repeated() {
        assert_eq!(HNSW.next(outcome(60, 60, 0)), None);
    }

    #[test]
    fn a_large_limit_widens_the_search() {
        assert_eq!(HNSW.next(Outcome { wanted: 200.0, ..outcome(60, 60, 60) }), Some(300));
        assert_eq!(HNSW.next(Outcome { wanted: 2_000.0, ..outcome(60, 60, 60) }), None);
    }

    #[test]
    fn an_index_that_cannot_be_widened_serves_those_who_see_most() {
        assert_eq!(Widths::FIXED.first(9e5, 1e6), Some(1));
        assert!(Widths::FIXED.suffices(outcome(1, 12, 10)));
        assert!(!Widths::FIXED.suffices(outcome(1, 30, 10)));
        assert_eq!(Widths::FIXED.first(2e5, 1e6), None);
    }
}
