//! Storing the stricter visibility on rows that are put under others.
//!
//! Whoever puts a row under a parent holds that parent, and whoever restricts a row waits for those
//! who hold it. So of two such writers, one sees what the other did.

use std::collections::BTreeMap;

use foldhash::HashSet;

use crate::engine::models::levels::visibility::{self, Subtree};
use crate::model::{Column, Kind, Ref, Result, Visibility};
use crate::pg::locks::Lock;
use crate::pg::relation::Relation;
use crate::pg::snapshot::Snapshot;
use crate::pg::{report, sql, transaction};
use crate::store::Reader;
use crate::store::registry::Registry;

/// The most that a row under `parents` may have. None of them is restricted further before the
/// transaction ends.
pub fn limit_under(parents: &[Ref]) -> Result<Visibility> {
    let registry = Registry::get()?;
    parents.iter().for_each(|parent| registry.lock_row(parent, Lock::Exists));
    Ok(visibility::strictest_of(&Reader::latest()?, parents))
}

/// Stores on `top`, and on the rows below it, no more visibility than its new `parents` have.
pub fn put_under(top: &Ref, parents: &[Ref]) -> Result<()> {
    if !visibility::is_used(&Registry::get()?.tables) {
        return Ok(());
    }
    restrict(top, limit_under(parents)?)
}

/// Rows that named a key before any row had it have now been put under `row`. Those that the
/// running statement wrote have their own turn.
pub fn adopt_older_children(reader: &Reader, row: &Ref) -> Result<()> {
    let registry = &reader.registry;
    let has_children = |snapshot: Snapshot| {
        let mut below = reader
            .facts()
            .tables_below(&row.kind)
            .filter_map(|it| registry.binding_named(&it.name));
        below.any(|it| registry.has_tuple_with(it, &snapshot, (Column::Parent, &row.key)))
    };
    if visibility::is_used(&registry.tables)
        && has_children(Snapshot::AfterWriters)
        && has_children(Snapshot::latest_but_statement())
    {
        put_under(row, std::slice::from_ref(row))?;
    }
    Ok(())
}

/// Waits for those who are putting a row under `row`, and keeps others from it. An update alone
/// would do neither.
pub fn lock_restricted(registry: &Registry, row: &Ref) {
    registry.lock_row(row, Lock::Delete);
}

/// The rows that must be restricted, each locked.
fn lock_too_visible(top: &Ref, limit: Visibility) -> Result<Vec<(Ref, Visibility)>> {
    let (mut locked, statement) = (HashSet::default(), Reader::of_statement()?);
    loop {
        let (reader, before) = (Reader::latest()?, locked.len());
        let Some(subtree) = Subtree::read(&reader, top, limit) else { return Ok(Vec::new()) };
        let found = subtree.too_visible_in(&reader);
        // A row that the running statement has restricted may have got a child that is more open,
        // and its own trigger, which would wait for that, may not have run yet.
        let just_restricted = subtree.too_visible_in(&statement);
        for row in found.iter().chain(&just_restricted) {
            if locked.insert(row.clone()) {
                lock_restricted(&reader.registry, row);
            }
        }
        if locked.len() == before {
            return Ok(found.into_iter().map(|row| (row, subtree.limit)).collect());
        }
    }
}

/// Stores on `top`, and on the rows below it, no more visibility than `limit`.
pub fn restrict(top: &Ref, limit: Visibility) -> Result<()> {
    let (registry, rows) = (Registry::get()?, lock_too_visible(top, limit)?);
    let mut changes: BTreeMap<(Kind, Visibility), Vec<String>> = BTreeMap::new();
    for (row, visibility) in rows {
        // The update runs under the transaction's snapshot, and would pass over a newer row.
        if registry.is_outdated(&row, true) {
            return Err(report::lost_race());
        }
        changes.entry((row.kind, visibility)).or_default().push(row.key.to_string());
    }
    for ((kind, visibility), keys) in changes {
        let Some(binding) = registry.binding_named(kind.name()) else { continue };
        let [key, column] = [Column::Key, Column::Visibility]
            .map(|it| sql::identifier(binding.column_name(it).unwrap_or_default()));
        let key_type = binding.key_type(Column::Key).map(|it| it.sql_name()).unwrap_or_default();
        let statement = format!(
            "UPDATE {} SET {column} = {} WHERE {key} OPERATOR(pg_catalog.=) ANY ($1::pg_catalog.{key_type}[])",
            sql::qualified(binding.relation),
            sql::literal(visibility.name()),
        );
        sql::run_as_owner(Relation::read(binding.relation).owner(), &statement, &[keys.into()])?;
    }
    transaction::next_command();
    Ok(())
}
