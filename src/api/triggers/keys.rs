//! Keeping one key to one row, so that what is stored under a key never passes to another row.
//!
//! Entries follow a row in its AFTER trigger, at the end of the statement. Until then a user's own
//! function can run, in RETURNING say, so a key is also checked before its row is stored.

use super::Write;
use crate::engine::authorize::Actor;
use crate::engine::{Facts, integrity};
use crate::flow::{CONTINUE, STOP};
use crate::model::{Code, Column, Error, Result, Row};
use crate::pg::report;
use crate::pg::snapshot::Snapshot;
use crate::pg::tuple::Tuple;
use crate::store::context::CheckContext;
use crate::store::{Reader, Writer, pending};

fn duplicate(row: &Row) -> Error {
    Error::new(
        Code::DuplicateKey,
        format!("duplicate key in the protected table \"{}\"", row.table.name),
    )
    .detail(format!("There is already a row {}.", row.reference()))
}

/// Before a row gets its key, where no index refuses a second row with it.
pub(super) fn check_unused(write: &Write, row: &Row, tuple: &Tuple) -> Result<()> {
    let registry = &write.registry;
    if !registry.has_unique_key(&write.bound_relation.binding)
        && registry.has_other_row(&write.bound_relation, &row.key, tuple)
    {
        return Err(duplicate(row));
    }
    Ok(())
}

/// After a row got its key: for two writers that each found it unused, and for one whose snapshot
/// still shows the row that had it. The write check sees to that earlier, but does not always run.
pub(super) fn check_unique(write: &Write, row: &Row) -> Result<()> {
    let (registry, binding) = (&write.registry, &write.bound_relation.binding);
    let is_there_twice = |snapshot: Snapshot| {
        let mut rows = 0;
        let _ = registry.rows_with(binding, &snapshot, (Column::Key, &row.key), &mut |_| {
            rows += 1;
            CONTINUE
        });
        rows > 1
    };
    if !registry.has_unique_key(binding) && is_there_twice(Snapshot::AfterWriters) {
        return Err(duplicate(row));
    }
    if Snapshot::of_transaction().is_some_and(is_there_twice) {
        return Err(report::lost_race());
    }
    Ok(())
}

/// In the write check. It goes by the latest state, since the statement's own snapshot may still
/// show the row that had the key.
pub fn check_free(context: &CheckContext, actor: Actor<'_>, row: &Row) -> Result<()> {
    let (target, registry) = (row.reference(), &context.reader.registry);
    if registry.is_outdated(&target, false) {
        return Err(report::lost_race());
    }
    let released = pending::has_released_keys(&row.table);
    if !released && context.reader.facts().tables_below(&target.kind).next().is_none() {
        return Ok(());
    }
    let reader = Reader::latest()?;
    let is_named_in = |reader: &Reader| integrity::named_by_rows(reader, &target).is_some();
    let has_children = is_named_in(&reader);
    let had_children = !has_children && Reader::of_transaction()?.as_ref().is_some_and(is_named_in);
    let has_leftovers = released
        && !Writer::is_subscriber(registry)
        && !(reader.entries(&target, None).is_empty()
            && reader.containers(&target).is_empty()
            && reader.members(&target, &mut |_| STOP).is_continue()
            && reader.node(&target).is_none());
    // While a row has the key, the write fails or becomes an update.
    let is_taken = |binding| {
        registry
            .rows_with(binding, &Snapshot::AfterWriters, (Column::Key, &row.key), &mut |_| STOP)
            .is_break()
    };
    if !(has_children || had_children || has_leftovers)
        || registry.binding_named(&row.table.name).is_some_and(|binding| is_taken(binding))
    {
        return Ok(());
    }
    if has_leftovers {
        return Err(Error::new(Code::Denied, format!("permission denied for {target}"))
            .detail("The entries or links of the row that had this key go only when its statement ends.")
            .hint("Take the key in a later statement."));
    }
    actor.may_adopt().map_err(|error| if has_children { error } else { report::lost_race() })
}
