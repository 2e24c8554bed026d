//! Refusing to rename a value of an enum that is bound or followed.
//!
//! The label is the key. Renaming it would change the key in every row that has the value, and no
//! row trigger would fire: rows would pass to another pool or owner, or take over another's entries.
//!
//! The rename is judged once it has locked the enum. Whoever binds or follows a column takes a lock
//! that conflicts with that one, so the rename sees every such column, even of a table that was
//! created meanwhile.

use pgrx::pg_sys::Oid;

use crate::model::{Code, Column, Error, Result};
use crate::pg::key_type::{ColumnType, KeyType};
use crate::pg::{catalogs, enums, sql};
use crate::store::binding::Binding;
use crate::store::registry::Registry;
use crate::store::schema::Schema;

/// The enum that a column holds, directly or within domains and an array.
fn enum_of(table: Oid, column: i16) -> Option<Oid> {
    let type_id = Some(catalogs::column_type(table, column)).filter(|it| *it != Oid::INVALID)?;
    match ColumnType::of(type_id)?.key {
        KeyType::Enum(type_id) => Some(type_id),
        _ => None,
    }
}

/// After `CREATE TRIGGER`: locks the enums in the `UPDATE OF` list of a binding or a mirror.
pub(super) fn lock_for_new_trigger(schema: &Schema, trigger: Oid) {
    for function in [schema.binding].into_iter().chain(schema.follow_trigger()) {
        if let Some(trigger) = catalogs::trigger(trigger, function) {
            let columns = trigger.columns.iter();
            columns.filter_map(|it| enum_of(trigger.table, *it)).for_each(enums::lock_labels);
        }
    }
}

/// After `ALTER TYPE … RENAME VALUE`.
pub(super) fn check_may_rename_value(registry: &Registry, type_id: Oid) -> Result<()> {
    for binding in &registry.bindings {
        // Of an array, a tag column tells only whether it is NULL.
        let reads_labels = |it: &&Column| {
            !matches!(it, Column::Tag(_)) || binding.key_type(**it) != Some(KeyType::Opaque)
        };
        let columns = binding.table.columns.iter().filter(reads_labels);
        let mut bound =
            columns.filter_map(|it| binding.number(*it)).chain(former_tag_columns(binding));
        if let Some(column) = bound.find(|it| enum_of(binding.relation, *it) == Some(type_id)) {
            let way_out = "call rights.protect without that column. rights.unprotect with keep_entries => false would do too, but opens the table, and deletes all entries and links of its rows and objecttypes";
            return Err(in_use(type_id, (binding.relation, column), "bound", way_out));
        }
    }
    for trigger in registry.schema.follow_trigger().into_iter().flat_map(catalogs::triggers_of) {
        let mut followed = trigger.columns.iter().copied();
        if let Some(column) = followed.find(|it| enum_of(trigger.table, *it) == Some(type_id)) {
            return Err(in_use(
                type_id,
                (trigger.table, column),
                "followed",
                "call rights.unfollow, which leaves all rights with the old labels",
            ));
        }
    }
    Ok(())
}

/// The columns that may have given the tags with values of a table that is unprotected now. Its
/// entries still name those values. A column may have been renamed since, or renumbered by a dump.
fn former_tag_columns(binding: &Binding) -> impl Iterator<Item = i16> {
    let with_values =
        binding.stored.former_tag_columns.iter().filter(|it| it.tag.kind.gives_values());
    with_values
        .flat_map(|it| [catalogs::column_number(binding.relation, &it.name), Some(it.number)])
        .flatten()
}

fn in_use(type_id: Oid, (table, column): (Oid, i16), how: &str, way_out: &str) -> Error {
    let message = format!(
        "cannot rename a value of the enum {}, because column \"{}\" of {} is {how}",
        catalogs::type_name(type_id),
        catalogs::column_name(table, column).unwrap_or_default(),
        sql::qualified(table),
    );
    Error::new(Code::InUse, message)
        .detail("Its labels are keys, so every row with that value would name something else.")
        .hint(format!("Add the new value, and update the rows to it. Or first {way_out}."))
}
