//! Comparing the stored document with the desired one, to find the steps of an import.
//!
//! Each part of the document is compared by itself. The steps are then sorted by their kind, so
//! that whatever a step refers to exists when its turn comes. The sort is stable, and so keeps the
//! order within a kind: a parent is created before its children, and dropped after them.

mod comparison;
mod entries;
mod nodes;
mod step;

use comparison::Comparison;
pub use step::{ImportStep, ReportRow};

use super::{DesiredState, Document, Host};
use crate::model::Result;

/// The steps that lead from `stored` to `desired`, in an order in which they can be applied.
pub fn difference(
    stored: &Document,
    desired: &DesiredState,
    host: &dyn Host,
) -> Result<Vec<ImportStep>> {
    let mut comparison = Comparison {
        stored,
        imported: &desired.document,
        prune: &desired.prune,
        removals: &desired.removals,
        host,
        steps: Vec::new(),
    };
    comparison.check_nothing_named_is_dropped()?;
    comparison.compare_rights()?;
    comparison.compare_presets();
    comparison.compare_requirements();
    comparison.compare_nodes()?;
    comparison.compare_links();
    comparison.compare_entries();
    let mut steps = comparison.steps;
    steps.sort_by_key(ImportStep::phase);
    Ok(steps)
}
