//! Visibility: who sees a row's public columns without any entry.
//!
//! A row that is put under a parent becomes no more visible than that parent, and neither do the
//! rows below it. The stricter value is stored in their visibility column, so a check reads only the
//! row's own.

use std::rc::Rc;

use crate::engine::{Facts, inherit};
use crate::model::{Column, Ref, Table, Visibility};

/// The principal to whom a visibility gives `view_public`.
pub fn audience(visibility: Visibility) -> Option<Ref> {
    match visibility {
        Visibility::Private => None,
        Visibility::Domain => Some(Ref::AUTHENTICATED),
        Visibility::Public => Some(Ref::EVERYONE),
    }
}

/// Whether any table has a visibility column.
pub fn is_used(tables: &[Rc<Table>]) -> bool {
    tables.iter().any(|table| table.has(Column::Visibility))
}

/// The strictest visibility among `parents`. A parent that does not exist sets no limit.
pub fn strictest_of(facts: &dyn Facts, parents: &[Ref]) -> Visibility {
    let stored = parents.iter().filter_map(|parent| facts.row(parent));
    stored.map(|row| row.visibility()).min().unwrap_or(Visibility::Public)
}

/// The rows at and below `top`, once it is put under parents whose strictest visibility is known.
pub struct Subtree {
    /// The most open visibility that these rows may have.
    pub limit: Visibility,
    rows: Vec<Ref>,
}

impl Subtree {
    /// None if `top` does not exist, or if neither it nor its parents set any limit.
    pub fn read(facts: &dyn Facts, top: &Ref, of_parents: Visibility) -> Option<Self> {
        let row = facts.row(top)?;
        let has_its_own = row.table.has(Column::Visibility);
        let limit = if has_its_own { of_parents.min(row.visibility()) } else { of_parents };
        (limit != Visibility::Public)
            .then(|| Self { limit, rows: inherit::row_subtree(facts, top) })
    }

    /// The rows that are more open than the limit in that state, which may be an earlier one.
    pub fn too_visible_in(&self, facts: &dyn Facts) -> Vec<Ref> {
        let is_too_visible =
            |row: &&Ref| facts.row(row).is_some_and(|row| row.visibility() > self.limit);
        self.rows.iter().filter(is_too_visible).cloned().collect()
    }
}
