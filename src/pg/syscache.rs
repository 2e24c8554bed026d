//! Rows of the system catalogs in PostgreSQL's caches, for the columns that no lookup function
//! gives.

use std::marker::PhantomData;

use pgrx::pg_sys::{self, Oid, SysCacheIdentifier};

use super::ffi;

/// A row that stays pinned in its cache until this is dropped. `Form` is the struct of the
/// catalog's fixed-length columns.
pub(super) struct CachedRow<Form> {
    tuple: pg_sys::HeapTuple,
    form: PhantomData<Form>,
}

pub(super) fn pg_class(relation: Oid) -> Option<CachedRow<pg_sys::FormData_pg_class>> {
    let cache = SysCacheIdentifier::RELOID as i32;
    // SAFETY: the one key of RELOID is a relation's OID, and its rows are those of pg_class.
    unsafe { CachedRow::new(pg_sys::SearchSysCache1(cache, relation.into())) }
}

pub(super) fn pg_index(index: Oid) -> Option<CachedRow<pg_sys::FormData_pg_index>> {
    let cache = SysCacheIdentifier::INDEXRELID as i32;
    // SAFETY: the one key of INDEXRELID is an index's OID, and its rows are those of pg_index.
    unsafe { CachedRow::new(pg_sys::SearchSysCache1(cache, index.into())) }
}

pub(super) fn pg_attribute(
    relation: Oid,
    column: i16,
) -> Option<CachedRow<pg_sys::FormData_pg_attribute>> {
    let cache = SysCacheIdentifier::ATTNUM as i32;
    // SAFETY: the keys of ATTNUM are a relation's OID and a column's number, and its rows are those
    // of pg_attribute.
    unsafe { CachedRow::new(pg_sys::SearchSysCache2(cache, relation.into(), column.into())) }
}

/// The statistics of the table's own rows, without those of its children.
pub(super) fn pg_statistic(
    table: Oid,
    column: i16,
) -> Option<CachedRow<pg_sys::FormData_pg_statistic>> {
    let cache = SysCacheIdentifier::STATRELATTINH as i32;
    // SAFETY: the keys of STATRELATTINH are a table's OID, a column's number and whether children
    // are included, and its rows are those of pg_statistic.
    unsafe {
        CachedRow::new(pg_sys::SearchSysCache3(cache, table.into(), column.into(), false.into()))
    }
}

impl<Form> CachedRow<Form> {
    /// # Safety
    /// `tuple` is what `SearchSysCache` has just returned, from the catalog that `Form` describes.
    unsafe fn new(tuple: pg_sys::HeapTuple) -> Option<Self> {
        if tuple.is_null() { None } else { Some(Self { tuple, form: PhantomData }) }
    }

    /// The tuple, which stays pinned while `self` lives.
    pub(super) fn as_ptr(&self) -> pg_sys::HeapTuple {
        self.tuple
    }

    pub(super) fn form(&self) -> &Form {
        // SAFETY: the tuple is pinned while `self` lives, and `new` requires its data to be a
        // `Form`.
        unsafe { &*pg_sys::GETSTRUCT(self.tuple).cast() }
    }

    /// The transaction that wrote this version of the row.
    pub(super) fn xmin(&self) -> pg_sys::TransactionId {
        // SAFETY: the tuple is pinned while `self` lives, and a cached tuple keeps its header.
        unsafe { ffi::xmin_of(self.tuple) }
    }
}

impl CachedRow<pg_sys::FormData_pg_index> {
    /// The collation of each key column.
    pub(super) fn collations(&self) -> &[Oid] {
        let cache = SysCacheIdentifier::INDEXRELID as i32;
        let column = pg_sys::Anum_pg_index_indcollation as i16;
        // SAFETY: the tuple is pinned, and is from this cache.
        let vector = unsafe { pg_sys::SysCacheGetAttr(cache, self.tuple, column, &mut false) };
        let keys = self.form().indnkeyatts as usize;
        // SAFETY: `indcollation` is never NULL, lies in the pinned tuple, and has an OID for each
        // key.
        unsafe { (*vector.cast_mut_ptr::<pg_sys::oidvector>()).values.as_slice(keys) }
    }

    pub(super) fn is_partial(&self) -> bool {
        let predicate = pg_sys::Anum_pg_index_indpred as i32;
        // SAFETY: the tuple is pinned. A system catalog's row needs no tuple descriptor here,
        // because none of its columns was added later with a default.
        !unsafe { pg_sys::heap_attisnull(self.tuple, predicate, std::ptr::null_mut()) }
    }
}

impl<Form> Drop for CachedRow<Form> {
    fn drop(&mut self) {
        if !std::thread::panicking() {
            // SAFETY: `SearchSysCache` pinned the tuple, and only this call releases that pin.
            unsafe { pg_sys::ReleaseSysCache(self.tuple) }
        }
    }
}
