//! The relations that store a protected table's rows, and their indexes.

use std::cell::{Cell, RefCell};
use std::rc::Rc;

use foldhash::HashMap;
use pgrx::pg_sys;

use super::BoundRelation;
use crate::engine::filter::RowValues;
use crate::flow::{CONTINUE, Flow};
use crate::model::Key;
use crate::pg::catalogs::PendingDetach;
use crate::pg::indexes::{Index, MultiColumnIndex};
use crate::pg::key_type::ColumnType;
use crate::pg::memory::Scratch;
use crate::pg::relation::Relation;
use crate::pg::scan::VisitTuple;
use crate::pg::scan_key::ScanKey;
use crate::pg::snapshot::Snapshot;
use crate::pg::tuple::Tuple;

thread_local! {
    /// Counts the invalidations that may have changed a protected table's partitions or indexes.
    pub(super) static INVALIDATIONS: Cell<u64> = const { Cell::new(0) };
}

/// A bound relation that stores rows: a leaf partition, or a table that is not partitioned.
pub struct Leaf {
    pub bound_relation: Rc<BoundRelation>,
    /// For each bound column, an index that this transaction can use to find its values: a btree, or
    /// for an array a GIN index.
    pub indexes: Vec<Option<Index>>,
    /// Whether a bound column has an index that was built too recently for this transaction to use.
    pub has_too_new_index: bool,
    pending_detaches: Vec<PendingDetach>,
    /// By the positions of some bound columns, the index for them. It is filled on demand.
    multi_column_indexes: RefCell<HashMap<Vec<usize>, Rc<MultiColumnIndex>>>,
    /// [`INVALIDATIONS`] before the indexes were read.
    read_at: u64,
}

impl Leaf {
    pub(super) fn read(bound_relation: Rc<BoundRelation>, read_at: u64) -> Self {
        let table = Relation::read(bound_relation.relation);
        let (mut indexes, mut has_too_new_index) = (Vec::new(), false);
        for (number, column_type) in
            bound_relation.numbers.iter().zip(&bound_relation.binding.column_types)
        {
            let index = table.index_on_column(*number, *column_type);
            has_too_new_index |= index.is_some_and(|index| index.too_new);
            indexes.push(index.filter(|index| !index.too_new));
        }
        let pending_detaches =
            PendingDetach::between(bound_relation.relation, bound_relation.binding.relation);
        let multi_column_indexes = RefCell::default();
        Self {
            bound_relation,
            indexes,
            has_too_new_index,
            pending_detaches,
            multi_column_indexes,
            read_at,
        }
    }

    /// Whether a query of the table under `snapshot` leaves this partition out, because it is being
    /// detached. Its rows must then give no rights.
    pub fn is_detached_for(&self, snapshot: &Snapshot) -> bool {
        self.pending_detaches.iter().any(|detach| detach.is_seen_by(snapshot))
    }

    /// The index on the bound column at `position`.
    ///
    /// Until `table` was opened and so locked, another session could drop or replace the index. So
    /// after any invalidation it is looked up again.
    pub fn index(&self, table: &Relation, position: usize) -> Option<Index> {
        if self.read_at == INVALIDATIONS.get() {
            return *self.indexes.get(position)?;
        }
        let column_type = self.bound_relation.binding.column_types.get(position)?;
        let number = *self.bound_relation.numbers.get(position)?;
        table.index_on_column(number, *column_type).filter(|index| !index.too_new)
    }

    /// Visits the table's tuples in this leaf that have `value` in the bound column at `position`, or
    /// among its items.
    pub(in crate::store) fn find(
        &self,
        snapshot: &Snapshot,
        position: usize,
        value: &Key,
        visit: &mut dyn FnMut(&Relation, &Tuple) -> Flow,
    ) -> Flow {
        if self.is_detached_for(snapshot) {
            return CONTINUE;
        }
        self.find_even_if_detached(snapshot, position, value, visit)
    }

    /// As [`Self::find`], for a value in each of several columns, which are given by their positions.
    pub(in crate::store) fn find_all(
        &self,
        snapshot: &Snapshot,
        values: &[(usize, Key)],
        visit: VisitTuple<'_>,
    ) -> Flow {
        if self.is_detached_for(snapshot) {
            return CONTINUE;
        }
        let bound_relation = &*self.bound_relation;
        let table = Relation::read(bound_relation.relation);
        let index = self.index_for(&table, values.iter().map(|(position, _)| *position).collect());
        let scan_key = |&(nth, collation): &(usize, pg_sys::Oid)| {
            let (position, value) = values.get(nth)?;
            let (number, key_type) = bound_relation.column_at(*position)?;
            Some(ScanKey::KeyEq(number, value.view(), key_type, collation))
        };
        let keys: Vec<_> = index.iter().flat_map(|it| &it.leading).map_while(scan_key).collect();
        table.scan(index.map(|index| index.id), snapshot, &keys, &mut |tuple| {
            let found = bound_relation.values(tuple);
            let has_all =
                values.iter().all(|(position, value)| found.get(*position) == Some(value.view()));
            if has_all { visit(tuple) } else { CONTINUE }
        })
    }

    /// As [`Self::index`], for several columns.
    fn index_for(&self, table: &Relation, positions: Vec<usize>) -> Option<Rc<MultiColumnIndex>> {
        if self.read_at == INVALIDATIONS.get()
            && let Some(known) = self.multi_column_indexes.borrow().get(&positions)
        {
            return Some(known.clone());
        }
        let columns = positions.iter().map(|position| self.bound_relation.column_at(*position));
        let index = Rc::new(table.index_for(&columns.collect::<Option<Vec<_>>>()?)?);
        self.multi_column_indexes.borrow_mut().insert(positions, index.clone());
        Some(index)
    }

    pub(in crate::store) fn find_even_if_detached(
        &self,
        snapshot: &Snapshot,
        position: usize,
        value: &Key,
        visit: &mut dyn FnMut(&Relation, &Tuple) -> Flow,
    ) -> Flow {
        let BoundRelation { relation, binding, numbers, .. } = &*self.bound_relation;
        let (Some(&number), Some(&column_type)) =
            (numbers.get(position), binding.column_types.get(position))
        else {
            return CONTINUE;
        };
        let table = Relation::read(*relation);
        let index = self.index(&table, position);
        find_value(&table, index, snapshot, (number, column_type), value, &mut |tuple| {
            visit(&table, tuple)
        })
    }
}

/// Visits the tuples that have `value` in the column of that number and type, or among its items.
pub(in crate::store) fn find_value(
    table: &Relation,
    index: Option<Index>,
    snapshot: &Snapshot,
    (number, column_type): (i16, ColumnType),
    value: &Key,
    visit: VisitTuple<'_>,
) -> Flow {
    if column_type.array {
        return table.scan_arrays(index, snapshot, column_type.key, value.view(), &mut |tuple| {
            // The lower-case copies of citext items would pile up until the scan ends.
            let _memory = column_type.key.folds_case().then(Scratch::enter);
            let mut has_value = false;
            if let Some(array) = tuple.value(number, column_type) {
                array.each_item(|item| has_value |= item == value.view());
            }
            if has_value { visit(tuple) } else { CONTINUE }
        });
    }
    let collation = index.map_or(pg_sys::C_COLLATION_OID, |index| index.collation);
    let key = ScanKey::KeyEq(number, value.view(), column_type.key, collation);
    table.scan(index.map(|index| index.id), snapshot, &[key], &mut |tuple| {
        // An index may have a collation that takes other spellings as equal.
        let found = tuple.value(number, column_type).and_then(|it| it.key());
        if found == Some(value.view()) { visit(tuple) } else { CONTINUE }
    })
}
