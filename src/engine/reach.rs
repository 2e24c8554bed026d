//! Inheritance: which nodes' entries reach a pool, a collection or a row.

use std::collections::VecDeque;

use foldhash::HashSet;

use super::{Facts, Flow, GO_ON};
use crate::model::{MAX_DEPTH, Model, Ref, Row};

/// Whether an entry passes down into a node.
pub fn passes_into(sticky: bool, private: bool) -> bool {
    sticky || !private
}

struct Step {
    node: Ref,
    /// The step that this one is a parent of.
    below: Option<usize>,
    /// A private step below this one, if every path down has one.
    cut: Option<usize>,
}

/// A node, with the path from it down to where a climb began.
#[derive(Clone, Copy)]
pub struct Trail<'a> {
    steps: &'a [Step],
    top: &'a Step,
}

impl<'a> Trail<'a> {
    pub fn node(self) -> &'a Ref {
        &self.top.node
    }

    /// Where the climb began.
    pub fn start(self) -> &'a Ref {
        &self.steps.first().unwrap_or(self.top).node
    }

    /// The private node that stops the entries here, unless they are sticky.
    pub fn cut(self) -> Option<&'a Ref> {
        self.steps.get(self.top.cut?).map(|step| &step.node)
    }

    /// From the node down to the start.
    pub fn path(self) -> impl Iterator<Item = &'a Ref> {
        std::iter::successors(Some(self.top), move |step| self.steps.get(step.below?))
            .map(|step| &step.node)
    }
}

pub type Visit<'v> = &'v mut dyn FnMut(Trail<'_>) -> Flow;

/// Visits a node that inherits nothing.
pub fn alone(node: Ref, visit: Visit<'_>) -> Flow {
    visit(Trail { steps: &[], top: &Step { node, below: None, cut: None } })
}

/// Visits a pool or collection, and then each above it up to the root.
pub fn climb_tree(facts: &dyn Facts, start: Ref, visit: Visit<'_>) -> Flow {
    let mut steps = Vec::with_capacity(8);
    let mut next = Some(Step { node: start, below: None, cut: None });
    // The bound only matters for a circle, which no change can make but a hand-edited table could hold.
    while let Some(step) = next.take().filter(|_| steps.len() <= 2 * MAX_DEPTH) {
        visit(Trail { steps: &steps, top: &step })?;
        let here = steps.len();
        next = facts.node(&step.node).and_then(|node| {
            Some(Step {
                node: node.parent.clone()?,
                below: Some(here),
                cut: step.cut.or(node.private.then_some(here)),
            })
        });
        steps.push(step);
    }
    GO_ON
}

/// A pool or collection and all above it, nearest first.
pub fn lineage(facts: &dyn Facts, start: &Ref) -> Vec<Ref> {
    let mut nodes = Vec::new();
    let _ = climb_tree(facts, start.clone(), &mut |trail| {
        nodes.push(trail.node().clone());
        GO_ON
    });
    nodes
}

/// A pool, collection or objecttype and all below it, each before its children, with its depth.
pub fn subtree(facts: &dyn Facts, top: &Ref) -> Vec<(Ref, usize)> {
    let (mut nodes, mut open) = (Vec::new(), vec![(top.clone(), 0)]);
    while let Some((node, depth)) = open.pop() {
        let children = facts.children(&node);
        open.extend(
            children
                .iter()
                .filter(|(child, _)| child != top)
                .map(|(child, _)| (child.clone(), depth + 1)),
        );
        nodes.push((node, depth));
    }
    nodes
}

/// How many levels there are below a node, unless more than a few nodes would have to be read.
pub fn height_if_small(facts: &dyn Facts, top: &Ref) -> Option<usize> {
    const FEW: usize = 32;
    let (mut open, mut found, mut height) = (vec![(top.clone(), 0)], 0, 0);
    while let Some((node, depth)) = open.pop() {
        let children = facts.children(&node);
        (found, height) = (found + children.len(), height.max(depth));
        if found > FEW {
            return None;
        }
        open.extend(children.iter().map(|(child, _)| (child.clone(), depth + 1)));
    }
    Some(height)
}

/// The parents of a row whose parent column names `by_column`.
pub fn parents(facts: &dyn Facts, row: &Ref, by_column: Option<Ref>, model: Model) -> Vec<Ref> {
    let mut parents = Vec::from_iter(by_column);
    if model == Model::Levels {
        parents.extend(facts.containers(row).iter().cloned());
    }
    parents.retain(|parent| facts.table(&parent.kind).is_some_and(|table| table.model == model));
    parents
}

/// Visits a row and each row above it once, by an uncut path if it has one.
///
/// The climb goes from a row to its parents only if `admits` that row.
pub fn climb_rows(
    facts: &dyn Facts,
    row: &Row,
    admits: &dyn Fn(&Ref) -> bool,
    visit: Visit<'_>,
) -> Flow {
    let mut steps: Vec<Step> = Vec::new();
    let mut seen = HashSet::default();
    let (mut uncut, mut cut) = (VecDeque::new(), VecDeque::new());
    let mut next = Some(Step { node: row.reference(), below: None, cut: None });
    while let Some(step) = next {
        visit(Trail { steps: &steps, top: &step })?;
        let here = steps.len();
        let by_column = if here == 0 { row.parent() } else { facts.parent_of(&step.node) };
        let parents = parents(facts, &step.node, by_column, row.table.model);
        if here == 0 && parents.is_empty() {
            break;
        }
        if !parents.is_empty() && admits(&step.node) {
            let stop = step.cut.or_else(|| facts.is_private(&step.node).then_some(here));
            let queue = if stop.is_some() { &mut cut } else { &mut uncut };
            queue.extend(parents.into_iter().map(|node| Step {
                node,
                below: Some(here),
                cut: stop,
            }));
        }
        seen.insert(step.node.clone());
        steps.push(step);
        next = std::iter::from_fn(|| uncut.pop_front().or_else(|| cut.pop_front()))
            .find(|it| !seen.contains(&it.node));
    }
    GO_ON
}

/// A row and all rows below it.
pub fn rows_from(facts: &dyn Facts, top: &Ref) -> Vec<Ref> {
    let (mut seen, mut open) = (HashSet::from_iter([top.clone()]), vec![top.clone()]);
    while let Some(row) = open.pop() {
        open.extend(facts.rows_under(&row).into_iter().filter(|child| seen.insert(child.clone())));
    }
    seen.into_iter().collect()
}
