//! Making the entries match all the rows of a table, and letting them go when it is no longer followed.

use std::collections::{BTreeMap, BTreeSet};
use std::rc::Rc;

use crate::api::change::{Change, ChangeContext};
use crate::engine::followed::{self, Mapping, Reload};
use crate::flow::CONTINUE;
use crate::model::followed::{GrantRow, Pair};
use crate::model::{Entry, Kind, Ref, Result};
use crate::pg::allocator::checkpoint;
use crate::pg::locks::Lock;
use crate::pg::memory::Scratch;
use crate::pg::sql;
use crate::store::{Reader, Writer, unsettled};

/// What a load has done to ACLs, for the one check of backing at its end.
#[derive(Default)]
struct Changed {
    lost: Vec<Entry>,
    widened: BTreeSet<Ref>,
}

impl Change {
    /// `rows` are all that the table has for this mirror. It is locked against writes.
    pub(super) fn load_rows(&mut self, mapping: &Rc<Mapping>, rows: Vec<GrantRow>) -> Result<()> {
        let before = self.read_latest()?;
        let mut by_pair: BTreeMap<Pair, Vec<GrantRow>> = BTreeMap::new();
        for row in rows {
            checkpoint();
            by_pair.entry(row.pair.clone()).or_default().push(row);
        }
        let entries = before.reader.followed_entries_on(&mapping.target_kind);
        let orphans = before.reader.orphans_from(&mapping.source).into_iter().map(|it| it.pair);
        for pair in entries.iter().filter_map(Pair::of).chain(orphans) {
            if mapping.covers(&pair) {
                by_pair.entry(pair).or_default();
            }
        }
        unsettled::with(|it| it.forget(|pair| mapping.covers(pair)));
        let mut changed = Changed::default();
        for (pair, rows) in by_pair {
            checkpoint();
            let _scratch = Scratch::enter();
            self.writer.lock(&pair.target, Lock::Change);
            self.writer.lock(&pair.who, Lock::Exists);
            let context = self.read_latest()?;
            self.load_pair(&context, mapping, &pair, rows, &mut changed)?;
        }
        // Only the writer of a TRUNCATE can be anything but an administrator.
        for pair in changed.lost.iter().filter_map(Pair::of) {
            before.may_remove_row(mapping, &pair)?;
        }
        let widened = Vec::from_iter(changed.widened);
        self.check_backing_after_acl_change(&before, &changed.lost, &widened)
    }

    fn load_pair(
        &self,
        context: &ChangeContext,
        mapping: &Rc<Mapping>,
        pair: &Pair,
        rows: Vec<GrantRow>,
        changed: &mut Changed,
    ) -> Result<()> {
        let (reader, mut stored) = (&context.reader, Vec::new());
        let _ = reader.each_entry_of(pair, &mut |entry| {
            stored.push(entry);
            CONTINUE
        });
        let recorded = reader.orphans_of(pair);
        let Reload { mut removed, added, orphans } =
            followed::reload(reader, mapping, rows, stored, !recorded.is_empty());
        // The records are written anew, since another rights_map changes which rows would give rights.
        for record in &recorded {
            self.writer.remove_orphan(record)?;
        }
        for (row, record) in orphans.iter().zip(recorded.iter().cycle()) {
            self.writer.add_orphan(pair, record.gone, mapping.gives(row))?;
        }
        changed.lost.extend(removed.iter().cloned());
        for row in added {
            checkpoint();
            let mut new = context.new_row(mapping, row);
            if context.must_wait(mapping, pair) {
                self.wait(new, context)?;
                continue;
            }
            // An entry that only gives other rights now, by another rights_map, keeps its grantor.
            let old = removed.pop();
            if let Some(old) = &old {
                new.grantor = old.grantor.clone();
            }
            if self.store_row(context, &new, old.as_ref())? {
                changed.widened.insert(pair.target.clone());
            }
        }
        removed.iter().try_for_each(|entry| self.writer.remove_entry(entry))
    }
}

/// Makes ordinary entries of those that come from a table. The records of its orphans stay, in case it
/// is followed again.
pub fn release(writer: &Writer, source: &str) -> Result<()> {
    unsettled::with(|it| it.forget(|pair| *pair.source == *source));
    for entry in Reader::latest()?.entries_matching(|it| it.source.as_deref() == Some(source)) {
        checkpoint();
        writer.lock(&entry.target, Lock::Change);
        if let Some(entry) = Reader::latest()?.entry_with_id(entry.id) {
            writer.replace_entry(&entry, &Entry { source: None, ..entry.clone() })?;
        }
    }
    Ok(())
}

/// After a DROP: lets go of the entries of each table that is no more, and frees its name.
/// `writer` gives None on a subscriber.
pub fn release_dropped(writer: impl Fn() -> Result<Option<Writer>>) -> Result<()> {
    let reader = Reader::latest()?;
    for source in reader.sources_of_dropped_tables() {
        if let Some(writer) = writer()? {
            release(&writer, &source)?;
            for orphan in Reader::latest()?.orphans_from(&source) {
                writer.remove_orphan(&orphan)?;
            }
        }
        let name = sql::literal(&source);
        sql::define_as_superuser(&format!("DELETE FROM rights._source WHERE name = {name}"))?;
    }
    Ok(())
}

/// Removes the followed entries on the rows of a table whose protection ends. The rows themselves
/// stay, so no orphans are made, and following again brings the entries back.
pub fn remove_entries_on(writer: &Writer, kind: &Kind) -> Result<()> {
    let entries = Reader::latest()?.followed_entries_on(kind);
    entries.iter().try_for_each(|entry| writer.remove_entry(entry))
}
