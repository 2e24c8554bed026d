//! Locking the tables whose columns may name a user, group, pool or collection, and finding such rows
//! by SQL.

use std::collections::BTreeSet;

use pgrx::pg_sys::{self, Oid};

use crate::model::{Key, Kind, Model, Ref, Result};
use crate::pg::key_type::KeyType;
use crate::pg::locks::Lock;
use crate::pg::relation::Relation;
use crate::pg::report::warning;
use crate::pg::sql::{self, identifier, literal};
use crate::pg::{catalogs, owner_code};
use crate::store::Writer;
use crate::store::key_columns::{FollowedColumn, KeyColumn};
use crate::store::registry::Registry;

/// All columns that name nodes of that kind. The tables of those that pass `must_lock` can be read, but
/// not written, by other transactions from now on.
pub fn lock(
    writer: &Writer,
    kind: &Kind,
    must_lock: impl Fn(&KeyColumn) -> bool,
) -> Result<Vec<KeyColumn>> {
    // `rights.protect` takes this lock too, so no further column gets bound.
    writer.lock_name("tables", Lock::Unchanged);
    let mut locked = BTreeSet::new();
    // A table may get more partitions, or other names for its columns, until it is locked.
    loop {
        let registry = Registry::get()?;
        // Nobody knows which columns a damaged binding has.
        if let Some(damaged) = registry.bad_bindings.iter().find(|it| it.original.is_none()) {
            return Err(damaged.error());
        }
        let columns = KeyColumn::all_naming(&registry, kind)?;
        let tables: BTreeSet<u32> =
            columns.iter().filter(|it| must_lock(it)).map(|it| it.table.to_u32()).collect();
        let locked_before = locked.len();
        for table in tables {
            for relation in catalogs::partition_tree(Oid::from(table)) {
                if locked.insert(relation.to_u32()) {
                    Relation::open(relation, pg_sys::ShareRowExclusiveLock);
                }
            }
        }
        if locked.len() == locked_before {
            return Ok(columns);
        }
    }
}

/// SQL that tells whether the row `t` has `value` in the column, or among its items.
pub fn has_value(column: &KeyColumn, value: &Key) -> String {
    let (name, value) = (format!("t.{}", identifier(&column.name)), literal(value.to_string()));
    let key_type = column.column_type.key;
    // The type's own equality may take other spellings for equal, so the key is compared as text.
    let is_key = |item: &str| {
        let mut text = format!("pg_catalog.concat({item})");
        if key_type.folds_case() {
            text = format!("pg_catalog.lower({text} COLLATE pg_catalog.\"default\")");
        }
        format!("({text}) COLLATE pg_catalog.\"C\" OPERATOR(pg_catalog.=) {value}")
    };
    if column.column_type.array {
        let is_key = is_key("item");
        return format!("EXISTS (SELECT FROM pg_catalog.unnest({name}) item WHERE {is_key})");
    }
    // That equality is asked too, so that an index can be used. A domain over an enum has none.
    match catalogs::type_schema_and_name(key_type.type_id()) {
        Some((schema, _)) if !matches!(key_type, KeyType::Enum(_)) => {
            format!("({name} OPERATOR({}.=) {value} AND {})", identifier(schema), is_key(&name))
        }
        _ => is_key(&name),
    }
}

/// For each row of a followed table that names `key` in the column and counts for the mirror, the
/// reference that is the row's own key. That is empty in a table of shares.
pub fn followed_rows(
    column: &KeyColumn,
    followed: &FollowedColumn,
    key: &Key,
    limit: Option<usize>,
) -> Result<Vec<String>> {
    let Some(value) = column.value(key).filter(|_| column.names(key)) else {
        return Ok(Vec::new());
    };
    let statement = format!(
        "SELECT {} ->> 'key' FROM ONLY {} t WHERE {} AND {} LIMIT {}",
        followed.item,
        sql::qualified(column.table),
        has_value(column, &value),
        followed.counts,
        limit.map_or("ALL".into(), |it| it.to_string()),
    );
    owner_code::column(column.table, &statement)
}

/// A table whose entries `rights.unprotect` has kept has no bound columns but its key.
pub fn warn_of_unprotected_tables(registry: &Registry, old: &Ref) {
    let unprotected = registry.bindings.iter().filter(|binding| {
        !binding.stored.active && matches!(binding.table.model, Model::Realms | Model::Child)
    });
    let names: Vec<String> = unprotected.map(|it| sql::qualified(it.relation)).collect();
    if !names.is_empty() && old.kind != Kind::Collection {
        warning(
            &format!(
                "tables that are not protected now were left as they are: {}",
                names.join(", ")
            ),
            &format!("If their rows name {old}, update those before you protect them again."),
        );
    }
}
