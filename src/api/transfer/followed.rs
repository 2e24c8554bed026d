//! The entries and orphans of followed tables in an export and an import.
//!
//! Their rows are the truth, so an import never compares or prunes them. But loading a table cannot
//! tell who granted each row, nor which rows are orphans. So where a table has never been followed, the
//! import stores what the document has for it. Following the table then keeps what fits its rows.

use std::collections::{BTreeMap, BTreeSet};
use std::rc::Rc;

use crate::api::change::Change;
use crate::engine::{Facts, Target, integrity};
use crate::formats::{Followed, ImportStep, ReportRow};
use crate::model::followed::{Orphan, Pair};
use crate::model::{Code, Entry, Error, Kind, Ref, Result};
use crate::pg::allocator::checkpoint;
use crate::pg::locks::Lock;
use crate::pg::memory::Scratch;
use crate::store::Reader;

/// `entries` and all orphans, each with the present name of its table.
pub fn for_export(reader: &Reader, mut entries: Vec<Entry>) -> Followed {
    let mut names: BTreeMap<Rc<str>, Rc<str>> = BTreeMap::new();
    let mut rename = |source: &mut Rc<str>| {
        let name = names.entry(source.clone());
        *source = name.or_insert_with(|| reader.table_of_source(source).into()).clone();
    };
    entries.iter_mut().filter_map(|entry| entry.source.as_mut()).for_each(&mut rename);
    let mut orphans = reader.all_orphans();
    orphans.iter_mut().for_each(|orphan| rename(&mut orphan.pair.source));
    Followed { entries, orphans }
}

fn sources(followed: &Followed) -> BTreeSet<Rc<str>> {
    let of_entries = followed.entries.iter().filter_map(|entry| entry.source.clone());
    of_entries.chain(followed.orphans.iter().map(|orphan| orphan.pair.source.clone())).collect()
}

/// Stores what the document has for the tables that exist here, and of which nothing is `stored`.
pub fn restore(stored: &Followed, imported: &Followed) -> Result<Vec<ReportRow>> {
    let (reader, known, mut report) = (Reader::latest()?, sources(stored), Vec::new());
    let mut wanted = sources(imported);
    wanted.retain(|source| !known.contains(source) && reader.is_unclaimed_table(source));
    let mut change = Change { restoring: true, ..Change::begin()? };
    for Orphan { pair, gone, .. } in &imported.orphans {
        checkpoint();
        if wanted.contains(&pair.source) {
            change.writer.add_orphan(pair, *gone, true)?;
        }
    }
    for entry in &imported.entries {
        checkpoint();
        let _scratch = Scratch::enter();
        if Pair::of(entry).is_some_and(|pair| wanted.contains(&pair.source))
            && restore_entry(&mut change, entry.clone())?
        {
            report.push(ImportStep::Grant(entry.clone()).describe());
        }
    }
    Ok(report)
}

/// False if its target or principal is missing here, so that its row will be an orphan.
fn restore_entry(change: &mut Change, mut entry: Entry) -> Result<bool> {
    change.writer.lock(&entry.target, Lock::Change);
    change.writer.lock(&entry.who, Lock::Exists);
    let grantor = entry.grantor.clone().filter(|grantor| grantor.kind == Kind::User);
    if let Some(grantor) = &grantor {
        change.writer.lock(grantor, Lock::Exists);
    }
    let context = change.read_latest()?;
    let is_missing = |named: &Ref| Target::find(&context.reader, named).is_none();
    if is_missing(&entry.target) || is_missing(&entry.who) {
        return Ok(false);
    }
    if grantor.is_some_and(|grantor| is_missing(&grantor)) {
        entry.grantor = Some(Ref::ANONYMOUS);
    }
    let realm = integrity::realm_for_entries(&context.reader, &entry.target)?;
    change.prepare_entry(&context, realm, &mut entry)?;
    change.writer.add_entry(&entry)?;
    Ok(true)
}

/// Refuses an import that has removed a right which a followed entry gives. That entry could no longer
/// be matched with its row, and would give the right again once it is defined anew.
pub fn check_rights_remain(steps: &[ImportStep]) -> Result<()> {
    if !steps
        .iter()
        .any(|step| matches!(step, ImportStep::DropRight(_) | ImportStep::DefineRight(_)))
    {
        return Ok(());
    }
    let reader = Reader::latest()?;
    let (catalog, entries) = (reader.catalog(), reader.entries_matching(|it| it.source.is_some()));
    for Entry { target, rights, source, .. } in entries {
        checkpoint();
        let Ok(realm) = integrity::realm_for_entries(&reader, &target) else { continue };
        if let Some(right) = rights.keys().find(|right| catalog.grantable(realm, right).is_err()) {
            let table = reader.table_of_source(&source.unwrap_or_default());
            return Err(Error::new(
                Code::InUse,
                format!("cannot remove right \"{right}\", because it is in use"),
            )
            .detail(format!("A row of {table} gives it on {target}."))
            .hint("Keep the right in the document. Or first change the rows that give it."));
        }
    }
    Ok(())
}
