//! Running `pg_rights_nearest`.
//!
//! **The first rows.** The scan searches the index, and holds the rows back until it has as many as the
//! query wants. If the search gives too few, or had to read too deep for its width, it is repeated with
//! a greater one ([`crate::engine::widening`]). If no width will do, or the user sees few rows anyway,
//! the scan sorts all of the user's rows, which is exact.
//!
//! **Bounds.** With a condition such as `distance < 0.3`, a search ends at the first row beyond it. If
//! the index has fewer than the wanted rows before that, hidden or not, an unchecked query would fall
//! short too. So the rows are taken as they are, and the table is not sorted in vain.
//!
//! **Further rows.** A join or `SKIP LOCKED` may ask for more than the LIMIT. The scan then reads on, and
//! when the search runs out it starts a wider one, and in the end the sort. Each skips the rows that
//! have been returned. It also skips those that are nearer than the last one, which the earlier search
//! has missed: they would be out of order.

use std::ffi::CStr;

use foldhash::HashSet;
use serde::{Deserialize, Serialize};

use crate::engine::widening::{Outcome, Widths};
use crate::pg::allocator::checkpoint;
use crate::pg::executor::{
    CustomScan, CustomScanProvider, DistanceScans, Explain, Neighbor, Next, ResultSlot, ScanNode,
    Unguarded,
};
use crate::pg::guc;
use crate::planner::check_call::CheckArguments;
use crate::planner::cost;
use crate::planner::private_data::decode;
use crate::store::registry::Registry;
use crate::store::row_counts;

/// The settings by which pgvector's indexes widen a search, each with its greatest value.
const WIDTH_SETTINGS: [(&str, &CStr, u32); 2] =
    [("hnsw", c"hnsw.ef_search", 1_000), ("ivfflat", c"ivfflat.probes", 32_768)];
/// No search is made wider than this many times the usual one.
const MAX_WIDENING: u32 = 32;
/// The first sort keeps this many times the wanted rows. If more are asked for, all are sorted again.
const SPARE_SORTED_ROWS: i64 = 10;

pub struct Provider;

impl CustomScanProvider for Provider {
    const NAME: &'static CStr = c"pg_rights_nearest";
    type Scan<'q> = Scan<'q>;
}

/// What the planner leaves for the scan. The default has it sort all rows.
#[derive(Default, Serialize, Deserialize)]
pub struct PrivateData {
    pub access_method: String,
    pub table_rows: f64,
    /// About how many rows the query wants, unless it wants all. If the scan has expressions, they are
    /// the query's LIMIT and OFFSET, and say it better.
    pub wanted_rows: Option<i64>,
}

pub struct Scan<'q> {
    node: ScanNode<'q>,
    plan: PrivateData,
    scans: DistanceScans<'q>,
    source: Source,
    wanted_rows: i64,
    returned: HashSet<(u32, u16)>,
    last_returned: Option<Neighbor>,
    /// The same when the present search or sort began. It skips what is nearer.
    floor: Option<Neighbor>,
    /// For EXPLAIN: what was last started.
    strategy: Option<&'static CStr>,
}

/// Where the next row comes from.
#[derive(Clone, Copy)]
enum Source {
    NotStarted,
    /// The rows that a search has held back, and then the rest of that search.
    Held(Outcome),
    Index(Outcome),
    /// A sort that has kept only its first rows, of which this many are unread.
    FirstSorted(i64),
    AllSorted,
    Done,
}

impl<'q> CustomScan<'q> for Scan<'q> {
    fn begin(node: ScanNode<'q>) -> Self {
        let plan = node.private_data().and_then(decode);
        Self {
            node,
            plan: plan.unwrap_or_default(),
            scans: DistanceScans::new(node),
            source: Source::NotStarted,
            wanted_rows: 0,
            returned: HashSet::default(),
            last_returned: None,
            floor: None,
            strategy: None,
        }
    }

    fn next(&mut self, unguarded: &mut Unguarded) -> Next<'q> {
        Next::Return(unguarded.guarded(|| self.next_row()))
    }

    fn rescan(&mut self) {
        self.scans.rescan();
        self.source = Source::NotStarted;
        self.returned.clear();
        (self.last_returned, self.floor) = (None, None);
    }

    fn end(&mut self) {
        self.scans.end();
    }

    fn explain(&self, output: &Explain<'q>) {
        if let Some(strategy) = self.strategy {
            output.text(c"Strategy", strategy);
        }
    }
}

impl<'q> Scan<'q> {
    fn next_row(&mut self) -> ResultSlot<'q> {
        while let Some(row) = self.read().filter(|row| row.is_within_bounds) {
            checkpoint();
            let is_missed = self.floor.is_some_and(|floor| rank(row) < rank(floor));
            if is_missed || self.returned.contains(&row.tid) {
                continue;
            }
            // Nothing comes after the whole sort, so its rows need not be remembered.
            if !matches!(self.source, Source::AllSorted) {
                self.returned.insert(row.tid);
            }
            self.last_returned = Some(row);
            return self.scans.current_row();
        }
        self.source = Source::Done;
        ResultSlot::END
    }

    /// The next row of the present source, or of those after it. It may have been returned already.
    fn read(&mut self) -> Option<Neighbor> {
        match self.source {
            Source::NotStarted => self.start(),
            Source::Held(outcome) => self.scans.next_held().or_else(|| {
                self.source = Source::Index(outcome);
                self.read()
            }),
            Source::Index(outcome) => self.scans.next_from_index().or_else(|| {
                let passed = (self.returned.len() as f64).max(outcome.passed);
                let read = outcome.read * passed / outcome.passed;
                let outcome = Outcome { read, passed, wanted: 2.0 * passed, ..outcome };
                self.wanted_rows = outcome.wanted as i64;
                self.search(self.widths().1.next(outcome))
            }),
            Source::FirstSorted(0) => self.sort(None),
            Source::FirstSorted(unread) => {
                self.source = Source::FirstSorted(unread - 1);
                self.scans.next_sorted()
            }
            Source::AllSorted => self.scans.next_sorted(),
            Source::Done => None,
        }
    }

    fn start(&mut self) -> Option<Neighbor> {
        if self.node.is_rechecking_row() {
            // EvalPlanQual hands the index scan one row to test.
            self.source = Source::Done;
            return self.scans.start_index(None);
        }
        let wanted_rows = match self.scans.numbers()[..] {
            [] => self.plan.wanted_rows,
            [limit, offset] => limit.map(|limit| limit.saturating_add(offset.unwrap_or(0))),
            [limit, ..] => limit,
        };
        let Some(wanted_rows) = wanted_rows else { return self.sort(None) };
        self.wanted_rows = wanted_rows.max(1);
        let table_rows = self.plan.table_rows;
        let visible_rows = self.visible_rows().unwrap_or(table_rows);
        self.search(self.widths().1.first(visible_rows, table_rows))
    }

    /// About how many rows the user may read, if that is cheap to find out. It only picks where to
    /// begin, so it need not be right for another policy or another right.
    fn visible_rows(&self) -> Option<f64> {
        let bound_relation = Registry::find()?.protected(self.node.table_id()).ok()?;
        let arguments = CheckArguments { right: Some(&b"read"[..]), username: None };
        let (wanted_rows, table_rows) = (self.wanted_rows as f64, self.plan.table_rows);
        let limits = cost::limits_for_first_rows(&bound_relation, wanted_rows, table_rows);
        let filter = arguments.checker(&bound_relation).ok()??.filter_within(limits)?;
        let in_set = |set| row_counts::rows_in_set(&bound_relation, set, table_rows);
        Some(filter.column_sets()?.iter().map(in_set).sum::<f64>().min(table_rows))
    }

    /// The setting that widens a search of the index, if one is known, and its values.
    fn widths(&self) -> (Option<&'static CStr>, Widths) {
        let known = WIDTH_SETTINGS.iter().find(|(method, ..)| *method == self.plan.access_method);
        let setting = known.and_then(|&(_, name, max)| {
            let usual: u32 = guc::get(name)?.parse().ok()?;
            Some((Some(name), Widths { usual, max: max.min(usual.saturating_mul(MAX_WIDENING)) }))
        });
        setting.unwrap_or((None, Widths::FIXED))
    }

    /// Searches from `width` on until a search suffices, and otherwise sorts. Returns the first row.
    fn search(&mut self, mut width: Option<u32>) -> Option<Neighbor> {
        let (setting, widths) = self.widths();
        while let Some(tried) = width {
            let Some(outcome) = self.hold_wanted_rows(setting, tried) else { break };
            if widths.suffices(outcome) {
                self.begin_source(Source::Held(outcome), c"index");
                return self.scans.next_held();
            }
            width = widths.next(outcome);
        }
        self.sort(self.wanted_rows.checked_mul(SPARE_SORTED_ROWS))
    }

    /// None if the search has reached the query's bounds with too few rows, but an unchecked one might
    /// have enough. No wider search is sure to mend that.
    fn hold_wanted_rows(&mut self, setting: Option<&CStr>, width: u32) -> Option<Outcome> {
        let (dropped_before, value) = (self.scans.dropped_from_index(), width.to_string());
        self.scans.forget_held();
        let mut next = self.scans.start_index(setting.map(|name| (name, value.as_str())));
        let (mut passed, mut is_beyond_bounds) = (0, false);
        while let Some(row) = next {
            // A row beyond the bounds is held too, and ends the scan when its turn comes.
            self.scans.hold();
            (passed, is_beyond_bounds) = (passed + 1, !row.is_within_bounds);
            if is_beyond_bounds || passed == self.wanted_rows {
                break;
            }
            next = self.scans.next_from_index();
        }
        let (passed, wanted) = (passed as f64, self.wanted_rows as f64);
        let read = passed + self.scans.dropped_from_index() - dropped_before;
        if is_beyond_bounds {
            return (read <= wanted).then_some(Outcome { width, read, passed, wanted: passed });
        }
        Some(Outcome { width, read, passed, wanted })
    }

    fn sort(&mut self, max_rows: Option<i64>) -> Option<Neighbor> {
        let source = max_rows.map_or(Source::AllSorted, |rows| Source::FirstSorted(rows - 1));
        self.begin_source(source, c"sort");
        self.scans.start_sorted(max_rows)
    }

    fn begin_source(&mut self, source: Source, strategy: &'static CStr) {
        (self.source, self.floor, self.strategy) = (source, self.last_returned, Some(strategy));
    }
}

/// Orders rows as PostgreSQL orders their distances: the numbers, then NaN, and then NULL.
fn rank(row: Neighbor) -> (u8, f64) {
    match row.distance {
        Some(distance) if distance.is_nan() => (1, 0.0),
        Some(distance) => (0, distance),
        None => (2, 0.0),
    }
}
