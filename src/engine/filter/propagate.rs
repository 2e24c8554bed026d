//! Passing flags down from the nodes that a user's entries are on.
//!
//! This is inheritance in the other direction from [`crate::engine::inherit`]. A node is visited
//! again only when it has gained flags to pass on, so a cycle among rows ends too.

use std::collections::VecDeque;

use foldhash::{HashMap, HashSet};

use super::Budget;
use super::flags::Flags;
use crate::engine::{Facts, inherit, models};
use crate::flow::{CONTINUE, Flow};
use crate::model::{Column, Kind, Ref, Table};

/// The flags that have reached one node.
#[derive(Clone, Copy, Default, PartialEq)]
pub struct Reached {
    /// Those that hold for a row of this key whatever its parent column says. A filter is also asked
    /// about rows that are being updated, so only these go into the set of keys.
    pub by_key: Flags,
    /// Those that hold for it with the parent that is stored.
    pub as_stored: Flags,
    /// Those that pass on to its children, unless they are private.
    pub for_children: Flags,
    /// Those that pass on to all of its children.
    pub sticky: Flags,
    /// Whether it is a row that has passed flags on to another row.
    pub has_passed_on: bool,
}

/// What ties a child to its parent.
#[derive(Clone, Copy, PartialEq)]
enum Tie {
    ParentColumn,
    /// A link, or the parent of a pool or collection. No update of a row changes those.
    Stored,
}

impl Reached {
    /// An entry that gives the flags `here` to its own node, and `below` to those under it.
    pub fn by_entry(here: Flags, below: Flags, is_sticky: bool) -> Self {
        let (for_children, sticky) = if is_sticky { (0, below) } else { (below, 0) };
        Self { by_key: here, as_stored: here, for_children, sticky, has_passed_on: false }
    }

    /// What reaches a child of this node.
    fn passed_to_child(self, is_private: bool, tie: Tie) -> Self {
        let for_children =
            if inherit::passes_into(false, is_private) { self.for_children } else { 0 };
        let as_stored = for_children | self.sticky;
        let by_key = if tie == Tie::ParentColumn { 0 } else { as_stored };
        Self { by_key, as_stored, for_children, sticky: self.sticky, has_passed_on: false }
    }
}

#[derive(Default)]
pub struct Propagation {
    pub reached: HashMap<Ref, Reached>,
    /// The nodes that have gained flags which their children have not been given yet.
    to_visit: VecDeque<Ref>,
}

impl Propagation {
    pub fn add(&mut self, node: &Ref, more: Reached) {
        if more.as_stored == 0 {
            return;
        }
        let known = self.reached.entry(node.clone()).or_default();
        let passed_on_before = (known.for_children, known.sticky);
        known.by_key |= more.by_key;
        known.as_stored |= more.as_stored;
        known.for_children |= more.for_children;
        known.sticky |= more.sticky;
        if (known.for_children, known.sticky) != passed_on_before {
            self.to_visit.push_back(node.clone());
        }
    }

    fn next(&mut self) -> Option<(Ref, Reached)> {
        let node = self.to_visit.pop_front()?;
        let reached = *self.reached.get(&node)?;
        Some((node, reached))
    }

    /// Passes the flags down a tree of pools or collections.
    pub fn down_tree(&mut self, facts: &dyn Facts, budget: &Budget) -> Flow {
        while let Some((node, reached)) = self.next() {
            let children = facts.children(&node);
            budget.spend(1 + children.len())?;
            if node.kind == Kind::Pool {
                budget.count_containers(children.len())?;
            }
            for (child, is_private) in children.iter() {
                self.add(child, reached.passed_to_child(*is_private, Tie::Stored));
            }
        }
        CONTINUE
    }

    /// Passes the flags down among the rows of `tables`.
    ///
    /// A filter finds a row's children by their parent column, so they need not be read one by one.
    /// They are read only if they can have children of their own, or their table is `listed_in_full`.
    pub fn down_rows(
        &mut self,
        facts: &dyn Facts,
        tables: &[&Table],
        listed_in_full: &[&Table],
        budget: &Budget,
    ) -> Flow {
        if self.to_visit.is_empty() {
            return CONTINUE;
        }
        let is_parent_table =
            |table: &Table| tables.iter().any(|it| it.parent_table.as_ref() == Some(&table.name));
        let has_linked_children = |table: &Table| {
            models::features(table.model).rows_link_under_rows
                && facts.may_have_links_into(&table.kind())
        };
        let may_have_private_rows = |table: &Table| facts.may_have_nodes(&table.kind());
        let read_in_full = among(tables, |it| is_parent_table(it) || listed_in_full.contains(&it));
        let with_links = among(tables, has_linked_children);
        // In the other tables, a row has children only if it is the container of a link.
        let read_in_part =
            among(&with_links, |it| it.has(Column::Parent) && !read_in_full.contains(&it));
        let containers_under = containers_by_parent(facts, &read_in_part, budget)?;
        let with_private_rows = among(tables, may_have_private_rows);

        while let Some((node, reached)) = self.next() {
            let mut has_children = false;
            let mut pass_to = |child: &Ref, tie: Tie| {
                has_children = true;
                let is_private = has_row(&with_private_rows, child) && facts.is_private(child);
                self.add(child, reached.passed_to_child(is_private, tie));
                budget.spend(Budget::READ)
            };
            for table in &read_in_full {
                if table.parent_table.as_deref() == Some(node.kind.name()) {
                    facts.rows_with(table, Column::Parent, &node.key, &mut |child| {
                        budget.count_containers(1)?;
                        pass_to(&child.reference(), Tie::ParentColumn)
                    })?;
                }
            }
            for child in containers_under.get(&node).into_iter().flatten() {
                pass_to(child, Tie::ParentColumn)?;
            }
            if has_row(&with_links, &node) {
                facts.members(&node, &mut |child| {
                    if has_row(tables, &child) { pass_to(&child, Tie::Stored) } else { CONTINUE }
                })?;
            }
            if has_children && let Some(reached) = self.reached.get_mut(&node) {
                reached.has_passed_on = true;
            }
        }
        CONTINUE
    }
}

fn among<'t>(tables: &[&'t Table], keep: impl Fn(&Table) -> bool) -> Vec<&'t Table> {
    tables.iter().copied().filter(|table| keep(table)).collect()
}

/// Whether the row belongs to one of these tables.
fn has_row(tables: &[&Table], row: &Ref) -> bool {
    tables.iter().any(|table| *table.name == *row.kind.name())
}

/// The rows of `tables` that have rows linked under them, by the row that their parent column names.
fn containers_by_parent(
    facts: &dyn Facts,
    tables: &[&Table],
    budget: &Budget,
) -> Flow<HashMap<Ref, HashSet<Ref>>> {
    let mut found: HashMap<Ref, HashSet<Ref>> = HashMap::default();
    for table in tables {
        facts.containers_of_kind(&table.kind(), &mut |container| {
            if let Some(parent) = facts.parent_of(&container) {
                found.entry(parent).or_default().insert(container);
            }
            budget.spend(Budget::READ)
        })?;
    }
    Flow::Continue(found)
}
