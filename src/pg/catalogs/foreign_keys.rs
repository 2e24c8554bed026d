//! A table's foreign key constraints.

use pgrx::pg_sys::Oid;

use super::lookups::column_number;
use crate::flow::CONTINUE;
use crate::model::KeyView;
use crate::pg::key_type::{ColumnType, KeyType};
use crate::pg::relation::Relation;
use crate::pg::scan_key::ScanKey;
use crate::pg::snapshot::Snapshot;
use crate::pg::tuple::Tuple;

// pgrx lacks the constants of pg_constraint. These two never change.
const PG_CONSTRAINT: Oid = Oid::from_u32(2606);
const INDEX_BY_TABLE: Oid = Oid::from_u32(2665);

#[derive(Clone, PartialEq)]
pub struct ForeignKeyConstraint {
    pub referenced_table: Oid,
    /// The number of each referencing column, with that of the column that it points to.
    pub pairs: Vec<(i16, i16)>,
    /// False for one that is `NOT VALID` or `NOT ENFORCED`.
    pub is_validated: bool,
}

/// The foreign keys that were declared on a table, without the copies that PostgreSQL makes for the
/// partitions of the tables that they point to.
pub fn foreign_keys_of(table: Oid) -> Vec<ForeignKeyConstraint> {
    // The numbers of the columns differ between versions of PostgreSQL.
    let names = ["conrelid", "confrelid", "conparentid", "convalidated", "conkey", "confkey"];
    let [conrelid, confrelid, conparentid, convalidated, conkey, confkey] =
        names.map(|name| column_number(PG_CONSTRAINT, name).unwrap_or_default());
    let (catalog, keys) = (Relation::read(PG_CONSTRAINT), [ScanKey::OidEq(conrelid, table)]);
    let mut found = Vec::new();
    let _ = catalog.scan(Some(INDEX_BY_TABLE), &Snapshot::Catalog, &keys, &mut |row| {
        if row.id(confrelid) != Oid::INVALID && row.id(conparentid) == Oid::INVALID {
            found.push(ForeignKeyConstraint {
                referenced_table: row.id(confrelid),
                pairs: numbers(row, conkey).into_iter().zip(numbers(row, confkey)).collect(),
                is_validated: row.flag(convalidated),
            });
        }
        CONTINUE
    });
    found
}

/// The items in a column of the type `smallint[]`.
fn numbers(row: &Tuple, column: i16) -> Vec<i16> {
    let mut numbers = Vec::new();
    if let Some(array) = row.value(column, ColumnType { key: KeyType::Int2, array: true }) {
        array.each_item(|item| {
            if let KeyView::Int(number) = item {
                numbers.push(number as i16);
            }
        });
    }
    numbers
}
