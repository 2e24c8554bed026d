//! What the plan tells the scan, and how the scan chooses by it for one user.
#![forbid(unsafe_code)]

use std::rc::Rc;

use serde::{Deserialize, Serialize};

use super::estimate;
use crate::engine::sieve::Sieve;
use crate::store::checker::Checker;
use crate::store::registry::Member;
use crate::store::settings::{STRATEGY, Strategy};

/// What reading a row in a table's order costs, where fetching it through an index costs 1.
pub const SWEEP_COST: f64 = 0.2;
/// What looking a value up in an index costs.
const PROBE_COST: f64 = 2.0;
/// Work that compiling is always worth.
const SMALL_BUDGET: f64 = 1_000.0;

/// The *wide* way is the one that PostgreSQL planned, with each row checked. The *narrow* way
/// finds the sieve's rows through the indexes of the bound columns.
#[derive(Debug, Default, Serialize, Deserialize)]
pub struct Ways {
    /// The places of their plans among the scan's children. With no wide one, the scan sweeps the table itself.
    pub wide: Option<usize>,
    pub narrow: Option<usize>,
    /// The places of the bound columns that the narrow way can look up.
    pub indexed: Vec<usize>,
    pub tuples: f64,
    /// The rows that the wide way reads if it runs to its end, and what each costs.
    pub examined: f64,
    pub cost: f64,
    /// About how many rows are wanted, if the wide way can stop after those.
    pub wanted: Option<f64>,
    /// The most rows that can be asked for.
    pub bound: Option<i64>,
    /// Whether the query reads no other table, and so needs workers only for this one.
    pub alone: bool,
}

impl Ways {
    /// The work that a sieve is worth. With a limit, the wide way is the cheaper the more a user
    /// sees, and the two cost the same at about the square root.
    fn budget(&self) -> usize {
        let worth = self
            .wanted
            .map_or(self.examined, |wanted| self.examined.min((wanted * self.tuples).sqrt() / 2.0));
        (worth + SMALL_BUDGET) as usize
    }

    /// The user's sieve, if there is one to be had, and whether to go the narrow way with it.
    pub fn choose(&self, member: &Member, checker: &mut Checker) -> Option<(Rc<Sieve>, bool)> {
        let sieve = checker.sieve_within(self.budget())?;
        let arms =
            sieve.arms().filter(|arms| arms.iter().all(|arm| self.indexed.contains(&arm.place)));
        let narrow = self.narrow.is_some()
            && arms.is_some_and(|arms| match STRATEGY.get() {
                Strategy::Auto => {
                    let rows = estimate::rows(member, &sieve, self.tuples).unwrap_or(self.tuples);
                    let probes: usize = arms.iter().map(|arm| arm.keys.len()).sum();
                    let until_enough = self
                        .wanted
                        .map_or(f64::INFINITY, |wanted| wanted * self.tuples / rows.max(1.0));
                    rows + PROBE_COST * probes as f64 <= self.cost * self.examined.min(until_enough)
                }
                forced => forced == Strategy::Indexes,
            });
        Some((sieve, narrow))
    }
}
