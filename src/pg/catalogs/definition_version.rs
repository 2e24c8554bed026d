//! Telling whether an invalidation came from a change to a table's definition.
//!
//! VACUUM and ANALYZE send one too, each time that they update a table's statistics. But they overwrite
//! its row of pg_class in place, whereas DDL and every rewrite of the table make a new version of a row.

use pgrx::pg_sys::{self, Oid, TransactionId};

use super::inheritance::{INDEX_BY_CHILD, INHRELID, PG_INHERITS};
use super::triggers::{INDEX_BY_TABLE, TGRELID};
use crate::flow::CONTINUE;
use crate::pg::relation::Relation;
use crate::pg::scan_key::ScanKey;
use crate::pg::snapshot::Snapshot;
use crate::pg::tuple::RowVersion;

/// The versions of some tables' rows in pg_class, pg_inherits, pg_index and pg_trigger. While they stay the
/// same, so do the tables' storage, their place among partitions, their indexes and their triggers.
#[derive(PartialEq)]
pub struct DefinitionVersion(Vec<(RowVersion, TransactionId)>);

impl DefinitionVersion {
    pub fn of(tables: &[Oid]) -> Self {
        // pgrx lacks these constants of pg_index. The numbers never change.
        const PG_INDEX: (Oid, Oid, i16) = (Oid::from_u32(2610), Oid::from_u32(2678), 2);
        const CLASS_BY_OID: Oid = Oid::from_u32(pg_sys::ClassOidIndexId);
        // Each catalog, with an index on the column that names the table, and that column.
        let catalogs = [
            (pg_sys::RelationRelationId, CLASS_BY_OID, pg_sys::Anum_pg_class_oid as i16),
            (PG_INHERITS, INDEX_BY_CHILD, INHRELID),
            PG_INDEX,
            (pg_sys::TriggerRelationId, INDEX_BY_TABLE, TGRELID),
        ];
        let mut rows = Vec::new();
        for (catalog, index, column) in catalogs {
            let relation = Relation::read(catalog);
            for table in tables {
                let of_table = [ScanKey::OidEq(column, *table)];
                let _ = relation.scan(Some(index), &Snapshot::Catalog, &of_table, &mut |row| {
                    // A later version may get the same address once this one is dead.
                    rows.push((row.version(catalog), row.xmin()));
                    CONTINUE
                });
            }
        }
        Self(rows)
    }
}
