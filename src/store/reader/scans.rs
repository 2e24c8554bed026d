//! Reading the extension's tables and the protected rows under the reader's snapshot.

use std::rc::Rc;

use pgrx::pg_sys::Oid;

use super::open::{Reader, SCAN_WORK};
use crate::engine::Facts;
use crate::flow::{CONTINUE, Flow, STOP};
use crate::model::{Column, Entry, Ref, Row};
use crate::pg::relation::Relation;
use crate::pg::report;
use crate::pg::scan::VisitTuple;
use crate::pg::scan_key::ScanKey;
use crate::pg::snapshot::Snapshot;
use crate::pg::tuple::Tuple;
use crate::store::binding::Binding;
use crate::store::codec;
use crate::store::column_map::ColumnMap;
use crate::store::schema::IndexName;
use crate::store::stamp::{self, Fact, Scope};

impl Reader {
    /// Opens one of the four tables of rights, and passes it to `read` with the snapshot to use.
    ///
    /// That is the reader's own snapshot, unless the table has since been reloaded, as by pg_repack or
    /// by TRUNCATE and a restore. The reader's snapshot would then show this table empty or outdated
    /// beside the others as they were, which could open rows: a gated type without its settings is
    /// open. A later snapshot will do, but only if no rights have changed in between. Otherwise an old
    /// row would be judged by entries that came later, so this raises 40001.
    pub(super) fn with_table<T>(
        &self,
        table: Oid,
        read: impl FnOnce(&Relation, &Snapshot) -> T,
    ) -> T {
        let relation = Relation::read(table);
        if !self.was_reloaded(table, &relation) {
            return read(&relation, &self.snapshot);
        }
        let later = self.snapshot.brought_up_to_date();
        if !stamp::is_unchanged_between(self.schema(), &self.snapshot, &later) {
            let why = "A table of pg_rights was reloaded after this snapshot was taken.";
            report::raise(&report::lost_race().detail(why));
        }
        read(&relation, &later)
    }

    /// The table stays locked once it has been opened, so the answer is worked out only once.
    fn was_reloaded(&self, table: Oid, relation: &Relation) -> bool {
        if let Some((_, known)) = self.reloaded.borrow().iter().find(|(id, _)| *id == table) {
            return *known;
        }
        let was_reloaded = relation.was_reloaded_since(&self.snapshot);
        self.reloaded.borrow_mut().push((table, was_reloaded));
        was_reloaded
    }

    /// Visits the rows of a table of rights that meet `keys`, in the order of the index.
    pub(super) fn scan(
        &self,
        table: Oid,
        index: IndexName,
        keys: &[ScanKey<'_>],
        visit: VisitTuple<'_>,
    ) -> Flow {
        self.count_work(SCAN_WORK);
        self.with_table(table, |table, snapshot| {
            table.scan(Some(index.id()), snapshot, keys, visit)
        })
    }

    /// As [`Self::scan`], collecting what `decode` makes of each row.
    pub(super) fn list<T>(
        &self,
        table: Oid,
        index: IndexName,
        keys: &[ScanKey<'_>],
        decode: impl Fn(&Tuple) -> T,
    ) -> Vec<T> {
        let mut found = Vec::new();
        let _ = self.scan(table, index, keys, &mut |row| {
            found.push(decode(row));
            CONTINUE
        });
        found
    }

    pub(super) fn scan_entries(
        &self,
        index: IndexName,
        keys: &[ScanKey<'_>],
        visit: &mut dyn FnMut(Entry) -> Flow,
    ) -> Flow {
        self.scan(self.schema().entry, index, keys, &mut |row| visit(self.read_entry(row, None)))
    }

    /// `ends` are the entry's target and principal, if the caller has them already.
    pub(super) fn read_entry(&self, row: &Tuple, ends: Option<(Ref, Ref)>) -> Entry {
        let specs = &self.cache.scope(Scope::Structure).specs;
        // The first lookup spares copying the text into a key.
        let parse_spec = |text: &str| {
            self.look_up(specs, text).unwrap_or_else(|| {
                self.cached(specs, &text.into(), Fact::Definitions, || codec::parse(text))
            })
        };
        codec::read_entry(row, ends, parse_spec, |name| self.preset(name))
    }

    /// The entries that meet `keys`, oldest first. None if there are more than `limit`.
    pub(super) fn entries_up_to(
        &self,
        index: IndexName,
        keys: &[ScanKey<'_>],
        limit: usize,
    ) -> Option<Vec<Entry>> {
        let mut found = Vec::new();
        let flow = self.scan_entries(index, keys, &mut |entry| {
            found.push(entry);
            if found.len() > limit { STOP } else { CONTINUE }
        });
        found.sort_by_key(|entry| entry.id);
        flow.is_continue().then_some(found)
    }

    /// All entries that meet `keys`, oldest first.
    pub(super) fn entries_where(&self, index: IndexName, keys: &[ScanKey<'_>]) -> Vec<Entry> {
        self.entries_up_to(index, keys, usize::MAX).unwrap_or_default()
    }

    /// The bound values of a stored row, even if its table's binding is not active.
    pub fn stored_row(&self, row: &Ref) -> Option<Row> {
        if !row.kind.is_row() {
            return None;
        }
        let binding = self.registry.binding_named(row.kind.name())?;
        self.count_work(SCAN_WORK);
        let (with_key, mut found) = ((Column::Key, &row.key), None);
        let _ = self.registry.rows_with(binding, &self.snapshot, with_key, &mut |row| {
            found = Some(row);
            STOP
        });
        found
    }

    /// Counts a search for rows by `column`, and returns the map to use in its place. There is one
    /// from the second search on, if nothing else spares reading the whole table.
    pub(super) fn column_map(&self, binding: &Binding, column: Column) -> Option<Rc<ColumnMap>> {
        self.count_work(SCAN_WORK);
        if self.registry.is_indexed(binding, column)
            || self.registry.keeps_children_in_memory(binding, column)
        {
            return None;
        }
        let key = (binding.relation, column);
        let Some(known) = self.column_maps.get(&key) else {
            self.column_maps.insert(key, None);
            return None;
        };
        let map = known.unwrap_or_else(|| {
            Rc::new(ColumnMap::read(&self.registry, binding, &self.snapshot, column))
        });
        self.column_maps.insert(key, Some(map.clone()));
        Some(map)
    }
}
