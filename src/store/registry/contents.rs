//! What a registry holds, and finding tables in it.

use std::cell::{Cell, RefCell};
use std::rc::Rc;

use foldhash::HashMap;
use pgrx::pg_sys::{self, Oid};

use super::bound_table::{self, BadBinding, BoundTable};
use super::leaf::INVALIDATIONS;
use super::{BoundRelation, Leaf};
use crate::model::{Code, Column, Error, Result, Table};
use crate::pg::catalogs::{self, DefinitionVersion};
use crate::pg::memory::Scratch;
use crate::pg::relation::Relation;
use crate::store::binding::Binding;
use crate::store::schema::Schema;

pub struct Registry {
    pub schema: Schema,
    /// The sound bindings, active or not, in the order of their names.
    pub bindings: Vec<Rc<Binding>>,
    pub bad_bindings: Vec<BadBinding>,
    /// The tables of the active bindings.
    pub tables: Vec<Rc<Table>>,
    /// The bindings of the child tables.
    pub child_bindings: Vec<Rc<Binding>>,
    /// Whether [`Self::stamps_rows_of`] holds for every binding.
    pub stamps_all_rows: bool,
    /// Whether every write by SQL to a table of rights is sure to leave a stamp.
    pub stamps_own_tables: bool,
    /// Whether a table of rights has a trigger that is not ours, as while pg_repack is at work on it.
    pub has_other_triggers: bool,
    /// Whether [`Self::has_pending_detach`] holds for any table.
    pub has_any_pending_detach: bool,
    /// That of the tables for which [`Self::is_own_table`] holds.
    pub(super) own_definition: DefinitionVersion,
    /// Each table with a binding trigger, sound or not.
    pub(super) bound_tables: HashMap<Oid, Rc<BoundTable>>,
    /// For each of those tables and each of its partitions, the table.
    pub(super) roots: HashMap<Oid, Oid>,

    // The rest is filled on demand, by the method of the same name.
    has_unique_key: RefCell<HashMap<Oid, bool>>,
    pub(super) is_unique_by: RefCell<HashMap<(Oid, Vec<Column>), bool>>,
    pub(super) is_enforced: RefCell<HashMap<(Oid, Column), bool>>,
    bound_relations: RefCell<HashMap<Oid, Rc<BoundRelation>>>,
    leaves: RefCell<HashMap<Oid, Rc<[Leaf]>>>,
    /// The count of [`INVALIDATIONS`] for which `leaves` is right.
    leaves_read_at: Cell<u64>,
}

impl Registry {
    pub(super) fn new(schema: Schema, bound_tables: HashMap<Oid, Rc<BoundTable>>) -> Self {
        let (bindings, bad_bindings) = bound_table::classify(bound_tables.values().map(Rc::as_ref));
        let active = bindings.iter().filter(|binding| binding.stored.active);
        let tables = active.map(|binding| binding.table.clone()).collect();
        let stamps_all_rows = bindings
            .iter()
            .all(|binding| bound_tables.get(&binding.relation).is_some_and(|it| it.stamps_rows));
        let stamps_own_tables = schema.tables_of_rights().into_iter().all(|table| {
            // One trigger is for rows, and one for TRUNCATE.
            let triggers = catalogs::triggers_on(table, schema.changed);
            triggers.iter().filter(|it| it.always_fires).count() == 2
        });
        let has_other_triggers = schema
            .tables_of_rights()
            .into_iter()
            .any(|table| catalogs::has_triggers_other_than(table, schema.changed));
        let own_tables = [&schema.tables_of_rights()[..], &[schema.stamp]].concat();
        Self {
            schema,
            child_bindings: bindings
                .iter()
                .filter(|it| it.table.child.is_some())
                .cloned()
                .collect(),
            bindings,
            bad_bindings,
            tables,
            stamps_all_rows,
            stamps_own_tables,
            has_other_triggers,
            has_any_pending_detach: bound_tables.values().any(|it| it.has_pending_detach),
            own_definition: DefinitionVersion::of(&own_tables),
            roots: roots_of(&bound_tables),
            bound_tables,
            has_unique_key: RefCell::default(),
            is_unique_by: RefCell::default(),
            is_enforced: RefCell::default(),
            bound_relations: RefCell::default(),
            leaves: RefCell::default(),
            leaves_read_at: Cell::new(0),
        }
    }

    /// Whether the relation is a table with a binding, sound or not, or a partition of one.
    pub fn has_table(&self, relation: Oid) -> bool {
        self.roots.contains_key(&relation)
    }

    /// Whether the relation is one of the extension's tables on which the cache depends.
    pub fn is_own_table(&self, relation: Oid) -> bool {
        relation == self.schema.stamp || self.schema.tables_of_rights().contains(&relation)
    }

    /// A table with a binding and its partitions, as they were when the registry was read.
    pub fn table_and_partitions(&self, table: Oid) -> &[Oid] {
        self.bound_tables.get(&table).map_or(&[], |it| &it.table_and_partitions)
    }

    /// Whether every write to the table is sure to fire the triggers that stamp it.
    pub fn stamps_rows_of(&self, binding: &Binding) -> bool {
        self.bound_tables.get(&binding.relation).is_some_and(|it| it.stamps_rows)
    }

    /// Whether `DETACH PARTITION … CONCURRENTLY` has begun on the table, and not finished.
    pub fn has_pending_detach(&self, binding: &Binding) -> bool {
        self.bound_tables.get(&binding.relation).is_some_and(|it| it.has_pending_detach)
    }

    /// The bad binding that closes a table or partition, if there is one. A spare trigger beside an
    /// older one on the same table closes nothing.
    pub fn bad_binding(&self, relation: Oid) -> Option<&BadBinding> {
        let root = self.roots.get(&relation)?;
        self.bad_bindings.iter().find(|it| it.relation == *root && it.original != Some(*root))
    }

    /// Of two binding triggers with one name, the older counts. So before a table's is created anew,
    /// there must be no copy of it on another table, which would take over its entries.
    pub fn check_has_no_copy(&self, table: Oid) -> Result<()> {
        match self.bad_bindings.iter().find(|it| it.original == Some(table)) {
            Some(copy) => Err(copy.error()),
            None => Ok(()),
        }
    }

    /// The binding of that name, active or not. Upper and lower case count as the same.
    pub fn binding_named(&self, name: &str) -> Option<&Rc<Binding>> {
        let bindings = &self.bindings;
        match bindings.binary_search_by(|it| it.stored.name.as_str().cmp(name)) {
            Ok(position) => bindings.get(position),
            Err(_) => {
                bindings.iter().find(|it| it.stored.name.to_lowercase() == name.to_lowercase())
            }
        }
    }

    /// The binding that is on this very relation, active or not. A partition does not get its table's.
    pub fn binding_of(&self, relation: Oid) -> Option<&Rc<Binding>> {
        // Most relations have none, and this spares them the search.
        if !self.bound_tables.contains_key(&relation) {
            return None;
        }
        self.bindings.iter().find(|it| it.relation == relation)
    }

    /// A table or partition with a binding, active or not.
    pub fn bound_relation(&self, relation: Oid) -> Option<Rc<BoundRelation>> {
        if let Some(known) = self.bound_relations.borrow().get(&relation) {
            return Some(known.clone());
        }
        let mut upward = catalogs::with_partition_ancestors(relation);
        let binding = upward.find_map(|table| self.binding_of(table))?;
        let bound_relation = Rc::new(BoundRelation::read(&self.schema, relation, binding)?);
        self.bound_relations.borrow_mut().insert(relation, bound_relation.clone());
        Some(bound_relation)
    }

    /// The names of the tables in which each row is its own pool.
    pub fn tables_of_pools(&self) -> Vec<Rc<str>> {
        let relations = self.bindings.iter().filter_map(|it| self.bound_relation(it.relation));
        relations.filter(|it| it.rows_are_pools).map(|it| it.binding.table.name.clone()).collect()
    }

    /// A table or partition with an active binding, or the error that says why it is none.
    pub fn protected(&self, relation: Oid) -> Result<Rc<BoundRelation>> {
        if let Some(bound_relation) = self.bound_relation(relation)
            && bound_relation.binding.stored.active
        {
            return Ok(bound_relation);
        }
        let name =
            catalogs::relation_name(relation).unwrap_or_else(|| relation.to_u32().to_string());
        Err(match self.bad_binding(relation) {
            Some(bad) => Error { code: Code::Unknown, ..bad.error() },
            None => not_protected(&name),
        })
    }

    /// The relations that store a table's rows now.
    pub fn leaves(&self, binding: &Binding) -> Rc<[Leaf]> {
        // Opening the table locks it, which keeps partitions and indexes from being dropped. One may
        // have been dropped while this waited for the lock, so invalidations are looked at afterwards.
        let _locked = Relation::read(binding.relation);
        if self.leaves_read_at.replace(INVALIDATIONS.get()) != INVALIDATIONS.get() {
            self.leaves.take();
        }
        if let Some(known) = self.leaves.borrow().get(&binding.relation) {
            return known.clone();
        }
        let _scratch = Scratch::enter();
        let read_at = INVALIDATIONS.get();
        let read_leaf = |relation: Oid| {
            let bound_relation = self.bound_relation(relation)?;
            let stores_rows = catalogs::relation_kind(relation) == pg_sys::RELKIND_RELATION;
            stores_rows.then(|| Leaf::read(bound_relation, read_at))
        };
        let leaves: Rc<[Leaf]> =
            catalogs::partition_tree(binding.relation).into_iter().filter_map(read_leaf).collect();
        // No invalidation comes when such an index becomes usable, so these are not kept.
        if !leaves.iter().any(|leaf| leaf.has_too_new_index) {
            self.leaves.borrow_mut().insert(binding.relation, leaves.clone());
        }
        leaves
    }

    /// Whether an index keeps the table's keys unique. True for a table without a key.
    pub fn has_unique_key(&self, binding: &Binding) -> bool {
        if let Some(known) = self.has_unique_key.borrow().get(&binding.relation) {
            return *known;
        }
        let is_unique =
            !binding.table.has_key() || binding.key_index().is_some_and(|index| index.unique);
        self.has_unique_key.borrow_mut().insert(binding.relation, is_unique);
        is_unique
    }

    /// The other tables whose parent columns, `refers` columns or foreign keys point into the table of that name.
    pub fn pointing_into<'a>(&'a self, name: &'a str) -> impl Iterator<Item = &'a Rc<Table>> {
        let points_there = move |table: &Table| {
            table.refers.iter().chain([&table.parent_table]).any(|it| it.as_deref() == Some(name))
                || table.foreign_keys_into(name).next().is_some()
        };
        self.tables.iter().filter(move |table| *table.name != *name && points_there(table))
    }
}

/// Maps each table and partition to its table. A partition that has a binding of its own also belongs
/// to the table above it, and that table counts: it has more partitions, and so is inserted later.
fn roots_of(bound_tables: &HashMap<Oid, Rc<BoundTable>>) -> HashMap<Oid, Oid> {
    let mut by_size: Vec<_> = bound_tables.iter().collect();
    by_size.sort_by_key(|(_, table)| table.table_and_partitions.len());
    let mut roots = HashMap::default();
    for (root, table) in by_size {
        for relation in &table.table_and_partitions {
            roots.insert(*relation, *root);
        }
    }
    roots
}

/// The error for a row of something that is not a protected table.
pub fn not_protected(name: &str) -> Error {
    Error::new(Code::Unknown, format!("\"{name}\" is not a protected table")).hint(
        "rights.protect protects a table. For a view or a subquery, pass a reference, as in has_right('read', 'photos:' || id).",
    )
}
