//! The steps that every model's filter is built with.
//!
//! A step that returns a [`Flow`] stops when the budget runs out, and the filter is then discarded.

use std::collections::BTreeMap;

use foldhash::HashMap;

use super::child_sets::ChildSets;
use super::condition::Condition;
use super::flags::{self, ALLOW, Flags, UNDECIDED};
use super::propagate::{Propagation, Reached};
use super::row_filter::Lookup;
use super::{Budget, ColumnSet, KeyMap, RowFilter};
use crate::engine::{Facts, Principals, conditions, target};
use crate::flow::{CONTINUE, Flow};
use crate::model::catalog::RequestedRight;
use crate::model::right::ParameterType;
use crate::model::{Column, Entry, Grant, Key, Kind, Ref, Table, ValueTest};

/// Says whether an entry is sure to pass down to the rows below its own, private rows apart. If it
/// is not, those rows are left to the search.
pub type PassesDown<'f> = &'f mut dyn FnMut(&Entry) -> bool;

pub struct FilterBuilder<'a> {
    pub facts: &'a dyn Facts,
    pub user: &'a Principals,
    pub right: &'a RequestedRight,
    pub table: &'a Table,
    pub budget: &'a Budget,
    for_all_rows: Flags,
    sets: BTreeMap<Column, KeyMap>,
    /// For columns among the `sets`, the flags that each value but NULL gives.
    for_any_value: BTreeMap<Column, Flags>,
    conditions: Vec<Condition>,
    private_rows: KeyMap,
    rows_with_children: KeyMap,
    child_sets: Option<ChildSets>,
}

impl<'a> FilterBuilder<'a> {
    /// Starts with a filter that denies every row.
    pub fn new(
        facts: &'a dyn Facts,
        user: &'a Principals,
        right: &'a RequestedRight,
        table: &'a Table,
        budget: &'a Budget,
    ) -> Self {
        let (for_all_rows, sets, conditions, private_rows, rows_with_children) = Default::default();
        Self {
            facts,
            user,
            right,
            table,
            budget,
            for_all_rows,
            sets,
            for_any_value: BTreeMap::new(),
            conditions,
            private_rows,
            rows_with_children,
            child_sets: None,
        }
    }

    pub fn finish(mut self) -> RowFilter {
        if self.allows_all_rows() {
            self.sets.clear();
        }
        let position = |column| self.table.position(column);
        let column_set = |(column, keys)| {
            let for_any = self.for_any_value.get(&column).copied().unwrap_or(0);
            ColumnSet::new(self.table, column, keys, for_any)
        };
        let mut column_sets: Vec<ColumnSet> =
            self.sets.into_iter().filter_map(column_set).collect();
        // A verdict stops at the first set that allows the row. Pools and parents are the likeliest
        // to, and an array is the slowest to read.
        column_sets.sort_by_key(|set| {
            (set.lookup == Lookup::Items, !matches!(set.column, Column::Pool | Column::Parent))
        });
        let (first, last) = self.facts.clock().span();
        RowFilter {
            for_all_rows: self.for_all_rows,
            column_sets,
            private_rows: self.private_rows.sealed(),
            rows_with_children: self.rows_with_children.sealed(),
            own_parent_position: position(Column::Parent)
                .filter(|_| self.table.parent_table.as_ref() == Some(&self.table.name)),
            conditions: self.conditions,
            child_sets: self.child_sets.map(Box::new),
            parts: Vec::new(),
            gave_up_after: None,
            key_position: position(Column::Key).unwrap_or_default(),
            span: (first.0, last.0),
        }
    }

    /// Gives flags to the rows that name `key` in `column`, if the table has such a column.
    pub fn add(&mut self, column: Column, key: &Key, flags: Flags) {
        if flags != 0
            && self.table.has(column)
            && let Some(value) = self.table.prefixes.value(column, key)
        {
            self.sets.entry(column).or_default().add(&value, flags);
        }
    }

    /// Gives flags to the rows that have a tag, by their array or by a tag column.
    pub fn add_tag(&mut self, tag: &Key, flags: Flags) {
        let Some((column, test)) = self.table.source_of_tag(tag).filter(|_| flags != 0) else {
            return;
        };
        let keys = self.sets.entry(column).or_default();
        match test {
            ValueTest::Is(value) | ValueTest::Contains(value) => keys.add(&value, flags),
            ValueTest::NotNull => *self.for_any_value.entry(column).or_default() |= flags,
        }
    }

    pub fn set_child_sets(&mut self, sets: ChildSets) {
        self.child_sets = Some(sets);
    }

    pub fn add_for_all_rows(&mut self, flags: Flags) {
        self.for_all_rows |= flags;
    }

    pub fn allows_all_rows(&self) -> bool {
        self.for_all_rows & ALLOW != 0
    }

    /// Gives flags to the rows of an objecttype, if it is one of this table's.
    pub fn add_objecttype(&mut self, objecttype: &Ref, flags: Flags) {
        if !target::is_objecttype_of(self.facts, self.table, objecttype) {
            return;
        }
        if self.table.has(Column::Type) {
            self.add(Column::Type, &objecttype.key, flags);
        } else {
            self.add_for_all_rows(flags);
        }
    }

    /// Adds what the user's entries on the table's objecttypes give.
    pub fn add_entries_on_objecttypes(&mut self) -> Flow {
        for (objecttype, flags) in self.nodes_reached(&Kind::Objecttype)? {
            self.add_objecttype(&objecttype, flags);
        }
        CONTINUE
    }

    /// Adds what the user's entries on the rows of `tables` give, there and by inheritance.
    pub fn add_entries_on_rows(&mut self, tables: &[&Table], passes_down: PassesDown<'_>) -> Flow {
        for (row, reached) in self.rows_reached(tables, &[], self.right, passes_down)? {
            if *row.kind.name() == *self.table.name {
                self.add(Column::Key, &row.key, reached.by_key);
                if reached.has_passed_on && self.table.has(Column::Parent) {
                    self.rows_with_children.add(&row.key, ALLOW);
                }
            }
            if self.table.parent_table.as_deref() == Some(row.kind.name()) {
                self.add(Column::Parent, &row.key, reached.for_children | reached.sticky);
            }
        }
        if !self.sets.contains_key(&Column::Parent) {
            return CONTINUE;
        }
        self.facts.nodes(&self.table.kind(), &mut |row, node| {
            if node.private {
                self.private_rows.add(&row.key, ALLOW);
            }
            self.budget.spend(Budget::READ)
        })
    }

    /// The nodes of one kind that the user's entries are on or pass down to, with their flags.
    pub fn nodes_reached(&mut self, kind: &Kind) -> Flow<Vec<(Ref, Flags)>> {
        let mut propagation = Propagation::default();
        self.start_from_entries(&mut propagation, kind, self.right, &mut |_| true)?;
        if kind.is_tree() {
            propagation.down_tree(self.facts, self.budget)?;
        }
        let reached = propagation.reached.into_iter();
        Flow::Continue(reached.map(|(node, reached)| (node, reached.by_key)).collect())
    }

    /// The rows of `tables` that the user's entries for `right` are on or pass down to.
    ///
    /// A row that has no children is left out if its parent column is what lets it in, because the
    /// filter finds it by that column. The rows of `listed_in_full` are never left out.
    pub fn rows_reached(
        &mut self,
        tables: &[&Table],
        listed_in_full: &[&Table],
        right: &RequestedRight,
        passes_down: PassesDown<'_>,
    ) -> Flow<HashMap<Ref, Reached>> {
        let mut propagation = Propagation::default();
        for table in tables.iter().filter(|table| table.object_acl) {
            self.start_from_entries(&mut propagation, &table.kind(), right, passes_down)?;
        }
        propagation.down_rows(self.facts, tables, listed_in_full, self.budget)?;
        Flow::Continue(propagation.reached)
    }

    /// Starts a propagation at each target of that kind on which the user has a valid entry for `right`.
    fn start_from_entries(
        &mut self,
        propagation: &mut Propagation,
        kind: &Kind,
        right: &RequestedRight,
        passes_down: PassesDown<'_>,
    ) -> Flow {
        let (facts, user) = (self.facts, self.user);
        for who in user.iter() {
            facts.entries_for(who, kind, &mut |entry| {
                let mut flags = 0;
                for (held, grant) in entry.rights.iter() {
                    if right.is_implied_by(held) {
                        flags |= self.flags_of(entry, held, grant);
                    }
                }
                // Asking the clock narrows the filter's span, so it is asked only about entries that matter.
                if flags != 0 && conditions::is_valid(facts.clock(), entry) {
                    let below = if passes_down(entry) { flags } else { UNDECIDED };
                    propagation.add(&entry.target, Reached::by_entry(flags, below, entry.sticky));
                }
                self.budget.spend(if kind.is_row() { Budget::READ } else { 1 })
            })?;
        }
        CONTINUE
    }

    /// The flags that one right of a valid entry gives to the rows that it reaches.
    fn flags_of(&mut self, entry: &Entry, right: &str, grant: &Grant) -> Flags {
        let mut objecttypes = None;
        for (form, mut ids) in conditions::row_selectors(self.facts, right, &grant.params) {
            // A condition has room for one list of objecttypes, and none for pools.
            if form == ParameterType::PoolSelect || objecttypes.is_some() {
                return UNDECIDED;
            }
            ids.retain(|id| {
                target::is_objecttype_of(self.facts, self.table, &Kind::Objecttype.of(id.clone()))
            });
            if ids.is_empty() {
                return 0;
            }
            // Without a type column, the table has one objecttype, and the list has just named it.
            objecttypes = self.table.has(Column::Type).then_some(ids);
        }
        match Condition::new(self.table, entry.tagfilter.as_deref(), objecttypes.as_deref()) {
            None => 0,
            Some(condition) if condition == Condition::default() => ALLOW,
            Some(condition) => self.bit_for(condition),
        }
    }

    /// The bit of a condition. Once there are more conditions than bits, the search must decide.
    fn bit_for(&mut self, condition: Condition) -> Flags {
        let known = self.conditions.iter().position(|it| *it == condition);
        let Some(bit) = flags::of_condition(known.unwrap_or(self.conditions.len())) else {
            return UNDECIDED;
        };
        if known.is_none() {
            self.conditions.push(condition);
        }
        bit
    }
}
