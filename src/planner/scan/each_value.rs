//! The custom scan `pg_rights_first_rows`: for each of the filter's values, the first rows of an index.
//!
//! With an index on `(pool, created_at)`, the newest 20 rows of all of a user's pools are among the
//! newest 20 of each. So this runs its child, an unchecked scan of that index, once for each value, and
//! stops it after that many rows. A sort above it picks the first of those.
//!
//! It is itself a child of the custom scan `pg_rights`, which has checked the values.

use std::ffi::{CStr, CString};
use std::vec;

use super::index_scan::IndexKeys;
use crate::model::Key;
use crate::pg::executor::{
    ChildPlans, CustomScan, CustomScanProvider, Next, ResultSlot, ScanNode, Unguarded,
};
use crate::pg::report::or_raise;
use crate::planner::private_data::{decode, encode};

pub struct Provider;

impl CustomScanProvider for Provider {
    const NAME: &'static CStr = c"pg_rights_first_rows";
    type Scan<'q> = Scan<'q>;
}

/// The private data of a scan that returns that many rows for each value.
pub fn private_data(rows_each: i64) -> CString {
    encode(&rows_each)
}

pub struct Scan<'q> {
    children: ChildPlans<'q>,
    rows_each: i64,
    /// The keys that it was started with, and the values that are yet to be read. None until then.
    unread: Option<(IndexKeys, vec::IntoIter<Key>)>,
    /// How many more rows to return for the present value.
    rows_left: i64,
}

impl<'q> CustomScan<'q> for Scan<'q> {
    fn begin(node: ScanNode<'q>) -> Self {
        let mut children = ChildPlans::new(node, &[]);
        children.initialize_all();
        let rows_each = node.private_data().and_then(decode).unwrap_or(i64::MAX);
        Self { children, rows_each, unread: None, rows_left: 0 }
    }

    fn next(&mut self, unguarded: &mut Unguarded) -> Next<'q> {
        if self.rows_left > 0 {
            self.rows_left -= 1;
            let slot = self.children.next(unguarded);
            if !slot.is_end() {
                return Next::Return(slot);
            }
        }
        Next::Return(unguarded.guarded(|| self.first_of_next_value()))
    }

    fn rescan(&mut self) {
        self.children.rescan();
        (self.unread, self.rows_left) = (None, 0);
    }

    fn end(&mut self) {
        self.children.end();
    }
}

impl<'q> Scan<'q> {
    fn first_of_next_value(&mut self) -> ResultSlot<'q> {
        let mut is_first = self.unread.is_none();
        let (keys, values) = self.unread.get_or_insert_with(|| {
            let keys = or_raise(IndexKeys::current);
            let sets = keys.filter.deciding_set().into_iter();
            let values: Vec<Key> =
                sets.flat_map(|set| set.allowing_keys()).map(|it| it.to_key()).collect();
            (keys, values.into_iter())
        });
        self.rows_left = 0;
        for value in values {
            if !std::mem::take(&mut is_first) {
                self.children.rescan();
            }
            let keys = IndexKeys { only_value: Some(value), ..keys.clone() };
            if let Some(slot) = keys.during(|| self.children.start(0, None))
                && !slot.is_end()
            {
                self.rows_left = self.rows_each - 1;
                return slot;
            }
        }
        ResultSlot::END
    }
}
