//! Which requirements bind a right on a row.
//!
//! Entries only add. A requirement says that a right counts only for a user who also holds the right
//! that it `needs`, on the row or as a system right. That right is itself judged without requirements,
//! so more entries never mean fewer rights.
//!
//! [`super::models::search`] and [`super::models::filter`] apply them to checks, and
//! [`super::authorize`] to changes.

use std::rc::Rc;

use super::{Facts, conditions};
use crate::model::{Model, Requirement, Row, Table, TagFilter};

/// Those that bind `right` on the rows of `table`, as far as their tag filters go: those on `read`,
/// on `right` itself, and on a right that it implies.
pub fn binding(facts: &dyn Facts, table: &Table, right: &str) -> Vec<Rc<Requirement>> {
    let catalog = facts.catalog();
    let of_table = catalog.requirements_of(&table.name);
    if of_table.is_empty() {
        return Vec::new();
    }
    let model = topmost_parent(facts, table).model;
    let binds = |it: &&Rc<Requirement>| match it.right.as_str() {
        "read" => true,
        // That is this model's name for `write`, which is what a table's policy asks for.
        "update" if model == Model::Gated => catalog.requested(model, "write").is_implied_by(right),
        bound => catalog.requested(model, bound).is_implied_by(right),
    };
    of_table.iter().filter(binds).cloned().collect()
}

/// For a child table, the table of another model that its rights come from. Otherwise `table` itself.
pub fn topmost_parent<'a>(facts: &'a dyn Facts, table: &'a Table) -> &'a Table {
    let parent_of = |it: &&'a Table| Some(&**facts.table_called(&it.child.as_ref()?.parent.table)?);
    let line = std::iter::successors(Some(table), parent_of);
    line.take(facts.tables().len()).last().unwrap_or(table)
}

/// The filter that limits a requirement to some rows of its table. None if it covers them all.
///
/// It does if the table cannot give a tag that the filter names, as on a subscriber that binds fewer
/// columns than its publisher. Nothing then tells which rows were meant.
pub fn tagfilter<'r>(requirement: &'r Requirement, table: &Table) -> Option<&'r TagFilter> {
    let filter = requirement.tagfilter.as_ref()?;
    filter.tags().all(|tag| table.source_of_tag(tag).is_some()).then_some(filter)
}

pub fn covers(requirement: &Requirement, row: &Row) -> bool {
    tagfilter(requirement, &row.table)
        .is_none_or(|filter| conditions::passes_tag_filter(filter, |tag| row.tags.contains(tag)))
}

/// Whether a user column can give what is needed for `right`. It cannot for a new row, whose writer
/// may name anybody there.
pub fn counts_user_columns(right: &str) -> bool {
    right != "create"
}
