//! Compiling filters, and keeping them for later.
//!
//! Most filters depend only on what is stamped, and go into the connection's [cache](super::cache)
//! with the facts that compiling them has asked for.
//!
//! The filter of a child table also depends on the pool, owner and tags of each parent row. A write to
//! those leaves no stamp, so that it stays cheap and disturbs no other connection. Such a filter is
//! therefore kept only while the [`ContextKey`] stays the same, which is for one statement at most.

use std::cell::{Cell, RefCell};
use std::rc::Rc;

use super::cache::{CachedFilter, DerivedMap, FactSet, FilterKey, Searches};
use super::context::CheckContext;
use super::context_key::ContextKey;
use super::stamp::{Fact, FactId};
use crate::engine::filter::{Budget, Candidate, FilterSource, Limits, RowFilter};
use crate::engine::{Facts, Principals, models};
use crate::flow::{CONTINUE, Flow};
use crate::model::{Column, Ref, Table};

type FilterMap = DerivedMap<FilterKey, CachedFilter>;

/// That compiling gave up is remembered until one of the first facts that it asked for changes: this many.
/// Remembering it for too long costs only speed.
const FACTS_OF_A_FAILURE: usize = 256;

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
    fn key(&self, user: Option<&Ref>, right: &str, table: &Table) -> FilterKey {
        let (user, groups) = (user.cloned(), self.groups.to_vec());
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

    fn get(&self, table: &Table, key: &FilterKey) -> Option<(CachedFilter, FactSet)> {
        self.with_map(table, |map| map.get(key, self.context.reader.cache.version))
    }

    fn insert(&self, table: &Table, key: FilterKey, cached: CachedFilter, basis: FactSet) {
        let version = self.context.reader.cache.version;
        self.with_map(table, |map| map.insert(key, cached, basis, version));
    }

    /// The filter that is cached for the present time, if there is one.
    pub fn cached(&self, user: Option<&Ref>, right: &str, table: &Table) -> Option<Rc<RowFilter>> {
        let filter = self.get(table, &self.key(user, right, table))?.0.filter?;
        filter.is_valid_at(self.context.reader.clock().now()).then_some(filter)
    }

    /// Keeps a filter that another process has compiled for the same statement, unless one is cached
    /// already. Which facts it rests on is not known here.
    pub fn adopt(&self, user: &Principals, right: &str, table: &Table, filter: Rc<RowFilter>) {
        let key = self.key(user.user(), right, table);
        if self.get(table, &key).is_none_or(|(cached, _)| cached.filter.is_none()) {
            let cached = CachedFilter { filter: Some(filter), ..CachedFilter::default() };
            self.insert(table, key, cached, FactSet::new(vec![FactId::ANY]));
        }
    }

    /// Compiles a filter, and says which facts that has asked for.
    fn compile(
        &self,
        user: &Principals,
        right: &str,
        table: &Table,
        limits: Limits,
    ) -> (Option<RowFilter>, Vec<FactId>) {
        let compile = || models::filter::compile(self, user, right, table, limits);
        if table.child.is_some() {
            return (compile(), vec![FactId::ANY]);
        }
        let reader = &self.context.reader;
        reader.record(|| {
            // The key names the user, but the filter is for the user's groups too.
            for member in user.user().into_iter().chain(user.groups()) {
                reader.depend_on(Fact::Containers(member));
            }
            compile()
        })
    }

    /// The count of searches that statements share, once compiling has been tried.
    pub fn searches(
        &self,
        user: &Principals,
        right: &str,
        table: &Table,
    ) -> Option<Rc<Cell<Searches>>> {
        let key = self.key(user.user(), right, table);
        Some(self.get(table, &key)?.0.searches)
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
        let (reader, key) = (&self.context.reader, self.key(user.user(), right, table));
        let (cached, old_basis) = self.get(table, &key).unzip();
        let old_basis = old_basis.as_ref().map_or(&[][..], FactSet::ids);
        let known = cached.as_ref().and_then(|it| it.filter.clone());
        let known = known.filter(|filter| filter.is_valid_at(reader.clock().now()));
        let is_worth_trying = match &known {
            Some(filter) => filter.can_improve_within(limits),
            None => limits.work > 0,
        };
        let has_failed =
            |it: &CachedFilter| it.exceeded.iter().any(|earlier| earlier.cover(limits));
        if !is_worth_trying || cached.as_ref().is_some_and(has_failed) {
            reader.depend_on_all(old_basis);
            return known;
        }
        let CachedFilter { mut exceeded, searches, .. } = cached.unwrap_or_default();
        let (compiled, mut basis) = self.compile(user, right, table, limits);
        if compiled.is_none() {
            basis.truncate(FACTS_OF_A_FAILURE);
            basis.extend_from_slice(old_basis);
        }
        reader.depend_on_all(&basis);
        exceeded.retain(|earlier| compiled.is_none() && !limits.cover(*earlier));
        exceeded.extend(compiled.is_none().then_some(limits));
        let filter = compiled.map(Rc::new).or(known);
        let cached = CachedFilter { filter: filter.clone(), exceeded, searches };
        self.insert(table, key, cached, FactSet::new(basis));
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
