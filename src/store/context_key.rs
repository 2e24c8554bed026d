//! What a check context depends on.

use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;

use pgrx::pg_sys::Oid;

use crate::model::Time;
use crate::pg::snapshot::{Fingerprint, Snapshot};
use crate::pg::{restricted, roles, time};

static EPOCH: AtomicU64 = AtomicU64::new(0);

/// Makes every [`ContextKey`] so far a past one.
pub fn expire_all() {
    EPOCH.store(EPOCH.load(Relaxed) + 1, Relaxed);
}

/// While it stays the same, the statement's user and all of its answers do.
#[derive(Clone, Copy, PartialEq, Eq)]
pub struct ContextKey {
    snapshot: Option<Fingerprint>,
    epoch: u64,
    role: Oid,
    /// Within a superuser's `SECURITY DEFINER` function, the same role is an administrator.
    context: roles::SecurityContext,
    restricted_to: Option<Oid>,
    time: Time,
}

impl ContextKey {
    #[inline]
    pub fn now() -> Self {
        let (snapshot, context) = (Snapshot::Active.fingerprint(), roles::security_context());
        Self {
            snapshot,
            epoch: EPOCH.load(Relaxed),
            role: roles::outer_user(),
            context,
            restricted_to: restricted::owner_in(context),
            time: time::statement_time(),
        }
    }
}
