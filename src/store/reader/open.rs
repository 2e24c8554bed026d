//! Opening a reader: choosing its snapshot, and taking the part of the cache that fits.

use std::borrow::Borrow;
use std::cell::{Cell, OnceCell, RefCell};
use std::hash::Hash;
use std::rc::Rc;

use pgrx::pg_sys::Oid;

use crate::engine::{Clock, Principals};
use crate::model::{Column, Ref, Result};
use crate::pg::allocator::checkpoint;
use crate::pg::relation::Relation;
use crate::pg::snapshot::Snapshot;
use crate::pg::{backend, time};
use crate::store::cache::{Cache, CacheMap, FactMap, PrincipalEntries, ScopeCache};
use crate::store::column_map::ColumnMap;
use crate::store::registry::Registry;
use crate::store::schema::Schema;
use crate::store::stamp::{self, Fact, FactId, Scope};

/// The work of one scan of a table, where a lookup in the cache counts as 1.
pub const SCAN_WORK: usize = 16;

/// The stored state under one snapshot. It implements the engine's [`Facts`](crate::engine::Facts).
pub struct Reader {
    pub registry: Rc<Registry>,
    pub(super) snapshot: Snapshot,
    /// Whether it answers a statement's checks, and so passes over [`leftovers`](crate::store::leftovers).
    pub(super) is_for_checks: bool,
    pub(super) clock: Clock,
    pub(in crate::store) cache: Cache,
    work: Cell<usize>,
    /// While [`Self::record`] runs, the facts that have been asked for.
    pub(super) recorded: RefCell<Option<Vec<FactId>>>,
    /// The users whose searches are expected.
    pub(super) users: RefCell<Vec<Rc<UserEntries>>>,
    /// By table, for each column without an index that has been searched. The first search reads the
    /// table and leaves `None`. The second builds the map, so that going down a hierarchy does not
    /// read the table once for each row.
    pub(super) column_maps: CacheMap<(Oid, Column), Option<Rc<ColumnMap>>>,
    /// For each table of rights that has been read, whether it was reloaded since the snapshot.
    pub(super) reloaded: RefCell<Vec<(Oid, bool)>>,
}

/// The entries of one user and of all the user's groups.
pub(super) struct UserEntries {
    pub user: Principals,
    /// The principals that have any, in the order of [`Scope::CACHED`].
    pub by_scope: [OnceCell<Vec<(Ref, PrincipalEntries)>>; 2],
}

impl Reader {
    /// Reads what the running statement sees. The reader is valid only while the
    /// [`ContextKey`](crate::store::context_key::ContextKey) stays the same.
    pub fn of_statement() -> Result<Self> {
        Ok(Self::new(Self::current_registry()?, Snapshot::Active))
    }

    /// As [`Self::of_statement`], with all that the statement has written so far.
    pub fn with_own_work() -> Result<Self> {
        let reader = Self::new(Self::current_registry()?, Snapshot::with_own_work());
        Ok(Self { is_for_checks: true, ..reader })
    }

    /// Reads all that is committed by now, and all that this transaction has written.
    pub fn latest() -> Result<Self> {
        let registry = Self::current_registry()?;
        // pg_repack may be about to swap a table's storage. Opening the tables locks them, so that
        // the swap comes either before the snapshot is taken or after this transaction ends.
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
        let registry = Self::current_registry()?;
        Ok(Snapshot::ahead_of_statement().map(|snapshot| Self::new(registry, snapshot)))
    }

    /// Reads what the transaction's next statement will see. None unless the transaction keeps one
    /// snapshot for all of its statements, as at REPEATABLE READ.
    pub fn of_transaction() -> Result<Option<Self>> {
        let Some(snapshot) = Snapshot::of_transaction() else { return Ok(None) };
        Ok(Some(Self::new(Self::current_registry()?, snapshot)))
    }

    /// [`Self::latest`] and [`Self::of_transaction`], each without what this transaction has written
    /// from that command on. Call it after [`Self::latest`], which takes the locks.
    pub fn before_command(command: u32) -> Result<(Self, Option<Self>)> {
        let registry = Self::current_registry()?;
        let (latest, kept) = Snapshot::before_command(command);
        Ok((Self::new(registry.clone(), latest), kept.map(|kept| Self::new(registry, kept))))
    }

    /// PostgreSQL processes invalidations only at certain points, such as when it takes a new lock.
    /// A check that is answered from the cache takes no lock, and so has to ask for them.
    fn current_registry() -> Result<Rc<Registry>> {
        backend::accept_invalidations();
        Registry::get()
    }

    fn new(registry: Rc<Registry>, snapshot: Snapshot) -> Self {
        let seen = stamp::seen_by(&registry.schema, &snapshot);
        let cache = if !registry.stamps_own_tables {
            Cache::default()
        } else if registry.stamps_all_rows && !stamp::has_rows_in_flight() {
            Cache::fitting(&seen)
        } else {
            Cache::fitting(&seen).sharing_structure_only()
        };
        Self {
            registry,
            is_for_checks: matches!(snapshot, Snapshot::Active),
            snapshot,
            clock: Clock::new(time::statement_time()),
            cache,
            work: Cell::new(0),
            recorded: RefCell::default(),
            users: RefCell::default(),
            column_maps: CacheMap::default(),
            reloaded: RefCell::default(),
        }
    }

    /// How much work the reader has done so far, where a lookup in the cache counts as 1.
    pub fn work(&self) -> usize {
        self.work.get()
    }

    pub(super) fn count_work(&self, work: usize) {
        self.work.set(self.work.get() + work);
    }

    pub(super) fn schema(&self) -> &Schema {
        &self.registry.schema
    }

    /// The part of the cache that holds the facts about a target.
    pub(super) fn cache_of(&self, target: &Ref) -> &ScopeCache {
        self.cache.scope(Scope::of(target))
    }

    /// The value in `map`, or else the result of `read`, which is then kept there until `fact` changes.
    #[inline]
    pub(super) fn cached<K: Clone + Eq + Hash, V: Clone>(
        &self,
        map: &FactMap<K, V>,
        key: &K,
        fact: Fact<'_>,
        read: impl FnOnce() -> V,
    ) -> V {
        checkpoint();
        self.count_work(1);
        self.look_up(map, key).unwrap_or_else(|| {
            let value = read();
            self.keep(map, key.clone(), fact, value.clone());
            self.cache.trim();
            value
        })
    }

    /// The value in `map`, if it holds under the reader's snapshot.
    #[inline]
    pub(super) fn look_up<K: Borrow<Q> + Eq + Hash, Q: Eq + Hash + ?Sized, V: Clone>(
        &self,
        map: &FactMap<K, V>,
        key: &Q,
    ) -> Option<V> {
        map.get(key, self.cache.version).map(|(value, _)| value)
    }

    /// Keeps a value that this reader has read until `fact` changes. The caller must trim the cache.
    pub(super) fn keep<K: Eq + Hash, V: Clone>(
        &self,
        map: &FactMap<K, V>,
        key: K,
        fact: Fact<'_>,
        value: V,
    ) {
        map.insert(key, value, fact.id(), self.cache.version);
    }
}
