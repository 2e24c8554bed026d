//! Reading a principal's entries with one scan of the index on `(who, target)`.
//!
//! Most principals have a few, and those are read whole. No ACL need then be read for them, so a user
//! who is new to the connection costs what their own entries do.
//!
//! Of more entries, only the targets are noted, in a Bloom filter. That reads the index alone, and so
//! also notes dead and uncommitted entries. It does no harm: such a target only has its ACL read in vain.

use std::rc::Rc;

use super::open::{Reader, SCAN_WORK};
use crate::flow::{CONTINUE, STOP};
use crate::model::{Entry, KeyView, Kind, Ref};
use crate::pg::index_entries::IndexEntry;
use crate::pg::scan_key::ScanKey;
use crate::store::cache::{BloomFilter, PrincipalEntries, Probe};
use crate::store::codec;
use crate::store::schema::entry;
use crate::store::stamp::{Fact, Scope};

/// No more entries than this are read whole for one scope. That costs about as much as reading two ACLs.
const MAX_FEW: usize = 12;
/// No more targets than this are noted for one kind: they would set too many of the bits.
const MAX_NOTED: usize = 256;
/// During a bulk load, what is known for [`Scope::Rows`] would be dropped before it had saved anything.
/// So if only that is missing, it is read once that generation has seen this many reads for single rows.
const ROW_READS_BEFORE_SCAN: usize = 64;

/// What the scan has found so far in one scope.
#[derive(Default)]
struct Found {
    entries: Vec<Entry>,
    /// Once there is one, no more entries are read.
    targets: Option<Box<BloomFilter>>,
}

impl Found {
    fn add(&mut self, entry: Entry) {
        self.entries.push(entry);
        if self.entries.len() > MAX_FEW {
            let targets = self.targets.insert(Box::default());
            for Entry { target, .. } in self.entries.drain(..) {
                targets.insert(Probe::of(&target));
                targets.insert(Probe::any_of(&target.kind));
            }
        }
    }

    fn finish(self) -> PrincipalEntries {
        match self.targets {
            Some(targets) => PrincipalEntries::Many(Rc::from(targets)),
            None => PrincipalEntries::few(self.entries),
        }
    }
}

impl Reader {
    /// None if they are not cached, and not yet worth reading.
    pub(super) fn principal_entries(&self, who: &Ref, scope: Scope) -> Option<PrincipalEntries> {
        let cache = self.cache.scope(scope);
        if let Some(known) = self.look_up(&cache.principal_entries, who) {
            return Some(known);
        }
        if scope != Scope::Structure && cache.row_reads.get() < ROW_READS_BEFORE_SCAN {
            return None;
        }
        let both = self.read_principal_entries(who);
        for scope in Scope::CACHED {
            let (map, entries) = (&self.cache.scope(scope).principal_entries, scope.pick(&both));
            self.keep(map, who.clone(), Fact::EntriesIn(who, scope), entries.clone());
        }
        self.cache.trim();
        Some(scope.pick(&both).clone())
    }

    /// False if the principal has none, or if that is not worth finding out.
    pub fn has_any_entry(&self, who: &Ref) -> bool {
        let on_nodes = self.principal_entries(who, Scope::Structure);
        let on_rows = || self.look_up(&self.cache.scope(Scope::Rows).principal_entries, who);
        let is_any = |known| !matches!(known, None | Some(PrincipalEntries::None));
        is_any(on_nodes) || is_any(on_rows())
    }

    /// In the order of [`Scope::CACHED`]. After too many entries on one kind, the scan stops, and starts
    /// again at the next kind.
    fn read_principal_entries(&self, who: &Ref) -> [PrincipalEntries; 2] {
        let (schema, name) = (self.schema(), who.text());
        let (mut structure, mut rows) = (Found::default(), Found::default());
        let mut next_start = Some(String::new());
        while let Some(start) = next_start.take() {
            self.count_work(SCAN_WORK);
            let (mut current_kind, mut noted) = (String::new(), 0);
            let mut visit = |at: &mut IndexEntry<'_>| {
                let target = at.second_column();
                let (kind, key) = Ref::split(target);
                let found = if Kind::built_in(kind).is_some() { &mut structure } else { &mut rows };
                let Some(targets) = &mut found.targets else {
                    let known = Some((codec::parse_reference(target), who.clone()));
                    if let Some(entry) = at.read_row(|row| self.read_entry(row, known)) {
                        found.add(entry);
                    }
                    return CONTINUE;
                };
                if kind != current_kind {
                    (current_kind, noted) = (kind.to_owned(), 0);
                    targets.insert(Probe::any_of_name(kind));
                }
                targets.insert(Probe::of_parts(kind, key.map(KeyView::new)));
                noted += 1;
                // The target `system` has no key, and its entries are never skipped. Going on at
                // `system;` would also skip the rows of a table such as `system2`.
                if noted <= MAX_NOTED || key.is_none() {
                    return CONTINUE;
                }
                targets.insert(Probe::all_of_name(kind));
                // This sorts directly after the references of that kind.
                next_start = Some(format!("{kind};"));
                STOP
            };
            let keys = [ScanKey::TextEq(entry::WHO, &name), ScanKey::TextGe(entry::TARGET, &start)];
            let keys = if start.is_empty() { keys.split_at(1).0 } else { &keys };
            let _ = self.with_table(schema.entry, |table, snapshot| {
                table.scan_index(schema.entry_by_who.id(), snapshot, keys, &mut visit)
            });
        }
        [structure, rows].map(Found::finish)
    }
}
