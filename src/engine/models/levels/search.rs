//! Grant paths in the `levels` model. [`super::filter`] must find the same rows.

use foldhash::HashSet;

use super::propagation::{self, Owners};
use super::{VIEW_PUBLIC, VIEWER, visibility};
use crate::engine::search::{Basis, GrantPath, InherentRight, NearMiss, Search, VisitPath};
use crate::engine::{Facts, Target, inherit, target};
use crate::flow::{CONTINUE, Flow};
use crate::model::{Column, Model, Ref, Row, Table};

pub fn paths(search: Search<'_>, target: &Target, visit: VisitPath<'_>) -> Flow {
    match target {
        Target::Row(row) => paths_to_row(search, row, visit),
        Target::Node(node) | Target::NodeForRow(node, _) => search.entries_on(node.clone(), visit),
    }
}

fn paths_to_row(search: Search<'_>, row: &Row, visit: VisitPath<'_>) -> Flow {
    let facts = search.facts;
    if let Some(audience) = visibility::audience(row.visibility()) {
        let rights = [InherentRight::new(VIEW_PUBLIC)];
        search.inherent(&row.reference(), &audience, Basis::Visibility, &rights, visit)?;
    }
    paths_from_row_acls(search, row, visit)?;
    if let Some(objecttype) = target::objecttype_of(facts, row) {
        search.entries_on(objecttype, visit)?;
    }
    if search.right.is_implied_by(VIEWER) {
        let viewer = facts.catalog().requested(Model::Levels, VIEWER);
        for (table, nth) in referring_columns(facts, &row.table) {
            facts.rows_with(table, Column::Refers(nth), &row.key, &mut |referrer| {
                let on_referrer = Search { right: &viewer, row: Some(&referrer), ..search };
                paths_from_row_acls(on_referrer, &referrer, visit)
            })?;
        }
    }
    CONTINUE
}

/// The `refers` columns that point into `table`, each as its table and its number among that
/// table's `refers` columns. A viewer of such a row is a viewer of the row that it points to.
pub fn referring_columns<'a>(facts: &'a dyn Facts, table: &Table) -> Vec<(&'a Table, usize)> {
    let mut columns = Vec::new();
    if facts.settings(&Ref::SYSTEM).is_some_and(|settings| settings.gives_viewer_on_referred()) {
        for referring in facts.tables() {
            for (nth, referred) in referring.refers.iter().enumerate() {
                if referred.as_ref() == Some(&table.name) {
                    columns.push((&**referring, nth));
                }
            }
        }
    }
    columns
}

/// The paths from the ACLs of the row and of the rows above it.
///
/// A first climb reports the entries that pass down unconditionally. The others pass only through
/// rows that their grantor owns, so there is one more climb for each such grantor.
fn paths_from_row_acls(search: Search<'_>, row: &Row, visit: VisitPath<'_>) -> Flow {
    let required_owner = |path: &GrantPath<'_>| {
        let is_inherited = path.miss.is_none() && path.source.node() != path.source.start();
        let entry = path.entry().filter(|_| is_inherited)?;
        propagation::required_owner(search.facts, entry).cloned()
    };
    let mut grantors = HashSet::default();
    climb(search, row, &|_| true, &mut |path| match required_owner(&path) {
        Some(grantor) => {
            grantors.insert(grantor);
            CONTINUE
        }
        None => visit(path),
    })?;
    if grantors.is_empty() {
        return CONTINUE;
    }

    let owners = Owners::at_and_above(search, row, &grantors);
    let mut propagated = HashSet::default();
    for grantor in &grantors {
        let is_owned = |row: &Ref| owners.owns(grantor, row);
        climb(search.without_near_misses(), row, &is_owned, &mut |path| {
            if required_owner(&path).as_ref() != Some(grantor) {
                return CONTINUE;
            }
            propagated.extend(path.entry().map(|entry| entry.id));
            visit(path)
        })?;
    }
    if !search.with_near_misses {
        return CONTINUE;
    }

    climb(search, row, &|_| true, &mut |path| match path.entry() {
        Some(entry) if required_owner(&path).is_some() && !propagated.contains(&entry.id) => {
            visit(GrantPath { miss: Some(NearMiss::NotPropagated), ..path })
        }
        _ => CONTINUE,
    })
}

fn climb(
    search: Search<'_>,
    row: &Row,
    inherits: &dyn Fn(&Ref) -> bool,
    visit: VisitPath<'_>,
) -> Flow {
    inherit::climb_rows(search.facts, row, inherits, &mut |source| search.entries(source, visit))
}
