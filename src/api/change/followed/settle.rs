//! Giving waiting rows their entries, and ending at the commit what is still unsettled.

use super::ends;
use crate::api::change::Change;
use crate::api::change::entry_locks::Intent;
use crate::engine::Target;
use crate::model::followed::Gone;
use crate::model::{Code, Ref, Result};
use crate::pg::allocator::checkpoint;
use crate::pg::memory::Scratch;
use crate::pg::relation::Relation;
use crate::pg::report::warning;
use crate::pg::{backend, sql};
use crate::store::unsettled::{self, NewRow, WaitingKey};
use crate::store::{Reader, Writer};

/// Makes sure that [`finish`] runs before the commit, if anything is unsettled.
pub fn check_at_commit(writer: &Writer) -> Result<()> {
    if !unsettled::with(|it| it.lacks_commit_check()) {
        return Ok(());
    }
    // On a replica neither that trigger nor a foreign key's action would fire.
    if backend::is_replica() {
        return finish();
    }
    let owner = Relation::read(writer.registry.schema.node).owner();
    sql::run_as_owner(owner, "SELECT rights._follow_grants_defer()", &[])?;
    unsettled::with(|it| it.set_commit_check(true));
    Ok(())
}

/// For a protected row that has just got its key.
pub fn after_new_row(row: impl FnOnce() -> Ref) -> Result<()> {
    if unsettled::note_appeared(row) { try_due() } else { Ok(()) }
}

/// For a node that has just been created. In a trigger, the node may not have its place and its
/// entries yet. Its rows are then tried after the statement on the followed table, or at the commit.
pub fn after_new_node(node: &Ref) -> Result<()> {
    let is_awaited = unsettled::note_appeared(|| node.clone());
    if is_awaited && backend::trigger_depth() == 0 { try_due() } else { Ok(()) }
}

/// Tries the rows for which something has appeared. One whose writer lacks the right goes on waiting,
/// since a later trigger or statement may give it.
pub fn try_due() -> Result<()> {
    for key in unsettled::with(|it| it.take_due()) {
        match try_row(&key, false) {
            Err(error) if error.code != Code::Denied => return Err(error),
            _ => {}
        }
    }
    Ok(())
}

/// Makes an orphan of each row that still lacks its target or principal, or has not followed its key.
pub fn finish() -> Result<()> {
    unsettled::with(|it| it.set_commit_check(false));
    for (id, _) in unsettled::with(|it| it.all_moved()) {
        checkpoint();
        if let Some(entry) = Reader::latest()?.entry_with_id(id) {
            ends::remove(&Writer::new()?, &entry, Gone::default())?;
        }
        unsettled::with(|it| it.set_moved(id, None));
    }
    let (mut count, mut first) = (0, None);
    for key in unsettled::with(|it| it.all_waiting()) {
        if let Some(missing) = try_row(&key, true)? {
            count += 1;
            first.get_or_insert((key.0.source, missing));
        }
    }
    if let Some((source, missing)) = first {
        let table = Reader::latest()?.table_of_source(&source);
        let others =
            if count > 1 { format!("; {count} rows in all are orphans") } else { "".into() };
        warning(
            &format!("a row of {table} gives nothing, since {missing} does not exist{others}"),
            "Once that exists, delete the row and insert it again.",
        );
    }
    Ok(())
}

/// Acts as the row's writer. At the `last_chance`, returns what is missing if the row became an orphan.
fn try_row(key: &WaitingKey, last_chance: bool) -> Result<Option<Ref>> {
    checkpoint();
    let Some(waiting) = unsettled::with(|it| it.waiting(key)) else { return Ok(None) };
    let _scratch = Scratch::enter();
    let NewRow { mapping, row, writer, .. } = &*waiting;
    let mut change = Change { acting_as: Some(writer.clone()), ..Change::begin()? };
    let context = change.lock_acl_parts(&[((&row.pair).into(), Intent::Insert)], |_| Vec::new())?;
    let is_missing = |end: &Ref| Target::find(&context.reader, end).is_none();
    let gone = Gone { target: is_missing(&row.pair.target), who: is_missing(&row.pair.who) };
    if gone.any() && !last_chance {
        return Ok(None);
    }
    context.may_write_row(mapping, &row.pair.target)?;
    unsettled::with(|it| it.stop_waiting(key));
    if gone.any() {
        change.writer.add_orphan(&row.pair, gone, mapping.gives(row))?;
        return Ok(Some(if gone.target { &row.pair.target } else { &row.pair.who }.clone()));
    }
    if change.store_row(&context, &waiting, None)? {
        change.check_backing_after_acl_change(
            &context,
            &[],
            std::slice::from_ref(&row.pair.target),
        )?;
    }
    Ok(None)
}
