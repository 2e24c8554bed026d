//! How the triggers write to the extension's tables. The history names the statement's user.

use crate::api::change::cleanup;
use crate::model::{Result, Row, Table};
use crate::store::context::CheckContext;
use crate::store::registry::Registry;
use crate::store::{Reader, Writer, leftovers};

fn username(context: &CheckContext) -> Option<String> {
    context.identity().user().map(|user| user.key.to_string())
}

/// A writer for the entries and links that a new row must get. On a subscriber this is an error.
pub fn for_new_row(context: &CheckContext) -> Result<Writer> {
    Ok(Writer { username: username(context), ..Writer::new()? })
}

/// A writer for cleaning up after rows. None on a subscriber, which gets the publisher's clean-up.
///
/// If the user cannot be determined, the clean-up still happens and the history names nobody.
pub fn for_cleanup(registry: &Registry) -> Result<Option<Writer>> {
    if Writer::is_subscriber(registry) {
        return Ok(None);
    }
    let username = CheckContext::now().ok().and_then(|context| username(&context));
    Ok(Some(Writer { username, ..Writer::even_on_subscriber()? }))
}

/// Removes all that is stored about a deleted row.
pub fn purge_row(registry: &Registry, row: &Row) -> Result<()> {
    if !row.table.has_key() || row.table.child.is_some() {
        return Ok(());
    }
    leftovers::stop_hiding(&registry.schema, &row.reference());
    let Some(writer) = for_cleanup(registry)? else { return Ok(()) };
    cleanup::move_or_purge_row(&writer, &row.table, &row.reference(), None)
}

/// Removes all that is stored about the rows that a table no longer has.
pub fn purge_missing_rows(registry: &Registry, table: &Table) -> Result<()> {
    let Some(writer) = for_cleanup(registry)? else { return Ok(()) };
    cleanup::purge_missing_rows(&writer, table)
}

/// Whether a row is gone by the time its AFTER trigger runs. A function that the statement called
/// may have deleted it, and the clean-up for that delete is then over. Anything that was stored for
/// the row now would be left behind.
pub fn is_already_deleted(reader: &Reader, row: &Row) -> bool {
    reader.stored_row(&row.reference()).is_none()
}
