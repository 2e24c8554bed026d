//! Inheritance: whose entries reach a pool, a collection or a row.
//!
//! An entry passes down from a node to everything below it. A private node cuts off what comes from
//! above, for itself and for all below it, except for sticky entries.

use std::collections::VecDeque;

use foldhash::HashSet;

use super::{Facts, models};
use crate::flow::{CONTINUE, Flow};
use crate::model::{MAX_DEPTH, Model, Ref, Row};

/// Whether an entry passes down into a node.
pub fn passes_into(entry_is_sticky: bool, node_is_private: bool) -> bool {
    entry_is_sticky || !node_is_private
}

/// One node that a climb has come to. The numbers are positions in the list of earlier steps.
struct Step {
    node: Ref,
    /// The step that this one is a parent of.
    below: Option<usize>,
    /// A private node below this one, if every chain down to the start has one.
    cut_by: Option<usize>,
}

impl Step {
    fn first(node: Ref) -> Self {
        Self { node, below: None, cut_by: None }
    }
}

/// A node at or above the start of a climb, with the chain from it down to that start.
#[derive(Clone, Copy)]
pub struct Ancestor<'a> {
    earlier: &'a [Step],
    step: &'a Step,
}

impl<'a> Ancestor<'a> {
    pub fn node(self) -> &'a Ref {
        &self.step.node
    }

    /// Where the climb began.
    pub fn start(self) -> &'a Ref {
        &self.earlier.first().unwrap_or(self.step).node
    }

    /// The private node that keeps this node's entries from the start, unless they are sticky.
    pub fn cut_by(self) -> Option<&'a Ref> {
        self.earlier.get(self.step.cut_by?).map(|step| &step.node)
    }

    /// The nodes from this one down to the start.
    pub fn chain(self) -> impl Iterator<Item = &'a Ref> {
        std::iter::successors(Some(self.step), move |step| self.earlier.get(step.below?))
            .map(|step| &step.node)
    }
}

pub type VisitAncestor<'v> = &'v mut dyn FnMut(Ancestor<'_>) -> Flow;

/// Visits just this node, for the kinds that inherit nothing.
pub fn without_ancestors(node: Ref, visit: VisitAncestor<'_>) -> Flow {
    visit(Ancestor { earlier: &[], step: &Step::first(node) })
}

/// Visits a pool or collection, and then each one above it up to the root.
pub fn climb_tree(facts: &dyn Facts, start: Ref, visit: VisitAncestor<'_>) -> Flow {
    let mut steps = Vec::with_capacity(8);
    let mut next = Some(Step::first(start));
    // No change can make a cycle, but a table that was edited by hand could hold one.
    while let Some(step) = next.take().filter(|_| steps.len() <= 2 * MAX_DEPTH) {
        visit(Ancestor { earlier: &steps, step: &step })?;
        let here = steps.len();
        next = facts.node(&step.node).and_then(|node| {
            Some(Step {
                node: node.parent.clone()?,
                below: Some(here),
                cut_by: step.cut_by.or(node.private.then_some(here)),
            })
        });
        steps.push(step);
    }
    CONTINUE
}

/// A pool or collection and all above it, nearest first.
pub fn lineage(facts: &dyn Facts, start: &Ref) -> Vec<Ref> {
    let mut nodes = Vec::new();
    let _ = climb_tree(facts, start.clone(), &mut |ancestor| {
        nodes.push(ancestor.node().clone());
        CONTINUE
    });
    nodes
}

/// A pool, collection or objecttype and all below it, each with its depth under `top`. A node comes
/// before its children.
pub fn subtree(facts: &dyn Facts, top: &Ref) -> Vec<(Ref, usize)> {
    let (mut nodes, mut to_visit) = (Vec::new(), vec![(top.clone(), 0)]);
    while let Some((node, depth)) = to_visit.pop() {
        for (child, _) in facts.children(&node).iter() {
            // A cycle in a table that was edited by hand would lead back to the top.
            if child != top {
                to_visit.push((child.clone(), depth + 1));
            }
        }
        nodes.push((node, depth));
    }
    nodes
}

/// The parents of a row: the one that its parent column names, and those that it is linked under.
///
/// Rights pass only between rows of one model, so parents in other tables are left out.
pub fn parents(facts: &dyn Facts, row: &Ref, by_column: Option<Ref>, model: Model) -> Vec<Ref> {
    let mut parents = Vec::from_iter(by_column);
    if models::features(model).rows_link_under_rows {
        parents.extend(facts.containers(row).iter().cloned());
    }
    parents.retain(|parent| facts.table(&parent.kind).is_some_and(|table| table.model == model));
    parents
}

/// Visits a row and each row above it once. The climb goes on from a row to its parents only if
/// `inherits` says that the row may take from them.
///
/// A row can have several parents, and an entry counts if any one chain down from it is free of
/// private rows. So all ancestors with such a chain are visited before those without.
pub fn climb_rows(
    facts: &dyn Facts,
    row: &Row,
    inherits: &dyn Fn(&Ref) -> bool,
    visit: VisitAncestor<'_>,
) -> Flow {
    let mut steps: Vec<Step> = Vec::new();
    let mut seen = HashSet::default();
    let (mut uncut, mut cut) = (VecDeque::new(), VecDeque::new());
    let mut next = Some(Step::first(row.reference()));
    while let Some(step) = next {
        visit(Ancestor { earlier: &steps, step: &step })?;
        let here = steps.len();
        // The row itself is judged by the values given, which may not be the stored ones.
        let by_column = if here == 0 { row.parent() } else { facts.parent_of(&step.node) };
        let parents = parents(facts, &step.node, by_column, row.table.model);
        // Most rows have no parent, and this spares them the allocations below.
        if here == 0 && parents.is_empty() {
            break;
        }
        if !parents.is_empty() && inherits(&step.node) {
            let cut_by = step.cut_by.or_else(|| facts.is_private(&step.node).then_some(here));
            let queue = if cut_by.is_some() { &mut cut } else { &mut uncut };
            queue.extend(parents.into_iter().map(|node| Step { node, below: Some(here), cut_by }));
        }
        seen.insert(step.node.clone());
        steps.push(step);
        next = std::iter::from_fn(|| uncut.pop_front().or_else(|| cut.pop_front()))
            .find(|it| !seen.contains(&it.node));
    }
    CONTINUE
}

/// A row and all rows below it.
pub fn row_subtree(facts: &dyn Facts, top: &Ref) -> Vec<Ref> {
    let (mut seen, mut to_visit) = (HashSet::from_iter([top.clone()]), vec![top.clone()]);
    while let Some(row) = to_visit.pop() {
        for child in facts.rows_under(&row) {
            if seen.insert(child.clone()) {
                to_visit.push(child);
            }
        }
    }
    seen.into_iter().collect()
}
