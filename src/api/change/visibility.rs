//! Storing the stricter visibility on `levels` rows that are put under a parent, and on the rows below.
//!
//! One transaction may put a row under a parent while another makes that parent less visible. If
//! neither saw the other, the row would stay too visible. So the first takes a shared lock on the
//! parent ([`lock_and_read_limit`]), and the second a lock that conflicts with it
//! ([`lock_against_new_children`]). Whichever comes second waits, and then sees what the first did.

use std::collections::BTreeMap;

use foldhash::HashSet;

use crate::api::unfit_key::cannot_hold;
use crate::engine::models::levels::visibility::{self, Subtree};
use crate::model::{Column, Key, Kind, Ref, Result, Visibility};
use crate::pg::locks::Lock;
use crate::pg::relation::Relation;
use crate::pg::snapshot::Snapshot;
use crate::pg::{report, sql, transaction};
use crate::store::Reader;
use crate::store::binding::Binding;
use crate::store::registry::Registry;

/// The most open visibility that a row under `parents` may have. No other transaction can restrict
/// those parents until this one ends.
pub fn lock_and_read_limit(parents: &[Ref]) -> Result<Visibility> {
    let registry = Registry::get()?;
    for parent in parents {
        registry.lock_row(parent, Lock::Exists);
    }
    Ok(visibility::strictest_of(&Reader::latest()?, parents))
}

/// Waits for the transactions that are putting a row under `row`, and makes later ones wait. The lock
/// that an UPDATE of the row takes by itself does not conflict with theirs.
pub fn lock_against_new_children(registry: &Registry, row: &Ref) {
    registry.lock_row(row, Lock::Delete);
}

/// Makes `top`, and the rows below it, no more visible than its new `parents`.
pub fn restrict_to_parents(top: &Ref, parents: &[Ref]) -> Result<()> {
    if !visibility::is_used(&Registry::get()?.tables) {
        return Ok(());
    }
    restrict_subtree(top, lock_and_read_limit(parents)?)
}

/// For a row that has just got its key: restricts the rows that already named that key as their
/// parent. Children that the running statement wrote are dealt with by their own triggers.
pub fn restrict_existing_children(reader: &Reader, row: &Ref) -> Result<()> {
    let registry = &reader.registry;
    let has_children = |snapshot: Snapshot| {
        let child_tables = reader.facts().tables_below(&row.kind);
        let mut bindings = child_tables.filter_map(|table| registry.binding_named(&table.name));
        bindings.any(|it| registry.has_tuple_with(it, &snapshot, (Column::Parent, &row.key)))
    };
    // The first search waits for transactions that are writing such a child, so that the second
    // sees what they commit.
    if visibility::is_used(&registry.tables)
        && has_children(Snapshot::AfterWriters)
        && has_children(Snapshot::latest_but_statement())
    {
        restrict_to_parents(row, std::slice::from_ref(row))?;
    }
    Ok(())
}

/// Makes `top`, and the rows below it, no more visible than `limit`.
pub fn restrict_subtree(top: &Ref, limit: Visibility) -> Result<()> {
    let registry = Registry::get()?;
    let mut keys_to_update: BTreeMap<(Kind, Visibility), Vec<Key>> = BTreeMap::new();
    for (row, visibility) in lock_too_visible(top, limit)? {
        // The UPDATE runs under the transaction's snapshot, and would skip a row that is newer.
        if registry.is_outdated(&row, true) {
            return Err(report::lost_race());
        }
        keys_to_update.entry((row.kind, visibility)).or_default().push(row.key);
    }
    for ((kind, visibility), keys) in keys_to_update {
        if let Some(binding) = registry.binding_named(kind.name()) {
            update_visibility(binding, &keys, visibility)?;
        }
    }
    transaction::next_command();
    Ok(())
}

/// Locks the rows at and below `top` that are too visible, and returns each with the visibility that
/// it must get. A row can gain a child until it is locked, so the subtree is read again until no
/// unlocked row is found.
fn lock_too_visible(top: &Ref, limit: Visibility) -> Result<Vec<(Ref, Visibility)>> {
    let (mut locked, before_statement) = (HashSet::default(), Reader::of_statement()?);
    loop {
        let (reader, locked_before) = (Reader::latest()?, locked.len());
        let Some(subtree) = Subtree::read(&reader, top, limit) else { return Ok(Vec::new()) };
        let too_visible = subtree.too_visible_in(&reader);
        // The rows that the running statement has itself restricted are locked too. Another
        // transaction may be giving such a row a more visible child, and the row's own trigger, which
        // would wait for that transaction, may not have run yet.
        let too_visible_before = subtree.too_visible_in(&before_statement);
        for row in too_visible.iter().chain(&too_visible_before) {
            if locked.insert(row.clone()) {
                lock_against_new_children(&reader.registry, row);
            }
        }
        if locked.len() == locked_before {
            return Ok(too_visible.into_iter().map(|row| (row, subtree.limit)).collect());
        }
    }
}

/// Runs as the table's owner, since the rule holds even for rows that the user may not write.
fn update_visibility(binding: &Binding, keys: &[Key], visibility: Visibility) -> Result<()> {
    let [key, column] = [Column::Key, Column::Visibility]
        .map(|it| sql::identifier(binding.column_name(it).unwrap_or_default()));
    let value = Key::new(visibility.name());
    if binding.key_type(Column::Visibility).is_some_and(|it| !it.can_hold(value.view())) {
        return Err(cannot_hold(binding, Column::Visibility, &value));
    }
    let (has_key, keys) = binding
        .key_type(Column::Key)
        .and_then(|key_type| sql::has_any_key(&key, key_type, keys))
        .ok_or_else(report::lost_race)?;
    let statement = format!(
        "UPDATE {} SET {column} = {} WHERE {has_key}",
        sql::qualified(binding.relation),
        sql::literal(visibility.name()),
    );
    sql::run_as_owner(Relation::read(binding.relation).owner(), &statement, &[keys])
}
