//! Helpers for lists.

use foldhash::HashSet;

/// `items` without repeats, in their order.
pub fn distinct<T: Clone + Eq + std::hash::Hash>(mut items: Vec<T>) -> Vec<T> {
    let mut seen = HashSet::default();
    items.retain(|item| seen.insert(item.clone()));
    items
}
