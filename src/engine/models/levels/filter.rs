//! The filter of a `levels` table. It must allow the same rows as [`super::search`].

use std::rc::Rc;

use super::search::referring_columns;
use super::{VIEW_PUBLIC, VIEWER, propagation, visibility};
use crate::engine::filter::{ALLOW, Budget, FilterBuilder, PassesDown, UNDECIDED};
use crate::engine::{Facts, Principals};
use crate::flow::{CONTINUE, Flow};
use crate::model::{Column, Entry, Key, Model, Table, Visibility};

/// Finding out whether a grantor owns all rows below an entry takes a climb, so it is tried for
/// only this many entries. The rows below the others are left to the search.
const MOST_GRANTORS_CHECKED: usize = 64;

pub fn build(builder: &mut FilterBuilder<'_>) -> Flow {
    let (facts, user) = (builder.facts, builder.user);
    if builder.right.is_implied_by(VIEW_PUBLIC) {
        for value in Visibility::ALL {
            if visibility::audience(value).is_some_and(|audience| user.contains(&audience)) {
                builder.add(Column::Visibility, &Key::new(value.name()), ALLOW);
            }
        }
    }
    builder.add_entries_on_objecttypes()?;

    // Links can put a row under a row of any `levels` table.
    let tables: Vec<&Table> =
        facts.tables().iter().map(Rc::as_ref).filter(|it| it.model == Model::Levels).collect();
    let mut checks_left = MOST_GRANTORS_CHECKED;
    let mut passes_down =
        |entry: &Entry| is_sure_to_pass_down(facts, user, entry, &mut checks_left);
    builder.add_entries_on_rows(&tables, &mut passes_down)?;
    if builder.right.is_implied_by(VIEWER) {
        add_referred_rows(builder, &tables, &mut passes_down)?;
    }
    CONTINUE
}

/// Whether an entry passes down whoever owns the rows below it.
fn is_sure_to_pass_down(
    facts: &dyn Facts,
    user: &Principals,
    entry: &Entry,
    checks_left: &mut usize,
) -> bool {
    let Some(grantor) = propagation::required_owner(facts, entry) else { return true };
    // A user is the grantor of their entry on each row that they created. Those are too many to check.
    if Some(grantor) == user.user() || *checks_left == 0 {
        return false;
    }
    *checks_left -= 1;
    propagation::grantor_owns_all_below(facts, entry)
}

/// Adds the rows to which the `refers` columns of the rows that the user can view point.
fn add_referred_rows(
    builder: &mut FilterBuilder<'_>,
    tables: &[&Table],
    passes_down: PassesDown<'_>,
) -> Flow {
    let facts = builder.facts;
    let columns = referring_columns(facts, builder.table);
    if columns.is_empty() {
        return CONTINUE;
    }
    let referring: Vec<&Table> = columns.iter().map(|(table, _)| *table).collect();
    let viewer = facts.catalog().requested(Model::Levels, VIEWER);
    for (row, reached) in builder.rows_reached(tables, &referring, &viewer, passes_down)? {
        for (_, nth) in columns.iter().filter(|(table, _)| *table.name == *row.kind.name()) {
            if let Some(key) = facts.row(&row).and_then(|row| row.refers.get(*nth)?.clone()) {
                // An entry's conditions are about the referring row, but the filter would test them
                // on the referred one. So anything short of a plain yes is left to the search.
                let flags = if reached.as_stored & ALLOW == 0 { UNDECIDED } else { ALLOW };
                builder.add(Column::Key, &key, flags);
            }
            builder.budget.spend(Budget::READ)?;
        }
    }
    CONTINUE
}
