//! Enums. A value is stored as the OID of a row of pg_enum, and its key is that row's label.
//!
//! A check needs the label for each row, so labels are cached until PostgreSQL reports a change to
//! pg_enum. A label that is not in the cache is looked up, so one that was just added is found.

use std::cell::RefCell;
use std::ffi::CString;
use std::sync::Once;

use foldhash::{HashMap, HashSet};
use pgrx::pg_guard;
use pgrx::pg_sys::{self, Datum, Oid, SysCacheIdentifier};

use super::{ffi, syscache};
use crate::model::KeyView;

thread_local! {
    /// The key of each value that was read since pg_enum last changed.
    static KEYS: RefCell<HashMap<Oid, KeyView<'static>>> = RefCell::default();
    /// The text of every label that this connection has read. It is never freed, because a key that
    /// borrows it may be in use when an invalidation arrives. A label has at most 63 bytes.
    static LABELS: RefCell<HashSet<&'static str>> = RefCell::default();
}

/// The key of a value. None if its label is not UTF-8.
#[inline(never)]
pub(super) fn key(value: Oid) -> Option<KeyView<'static>> {
    KEYS.with_borrow(|keys| keys.get(&value).copied()).or_else(|| read_key(value))
}

#[cold]
fn read_key(value: Oid) -> Option<KeyView<'static>> {
    static LISTENING: Once = Once::new();
    LISTENING.call_once(|| {
        let cache = SysCacheIdentifier::ENUMOID as i32;
        // SAFETY: PostgreSQL never unloads a library, so the function stays. It is guarded against
        // panics, and ignores its arguments.
        unsafe { pg_sys::CacheRegisterSyscacheCallback(cache, Some(forget_keys), Datum::null()) }
    });
    let row = syscache::pg_enum(value)?;
    let key = KeyView::new(intern(row.label().to_str().ok()?));
    KEYS.with_borrow_mut(|keys| keys.insert(value, key));
    Some(key)
}

fn intern(label: &str) -> &'static str {
    LABELS.with_borrow_mut(|labels| {
        labels.get(label).copied().unwrap_or_else(|| {
            let kept: &'static str = Box::leak(label.into());
            labels.insert(kept);
            kept
        })
    })
}

#[pg_guard]
extern "C-unwind" fn forget_keys(_argument: Datum, _cache: i32, _hash: u32) {
    KEYS.with_borrow_mut(HashMap::clear);
}

/// The value of the enum `type_id` that has this key.
///
/// It is for comparing with stored values, and not for storing: its label may have been added by this
/// transaction, and PostgreSQL allows no such value in an index.
pub(super) fn value(type_id: Oid, key: KeyView<'_>) -> Option<Oid> {
    let label = CString::new(key.to_key().to_string()).ok()?;
    Some(syscache::pg_enum_by_label(type_id, &label)?.form().oid)
}

/// Keeps other transactions from renaming or adding a value of the enum until this one ends. It waits
/// for those that have done so.
pub fn lock_labels(type_id: Oid) {
    // `ALTER TYPE` takes an `ExclusiveLock` for both.
    ffi::LockDatabaseObject(pg_sys::TypeRelationId, type_id, 0, pg_sys::RowShareLock as _);
}
