//! Writing one row of the extension's tables, unless somebody else has changed it since it was read.

use pgrx::pg_sys::{ItemPointerData, Oid};

use super::Writer;
use crate::flow::STOP;
use crate::model::Result;
use crate::pg::locks::{Lock, Locked};
use crate::pg::modify::{Field, Modification};
use crate::pg::relation::Relation;
use crate::pg::report;
use crate::pg::scan_key::ScanKey;
use crate::pg::snapshot::Snapshot;
use crate::pg::tuple::Tuple;
use crate::store::changed_facts::{self, RowOfRights};
use crate::store::schema::IndexName;
use crate::store::stamp::Change;

/// One row of the extension's tables, as a writer expects to find it.
pub struct ExpectedRow<'a> {
    pub table: Oid,
    /// A unique index, in which `keys` find the row.
    pub index: IndexName,
    pub keys: &'a [ScanKey<'a>],
    /// Whether the row was there when the writer read the table.
    pub exists: bool,
    /// Whether the stored row is still as the writer read it.
    pub is_as_read: &'a dyn Fn(&Tuple) -> bool,
}

impl ExpectedRow<'_> {
    /// Locks the row in `table`, which is `self.table` opened for writing. None if it has gone.
    ///
    /// It fails with 40001 if the row has changed, or is newer than the transaction's one snapshot.
    /// It also does if the row goes while this waits, unless the caller meant to delete it anyway.
    pub fn lock(&self, table: &Relation, lock: Lock) -> Result<Option<ItemPointerData>> {
        let mut outcome = Ok(None);
        let _ = table.scan(Some(self.index.id()), &Snapshot::latest(), self.keys, &mut |row| {
            outcome = match table.lock(row, lock) {
                Locked::Gone if lock == Lock::Delete => Ok(None),
                Locked::Yes if !table.is_too_new(row) && (self.is_as_read)(row) => {
                    Ok(Some(row.tid()))
                }
                _ => Err(report::lost_race()),
            };
            STOP
        });
        outcome
    }
}

/// Whether any check depends on a row.
#[derive(Clone, Copy)]
pub enum Stamping {
    Needed,
    NotNeeded,
}

impl Writer {
    /// Inserts or replaces the row with `fields` or, with `None`, deletes it.
    ///
    /// Returns false if there was nothing to delete.
    pub(super) fn write_row(
        &self,
        row: &ExpectedRow<'_>,
        stamping: Stamping,
        fields: Option<&[Field<'_>]>,
    ) -> Result<bool> {
        if self.lock_outcomes.has_lost_race.get() {
            return Err(report::lost_race());
        }
        let table = Relation::write(row.table);
        let lock = if fields.is_some() { Lock::Change } else { Lock::Delete };
        let tid = if row.exists { row.lock(&table, lock)? } else { None };
        let modification = match (tid, fields) {
            (Some(tid), Some(fields)) => Modification::Update(tid, fields),
            (Some(tid), None) => Modification::Delete(tid),
            (None, Some(_)) if row.exists => return Err(report::lost_race()),
            (None, Some(fields)) => Modification::Insert(fields),
            (None, None) => return Ok(false),
        };
        let schema = &self.registry.schema;
        let change_from = |old: Option<&Tuple>| {
            let rows = [old.map(RowOfRights::Stored), fields.map(RowOfRights::ToStore)];
            changed_facts::of_rights(schema, &table, rows)
        };
        let change = match (stamping, tid) {
            (Stamping::NotNeeded, _) => Change::default(),
            (Stamping::Needed, None) => change_from(None),
            (Stamping::Needed, Some(tid)) => {
                table.with_row_at(tid, |old| change_from(Some(old))).unwrap_or(Change::EVERYTHING)
            }
        };
        // The change is noted before the write as well as after it. A user's trigger on the table may read
        // the new row into the cache and then fail, and a rollback outdates only what was noted.
        change.note(schema);
        table.modify(modification, schema.changed);
        change.note(schema);
        Ok(true)
    }
}
