//! Finding the row that a new one conflicts with, by the search that `ON CONFLICT` itself makes.

use std::ptr::null_mut;

use pgrx::pg_sys::{self, Oid};

use super::call::CompositeValue;
use super::memory::Scratch;
use super::relation::Relation;
use super::tuple::Tuple;
use super::{catalogs, compat};

impl Relation {
    /// Its indexes that are among `indexes`, or are partitions of those.
    pub fn own_indexes_among(&self, indexes: &[Oid]) -> Vec<Oid> {
        let is_among =
            |id: &Oid| catalogs::with_partition_ancestors(*id).any(|it| indexes.contains(&it));
        self.index_ids().iter_oid().filter(is_among).collect()
    }

    /// Lends `record` to `read` as a row of this table, whose columns may be in another order.
    ///
    /// # Requirements
    /// `record` has the row type of `declared`, which is this table or one that it is a partition of.
    pub fn with_record<T>(
        &self,
        declared: &Relation,
        record: &CompositeValue,
        read: impl FnOnce(&Tuple) -> T,
    ) -> T {
        let _scratch = Scratch::enter();
        // SAFETY: both relations are open, and `record` fits the descriptor of `declared`. The map
        // is null where the two have the same columns, and is otherwise made for these two slots.
        let (slots, row) = unsafe {
            let slots @ [given, converted] = [declared, self].map(|table| {
                pg_sys::MakeSingleTupleTableSlot(table.rd_att, &raw const pg_sys::TTSOpsVirtual)
            });
            pg_sys::ExecStoreHeapTupleDatum(record.datum(), given);
            match pg_sys::convert_tuples_by_name(declared.rd_att, self.rd_att).as_ref() {
                Some(map) => (slots, pg_sys::execute_attr_map_slot(map.attrMap, given, converted)),
                None => (slots, given),
            }
        };
        let result = read(&Tuple(row));
        for slot in slots {
            // SAFETY: the slot was made above, and the tuple that `read` borrowed is gone.
            unsafe { pg_sys::ExecDropSingleTupleTableSlot(slot) };
        }
        result
    }

    /// Lends `read` the row that `new` conflicts with in one of `indexes`, whether or not the
    /// statement's snapshot shows it. It waits for those who are writing such a row, and locks none.
    ///
    /// # Requirements
    /// `new` is a row of this table, which is not partitioned.
    pub fn conflicting_row<T>(
        &self,
        new: &Tuple,
        indexes: &[Oid],
        read: impl FnOnce(&Tuple) -> T,
    ) -> Option<T> {
        // To PostgreSQL, an empty list would mean all indexes.
        if indexes.is_empty() {
            return None;
        }
        let _scratch = Scratch::enter();
        // The row was live a moment ago, so the statement's snapshot keeps it from being removed.
        self.with_row_at(self.find_conflict(new, indexes)?, read)
    }

    fn find_conflict(&self, new: &Tuple, indexes: &[Oid]) -> Option<pg_sys::ItemPointerData> {
        let mut target = pg_sys::ResultRelInfo::default();
        let mut arbiters = null_mut();
        // SAFETY: the table is open, and `new` is a row of it. The search needs no range table. It
        // uses `estate` for the indexes' expressions, and the indexes are opened as it expects.
        unsafe {
            for &index in indexes {
                arbiters = pg_sys::lappend_oid(arbiters, index);
            }
            let estate = pg_sys::CreateExecutorState();
            pg_sys::InitResultRelInfo(&mut target, self.0, 0, null_mut(), 0);
            pg_sys::ExecOpenIndices(&mut target, true);
            let address = compat::find_conflict(&mut target, new.0, estate, arbiters);
            pg_sys::ExecCloseIndices(&mut target);
            pg_sys::FreeExecutorState(estate);
            address
        }
    }
}
