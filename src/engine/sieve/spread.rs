//! Passing masks down from the nodes that a user's entries are on.

use std::cell::Cell;
use std::collections::VecDeque;

use foldhash::{HashMap, HashSet};

use super::Mask;
use crate::engine::{Facts, Flow, GO_ON, STOP, reach};
use crate::model::{Column, Kind, Model, Ref, Table};

/// When a compilation gives up.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Limits {
    /// In nodes of a tree.
    pub work: usize,
    /// The most pools, or parent rows, that it may find.
    pub containers: usize,
}

impl Limits {
    pub const NONE: Self = Self::of_work(usize::MAX);

    pub const fn of_work(work: usize) -> Self {
        Self { work, containers: usize::MAX }
    }

    /// Whether what fails under these fails under `other` too.
    pub fn cover(self, other: Self) -> bool {
        self.work >= other.work && self.containers >= other.containers
    }
}

/// What is left of the [`Limits`].
pub struct Budget {
    work: Cell<usize>,
    containers: Cell<usize>,
}

fn take(from: &Cell<usize>, amount: usize) -> Flow {
    let Some(left) = from.get().checked_sub(amount) else { return STOP };
    from.set(left);
    GO_ON
}

impl Budget {
    /// What reading a stored row or entry costs, since trees are cached and those are not.
    pub const READ: usize = 4;

    pub fn new(limits: Limits) -> Self {
        Self { work: Cell::new(limits.work), containers: Cell::new(limits.containers) }
    }

    pub fn spend(&self, work: usize) -> Flow {
        take(&self.work, work)
    }
}

/// What has reached a node.
#[derive(Clone, Copy, Default, PartialEq)]
pub struct Load {
    /// What holds for the node, whatever its parent column says.
    pub own: Mask,
    /// What holds for it as it is stored.
    pub stored: Mask,
    /// What passes down until a private node.
    pub plain: Mask,
    pub sticky: Mask,
}

impl Load {
    /// An entry that means `here` on its own node and `below` further down.
    pub fn of_entry(here: Mask, below: Mask, sticky: bool) -> Self {
        let (plain, sticky) = if sticky { (0, below) } else { (below, 0) };
        Self { own: here, stored: here, plain, sticky }
    }

    fn passed(self, private: bool, by_column: bool) -> Self {
        let plain = if reach::passes_into(false, private) { self.plain } else { 0 };
        let stored = plain | self.sticky;
        Self { own: if by_column { 0 } else { stored }, stored, plain, sticky: self.sticky }
    }
}

#[derive(Default)]
pub struct Spread {
    pub reached: HashMap<Ref, Load>,
    open: VecDeque<Ref>,
}

impl Spread {
    pub fn add(&mut self, node: &Ref, load: Load) {
        if load.stored == 0 {
            return;
        }
        let known = self.reached.entry(node.clone()).or_default();
        let before = *known;
        *known = Load {
            own: before.own | load.own,
            stored: before.stored | load.stored,
            plain: before.plain | load.plain,
            sticky: before.sticky | load.sticky,
        };
        if (known.plain, known.sticky) != (before.plain, before.sticky) {
            self.open.push_back(node.clone());
        }
    }

    fn next(&mut self) -> Option<(Ref, Load)> {
        let node = self.open.pop_front()?;
        let load = *self.reached.get(&node)?;
        Some((node, load))
    }

    pub fn down_tree(&mut self, facts: &dyn Facts, budget: &Budget) -> Flow {
        while let Some((node, load)) = self.next() {
            let children = facts.children(&node);
            budget.spend(1 + children.len())?;
            take(&budget.containers, if node.kind == Kind::Pool { children.len() } else { 0 })?;
            children
                .iter()
                .for_each(|(child, private)| self.add(child, load.passed(*private, false)));
        }
        GO_ON
    }

    /// Passes down among the rows of `tables`.
    ///
    /// A sieve finds the children by parent column through that column, so they are only listed
    /// where they can have children of their own, or their table is in `listed`.
    pub fn down_rows(
        &mut self,
        facts: &dyn Facts,
        tables: &[&Table],
        listed: &[&Table],
        budget: &Budget,
    ) -> Flow {
        if self.open.is_empty() {
            return GO_ON;
        }
        let is_parent_table =
            |table: &Table| tables.iter().any(|it| it.parent_table.as_ref() == Some(&table.name));
        let inner: Vec<&Table> = tables
            .iter()
            .copied()
            .filter(|it| is_parent_table(it) || listed.contains(it))
            .collect();
        let linking = |table: &&Table| {
            table.model == Model::Levels
                && facts.containers_of_kind(&table.kind(), &mut |_| STOP).is_break()
        };
        let linking: Vec<&Table> = tables.iter().copied().filter(linking).collect();

        let mut containers_under: HashMap<Ref, HashSet<Ref>> = HashMap::default();
        for table in
            linking.iter().filter(|table| table.has(Column::Parent) && !inner.contains(table))
        {
            facts.containers_of_kind(&table.kind(), &mut |container| {
                if let Some(parent) = facts.parent_of(&container) {
                    containers_under.entry(parent).or_default().insert(container);
                }
                budget.spend(Budget::READ)
            })?;
        }
        let has_nodes = |table: &&&Table| facts.nodes(&table.kind(), &mut |_, _| STOP).is_break();
        let flagged: Vec<Kind> =
            tables.iter().filter(has_nodes).map(|table| table.kind()).collect();

        while let Some((node, load)) = self.next() {
            let mut pass = |child: &Ref, by_column: bool| {
                self.add(
                    child,
                    load.passed(
                        flagged.contains(&child.kind) && facts.is_private(child),
                        by_column,
                    ),
                );
                budget.spend(Budget::READ)
            };
            for table in
                inner.iter().filter(|table| table.parent_table.as_deref() == Some(node.kind.name()))
            {
                facts.rows_with(table, Column::Parent, &node.key, &mut |child| {
                    take(&budget.containers, 1)?;
                    pass(&child.reference(), true)
                })?;
            }
            containers_under
                .get(&node)
                .into_iter()
                .flatten()
                .try_for_each(|child| pass(child, true))?;
            if linking.iter().any(|table| *table.name == *node.kind.name()) {
                facts.members(&node, &mut |child| {
                    if tables.iter().any(|table| *table.name == *child.kind.name()) {
                        pass(&child, false)
                    } else {
                        GO_ON
                    }
                })?;
            }
        }
        GO_ON
    }
}
