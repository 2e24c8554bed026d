//! PostgreSQL's callbacks for the end of a transaction, a rollback and an invalidation.

use std::ffi::c_void;
use std::sync::OnceLock;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;

use pgrx::pg_guard;
use pgrx::pg_sys::{self, Datum, Oid, SubTransactionId, SubXactEvent, XactEvent};

use super::{allocator, ffi};

/// Something after which cached state may be wrong.
pub enum Event {
    /// The transaction was committed, aborted or prepared.
    TransactionEnded,
    /// The subtransaction of that number was rolled back, with all that began within it.
    RolledBack(u32),
    /// The definition of that relation may have changed. With none, that of any relation may have.
    Invalidated(Option<Oid>),
}

static HANDLER: OnceLock<fn(&Event)> = OnceLock::new();

static INVALIDATIONS: AtomicU64 = AtomicU64::new(0);

/// How many [`Event::Invalidated`] there have been.
pub(super) fn invalidation_count() -> u64 {
    INVALIDATIONS.load(Relaxed)
}

/// Has `handler` called for each [`Event`] from now on. Call this once.
///
/// The handler runs during commits and aborts, so it must neither read the database nor fail.
pub fn listen(handler: fn(&Event)) {
    HANDLER.get_or_init(|| handler);
    // SAFETY: PostgreSQL never unloads a library, so the three functions stay. They are guarded
    // against panics, and ignore the argument that is registered with them.
    unsafe {
        pg_sys::RegisterXactCallback(Some(on_transaction), std::ptr::null_mut());
        pg_sys::RegisterSubXactCallback(Some(on_subtransaction), std::ptr::null_mut());
        pg_sys::CacheRegisterRelcacheCallback(Some(on_invalidation), Datum::null());
    }
}

fn dispatch(event: &Event) {
    if let Some(handler) = HANDLER.get()
        && !allocator::is_exhausted()
    {
        handler(event);
    }
}

#[pg_guard]
extern "C-unwind" fn on_transaction(event: XactEvent::Type, _argument: *mut c_void) {
    use XactEvent::{XACT_EVENT_ABORT, XACT_EVENT_COMMIT, XACT_EVENT_PREPARE};
    if matches!(event, XACT_EVENT_COMMIT | XACT_EVENT_ABORT | XACT_EVENT_PREPARE) {
        dispatch(&Event::TransactionEnded);
    }
}

#[pg_guard]
extern "C-unwind" fn on_subtransaction(
    event: SubXactEvent::Type,
    subtransaction: SubTransactionId,
    _parent: SubTransactionId,
    _argument: *mut c_void,
) {
    if event == SubXactEvent::SUBXACT_EVENT_ABORT_SUB {
        dispatch(&Event::RolledBack(subtransaction));
    }
}

#[pg_guard]
extern "C-unwind" fn on_invalidation(_argument: Datum, relation: Oid) {
    INVALIDATIONS.store(invalidation_count() + 1, Relaxed);
    dispatch(&Event::Invalidated(ffi::valid(relation)));
}
