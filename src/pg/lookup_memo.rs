//! Keeping the results of the lookups in the system catalogs that each request repeats.

use std::cell::{Cell, RefCell};

use super::callbacks;

/// Results for a few keys, each kept until PostgreSQL next invalidates any relation. So they are as
/// fresh as its own cache of `pg_class`, and must depend on nothing but that catalog.
pub struct LookupMemo<K, V> {
    results: RefCell<Vec<(K, V)>>,
    /// The [`callbacks::invalidation_count`] before the first of them was looked up.
    invalidations: Cell<u64>,
}

impl<K: PartialEq, V: Copy> LookupMemo<K, V> {
    pub const fn new() -> Self {
        Self { results: RefCell::new(Vec::new()), invalidations: Cell::new(0) }
    }

    pub fn get(&self, key: K, look_up: impl FnOnce() -> V) -> V {
        let count = callbacks::invalidation_count();
        if self.invalidations.replace(count) != count {
            self.results.borrow_mut().clear();
        }
        if let Some((_, result)) = self.results.borrow().iter().find(|(it, _)| *it == key) {
            return *result;
        }
        let result = look_up();
        self.results.borrow_mut().push((key, result));
        result
    }
}
