//! Telling cheaply whether a [`CheckContext`](super::context::CheckContext) is still right.

use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;

use pgrx::pg_sys::Oid;

use crate::model::Time;
use crate::pg::snapshot::{Fingerprint, Snapshot};
use crate::pg::{restricted, roles, time};

/// Counts the calls of [`expire_all`]. It is read for each row, and a static is cheaper to read than
/// a thread-local. A backend has one thread.
static EXPIRIES: AtomicU64 = AtomicU64::new(0);

/// Makes every key so far differ from those to come. It is for the events that a key's other fields
/// do not show: a changed setting, an invalidation, a rollback, and the end of a transaction.
pub fn expire_all() {
    EXPIRIES.store(EXPIRIES.load(Relaxed) + 1, Relaxed);
}

/// What a check context depends on. While the key stays the same, so do the statement's user and the
/// answers to all of its checks.
#[derive(Clone, Copy, PartialEq, Eq)]
pub struct ContextKey {
    snapshot: Option<Fingerprint>,
    expiries: u64,
    role: Oid,
    /// Within a superuser's `SECURITY DEFINER` function, the same role is an administrator.
    security_context: roles::SecurityContext,
    /// The role that a security-restricted operation runs for, if one is running.
    restricted_to: Option<Oid>,
    time: Time,
}

impl ContextKey {
    #[inline]
    pub fn now() -> Self {
        let snapshot = Snapshot::Active.fingerprint();
        let security_context = roles::security_context();
        Self {
            snapshot,
            expiries: EXPIRIES.load(Relaxed),
            role: roles::outer_user(),
            security_context,
            restricted_to: restricted::owner_in(security_context),
            time: time::statement_time(),
        }
    }
}
