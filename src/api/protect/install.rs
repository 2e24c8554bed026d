//! Putting a binding into effect on a table and its partitions.
//!
//! The table itself gets the binding trigger, the row triggers and the public view. PostgreSQL copies
//! row triggers to partitions, but neither policies nor statement triggers, and a partition can be
//! queried directly. So each bound relation gets its own of those.

use pgrx::pg_sys::{self, Oid};

use super::own_ddl::OwnDdlGuard;
use super::requirements::{self, is_partitioned};
use super::{policies, public_view, table_triggers};
use crate::model::{Error, Result, spec};
use crate::pg::catalogs;
use crate::pg::relation::Relation;
use crate::pg::sql::qualified;
use crate::store::binding::Binding;
use crate::store::registry::Registry;

fn is_enforced(binding: &Binding) -> bool {
    binding.stored.active && binding.stored.enforce
}

/// Removes what the `old` binding put on its table, and creates what the `new` one needs.
pub(super) fn replace_binding(old: Option<&Binding>, new: Option<&Binding>) -> Result<()> {
    let _own_ddl = OwnDdlGuard::enter();
    let Some(table) = old.or(new).map(|binding| binding.relation) else { return Ok(()) };
    let ends_enforcement = old.is_some_and(is_enforced) && !new.is_some_and(is_enforced);
    if let Some(new) = new {
        await_writers_of_new_parent_table(new)?;
    }
    table_triggers::drop_binding_and_row_triggers(table)?;
    for relation in catalogs::partition_tree(table) {
        remove_from_relation(relation)?;
        if ends_enforcement {
            policies::disable_row_security_if_unused(relation)?;
        }
        if let Some(new) = new {
            add_to_relation(relation, new)?;
        }
    }
    if let Some(new) = new {
        table_triggers::create_binding_and_row_triggers(new)?;
    }
    public_view::replace(table, old, new)
}

/// Inserts and deletes leave stamps only once a parent column points into their table. One that began
/// earlier and commits later would reach no cache, so this waits for it, as adding a foreign key does.
fn await_writers_of_new_parent_table(binding: &Binding) -> Result<()> {
    let (registry, name) = (Registry::get()?, &binding.table.parent_table);
    if binding.stored.active
        && registry.tables.iter().all(|table| table.parent_table != *name)
        && let Some(parent) = name.as_ref().and_then(|name| registry.binding_named(name))
    {
        for relation in catalogs::partition_tree(parent.relation) {
            Relation::open(relation, pg_sys::ShareLock);
        }
    }
    Ok(())
}

fn remove_from_relation(relation: Oid) -> Result<()> {
    table_triggers::drop_statement_triggers(relation)?;
    policies::drop_all(relation)
}

fn add_to_relation(relation: Oid, binding: &Binding) -> Result<()> {
    if catalogs::relation_kind(relation) == pg_sys::RELKIND_FOREIGN_TABLE {
        return Err(Error::invalid(format!(
            "the foreign table {} cannot be a partition of a protected table",
            qualified(relation)
        ))
        .hint("Detach it, or copy its rows into an ordinary partition."));
    }
    table_triggers::create_statement_triggers(relation)?;
    if is_enforced(binding) {
        policies::create_all(relation, binding)?;
    }
    Ok(())
}

/// Protects the partitions that were just created or attached: those without a statement trigger.
pub fn protect_new_partitions(registry: &Registry, binding: &Binding) -> Result<()> {
    let _own_ddl = OwnDdlGuard::enter();
    let mut new = registry.table_and_partitions(binding.relation).to_vec();
    new.retain(|relation| catalogs::triggers_on(*relation, registry.schema.statement).is_empty());
    for &partition in &new {
        remove_from_relation(partition)?;
        add_to_relation(partition, binding)?;
    }
    // An attached partition may bring keys that other partitions already have.
    if new.iter().any(|it| !is_partitioned(*it) && Relation::read(*it).has_rows()) {
        requirements::check_key_is_unique(binding)?;
    }
    Ok(())
}

/// Takes the statement triggers off each partition that has been detached, and says whether there
/// was one. Such a table keeps its policies, which refuse every row from now on.
pub fn release_detached_partitions(registry: &Registry) -> Result<bool> {
    let _own_ddl = OwnDdlGuard::enter();
    let triggers = catalogs::triggers_of(registry.schema.statement);
    let tables = triggers.into_iter().map(|trigger| trigger.table);
    let detached = spec::distinct(tables.filter(|table| !registry.has_table(*table)).collect());
    for &table in &detached {
        table_triggers::drop_statement_triggers(table)?;
    }
    Ok(!detached.is_empty())
}
