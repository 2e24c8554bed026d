//! The stored state as one snapshot sees it, read through the cache.

mod bulk;
mod facts;
mod followed;
mod footprint;
mod listings;

use std::cell::{Cell, RefCell};
use std::rc::Rc;

use pgrx::pg_sys::Oid;

pub(super) use self::footprint::{Focus, Footprint};
use super::binding::Binding;
use super::cache::{Cache, Memo, Shelf};
use super::codec;
use super::registry::Registry;
use super::rows::Lookup;
use super::schema::{IndexName, Schema, definition};
use super::stamp::{self, Scope};
use crate::engine::{Clock, Facts};
use crate::flow::{CONTINUE, Flow, STOP};
use crate::model::{Catalog, Column, Entry, Ref, Result, Row};
use crate::pg::allocator::checkpoint;
use crate::pg::relation::Relation;
use crate::pg::scan::VisitTuple;
use crate::pg::scan_key::ScanKey;
use crate::pg::snapshot::Snapshot;
use crate::pg::tuple::Tuple;
use crate::pg::{backend, report, time};

/// What going to a table counts as, in lookups in the cache.
const READ: usize = 16;

pub struct Reader {
    pub registry: Rc<Registry>,
    snapshot: Snapshot,
    clock: Clock,
    pub(super) cache: Cache,
    work: Cell<usize>,
    focus: RefCell<Option<Rc<Focus>>>,
    /// For columns without an index: nothing after the first search, which reads the table, and a
    /// lookup from the second on, so that a walk down a hierarchy does not read it for each row.
    lookups: Shelf<(Oid, Column), Option<Rc<Lookup>>>,
    /// For each table of rights that it has read, whether that was reloaded since the snapshot.
    reloaded: RefCell<Vec<(Oid, bool)>>,
}

thread_local! {
    /// The last catalogue that was built, with its definitions, which hardly ever change.
    static CATALOG: RefCell<Option<(Vec<String>, Rc<Catalog>)>> = const { RefCell::new(None) };
}

impl Reader {
    /// As the running statement sees it. It is good while the [`stamp::ContextKey`] lasts.
    pub fn of_statement() -> Result<Self> {
        Ok(Self::new(Self::registry()?, Snapshot::Active))
    }

    /// With all that is committed, and all that this transaction has written.
    pub fn latest() -> Result<Self> {
        let registry = Self::registry()?;
        // Locking them first makes a swap by pg_repack come before the snapshot, or after the commit.
        if registry.has_other_triggers {
            for table in registry.schema.tables_of_rights() {
                Relation::read(table);
            }
        }
        Ok(Self::new(registry, Snapshot::latest()))
    }

    /// As [`Self::of_statement`], with what others have committed since the statement began. None if
    /// they have committed nothing, or if the transaction keeps one snapshot.
    pub fn ahead_of_statement() -> Result<Option<Self>> {
        let registry = Self::registry()?;
        Ok(Snapshot::ahead_of_statement().map(|snapshot| Self::new(registry, snapshot)))
    }

    /// What the transaction's next statement will see, if it keeps one snapshot for all of them.
    pub fn of_transaction() -> Result<Option<Self>> {
        Snapshot::of_transaction()
            .map(|snapshot| Ok(Self::new(Self::registry()?, snapshot)))
            .transpose()
    }

    fn registry() -> Result<Rc<Registry>> {
        backend::accept_invalidations();
        Registry::get()
    }

    fn new(registry: Rc<Registry>, snapshot: Snapshot) -> Self {
        let versions =
            Scope::CACHED.map(|scope| stamp::version(&registry.schema, &snapshot, scope));
        let cache = match registry.own_tables_watched {
            true => Cache::at(versions, registry.watched && stamp::are_rows_settled()),
            false => Cache::default(),
        };
        let clock = Clock::new(time::statement_time());
        let (work, focus, lookups, reloaded) = Default::default();
        Self { registry, snapshot, clock, cache, work, focus, lookups, reloaded }
    }

    pub fn facts(&self) -> &(dyn Facts + 'static) {
        self
    }

    /// What it has done so far, in lookups in the cache.
    pub fn work(&self) -> usize {
        self.work.get()
    }

    fn spend(&self, work: usize) {
        self.work.set(self.work.get() + work);
    }

    fn schema(&self) -> &Schema {
        &self.registry.schema
    }

    fn memo(&self, target: &Ref) -> &Memo {
        self.cache.memo(Scope::of(target))
    }

    /// Reads one of the four tables of rights, under a snapshot that shows it as the view's should.
    ///
    /// If the table was reloaded, the view's own shows it empty or outdated, beside the others as they
    /// were. That could open rows: a lost setting leaves a gated type open. A later snapshot will do
    /// only if no rights have changed, or a row as it was would be judged by entries that came later.
    fn read<T>(&self, table: Oid, read: impl FnOnce(&Relation, &Snapshot) -> T) -> T {
        let relation = Relation::read(table);
        let known = self.reloaded.borrow().iter().find(|(its, _)| *its == table).map(|it| it.1);
        let is_reloaded = known.unwrap_or_else(|| {
            let is_reloaded = relation.was_reloaded_since(&self.snapshot);
            self.reloaded.borrow_mut().push((table, is_reloaded));
            is_reloaded
        });
        if !is_reloaded {
            return read(&relation, &self.snapshot);
        }
        let later = self.snapshot.brought_up_to_date();
        if !stamp::is_unchanged_between(self.schema(), &self.snapshot, &later) {
            let why = "A table of pg_rights was reloaded after this snapshot was taken.";
            report::raise(&report::lost_race().detail(why));
        }
        read(&relation, &later)
    }

    fn scan(
        &self,
        table: Oid,
        index: IndexName,
        conds: &[ScanKey<'_>],
        visit: VisitTuple<'_>,
    ) -> Flow {
        self.spend(READ);
        self.read(table, |table, snapshot| table.scan(Some(index.id()), snapshot, conds, visit))
    }

    fn list<T>(
        &self,
        table: Oid,
        index: IndexName,
        conds: &[ScanKey<'_>],
        read: impl Fn(&Tuple) -> T,
    ) -> Vec<T> {
        let mut found = Vec::new();
        let _ = self.scan(table, index, conds, &mut |row| {
            found.push(read(row));
            CONTINUE
        });
        found
    }

    #[inline]
    fn remembered<K: Clone + Eq + std::hash::Hash, V: Clone>(
        &self,
        shelf: &Shelf<K, V>,
        key: &K,
        read: impl FnOnce() -> V,
    ) -> V {
        checkpoint();
        self.spend(1);
        shelf.get(key).unwrap_or_else(|| {
            let value = read();
            shelf.put(key.clone(), value.clone());
            self.cache.trim();
            value
        })
    }

    fn scan_entries(
        &self,
        index: IndexName,
        conds: &[ScanKey<'_>],
        visit: &mut dyn FnMut(Entry) -> Flow,
    ) -> Flow {
        let specs = &self.cache.memo(Scope::Structure).specs;
        let spec = |text: &str| {
            specs
                .get(text)
                .unwrap_or_else(|| self.remembered(specs, &text.into(), || codec::parse(text)))
        };
        self.scan(self.schema().entry, index, conds, &mut |row| {
            visit(codec::read_entry(row, spec, |name| self.preset(name)))
        })
    }

    /// The entries that meet `conds`, oldest first, unless there are more than `most`.
    fn list_entries(
        &self,
        index: IndexName,
        conds: &[ScanKey<'_>],
        most: usize,
    ) -> Option<Vec<Entry>> {
        let mut found = Vec::new();
        let flow = self.scan_entries(index, conds, &mut |entry| {
            found.push(entry);
            if found.len() > most { STOP } else { CONTINUE }
        });
        found.sort_by_key(|entry| entry.id);
        flow.is_continue().then_some(found)
    }

    fn entries_where(&self, index: IndexName, conds: &[ScanKey<'_>]) -> Vec<Entry> {
        self.list_entries(index, conds, usize::MAX).unwrap_or_default()
    }

    /// A subscriber may be sent a kind of definition that only a newer version knows, and that may
    /// be one that restricts.
    fn refuse_unknown_definitions(&self) {
        let (schema, mut from) = (self.schema(), Some(String::new()));
        while let Some(first) = from.take() {
            let conds = [ScanKey::TextGe(definition::KIND, &first)];
            let _ = self.scan(schema.definition, schema.definition_by_name, &conds, &mut |row| {
                let kind = row.text(definition::KIND).unwrap_or_default();
                if !definition::KINDS.contains(&kind) {
                    codec::damaged(&format!("a definition of the kind \"{kind}\""));
                }
                from = Some(format!("{kind}\u{1}"));
                STOP
            });
        }
    }

    fn load_catalog(&self) -> Rc<Catalog> {
        self.refuse_unknown_definitions();
        let stored = self.definitions(&[ScanKey::TextEq(definition::KIND, definition::RIGHT)]);
        let bodies: Vec<String> = stored.into_iter().map(|(_, body)| body).collect();
        let known = CATALOG.take().filter(|(its, _)| *its == bodies).map(|(_, catalog)| catalog);
        let catalog = known
            .unwrap_or_else(|| Rc::new(Catalog::new(bodies.iter().map(|body| codec::parse(body)))));
        CATALOG.set(Some((bodies, catalog.clone())));
        catalog
    }

    /// The stored values of a row, whether or not its table is protected now.
    pub fn stored_row(&self, row: &Ref) -> Option<Row> {
        let binding = self.registry.binding_named(row.kind.name()).filter(|_| row.kind.is_row())?;
        let mut found = None;
        self.spend(READ);
        let _ =
            self.registry.rows_with(binding, &self.snapshot, (Column::Key, &row.key), &mut |row| {
                found = Some(row);
                STOP
            });
        found
    }

    /// Before a search by `column`: the lookup to use in its place, if one is due.
    fn lookup(&self, binding: &Binding, column: Column) -> Option<Rc<Lookup>> {
        self.spend(READ);
        if self.registry.is_indexed(binding, column)
            || self.registry.keeps_children_in_memory(binding, column)
        {
            return None;
        }
        let read = || Rc::new(self.registry.lookup(binding, &self.snapshot, column));
        let lookup =
            self.lookups.get(&(binding.relation, column)).map(|it| it.unwrap_or_else(read));
        self.lookups.put((binding.relation, column), lookup.clone());
        lookup
    }
}
