//! Keeping a new row from becoming the parent of rows that a child table has already. Its writer would
//! gain rights on them.
//!
//! A validated foreign key leaves no such rows behind at a commit, unless its triggers were switched off.
//! So where looking for them would read the whole child table, it is trusted, and only those are looked
//! for that the writing transaction may have left.

use crate::engine::authorize::Actor;
use crate::flow::STOP;
use crate::model::{Column, ForeignKey, Key, Result, Row};
use crate::pg::report;
use crate::pg::snapshot::Snapshot;
use crate::store::binding::Binding;
use crate::store::context::CheckContext;
use crate::store::pending;
use crate::store::registry::Registry;

/// For the write check: refuses values of `new` that rows of a child table point to already. A manager
/// of rights may write them.
pub fn check_adopts_none(
    context: &CheckContext,
    actor: Actor<'_>,
    old: Option<&Row>,
    new: &Row,
) -> Result<()> {
    let registry = &context.reader.registry;
    for child in registry.child_bindings.iter() {
        for foreign_key in child.table.foreign_keys_into(&new.table.name) {
            let values_of = |row: &Row| row.values_in(foreign_key.referenced_columns());
            let Some(values) = values_of(new) else { continue };
            let is_unchanged = old.is_some_and(|old| values_of(old).as_ref() == Some(&values));
            let may_have_orphans = || {
                pending::has_released_keys(&new.table) || !registry.is_enforced(child, foreign_key)
            };
            let is_indexed = || {
                foreign_key.own_columns().next().is_some_and(|it| registry.is_indexed(child, it))
            };
            if !is_unchanged && (is_indexed() || may_have_orphans()) {
                check_values(registry, actor, child, foreign_key, &values)?;
            }
        }
    }
    Ok(())
}

/// For a row that has just been stored: whether the transactions that have committed since the statement
/// began have left rows of a child table that point to its values, and no row with those.
pub fn were_left_meanwhile(registry: &Registry, new: &Row) -> bool {
    let are_left = |child: &Binding, foreign_key: &ForeignKey| {
        let values = new.values_in(foreign_key.referenced_columns())?;
        let parent = registry.binding_named(&foreign_key.table)?;
        let latest = Snapshot::ahead_of_statement()?;
        let has_row = |binding, columns| has_row(registry, binding, &latest, columns, &values);
        Some(
            !has_row(parent, foreign_key.referenced_columns().collect())
                && has_row(child, foreign_key.own_columns().collect()),
        )
    };
    registry.child_bindings.iter().any(|child| {
        let mut foreign_keys = child.table.foreign_keys_into(&new.table.name);
        foreign_keys.any(|it| !registry.is_enforced(child, it) && are_left(child, it) == Some(true))
    })
}

fn has_row(
    registry: &Registry,
    binding: &Binding,
    snapshot: &Snapshot,
    columns: Vec<Column>,
    values: &[Key],
) -> bool {
    let values: Vec<_> = columns.into_iter().zip(values.iter().cloned()).collect();
    registry.tuples_with_all(binding, snapshot, &values, &mut |_, _| STOP).is_break()
}

fn check_values(
    registry: &Registry,
    actor: Actor<'_>,
    child: &Binding,
    foreign_key: &ForeignKey,
    values: &[Key],
) -> Result<()> {
    let has_row = |binding: &Binding, snapshot: &Snapshot, columns: Vec<Column>| {
        has_row(registry, binding, snapshot, columns, values)
    };
    let has_children_in =
        |snapshot: Snapshot| has_row(child, &snapshot, foreign_key.own_columns().collect());
    let has_children = has_children_in(Snapshot::latest());
    // Children that are gone still count while the transaction's snapshot shows them.
    if !has_children && !Snapshot::of_transaction().is_some_and(has_children_in) {
        return Ok(());
    }
    // If a row has the values now, the write adopts nothing: it fails, or becomes an update.
    let referenced: Vec<Column> = foreign_key.referenced_columns().collect();
    if let Some(parent) = registry.binding_named(&foreign_key.table)
        && registry.is_unique_by(parent, &referenced)
        && has_row(parent, &Snapshot::AfterWriters, referenced)
    {
        return Ok(());
    }
    match actor.may_adopt() {
        Err(error) if has_children => Err(error.hint(format!(
            "Rows of \"{}\" point to this key of \"{}\" already. Take another.",
            child.table.name, foreign_key.table
        ))),
        Err(_) => Err(report::lost_race()),
        Ok(()) => Ok(()),
    }
}
