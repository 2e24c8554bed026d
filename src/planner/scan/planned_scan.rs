//! The planned scan: the index scan, index-only scan or bitmap scan that PostgreSQL chose.
//!
//! It runs as a child of the custom scan, which passes its rows on unchanged. The child has the
//! check among its own conditions, and calls `rights._check` for each row. That function finds the
//! filter that the custom scan has compiled, if any, in the cache.

use crate::pg::executor::{ChildPlans, ResultSlot};
use crate::planner::private_data::PrivateData;

/// Starts the child, and returns its first row. None if the plan has no such child.
pub fn start<'q>(children: &mut ChildPlans<'q>, plan: &PrivateData) -> Option<ResultSlot<'q>> {
    children.start(plan.planned_child?, plan.max_rows)
}
