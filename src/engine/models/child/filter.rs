//! The filter of a child table: the set of parents on which the user holds what a rule asks.
//!
//! The parents are found by reading their table through its own filter. So this filter depends on
//! the columns of stored rows, and is right only for the snapshot that it was compiled under.

use std::rc::Rc;

use foldhash::HashSet;

use super::rules::{self, Rule};
use crate::engine::filter::{
    ALLOW, Budget, Candidate, ChildSets, FilterBuilder, FilterSource, ForeignKeySet, IF_AUTHOR,
    KeyMap, Limits, RowFilter, UNDECIDED,
};
use crate::engine::{Principals, Target, answers};
use crate::flow::{CONTINUE, Flow, STOP};
use crate::model::{Column, ForeignKey, Key, KeyView, Table};

/// The work that reading a table of `also_read` may take, for each parent that was found. A user who
/// has few parents has few rows to check, and a lookup for each then costs less than the set.
const ALSO_READ_WORK_PER_PARENT: usize = 256;

/// Compiles the filter of another table as if there were no requirements.
pub type CompileWithoutRequirements =
    fn(&dyn FilterSource, &Principals, &str, &Table, Limits) -> Option<RowFilter>;

/// Requirements count on the rows that the table points to, unless `without_requirements` is given.
pub fn build(
    builder: &mut FilterBuilder<'_>,
    source: &dyn FilterSource,
    without_requirements: Option<CompileWithoutRequirements>,
) -> Flow {
    let (table, right) = (builder.table, builder.right);
    let rules = rules::rules(table, &right.name);
    let Some(&Rule { parent, also_read, .. }) = rules.first() else { return CONTINUE };
    let rows = ReferencedRows { source, user: builder.user, without_requirements };

    // For a plain child table, the parent column alone decides. That is the fastest kind of filter.
    if let ([rule], [(column, _)], []) = (&rules[..], &parent.pairs[..], &parent.not_compared[..])
        && !rule.for_author
        && also_read.is_empty()
    {
        let budget = builder.budget;
        return rows.meeting(rule, budget, &mut |values| {
            for value in values {
                builder.add(*column, &value.to_key(), ALLOW);
            }
        });
    }

    let (mut parents, mut by_column) = (KeyMap::default(), Vec::new());
    by_column.resize_with(parent.pairs.len(), HashSet::default);
    for rule in &rules {
        let flags = if rule.for_author { IF_AUTHOR } else { ALLOW };
        rows.meeting(rule, builder.budget, &mut |values| {
            parents.add(&ForeignKeySet::combine(values), flags);
            for (seen, value) in by_column.iter_mut().zip(values) {
                seen.insert(value.to_key());
            }
        })?;
    }
    // An index scan looks up the values of one column, and the rows that it finds are then tested.
    let narrowest = parent.own_columns().zip(by_column);
    if let Some((column, values)) =
        narrowest.max_by_key(|(column, values)| (source.has_index(table, *column), values.len()))
    {
        for value in &values {
            builder.add(column, value, UNDECIDED);
        }
    }

    let work = builder.budget.left().work.min(ALSO_READ_WORK_PER_PARENT * parents.len());
    let readable = |foreign_key| {
        let (budget, mut keys) = (Budget::new(Limits::of_work(work)), KeyMap::default());
        let flow = rows.holding(foreign_key, "read", &budget, &mut |values| {
            keys.add(&ForeignKeySet::combine(values), ALLOW);
        });
        ForeignKeySet::new(table, foreign_key, flow.is_continue().then_some(keys))
    };
    let mut author = KeyMap::default();
    if let Some(user) = builder.user.user()
        && let Some(value) = table.prefixes.value(Column::Author, &user.key)
    {
        author.add(&value, ALLOW);
    }
    builder.set_child_sets(ChildSets {
        also_read: also_read.iter().map(readable).collect(),
        parent: ForeignKeySet::new(table, parent, Some(parents)),
        author: table.position(Column::Author).map(|position| (position, author.sealed())),
    });
    CONTINUE
}

/// Finds the rows that a foreign key can point to and that the user holds a right on. A visitor gets
/// each row's values in the referenced columns, and may get a row more than once.
struct ReferencedRows<'a> {
    source: &'a dyn FilterSource,
    user: &'a Principals,
    without_requirements: Option<CompileWithoutRequirements>,
}

type VisitValues<'v> = &'v mut dyn FnMut(&[KeyView<'_>]);

impl ReferencedRows<'_> {
    /// The parents on which the user holds every right that the rule asks.
    fn meeting(&self, rule: &Rule<'_>, budget: &Budget, visit: VisitValues<'_>) -> Flow {
        let Some((first, others)) = rule.on_parent.split_first() else { return CONTINUE };
        let mut sets = Vec::new();
        for right in others {
            let mut keys = HashSet::<Key>::default();
            self.holding(rule.parent, right, budget, &mut |values| {
                keys.insert(ForeignKeySet::combine(values));
            })?;
            sets.push(keys);
        }
        self.holding(rule.parent, first, budget, &mut |values| {
            if sets.iter().all(|keys| keys.contains(&ForeignKeySet::combine(values))) {
                visit(values);
            }
        })
    }

    fn holding(
        &self,
        foreign_key: &ForeignKey,
        right: &str,
        budget: &Budget,
        visit: VisitValues<'_>,
    ) -> Flow {
        let Some(table) = self.source.facts().table_called(&foreign_key.table) else {
            return CONTINUE;
        };
        let filter = match self.without_requirements {
            Some(compile) => {
                compile(self.source, self.user, right, table, budget.left()).map(Rc::new)
            }
            None => self.source.filter(self.user, right, table, budget.left()),
        };
        let Some(filter) = filter else { return STOP };
        let holds = match self.without_requirements {
            Some(_) => answers::holds_without_requirements,
            None => answers::holds,
        };
        self.source.facts().clock().narrow_to(filter.span());
        let columns: Vec<Column> = foreign_key.referenced_columns().collect();
        self.source.candidates(table, &filter, &columns, budget, &mut |candidate| {
            match candidate {
                Candidate::Allowed(values) => visit(values),
                Candidate::Undecided(row) => {
                    budget.spend(Budget::SEARCH)?;
                    let values = row.values_in(columns.iter().copied());
                    let facts = self.source.facts();
                    match values.filter(|_| holds(facts, self.user, right, &Target::Row(row))) {
                        Some(values) => visit(&values.iter().map(Key::view).collect::<Vec<_>>()),
                        None => return CONTINUE,
                    }
                }
            }
            budget.count_containers(1)
        })
    }
}
