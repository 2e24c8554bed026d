//! What the system catalogues say about a table's indexes.

use pgrx::pg_sys::{self, Oid};

use super::catalogs::{column_type, valid};
use super::scan::{Relation, Tuple};
use super::value::KeyType;

/// Whether an index is valid, has every row of `table`, and begins with those columns in the order of
/// their bytes. It takes no lock, and so does not wait for maintenance.
pub fn is_full_index(index: Oid, table: Oid, columns: &[i16]) -> bool {
    let cache = pg_sys::SysCacheIdentifier::INDEXRELID as i32;
    // SAFETY: the rows of that cache are those of pg_index, whose vectors have an item for each key.
    unsafe {
        let Some(tuple) = pg_sys::SearchSysCache1(cache, index.into()).as_mut() else {
            return false;
        };
        let form = &*pg_sys::GETSTRUCT(tuple).cast::<pg_sys::FormData_pg_index>();
        let (keys, mut is_null) = (form.indnkeyatts as usize, false);
        let collations = pg_sys::SysCacheGetAttr(
            cache,
            tuple,
            pg_sys::Anum_pg_index_indcollation as i16,
            &mut is_null,
        );
        let collations = (*collations.cast_mut_ptr::<pg_sys::oidvector>()).values.as_slice(keys);
        let fits = form.indisvalid
            && form.indrelid == table
            && form.indkey.values.as_slice(keys).starts_with(columns)
            && collations.iter().all(|it| [Oid::INVALID, pg_sys::C_COLLATION_OID].contains(it))
            && pg_sys::heap_attisnull(
                tuple,
                pg_sys::Anum_pg_index_indpred as i32,
                std::ptr::null_mut(),
            );
        pg_sys::ReleaseSysCache(tuple);
        fits
    }
}

/// The built-in btree operator family that compares values of a type for equality.
pub fn is_equality_family(family: Oid, key: KeyType) -> bool {
    let its = key.type_id();
    // SAFETY: lookups in the catalogue.
    unsafe {
        let operator =
            pg_sys::get_opfamily_member(family, its, its, pg_sys::BTEqualStrategyNumber as i16);
        valid(operator).is_some_and(|operator| pg_sys::get_opcode(operator) == key.equality())
    }
}

/// A btree over all rows of a table that finds the values of one column.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Index {
    pub id: Oid,
    pub collation: Oid,
    /// On that column alone, and checked at once.
    pub unique: bool,
    /// It may miss versions of rows that this transaction can still see.
    pub too_new: bool,
}

impl Relation {
    /// Whether two of its tuples agree, byte for byte, in all columns of a plain unique index.
    pub fn would_conflict(&self, one: &Tuple, other: &Tuple) -> bool {
        unsafe extern "C-unwind" {
            fn datum_image_eq(
                one: pg_sys::Datum,
                other: pg_sys::Datum,
                by_value: bool,
                length: i32,
            ) -> bool;
        }
        // SAFETY: the list is a copy, each index is read while it is open, and the values are of their column's type.
        unsafe {
            let agree = |column: &i16| {
                let (mut length, mut by_value) = (0, false);
                let values =
                    (*column > 0).then(|| one.datum(*column).zip(other.datum(*column))).flatten();
                values.is_some_and(|(one, other)| {
                    pg_sys::get_typlenbyval(
                        column_type(self.rd_id, *column),
                        &mut length,
                        &mut by_value,
                    );
                    pg_sys::ffi::pg_guard_ffi_boundary(|| {
                        datum_image_eq(one, other, by_value, length.into())
                    })
                })
            };
            pgrx::PgList::<Oid>::from_pg(pg_sys::RelationGetIndexList(self.0)).iter_oid().any(
                |id| {
                    let index = pg_sys::index_open(id, pg_sys::AccessShareLock as _);
                    let form = &*(*index).rd_index;
                    let binds = form.indisunique
                        && form.indimmediate
                        && form.indisvalid
                        && pg_sys::RelationGetIndexPredicate(index).is_null();
                    let conflicts = binds
                        && form.indkey.values.as_slice(form.indnkeyatts as usize).iter().all(agree);
                    pg_sys::index_close(index, pg_sys::NoLock as _);
                    conflicts
                },
            )
        }
    }

    /// The best index that begins with `column`.
    pub fn index_on(&self, column: i16, key: KeyType) -> Option<Index> {
        // SAFETY: the list is a copy, and each index is read while it is open.
        let mut found: Vec<Index> = unsafe {
            let list = pgrx::PgList::<Oid>::from_pg(pg_sys::RelationGetIndexList(self.0));
            let describe = |id: Oid| {
                let index = pg_sys::index_open(id, pg_sys::AccessShareLock as _);
                let form = &*(*index).rd_index;
                let fits = (*(*index).rd_rel).relam == pg_sys::BTREE_AM_OID
                    && form.indisvalid
                    && *form.indkey.values.as_ptr() == column
                    && pg_sys::RelationGetIndexPredicate(index).is_null()
                    && is_equality_family(*(*index).rd_opfamily, key);
                let made = pg_sys::submodules::htup::HeapTupleHeaderGetXmin(
                    (*(*index).rd_indextuple).t_data,
                );
                let too_new = form.indcheckxmin
                    && !pg_sys::TransactionIdPrecedes(made, pg_sys::TransactionXmin);
                let unique = form.indisunique && form.indimmediate && form.indnkeyatts == 1;
                let found = fits.then(|| Index {
                    id,
                    collation: *(*index).rd_indcollation,
                    unique,
                    too_new,
                });
                pg_sys::index_close(index, pg_sys::NoLock as _);
                found
            };
            list.iter_oid().filter_map(describe).collect()
        };
        found.sort_by_key(|index| index.unique);
        found.pop()
    }
}
