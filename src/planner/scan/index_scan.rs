//! The index scan: a bitmap scan, run as a child, whose index keys are the values in the user's
//! filter.
//!
//! [`crate::planner::index_path`] planned the child to get its keys from `rights._index_keys`. A
//! bitmap scan evaluates all of its keys before it returns its first row. So the filter is made
//! available to that function only until then, and the child checks each row as the planned scan
//! does. The [unchecked scan](super::unchecked_scan) gets its keys in the same way.

use std::cell::RefCell;
use std::rc::Rc;

use pgrx::pg_sys::Datum;
use pgrx::{Internal, pg_extern};

use crate::engine::filter::RowFilter;
use crate::model::{Code, Error, Key, Result};
use crate::pg::executor::key_array;
use crate::pg::report::or_raise;
use crate::store::binding::Binding;

/// The values that an index scan looks up.
#[derive(Clone)]
pub struct IndexKeys {
    pub filter: Rc<RowFilter>,
    pub binding: Rc<Binding>,
    /// The position of the column that an index-only count reads. The values that it counts are
    /// left out.
    pub counted_column: Option<usize>,
    /// The position of the column that the query fixes, to a value that is not in the filter. All of its
    /// values are left out.
    pub fixed_column: Option<usize>,
    /// If set, the one value of the filter that is looked up for now.
    pub only_value: Option<Key>,
}

thread_local! {
    /// The keys of the index scan that is starting.
    static CURRENT_KEYS: RefCell<Option<IndexKeys>> = const { RefCell::new(None) };
}

impl IndexKeys {
    /// Makes these the keys while `start` starts a child and reads its first row.
    pub fn during<T>(self, start: impl FnOnce() -> T) -> T {
        /// Puts the earlier keys back, also after an error. One index scan may start within another,
        /// for a subquery in its conditions.
        struct Restore(Option<IndexKeys>);

        impl Drop for Restore {
            fn drop(&mut self) {
                CURRENT_KEYS.set(self.0.take());
            }
        }

        let _restore = Restore(CURRENT_KEYS.replace(Some(self)));
        start()
    }

    /// The keys of the scan that is starting.
    pub fn current() -> Result<Self> {
        CURRENT_KEYS.with_borrow(Clone::clone).ok_or_else(|| {
            Error::new(Code::State, "rights._index_keys was called outside its scan")
                .hint("It is only for the plans that pg_rights makes. Call has_right instead.")
        })
    }

    fn array_for_column(&self, position: usize) -> Option<Datum> {
        let set =
            self.filter.column_set(position).filter(|_| self.fixed_column != Some(position))?;
        let key_type = self.binding.column_types.get(position)?.key;
        if let Some(value) = &self.only_value {
            key_array(key_type, [value.view()].into_iter())
        } else if self.counted_column == Some(position) {
            key_array(key_type, set.undecided_keys())
        } else {
            key_array(key_type, set.undecided_keys().chain(set.allowing_keys()))
        }
    }
}

/// `rights._index_keys`: the keys for the bound column at `position` as an array, or NULL if there
/// are none. The first parameter keeps SQL from calling it, since SQL cannot make a value of the
/// type `internal`.
#[pg_extern(sql = false)]
fn candidates(_unused: Internal, position: i32) -> Internal {
    let keys = or_raise(IndexKeys::current);
    Internal::from(keys.array_for_column(position as usize))
}
