//! How many rows of a table a user sees, by that user's compiled filter and the table's statistics.
//!
//! The filter stays in the cache, so the scan need not compile it again.

use std::rc::Rc;

use serde::{Deserialize, Serialize};

use super::check_call::CheckArguments;
use crate::engine::filter::{Limits, RowFilter};
use crate::engine::models::child::rules;
use crate::pg::relation::Relation;
use crate::store::registry::{BoundRelation, Registry};
use crate::store::row_counts;

/// The most work that an estimate may spend on compiling a filter.
const COMPILE_BUDGET: usize = 2_000;
/// The share of a table that is assumed where finding out would cost too much, as it does for a user
/// who sees many rows.
pub const DEFAULT_SHARE: f64 = 0.5;

/// On how many rows of one table a right is held. It names no user, so a plan can keep it.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Question {
    /// The OID of the protected table.
    pub table: u32,
    right: String,
    /// The table itself or some of its partitions: the OID of each, and its number of rows.
    leaves: Vec<(u32, f64)>,
    /// Compiling gives up once it has found more pools or parents than this.
    max_containers: usize,
}

pub struct Answer {
    pub rows: f64,
    pub filter: Rc<RowFilter>,
}

impl Question {
    pub fn new(leaf: &BoundRelation, rows: f64, right: &str, max_containers: usize) -> Self {
        let (table, leaves) =
            (leaf.binding.relation.to_u32(), vec![(leaf.relation.to_u32(), rows)]);
        Self { table, right: right.to_owned(), leaves, max_containers }
    }

    /// For a child table, the question about the table that its parents are in, or their parents in
    /// turn. A user sees about the same share of both, and that filter is far cheaper to compile.
    pub fn about_parents(registry: &Registry, child: &BoundRelation, right: &str) -> Option<Self> {
        let (mut binding, mut right) = (&child.binding, right.to_owned());
        while binding.table.child.is_some() {
            let rules = rules::rules(&binding.table, &right);
            let rule = rules.first()?;
            binding = registry.binding_named(&rule.parent.table)?;
            right = (*rule.on_parent.first()?).to_owned();
        }
        let leaves = registry.leaves(binding);
        let leaves = leaves.iter().map(|leaf| leaf.bound_relation.relation);
        let leaves = leaves.map(|it| (it.to_u32(), Relation::read(it).estimated_rows() as f64));
        let (table, leaves) = (binding.relation.to_u32(), leaves.collect());
        Some(Self { table, right, leaves, max_containers: usize::MAX })
    }

    /// Takes in `other`, if that is about the same table and right. False if it is not.
    pub fn merge(&mut self, other: &Self) -> bool {
        if (self.table, &self.right) != (other.table, &other.right) {
            return false;
        }
        for &leaf in &other.leaves {
            if self.leaves.iter().all(|known| known.0 != leaf.0) {
                self.leaves.push(leaf);
            }
        }
        self.max_containers = self.max_containers.max(other.max_containers);
        true
    }

    pub fn table_rows(&self) -> f64 {
        self.leaves.iter().map(|(_, rows)| rows).sum()
    }

    /// For the user of that name, or else the one who is asking. None if there is no answer to be had
    /// cheaply. An error gives None too, and is left for the execution to raise.
    pub fn answer(&self, registry: &Registry, username: Option<&[u8]>) -> Option<Answer> {
        let table = registry.bound_relation(self.table.into())?;
        let values =
            CheckArguments { right: Some(self.right.as_bytes()), username: username.map(Some) };
        let limits = Limits { work: COMPILE_BUDGET, containers: self.max_containers };
        let filter = values.checker(&table).ok()??.filter_within(limits)?;
        let Some(sets) = filter.column_sets() else {
            return Some(Answer { rows: self.table_rows(), filter });
        };
        let mut rows = 0.0;
        for &(leaf, leaf_rows) in &self.leaves {
            let leaf = registry.bound_relation(leaf.into())?;
            let in_sets = sets.iter().map(|set| row_counts::rows_in_set(&leaf, set, leaf_rows));
            rows += in_sets.sum::<f64>().min(leaf_rows);
        }
        Some(Answer { rows, filter })
    }
}
