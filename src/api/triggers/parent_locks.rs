//! Keeping the rows that a child row is about to point to from being replaced.
//!
//! The write check judges those rows as the statement's snapshot shows them. If one were deleted before
//! the commit, and its key given to a new row, the child would land under a row that was never judged.
//! A foreign key locks too late to prevent that, above all a deferred one.

use std::rc::Rc;

use crate::engine::authorize::Actor;
use crate::engine::models::writes;
use crate::model::{Child, Result, Row};
use crate::pg::locks::Locked;
use crate::pg::report;
use crate::pg::snapshot::{self, Snapshot};
use crate::store::Reader;
use crate::store::context::CheckContext;
use crate::store::identity::Identity;

/// For the write check, once it has allowed the write: locks each row that `new` points to and `old`
/// does not. If one has changed since the snapshot, the write is judged again by the latest state.
pub fn lock(context: &CheckContext, old: Option<&Rc<Row>>, new: &Rc<Row>) -> Result<()> {
    let (registry, mut has_changed) = (&context.reader.registry, false);
    for foreign_key in new.table.child.iter().flat_map(Child::foreign_keys) {
        let Some(values) = new.points_to(foreign_key) else { continue };
        if old.is_some_and(|old| old.points_to(foreign_key).as_ref() == Some(&values)) {
            continue;
        }
        let is_stale = |snapshot: &Snapshot| {
            let outcome = registry.try_lock_referenced(foreign_key, &values, snapshot);
            matches!(outcome, Some(Locked::Changed | Locked::Gone))
        };
        if is_stale(&Snapshot::Active) {
            if snapshot::is_kept() {
                return Err(report::lost_race());
            }
            has_changed = true;
            while is_stale(&Snapshot::latest()) {}
        }
    }
    if !has_changed {
        return Ok(());
    }
    let latest = Reader::latest()?;
    let identity = Identity::resolve(&latest)?;
    let actor = Actor { superuser: false, ..identity.actor(&latest) };
    match old {
        Some(old) => writes::may_update(actor, old.clone(), new.clone())?,
        None => writes::may_insert(actor, new.clone())?,
    };
    Ok(())
}
