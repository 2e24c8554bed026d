//! What becomes of a followed entry when its target or principal goes, or gets another key. Both
//! functions take any entry, and treat one that comes from no table in the plain way.

use crate::model::followed::{Gone, Pair};
use crate::model::{Entry, Result};
use crate::store::{Writer, unsettled};

/// Removes an entry because that end of it has `gone`. Its row becomes an orphan.
pub fn remove(writer: &Writer, entry: &Entry, gone: Gone) -> Result<()> {
    // Another transaction may have dropped the other end meanwhile, and recorded the orphan.
    let was_stored = writer.take_entry(entry)?;
    let Some(pair) = Pair::of(entry).filter(|_| was_stored) else { return Ok(()) };
    let Some(row_names) = unsettled::with(|it| it.moved_from(entry.id)) else {
        return writer.add_orphan(&pair, gone, true);
    };
    unsettled::with(|it| it.set_moved(entry.id, None));
    let gone = Gone {
        target: gone.target || row_names.target != pair.target,
        who: gone.who || row_names.who != pair.who,
    };
    writer.add_orphan(&row_names, gone, true)
}

/// Notes that an entry moves with a key, ahead of its row. It moves, and is not made anew by the row's
/// update, so that it keeps its grantor and never ceases to back a collection.
///
/// The caller must then call [`super::settle::check_at_commit`].
pub fn note_move(old: &Entry, new: &Entry) {
    let (Some(from), Some(to)) = (Pair::of(old), Pair::of(new)) else { return };
    unsettled::with(|it| {
        let row_names = it.moved_from(old.id).unwrap_or(from);
        it.set_moved(old.id, (row_names != to).then_some(row_names));
    });
}
