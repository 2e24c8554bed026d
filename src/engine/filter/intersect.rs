//! One filter for the rows that pass several: that of a right, and those of what its requirements need.
//!
//! One of them leads. Its sets name the rows to read, and it has the others as its [`Part`]s. A value
//! that all of them allow keeps the flag [`ALLOW`], so its rows take no more lookups than without the
//! parts, and can still be counted in an index. That is the usual case, in which a user has both rights
//! on the same pools. A value that one of them rules out is dropped from its set.

use super::condition::Condition;
use super::flags::{ALLOW, ALLOW_SO_FAR, Flags};
use super::row_filter::Lookup;
use super::{ColumnSet, FilterSource, KeyMap, Limits, Part, RowFilter};
use crate::model::{Column, KeyView, Table, TagFilter};

impl Part {
    /// Demands that the rows which pass `tagfilter` pass `filter`, or the search if there is no such
    /// filter. None if no row can pass `tagfilter`.
    pub fn new(
        table: &Table,
        tagfilter: Option<&TagFilter>,
        filter: Option<RowFilter>,
    ) -> Option<Self> {
        let only_for = match tagfilter {
            Some(_) => Some(Condition::new(table, tagfilter, None)?),
            None => None,
        };
        Some(Self { only_for, filter })
    }

    /// Its filter, if every row must pass that.
    fn filter_for_all_rows(&self) -> Option<&RowFilter> {
        self.filter.as_ref().filter(|_| self.only_for.is_none())
    }

    /// Whether each row passes that has this value in the bound column at `position`.
    fn allows(&self, position: usize, value: KeyView<'_>) -> bool {
        let set = self.filter.as_ref().and_then(|filter| filter.column_set(position));
        set.is_some_and(|set| set.allows(value))
    }

    /// Whether no such row passes.
    fn rules_out(&self, position: usize, value: KeyView<'_>) -> bool {
        match self.filter_for_all_rows().and_then(RowFilter::column_sets) {
            Some([]) => true,
            Some([only]) if only.position == position && only.lookup == Lookup::Value => {
                only.keys.get(value) == 0
            }
            _ => false,
        }
    }
}

impl RowFilter {
    /// The filter for the rows of `table` that pass `own` and all `parts`, which were compiled under
    /// `limits`. None if `own` is, and no part can lead in its place.
    pub fn intersect(
        source: &dyn FilterSource,
        table: &Table,
        own: Option<Self>,
        mut parts: Vec<Part>,
        limits: Limits,
    ) -> Option<Self> {
        let mut leader = own;
        for part in &mut parts {
            let Some(sets) = part.filter_for_all_rows().and_then(Self::column_sets) else {
                continue;
            };
            // A leader without sets would have the whole table read.
            let leads_better = leader.as_ref().and_then(Self::column_sets).is_none_or(|present| {
                2 * containers(sets) < containers(present)
                    && sets.iter().all(|set| source.has_index(table, set.column))
            });
            if leads_better {
                std::mem::swap(&mut leader, &mut part.filter);
            }
        }
        parts.retain(|part| part.filter.as_ref().is_none_or(|it| it.for_all_rows & ALLOW == 0));
        let (mut leader, (first, last)) = (leader?, source.facts().clock().span());
        leader.span = (first.0, last.0);
        if !parts.is_empty() {
            leader.gave_up_after =
                parts.iter().any(|it| it.filter.is_none()).then_some(limits.work);
            leader.take_parts(parts);
        }
        Some(leader)
    }

    fn take_parts(&mut self, parts: Vec<Part>) {
        self.for_all_rows = so_far(self.for_all_rows);
        self.column_sets =
            self.column_sets.iter().filter_map(|set| narrowed(set, &parts)).collect();
        // A value that keeps `ALLOW` is never shown to the parts, so this filter must find their cycles.
        let mut rows_with_children = KeyMap::default();
        for filter in parts.iter().filter_map(|it| it.filter.as_ref()).chain([&*self]) {
            for (key, flags) in filter.rows_with_children.iter() {
                rows_with_children.add(&key.to_key(), flags);
            }
        }
        self.rows_with_children = rows_with_children.sealed();
        self.parts = parts;
    }
}

/// How many pools and parents the sets name. Those stand for far more rows than other values do.
fn containers(sets: &[ColumnSet]) -> usize {
    let holds_many = |set: &&ColumnSet| {
        matches!(set.column, Column::Pool | Column::Parent | Column::ForeignKey(_))
    };
    sets.iter().filter(holds_many).map(|set| set.keys.len()).sum()
}

/// None if no value is left.
fn narrowed(set: &ColumnSet, parts: &[Part]) -> Option<ColumnSet> {
    let (mut keys, mut allowing) = (KeyMap::default(), 0);
    for (value, flags) in set.keys.iter() {
        if flags & ALLOW != 0 && parts.iter().all(|part| part.allows(set.position, value)) {
            keys.add(&value.to_key(), flags);
            allowing += 1;
        } else if !parts.iter().any(|part| part.rules_out(set.position, value)) {
            keys.add(&value.to_key(), so_far(flags));
        }
    }
    let lookup = match set.lookup {
        Lookup::AnyValue(flags) => Lookup::AnyValue(so_far(flags)),
        _ if keys.is_empty() => return None,
        lookup => lookup,
    };
    Some(ColumnSet { lookup, keys: keys.sealed(), allowing, ..*set })
}

fn so_far(flags: Flags) -> Flags {
    if flags & ALLOW == 0 { flags } else { flags & !ALLOW | ALLOW_SO_FAR }
}
