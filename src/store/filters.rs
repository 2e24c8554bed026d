//! Compiling filters, and keeping them for later.
//!
//! Most filters depend only on what is stamped, and go into the connection's [cache](super::cache).
//! The filter of a child table also depends on the pool, owner and tags of each parent row. A write to
//! those leaves no stamp, so that it stays cheap and disturbs no other connection. Such a filter is
//! therefore kept only while the [`ContextKey`] stays the same, which is for one statement at most.

use std::cell::RefCell;
use std::rc::Rc;

use super::cache::{CacheMap, CachedFilter, FilterKey};
use super::context::CheckContext;
use super::context_key::ContextKey;
use crate::engine::filter::{Budget, Candidate, FilterSource, Limits, RowFilter};
use crate::engine::{Facts, Principals, models};
use crate::flow::{CONTINUE, Flow};
use crate::model::{Column, Ref, Table};

type FilterMap = CacheMap<FilterKey, CachedFilter>;

thread_local! {
    static OF_CHILD_TABLES: RefCell<Option<(ContextKey, Rc<FilterMap>)>> = const { RefCell::new(None) };
}

pub(super) fn forget() {
    OF_CHILD_TABLES.take();
}

/// The filters of one statement.
pub struct Filters<'a> {
    pub context: &'a CheckContext,
    /// The groups that a gateway has named with the user whose filters are asked for.
    pub groups: &'a [Ref],
}

impl Filters<'_> {
    fn key(&self, user: &Principals, right: &str, table: &Table) -> FilterKey {
        let (user, groups) = (user.user().cloned(), self.groups.to_vec());
        FilterKey { user, groups, right: right.to_owned(), table: table.name.clone() }
    }

    fn with_map<T>(&self, table: &Table, action: impl FnOnce(&FilterMap) -> T) -> T {
        if table.child.is_none() {
            return action(&self.context.reader.cache.filters);
        }
        let map = OF_CHILD_TABLES.with_borrow_mut(|kept| {
            kept.take_if(|(key, _)| *key != self.context.key);
            kept.get_or_insert_with(|| (self.context.key, Rc::default())).1.clone()
        });
        action(&map)
    }

    /// Keeps a filter that another process has compiled for the same statement.
    pub fn adopt(&self, user: &Principals, right: &str, table: &Table, filter: Rc<RowFilter>) {
        let key = self.key(user, right, table);
        self.with_map(table, |map| map.insert(key, CachedFilter::Compiled(filter)));
    }
}

impl FilterSource for Filters<'_> {
    fn facts(&self) -> &dyn Facts {
        &self.context.reader
    }

    fn filter(
        &self,
        user: &Principals,
        right: &str,
        table: &Table,
        limits: Limits,
    ) -> Option<Rc<RowFilter>> {
        let (reader, key) = (&self.context.reader, self.key(user, right, table));
        let mut incomplete = None;
        let mut exceeded = match self.with_map(table, |map| map.get(&key)) {
            Some(CachedFilter::Compiled(filter)) if filter.is_valid_at(reader.clock().now()) => {
                if !filter.can_improve_within(limits) {
                    return Some(filter);
                }
                incomplete = Some(filter);
                Vec::new()
            }
            Some(CachedFilter::ExceededLimits(exceeded)) => exceeded,
            _ => Vec::new(),
        };
        if limits.work == 0 || exceeded.iter().any(|earlier| earlier.cover(limits)) {
            return None;
        }
        let filter =
            models::filter::compile(self, user, right, table, limits).map(Rc::new).or(incomplete);
        let outcome = match &filter {
            Some(filter) => CachedFilter::Compiled(filter.clone()),
            None => {
                exceeded.retain(|earlier| !limits.cover(*earlier));
                exceeded.push(limits);
                CachedFilter::ExceededLimits(exceeded)
            }
        };
        self.with_map(table, |map| map.insert(key, outcome));
        reader.cache.trim();
        filter
    }

    fn has_index(&self, table: &Table, column: Column) -> bool {
        let registry = &self.context.reader.registry;
        registry.binding_named(&table.name).is_some_and(|it| registry.is_indexed(it, column))
    }

    fn candidates(
        &self,
        table: &Table,
        filter: &RowFilter,
        columns: &[Column],
        budget: &Budget,
        visit: &mut dyn FnMut(Candidate<'_>) -> Flow,
    ) -> Flow {
        let reader = &self.context.reader;
        let Some(binding) = reader.registry.binding_named(&table.name) else { return CONTINUE };
        reader.candidates(binding, filter, columns, budget, visit)
    }
}
