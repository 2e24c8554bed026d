//! Which indexes a table has, and what they can be relied on for.

use pgrx::PgList;
use pgrx::pg_sys::{self, Datum, Oid};

use super::catalogs::column_type;
use super::ffi::{self, global};
use super::key_type::{ColumnType, KeyType};
use super::relation::Relation;
use super::syscache;
use super::tuple::Tuple;

/// Whether an index is valid, has every row of `table`, begins with `columns`, and sorts text by
/// its bytes. It takes no lock, and so does not wait for maintenance.
pub fn is_full_index(index: Oid, table: Oid, columns: &[i16]) -> bool {
    let Some(row) = syscache::pg_index(index) else { return false };
    let sorts_by_bytes =
        |collation: &Oid| [Oid::INVALID, pg_sys::C_COLLATION_OID].contains(collation);
    let form = row.form();
    form.indisvalid
        && form.indrelid == table
        // SAFETY: `form` lies in a whole row of pg_index, which `row` keeps pinned.
        && unsafe { key_columns(form) }.starts_with(columns)
        && row.collations().iter().all(sorts_by_bytes)
        && !row.is_partial()
}

/// The table's column for each key of an index, or 0 for an expression.
///
/// # Safety
/// `form` lies in a whole row of pg_index. A copy of the struct lacks the elements of `indkey`.
unsafe fn key_columns(form: &pg_sys::FormData_pg_index) -> &[i16] {
    // SAFETY: in a whole row, `indkey` has an element for each key column.
    unsafe { form.indkey.values.as_slice(form.indnkeyatts as usize) }
}

/// Whether a btree column with that operator family and collation finds every value with a given key.
///
/// The family must compare with the type's own equality function. Any other could disagree with us
/// about which keys are equal. citext's `=` ignores the collation, while its order does not. So under
/// a nondeterministic one, a scan may stop at a value that sorts as equal and is not.
pub fn finds_keys(family: Oid, collation: Oid, key: KeyType) -> bool {
    if key.folds_case() && !ffi::valid(collation).is_some_and(ffi::get_collation_isdeterministic) {
        return false;
    }
    let (type_id, strategy) = (key.operand_type(), pg_sys::BTEqualStrategyNumber as i16);
    let operator = ffi::valid(ffi::get_opfamily_member(family, type_id, type_id, strategy));
    operator.is_some_and(|operator| ffi::get_opcode(operator) == key.equality())
}

/// An index over all rows of a table that finds the values of one column. It is a btree, unless the
/// column is an array.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Index {
    pub id: Oid,
    pub collation: Oid,
    /// Whether it keeps that column alone unique, and is not deferrable.
    pub unique: bool,
    /// Whether it was built so recently that it may lack versions of rows which this transaction
    /// can still see. PostgreSQL's planner does not use such an index either.
    pub too_new: bool,
}

/// A btree over all rows of a table that finds the rows with given values in several columns.
#[derive(Clone, Debug)]
pub struct MultiColumnIndex {
    pub id: Oid,
    /// Its leading columns, as far as they are among those: each by its position in the list that
    /// was given, with the index's collation for it.
    pub leading: Vec<(usize, Oid)>,
}

impl Relation {
    /// The index that narrows a search by these columns the most. One that is too new is not used.
    pub fn index_for(&self, columns: &[(i16, KeyType)]) -> Option<MultiColumnIndex> {
        let usable = |id: Oid| {
            let index = OpenIndex::open(id);
            let leading = index.leading_among(columns);
            let (first, _) = *leading.first()?;
            let &(column, key) = columns.get(first)?;
            index.for_lookups(column, key).filter(|it| !it.too_new)?;
            let is_exact = index.form().indisunique && leading.len() == index.key_columns().len();
            Some((is_exact, MultiColumnIndex { id, leading }))
        };
        let ids = self.index_ids();
        let best = ids
            .iter_oid()
            .filter_map(usable)
            .max_by_key(|(is_exact, it)| (*is_exact, it.leading.len()));
        best.map(|(_, index)| index)
    }

    /// Whether a unique index keeps any two rows from having the same values in all of these
    /// columns, at every moment.
    pub fn is_unique_by(&self, columns: &[(i16, KeyType)]) -> bool {
        self.index_ids().iter_oid().map(OpenIndex::open).any(|index| {
            let form = index.form();
            form.indisunique
                && form.indimmediate
                && form.indisvalid
                && !index.is_partial()
                && index.leading_among(columns).len() == index.key_columns().len()
        })
    }

    /// An index that begins with `column`, whose type is `key`. A unique one is preferred.
    pub fn index_on(&self, column: i16, key: KeyType) -> Option<Index> {
        let ids = self.index_ids();
        let usable = ids.iter_oid().filter_map(|id| OpenIndex::open(id).for_lookups(column, key));
        usable.max_by_key(|index| index.unique)
    }

    /// As [`Self::index_on`], or for an array a GIN index that finds its items.
    pub fn index_on_column(&self, column: i16, column_type: ColumnType) -> Option<Index> {
        if !column_type.array {
            return self.index_on(column, column_type.key);
        }
        self.index_ids().iter_oid().find_map(|id| {
            OpenIndex::open(id).beginning_with(column, pg_sys::GIN_AM_OID, |family, _| {
                ffi::op_in_opfamily(pg_sys::OID_ARRAY_OVERLAP_OP.into(), family)
            })
        })
    }

    /// Whether two rows agree in all key columns of some unique index: byte for byte, or in the case
    /// of citext by their keys. Indexes that are partial, deferrable or on expressions do not count.
    ///
    /// # Requirements
    /// Both tuples are rows of this table.
    pub fn would_conflict(&self, one: &Tuple, other: &Tuple) -> bool {
        self.index_ids().iter_oid().any(|id| {
            let index = OpenIndex::open(id);
            let form = index.form();
            form.indisunique
                && form.indimmediate
                && form.indisvalid
                && !index.is_partial()
                && index.key_columns().iter().enumerate().all(|(nth, &column)| {
                    self.agree_in(column, one, other)
                        || self.agree_but_for_case(column, index.ordering(nth), one, other)
                })
        })
    }

    /// The unique indexes that [`Self::would_conflict`] leaves out as partial or on expressions.
    pub fn computed_unique_indexes(&self) -> Vec<Oid> {
        let is_one = |id: &Oid| {
            let index = OpenIndex::open(*id);
            let form = index.form();
            form.indisunique
                && form.indimmediate
                && form.indisvalid
                && (index.is_partial() || index.key_columns().contains(&0))
        };
        self.index_ids().iter_oid().filter(is_one).collect()
    }

    /// Whether `column` is citext, an index with that operator family and collation compares it as
    /// such, and two rows of this table have the same key in it.
    fn agree_but_for_case(
        &self,
        column: i16,
        (family, collation): (Oid, Oid),
        one: &Tuple,
        other: &Tuple,
    ) -> bool {
        let key = ffi::valid(column_type(self.rd_id, column)).and_then(KeyType::of);
        let Some(key) = key.filter(|key| key.folds_case() && finds_keys(family, collation, *key))
        else {
            return false;
        };
        let [one, other] =
            [one, other].map(|row| row.value(column, ColumnType { key, array: false })?.key());
        one.is_some() && one == other
    }

    /// Whether two rows of this table have the same bytes in `column`. False for NULL, and for the
    /// 0 that stands for an expression.
    fn agree_in(&self, column: i16, one: &Tuple, other: &Tuple) -> bool {
        unsafe extern "C-unwind" {
            fn datum_image_eq(one: Datum, other: Datum, by_value: bool, length: i32) -> bool;
        }
        if column <= 0 {
            return false;
        }
        let (Some(one), Some(other)) = (one.datum(column), other.datum(column)) else {
            return false;
        };
        let (type_id, mut length, mut by_value) = (column_type(self.rd_id, column), 0, false);
        // SAFETY: both pointers are to local variables.
        unsafe { pg_sys::get_typlenbyval(type_id, &mut length, &mut by_value) };
        // SAFETY: both values are from this column, so `length` and `by_value` describe them. The
        // closure owns nothing that needs dropping, so an error may jump out of it to the guard.
        unsafe {
            pg_sys::ffi::pg_guard_ffi_boundary(|| {
                datum_image_eq(one, other, by_value, length.into())
            })
        }
    }

    pub(super) fn index_ids(&self) -> PgList<Oid> {
        // SAFETY: the table is open. `RelationGetIndexList` returns a list of OIDs that is a copy,
        // so an invalidation cannot free it while it is read.
        unsafe { PgList::from_pg(pg_sys::RelationGetIndexList(self.0)) }
    }
}

/// An index that is open for reading its definition. Its lock stays until the transaction ends.
struct OpenIndex(pg_sys::Relation);

impl OpenIndex {
    fn open(id: Oid) -> Self {
        // SAFETY: `index_open` raises an error unless `id` is an index.
        Self(unsafe { pg_sys::index_open(id, pg_sys::AccessShareLock as _) })
    }

    fn form(&self) -> &pg_sys::FormData_pg_index {
        // SAFETY: an open index has its row of pg_index.
        unsafe { &*(*self.0).rd_index }
    }

    fn key_columns(&self) -> &[i16] {
        // SAFETY: `rd_index` points into `rd_indextuple`, which is the whole row of pg_index.
        unsafe { key_columns(self.form()) }
    }

    /// The operator family and the collation of its `nth` key column, which must exist.
    fn ordering(&self, nth: usize) -> (Oid, Oid) {
        assert!(nth < self.key_columns().len(), "an index has no such column");
        // SAFETY: an open index has an operator family and a collation for each key column.
        unsafe { (*(*self.0).rd_opfamily.add(nth), *(*self.0).rd_indcollation.add(nth)) }
    }

    fn is_partial(&self) -> bool {
        // SAFETY: the index is open.
        !unsafe { pg_sys::RelationGetIndexPredicate(self.0) }.is_null()
    }

    /// Its leading columns, as far as they are among `columns` and it compares them as pg_rights does.
    /// Each comes as its position in `columns`, with the index's collation for it.
    fn leading_among(&self, columns: &[(i16, KeyType)]) -> Vec<(usize, Oid)> {
        let describe = |(nth, number): (usize, &i16)| {
            let (family, collation) = self.ordering(nth);
            let is_it = |&(column, key): &(i16, KeyType)| {
                column == *number && finds_keys(family, collation, key)
            };
            Some((columns.iter().position(is_it)?, collation))
        };
        self.key_columns().iter().enumerate().map_while(describe).collect()
    }

    /// Describes the index, if it finds every row with a given value in `column`.
    fn for_lookups(&self, column: i16, key: KeyType) -> Option<Index> {
        self.beginning_with(column, pg_sys::BTREE_AM_OID, |family, collation| {
            finds_keys(family, collation, key)
        })
    }

    /// Describes the index, if it has every row, that access method, and `column` as its first, with
    /// an operator family and a collation that pass the test.
    fn beginning_with(
        &self,
        column: i16,
        method: Oid,
        is_usable: impl FnOnce(Oid, Oid) -> bool,
    ) -> Option<Index> {
        // SAFETY: an open index has its row of pg_class.
        let (id, access_method) = unsafe { ((*self.0).rd_id, (*(*self.0).rd_rel).relam) };
        let (family, collation) = self.ordering(0);
        let form = self.form();
        let fits = access_method == method
            && form.indisvalid
            && self.key_columns().first() == Some(&column)
            && !self.is_partial()
            && is_usable(family, collation);
        if !fits {
            return None;
        }
        // SAFETY: an open index has its row of pg_index, with the header.
        let built_by = unsafe { ffi::xmin_of((*self.0).rd_indextuple) };
        let too_new =
            form.indcheckxmin && !ffi::TransactionIdPrecedes(built_by, global!(TransactionXmin));
        let unique = form.indisunique && form.indimmediate && form.indnkeyatts == 1;
        Some(Index { id, collation, unique, too_new })
    }
}

impl Drop for OpenIndex {
    fn drop(&mut self) {
        if !std::thread::panicking() {
            // SAFETY: `open` opened the index, and only this call closes it.
            unsafe { pg_sys::index_close(self.0, pg_sys::NoLock as _) }
        }
    }
}
