//! An open table. The modules that scan, lock and modify rows add their own methods to it.

use std::ops::Deref;

use pgrx::pg_sys::{self, Oid};

use super::report;

/// An open table or sequence. Dropping it closes the relation, but its lock stays until the
/// transaction ends. Only the lock on a system catalog is released at once, as PostgreSQL does.
///
/// # Requirements
/// It is dropped before the SQL function that opened it returns, because the end of a transaction
/// or subtransaction closes the relation too. A system catalog is opened only with
/// [`Relation::read`].
pub struct Relation(pub(super) pg_sys::Relation);

impl Relation {
    /// Opens a table with one of PostgreSQL's lock modes, other than `NoLock`.
    pub fn open(table: Oid, lock: u32) -> Self {
        // SAFETY: `try_table_open` accepts any OID, and returns null if there is no such relation.
        let relation = unsafe { pg_sys::try_table_open(table, lock as _) };
        if relation.is_null() {
            // The table was dropped while this waited for the lock.
            report::raise(&report::lost_race());
        }
        Self(relation)
    }

    /// Opens a table with the lock that SELECT takes.
    pub fn read(table: Oid) -> Self {
        Self::open(table, pg_sys::AccessShareLock)
    }

    /// Opens a table with the lock that INSERT, UPDATE and DELETE take.
    pub fn write(table: Oid) -> Self {
        Self::open(table, pg_sys::RowExclusiveLock)
    }

    pub fn owner(&self) -> Oid {
        self.class().relowner
    }

    /// The number of rows at the last VACUUM or ANALYZE, or 0 if there has been none.
    pub fn estimated_rows(&self) -> usize {
        self.class().reltuples as usize
    }

    /// Whether the table has a BEFORE trigger for each row that calls anything but `function`.
    pub fn has_before_row_trigger_other_than(&self, function: Oid) -> bool {
        const BEFORE_ROW: i16 = (pg_sys::TRIGGER_TYPE_ROW | pg_sys::TRIGGER_TYPE_BEFORE) as i16;
        // SAFETY: `trigdesc` is null or has `numtriggers` triggers. Only an invalidation frees them,
        // and none is processed before this function returns.
        let triggers = unsafe {
            let all = self.trigdesc.as_ref();
            all.map(|all| std::slice::from_raw_parts(all.triggers, all.numtriggers as usize))
        };
        let mut triggers = triggers.into_iter().flatten();
        triggers.any(|it| it.tgtype & BEFORE_ROW == BEFORE_ROW && it.tgfoid != function)
    }

    /// The relation's row of pg_class. Do not hold it across a call that may process invalidations,
    /// which rewrite the row in place.
    pub(super) fn class(&self) -> &pg_sys::FormData_pg_class {
        // SAFETY: an open relation has `rd_rel`, and it stays at one address while the relation is
        // open.
        unsafe { &*self.rd_rel }
    }

    /// Dropped columns count too.
    pub(super) fn column_count(&self) -> usize {
        // SAFETY: an open relation has its tuple descriptor.
        unsafe { (*self.rd_att).natts as usize }
    }

    /// Panics for a relation that stores no rows itself, such as a partitioned table.
    pub(super) fn access_method(&self) -> &pg_sys::TableAmRoutine {
        assert!(!self.rd_tableam.is_null(), "the relation has no storage");
        // SAFETY: `rd_tableam` is not null, and an access method's routines are never freed.
        unsafe { &*self.rd_tableam }
    }
}

impl Deref for Relation {
    type Target = pg_sys::RelationData;

    fn deref(&self) -> &Self::Target {
        // SAFETY: the relation is open, so the relation cache keeps its entry at this address.
        unsafe { &*self.0 }
    }
}

impl Drop for Relation {
    fn drop(&mut self) {
        if !std::thread::panicking() {
            let is_system_catalog = self.rd_id.to_u32() < pg_sys::FirstNormalObjectId;
            let release = if is_system_catalog { pg_sys::AccessShareLock } else { pg_sys::NoLock };
            // SAFETY: `open` opened the relation, and only this call closes it. A system catalog
            // was opened for reading, so this is the lock that is held on it.
            unsafe { pg_sys::table_close(self.0, release as _) }
        }
    }
}
