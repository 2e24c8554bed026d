//! Rows of the system catalogs in PostgreSQL's caches, for the columns that no lookup function
//! gives.

use std::ffi::CStr;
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

pub(super) fn pg_type(type_id: Oid) -> Option<CachedRow<pg_sys::FormData_pg_type>> {
    let cache = SysCacheIdentifier::TYPEOID as i32;
    // SAFETY: the one key of TYPEOID is a type's OID, and its rows are those of pg_type.
    unsafe { CachedRow::new(pg_sys::SearchSysCache1(cache, type_id.into())) }
}

pub(super) fn pg_proc(function: Oid) -> Option<CachedRow<pg_sys::FormData_pg_proc>> {
    let cache = SysCacheIdentifier::PROCOID as i32;
    // SAFETY: the one key of PROCOID is a function's OID, and its rows are those of pg_proc.
    unsafe { CachedRow::new(pg_sys::SearchSysCache1(cache, function.into())) }
}

pub(super) fn pg_enum(value: Oid) -> Option<CachedRow<pg_sys::FormData_pg_enum>> {
    let cache = SysCacheIdentifier::ENUMOID as i32;
    // SAFETY: the one key of ENUMOID is a value's OID, and its rows are those of pg_enum.
    unsafe { CachedRow::new(pg_sys::SearchSysCache1(cache, value.into())) }
}

pub(super) fn pg_enum_by_label(
    type_id: Oid,
    label: &CStr,
) -> Option<CachedRow<pg_sys::FormData_pg_enum>> {
    // The cache would compare only the beginning of a longer text.
    if label.count_bytes() >= pg_sys::NAMEDATALEN as usize {
        return None;
    }
    let cache = SysCacheIdentifier::ENUMTYPOIDNAME as i32;
    // SAFETY: the keys of ENUMTYPOIDNAME are a type's OID and a C string that fits a name, and its
    // rows are those of pg_enum.
    unsafe { CachedRow::new(pg_sys::SearchSysCache2(cache, type_id.into(), label.as_ptr().into())) }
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

impl CachedRow<pg_sys::FormData_pg_enum> {
    pub(super) fn label(&self) -> &CStr {
        // SAFETY: a name ends with a NUL, and lies in the pinned tuple.
        unsafe { CStr::from_ptr(self.form().enumlabel.data.as_ptr()) }
    }
}

impl CachedRow<pg_sys::FormData_pg_proc> {
    /// The library and the symbol of a function that is written in C. No other has a library.
    pub(super) fn c_symbol(&self) -> Option<(String, String)> {
        let text = |column: u32| {
            let (cache, mut is_null) = (SysCacheIdentifier::PROCOID as i32, false);
            // SAFETY: the tuple is pinned, and is from this cache.
            let datum =
                unsafe { pg_sys::SysCacheGetAttr(cache, self.tuple, column as i16, &mut is_null) };
            // SAFETY: both columns below are text, of which `text_to_cstring` makes a new copy.
            (!is_null).then(|| unsafe {
                ffi::take_string(pg_sys::text_to_cstring(datum.cast_mut_ptr()))
            })?
        };
        Some((text(pg_sys::Anum_pg_proc_probin)?, text(pg_sys::Anum_pg_proc_prosrc)?))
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
