//! Making a writer.

use std::cell::{Cell, RefCell};
use std::rc::Rc;

use crate::model::{Code, Error, Ref, Result};
use crate::pg::locks::BriefLock;
use crate::pg::{catalogs, transaction};
use crate::store::registry::Registry;

/// Locks and writes for one change.
pub struct Writer {
    pub registry: Rc<Registry>,
    /// The user whom the history names.
    pub username: Option<String>,
    pub lock_outcomes: LockOutcomes,
}

/// What a writer has found out while locking. See [`locks`](super::locks).
#[derive(Default)]
pub struct LockOutcomes {
    /// The targets that were not there to be locked, since the last [`Writer::read_latest`].
    pub(super) missing: RefCell<Vec<Ref>>,
    /// If so, the next write fails with 40001.
    pub(super) has_lost_race: Cell<bool>,
    /// They end with the writer. See [`acl_locks`](super::acl_locks).
    pub(super) brief_locks: RefCell<Vec<BriefLock>>,
}

impl Writer {
    /// Fails in a read-only transaction, and in a database that gets its rights by a subscription.
    pub fn new() -> Result<Self> {
        let writer = Self::even_on_subscriber()?;
        if Self::is_subscriber(&writer.registry) {
            return Err(Error::new(
                Code::State,
                "rights cannot be changed here, since they arrive by a subscription",
            )
            .hint("Change them on the publisher."));
        }
        Ok(writer)
    }

    /// For what a subscriber, too, keeps for itself: bindings, stamps and the history.
    pub fn even_on_subscriber() -> Result<Self> {
        transaction::ensure_writable();
        let registry = Registry::get()?;
        Ok(Self { registry, username: None, lock_outcomes: LockOutcomes::default() })
    }

    pub fn is_subscriber(registry: &Registry) -> bool {
        catalogs::is_subscribed(registry.schema.entry)
    }
}
