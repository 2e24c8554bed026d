//! What a table must be like to be protected. These are checked by `rights.protect`, and again after
//! DDL that could break them.

use pgrx::pg_sys::{self, Oid};

use crate::model::{Code, Column, Error, Result};
use crate::pg::catalogs::{self, PendingDetach};
use crate::pg::relation::Relation;
use crate::pg::sql::{self, identifier, qualified};
use crate::store::binding::Binding;

pub fn is_partitioned(table: Oid) -> bool {
    catalogs::relation_kind(table) == pg_sys::RELKIND_PARTITIONED_TABLE
}

/// Refuses a relation in `to_check` whose rows could be read or removed without pg_rights noticing.
/// `table_and_partitions` are all the relations that share its binding.
///
/// A query on a parent table reads the rows of its children without their policies. And a crash
/// empties an unlogged table without firing a trigger, which would leave its entries behind.
pub fn check_protectable(table_and_partitions: &[Oid], to_check: &[Oid]) -> Result<()> {
    let faults = "
        SELECT format('\"%s\" cannot be both protected and %s', relname, fault)
        FROM pg_class c, LATERAL (SELECT CASE
            WHEN relpersistence = 't' THEN 'temporary'
            WHEN relpersistence = 'u' THEN 'unlogged'
            WHEN relnamespace IN ('pg_catalog'::regnamespace, 'rights'::regnamespace) THEN 'a system table'
            WHEN EXISTS (SELECT FROM pg_inherits WHERE inhrelid = c.oid AND inhparent <> ALL ($1))
                THEN CASE WHEN relispartition THEN 'a partition of another table' ELSE 'a child by inheritance' END
            WHEN relkind = 'r' AND EXISTS (SELECT FROM pg_inherits WHERE inhparent = c.oid) THEN 'a parent by inheritance'
        END) found (fault)
        WHERE c.oid = ANY ($2) AND fault IS NOT NULL";
    let arguments = [table_and_partitions.to_vec().into(), to_check.to_vec().into()];
    match sql::column(faults, &arguments)?.pop() {
        Some(message) => Err(Error::invalid(message).hint("Only a permanent, logged table outside inheritance can be protected. For a partition, protect the partitioned table.")),
        None => Ok(()),
    }
}

/// The key column needs a unique index. A partitioned table cannot have one unless it is partitioned
/// by the key, so there it is enough that no key occurs twice now. The row triggers keep it so.
pub fn check_key_is_unique(binding: &Binding) -> Result<()> {
    let (table, key) = (binding.relation, binding.column_name(Column::Key).unwrap_or_default());
    if !binding.table.has_key() || binding.key_index().is_some_and(|index| index.unique) {
        return Ok(());
    }
    if !is_partitioned(table) {
        return Err(Error::invalid(format!("column \"{key}\" cannot be the key")).hint(
            "It needs a unique index of its own, which is neither partial nor deferrable. \
                 With object_acl => false, the table needs no key.",
        ));
    }
    // The query below would miss the keys in such a partition, whose entries are still stored.
    let is_being_detached = |partition: &Oid| PendingDetach::of(*partition).is_some();
    if let Some(partition) = catalogs::partition_tree(table).into_iter().find(is_being_detached) {
        let parent = qualified(catalogs::partitioned_by(partition).unwrap_or(table));
        let (table, partition) = (qualified(table), qualified(partition));
        let message =
            format!("cannot check the keys of {table} while {partition} is being detached");
        return Err(Error::new(Code::State, message).hint(format!(
            "Wait for that, or run ALTER TABLE {parent} DETACH PARTITION {partition} FINALIZE."
        )));
    }
    let (key, owner) = (identifier(key), Relation::read(table).owner());
    let duplicates = format!(
        "SELECT '' FROM {} WHERE {key} IS NOT NULL GROUP BY {key} HAVING count(*) > 1 LIMIT 1",
        qualified(table)
    );
    if !sql::column_as_owner(owner, &duplicates)?.is_empty() {
        return Err(Error::new(
            Code::DuplicateKey,
            format!("column {key} of {} holds a key twice", qualified(table)),
        )
        .hint("Give each row a key of its own, or name another column with key => '…'."));
    }
    Ok(())
}
