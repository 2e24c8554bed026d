//! Binding the columns that child tables point to, where those are not the key.
//!
//! They are bound in their own table, as [`Column::Referenced`]. So PostgreSQL keeps them right through
//! renames and dumps, and that table's write check sees when they change.

use pgrx::pg_sys::{self, Oid};

use super::draft::Draft;
use super::own_ddl::OwnDdlGuard;
use super::table_triggers;
use crate::model::{Child, Column, Result};
use crate::pg::relation::Relation;
use crate::store::binding::Binding;
use crate::store::registry::Registry;

fn referenced_number(column: Column) -> Option<usize> {
    if let Column::Referenced(number) = column { Some(number) } else { None }
}

/// What the column with that number is bound as in a protected table. It is bound now, if it is
/// neither the key nor referenced already.
pub fn bind(table: Oid, number: i16) -> Result<Column> {
    let registry = Registry::get()?;
    let old = &registry.protected(table)?.binding;
    let can_be_pointed_to = |it: &&Column| matches!(it, Column::Key | Column::Referenced(_));
    let mut known = old.table.columns.iter().filter(can_be_pointed_to);
    if let Some(column) = known.find(|it| old.number(**it) == Some(number)) {
        return Ok(*column);
    }
    // After the repair of a damaged binding, a child table may point to a number that is not bound.
    // That number must not come to mean another column.
    let foreign_keys =
        registry.child_bindings.iter().flat_map(|it| it.table.foreign_keys_into(&old.stored.name));
    let in_use = foreign_keys
        .flat_map(|it| it.referenced_columns())
        .chain(old.table.columns.iter().copied());
    let column =
        Column::Referenced(in_use.filter_map(referenced_number).max().map_or(0, |last| last + 1));

    let mut draft = Draft::from_binding(&registry, old);
    for &kept in old.table.columns.iter().filter(|it| referenced_number(**it).is_some()) {
        draft.bind_number(kept, old.number(kept).unwrap_or_default());
    }
    draft.bind_number(column, number);
    store(&registry, &draft.finish()?)?;
    Ok(column)
}

/// After a child table's binding `old` was replaced or removed: unbinds the columns that only it
/// pointed to, so that they can be altered or dropped again.
pub fn release(old: &Binding) -> Result<()> {
    for foreign_key in old.table.child.iter().flat_map(Child::foreign_keys) {
        let registry = Registry::get()?;
        if let Some(other) = registry.binding_named(&foreign_key.table) {
            let new = Draft::from_binding(&registry, other).finish()?;
            if new.table.columns.len() < other.table.columns.len() {
                store(&registry, &new)?;
            }
        }
    }
    Ok(())
}

fn store(registry: &Registry, binding: &Binding) -> Result<()> {
    registry.check_has_no_copy(binding.relation)?;
    Relation::open(binding.relation, pg_sys::AccessExclusiveLock);
    let _own_ddl = OwnDdlGuard::enter();
    table_triggers::drop_binding_and_row_triggers(binding.relation)?;
    table_triggers::create_binding_and_row_triggers(binding)
}
