//! What ANALYZE found in a column.

use pgrx::pg_sys::{self, Oid};

use crate::model::KeyView;
use crate::pg::key_type::{ColumnType, KeyType};
use crate::pg::syscache::{self, CachedRow};
use crate::pg::value::ColumnValue;

/// A column's row of `pg_statistic`.
///
/// # Requirements
/// It does not outlive the call from PostgreSQL in which it was found.
pub struct ColumnStatistics(CachedRow<pg_sys::FormData_pg_statistic>);

/// Tells the statistics of one ANALYZE from those of another.
#[derive(Clone, Copy, PartialEq)]
pub struct StatisticsVersion(pg_sys::TransactionId, (u16, u16, u16));

impl ColumnStatistics {
    /// The number of distinct values that PostgreSQL assumes for a column without statistics.
    pub const DEFAULT_DISTINCT_VALUES: f64 = pg_sys::DEFAULT_NUM_DISTINCT as f64;

    /// The statistics of the table's own rows, without those of its children.
    pub fn find(table: Oid, column: i16) -> Option<Self> {
        syscache::pg_statistic(table, column).map(Self)
    }

    pub fn version(&self) -> StatisticsVersion {
        // SAFETY: the tuple is pinned.
        let address = unsafe { (*self.0.as_ptr()).t_self };
        let block = address.ip_blkid;
        StatisticsVersion(self.0.xmin(), (block.bi_hi, block.bi_lo, address.ip_posid))
    }

    pub fn null_fraction(&self) -> f64 {
        self.0.form().stanullfrac.into()
    }

    /// The number of distinct values if the table has that many rows, or 0 if it is unknown.
    pub fn distinct_values(&self, table_rows: f64) -> f64 {
        // A negative number is a fraction of the rows.
        let distinct = f64::from(self.0.form().stadistinct);
        if distinct < 0.0 { -distinct * table_rows } else { distinct }
    }

    /// Visits the most common values, or for an array the most common elements. With each comes
    /// the fraction of the rows that have it. A value that is no key is passed as None.
    pub fn each_common_key(
        &self,
        column_type: ColumnType,
        mut visit: impl FnMut(Option<KeyView<'_>>, f64),
    ) {
        let kind = match column_type.array {
            true => pg_sys::STATISTIC_KIND_MCELEM as i32,
            false => pg_sys::STATISTIC_KIND_MCV as i32,
        };
        let wanted = (pg_sys::ATTSTATSSLOT_VALUES | pg_sys::ATTSTATSSLOT_NUMBERS) as i32;
        let mut slot = pg_sys::AttStatsSlot::default();
        // SAFETY: the tuple is a pinned row of `pg_statistic`, and `slot` is there to be filled.
        if !unsafe {
            pg_sys::get_attstatsslot(&mut slot, self.0.as_ptr(), kind, Oid::INVALID, wanted)
        } {
            return;
        }
        let key_type = KeyType::of(slot.valuetype).or(KeyType::of_boolean(slot.valuetype));
        for position in 0..slot.nvalues.min(slot.nnumbers) as usize {
            // SAFETY: `position` is within both arrays.
            let (datum, fraction) =
                unsafe { (*slot.values.add(position), *slot.numbers.add(position)) };
            let key = key_type.and_then(|key| {
                // SAFETY: the datum has the slot's `valuetype`, and lasts until the slot is freed.
                unsafe { ColumnValue::new(datum, ColumnType { key, array: false }) }.key()
            });
            visit(key, fraction.into());
        }
        // SAFETY: `get_attstatsslot` filled the slot, and `visit` could keep none of its values.
        unsafe { pg_sys::free_attstatsslot(&mut slot) };
    }
}
