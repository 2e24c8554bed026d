//! What the plan tells the scan, and how the scan chooses by it for one user.
//!
//! Costs are in rows fetched through an index.
#![forbid(unsafe_code)]

use std::rc::Rc;

use serde::{Deserialize, Serialize};

use super::estimate;
use crate::engine::filter::{ColumnSet, Limits, RowFilter};
use crate::pg::key_type::KeyType;
use crate::store::checker::Checker;
use crate::store::registry::BoundRelation;
use crate::store::settings::{STRATEGY, Strategy};

/// Reading a row in the table's order.
pub const SWEEP_COST: f64 = 0.2;
/// Reading an entry of an index in its order.
const TALLY_COST: f64 = 0.06;
/// Looking a value up in an index.
const PROBE_COST: f64 = 2.0;
/// Starting parallel workers.
const WORKERS_COST: f64 = 20_000.0;
/// The work on a sieve that any scan is worth.
const SMALL_BUDGET: f64 = 1_000.0;
const FEW_CONTAINERS: f64 = 100.0;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Way {
    /// As PostgreSQL planned it, with each row checked.
    Wide,
    /// The sieve's rows, found through the indexes of the bound columns.
    Narrow,
    /// For a count: one column's index alone where that settles it, and the narrow way for the rest.
    Tally { position: usize, index: u32, ranged: bool },
}

#[derive(Clone)]
pub struct Choice {
    pub filter: Rc<RowFilter>,
    pub way: Way,
    pub wants_workers: bool,
}

#[derive(Debug, Default, Serialize, Deserialize)]
pub struct Ways {
    /// The places of their plans among the scan's children. With no wide one, the scan sweeps the table itself.
    pub wide: Option<usize>,
    pub narrow: Option<usize>,
    /// The places of the bound columns that the narrow way can look up.
    pub indexed: Vec<usize>,
    /// Those that a tally can count by, each with its index. None unless the query only counts.
    pub countable: Vec<(usize, u32)>,
    pub tuples: f64,
    /// The share of the table's pages in which every row is visible.
    pub all_visible: f64,
    /// The rows that the wide way reads if it runs to its end, and what each costs.
    pub examined: f64,
    pub cost: f64,
    pub workers: u32,
    /// About how many rows are wanted, if the wide way can stop after those.
    pub wanted: Option<f64>,
    /// The most rows that can be asked for.
    pub bound: Option<i64>,
    /// Whether the query reads no other table, and so needs workers only for this one.
    pub alone: bool,
}

/// What a sieve is worth when only some rows are wanted. The wide way is the cheaper the more a
/// user sees, and the two cost the same at about a square root. Well past that, the wide way is
/// sure to be chosen, and soon done.
pub fn limits_for_page(bound_relation: &BoundRelation, wanted: f64, tuples: f64) -> Limits {
    let even = (wanted * tuples).sqrt();
    let containers =
        (3.0 * even / estimate::rows_per_container(bound_relation, tuples)).max(FEW_CONTAINERS);
    Limits { work: (even / 2.0 + SMALL_BUDGET) as usize, containers: containers as usize }
}

impl Ways {
    /// What a sieve is worth.
    fn limits(&self, bound_relation: &BoundRelation) -> Limits {
        let whole = Limits::of_work((self.examined + SMALL_BUDGET) as usize);
        self.wanted.map_or(whole, |wanted| {
            let page = limits_for_page(bound_relation, wanted, self.tuples);
            Limits { work: page.work.min(whole.work), ..page }
        })
    }

    /// What work that can be shared takes, and whether that is with workers.
    fn shared(&self, cost: f64) -> (f64, bool) {
        let together = WORKERS_COST + cost / (1.0 + f64::from(self.workers) / 2.0);
        (cost.min(together), together < cost)
    }

    /// None if no sieve is to be had, which leaves the wide way.
    pub fn choose(&self, bound_relation: &BoundRelation, checker: &mut Checker) -> Option<Choice> {
        let filter = checker.filter_within(self.limits(bound_relation))?;
        let arms = filter.column_sets().filter(|arms| {
            self.narrow.is_some() && arms.iter().all(|arm| self.indexed.contains(&arm.position))
        });
        let (way, wants_workers) = match (arms, STRATEGY.get()) {
            (Some(arms), Strategy::Auto | Strategy::Indexes) => {
                self.cheapest(bound_relation, &filter, arms)
            }
            _ => (Way::Wide, true),
        };
        Some(Choice { filter, way, wants_workers })
    }

    fn cheapest(
        &self,
        bound_relation: &BoundRelation,
        filter: &RowFilter,
        arms: &[ColumnSet],
    ) -> (Way, bool) {
        let found: Vec<f64> =
            arms.iter().map(|arm| estimate::rows_of(bound_relation, arm, self.tuples)).collect();
        let rows = found.iter().sum::<f64>().min(self.tuples);
        let narrow =
            rows + PROBE_COST * arms.iter().map(|arm| arm.keys.len()).sum::<usize>() as f64;
        let until_enough =
            self.wanted.map_or(f64::INFINITY, |wanted| wanted * self.tuples / rows.max(1.0));
        let wide = self.shared(self.cost * self.examined.min(until_enough)).0;

        let tally = |(arm, found): (&ColumnSet, &f64)| {
            let &(position, index) = self.countable.iter().find(|(position, _)| {
                *position == arm.position && filter.allows_by_value_alone(arm)
            })?;
            let (settled, probes) = (
                found * arm.allowing as f64 / arm.keys.len().max(1) as f64,
                PROBE_COST * arm.allowing as f64,
            );
            let skipped = TALLY_COST * (self.tuples - settled);
            let ranged = skipped < probes
                && bound_relation.binding.shapes.get(position)?.key != KeyType::Text;
            let own = settled * (TALLY_COST + 1.0 - self.all_visible)
                + if ranged { skipped } else { probes };
            let (cost, wants_workers) = self.shared(own + (narrow - settled - probes).max(0.0));
            (arm.allowing > 0).then_some((
                cost,
                Way::Tally { position, index, ranged },
                wants_workers,
            ))
        };
        let forced = STRATEGY.get() == Strategy::Indexes;
        let ways = arms.iter().zip(&found).filter_map(tally).chain([(narrow, Way::Narrow, false)]);
        let ways = ways.chain((!forced).then_some((wide, Way::Wide, true)));
        // When indexes are forced, a count is a tally whatever that costs.
        let rank = |(cost, way, _): &(f64, Way, bool)| {
            if forced && *way == Way::Narrow { f64::INFINITY } else { *cost }
        };
        ways.min_by(|one, other| rank(one).total_cmp(&rank(other)))
            .map_or((Way::Wide, true), |(_, way, workers)| (way, workers))
    }
}
