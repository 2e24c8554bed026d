//! What the system catalogues say about the extension and the protected tables.
//!
//! PostgreSQL announces each relation whose definition changes. Only those are read again, so DDL on
//! other tables costs the same however many are protected.

use std::cell::{Cell, RefCell};
use std::rc::Rc;

use foldhash::{HashMap, HashSet};
use pgrx::pg_sys::{self, Oid};

use super::binding::Binding;
use super::context_key;
pub use super::protected::BadBinding;
use super::protected::{self, Found};
use super::schema::Schema;
use super::stamp::{self, Scope};
use crate::model::{Code, Column, Error, Kind, Ref, Result, Table};
use crate::pg::catalogs;
use crate::pg::indexes::Index;
use crate::pg::key_type::ColumnType;
use crate::pg::memory::Scratch;
use crate::pg::relation::Relation;

/// After more announcements than this, everything is read again.
const MOST_ANNOUNCED: usize = 4_096;

pub struct Registry {
    pub schema: Schema,
    /// In the order of their names, the inactive ones too.
    pub bindings: Vec<Rc<Binding>>,
    pub bad_bindings: Vec<BadBinding>,
    /// Those that are protected now.
    pub tables: Vec<Rc<Table>>,
    /// Whether every change to a protected row is sure to leave a stamp.
    pub watched: bool,
    /// The same for writes to the extension's own tables by SQL.
    pub own_tables_watched: bool,
    /// Whether one of those has a trigger of somebody else's, as while pg_repack is at work on it.
    pub has_other_triggers: bool,
    found: HashMap<Oid, Rc<Found>>,
    /// For each of those tables and its partitions, the table.
    roots: HashMap<Oid, Oid>,
    /// The number of invalidations when the leaves were last known to hold.
    leaves_as_of: Cell<u64>,
    unique: RefCell<HashMap<Oid, bool>>,
    bound_relations: RefCell<HashMap<Oid, Rc<BoundRelation>>>,
    leaves: RefCell<HashMap<Oid, Rc<[Leaf]>>>,
}

/// A protected table or one of its partitions, whose columns may be numbered differently.
pub struct BoundRelation {
    pub relation: Oid,
    pub binding: Rc<Binding>,
    /// For each bound column.
    pub numbers: Vec<i16>,
}

/// A member that holds rows.
pub struct Leaf {
    pub bound_relation: Rc<BoundRelation>,
    /// For each bound column.
    pub indexes: Vec<Option<Index>>,
    /// Whether it has another, which this transaction cannot use yet.
    pub has_too_new_index: bool,
    /// The number of invalidations before the indexes were read.
    as_of: u64,
}

impl Leaf {
    /// The index on a bound column. Until `table` was locked, another session could replace it.
    pub fn index(&self, table: &Relation, position: usize) -> Option<Index> {
        if self.as_of == INVALIDATIONS.get() {
            return *self.indexes.get(position)?;
        }
        let shape =
            self.bound_relation.binding.shapes.get(position).filter(|shape| !shape.array)?;
        table
            .index_on(*self.bound_relation.numbers.get(position)?, shape.key)
            .filter(|it| !it.too_new)
    }
}

/// The relations whose definitions have changed since the registry was read.
#[derive(Default)]
enum Announced {
    #[default]
    Nothing,
    These(HashSet<Oid>),
    Any,
}

thread_local! {
    static CURRENT: RefCell<Option<Rc<Registry>>> = const { RefCell::new(None) };
    static ANNOUNCED: RefCell<Announced> = const { RefCell::new(Announced::Nothing) };
    /// Counts those of protected tables.
    static INVALIDATIONS: Cell<u64> = const { Cell::new(0) };
}

/// PostgreSQL has announced a change to that relation or, with none, to any.
pub(super) fn invalidate(relation: Option<Oid>) {
    let scopes: &[Scope] = CURRENT.with_borrow(|current| match current.as_deref().zip(relation) {
        Some((registry, id)) if registry.has_table(id) => &[Scope::Rows, Scope::Children][..],
        Some((registry, id)) if !registry.is_own_table(id) => &[],
        _ => &Scope::EVERY,
    });
    stamp::expire(scopes);
    context_key::expire_all();
    INVALIDATIONS.set(INVALIDATIONS.get() + u64::from(!scopes.is_empty()));
    let all = match (ANNOUNCED.take(), relation) {
        (Announced::Nothing, Some(id)) => Announced::These(HashSet::from_iter([id])),
        (Announced::These(mut all), Some(id)) if all.len() < MOST_ANNOUNCED => {
            all.insert(id);
            Announced::These(all)
        }
        _ => Announced::Any,
    };
    ANNOUNCED.set(all);
}

impl Registry {
    /// None where the extension is not installed, is altered, or waits for its update.
    pub fn find() -> Option<Rc<Self>> {
        let (current, announced) = (CURRENT.with_borrow(Clone::clone), ANNOUNCED.take());
        if current.is_some() && matches!(announced, Announced::Nothing) {
            return current;
        }
        // Should reading fail, nothing outdated is left.
        CURRENT.set(None);
        let mut new = Self::refresh(current, announced);
        // An index that is replaced while it is being looked at may seem to be missing.
        while new.is_none() && !matches!(ANNOUNCED.take(), Announced::Nothing) {
            new = Self::refresh(None, Announced::Any);
        }
        CURRENT.set(new.clone());
        new
    }

    pub fn get() -> Result<Rc<Self>> {
        Self::find().ok_or_else(Schema::why_not_found)
    }

    fn refresh(old: Option<Rc<Self>>, announced: Announced) -> Option<Rc<Self>> {
        let _scratch = Scratch::enter();
        let schema = Schema::find()?;
        let read = |table: Oid| Some((table, Rc::new(Found::read(&schema, table)?)));
        let old = old.filter(|old| old.schema == schema);
        let found = match (&old, announced) {
            (Some(old), Announced::These(ids)) => {
                // A partition that was given a binding by hand is read beside its table.
                let roots = ids.iter().filter_map(|id| old.roots.get(id));
                let tables: HashSet<Oid> = ids.iter().chain(roots).copied().collect();
                let fresh: Vec<_> = tables.iter().copied().filter_map(read).collect();
                if fresh.is_empty()
                    && !ids.iter().any(|id| old.has_table(*id) || old.is_own_table(*id))
                {
                    return Some(old.clone());
                }
                let mut found = old.found.clone();
                found.retain(|table, _| !tables.contains(table));
                found.extend(fresh);
                found
            }
            _ => catalogs::triggers_of(schema.binding)
                .iter()
                .filter_map(|it| read(it.table))
                .collect(),
        };
        let new = Self::new(schema, found);
        match old {
            None => stamp::start_afresh(),
            Some(old) if old.bindings != new.bindings => {
                stamp::expire(&[Scope::Rows, Scope::Children])
            }
            Some(_) => {}
        }
        Some(Rc::new(new))
    }

    fn new(schema: Schema, found: HashMap<Oid, Rc<Found>>) -> Self {
        let (bindings, bad_bindings) = protected::sort_out(found.values().map(|it| &**it));
        let tables =
            bindings.iter().filter(|it| it.stored.active).map(|it| it.table.clone()).collect();
        let watched =
            bindings.iter().all(|it| found.get(&it.relation).is_some_and(|it| it.is_watched));
        let own_tables_watched = schema.tables_of_rights().into_iter().all(|table| {
            let triggers = catalogs::triggers_on(table, schema.changed);
            triggers.iter().filter(|it| it.always_fires).count() == 2
        });
        let has_other_triggers = schema
            .tables_of_rights()
            .into_iter()
            .any(|table| catalogs::has_triggers_other_than(table, schema.changed));
        // The larger family counts where a partition has a binding of its own.
        let mut families: Vec<_> = found.iter().collect();
        families.sort_by_key(|(_, it)| it.family.len());
        let roots = families
            .into_iter()
            .flat_map(|(root, it)| it.family.iter().map(|bound_relation| (*bound_relation, *root)))
            .collect();
        let (leaves_as_of, unique, bound_relations, leaves) = Default::default();
        Self {
            schema,
            bindings,
            bad_bindings,
            tables,
            watched,
            own_tables_watched,
            has_other_triggers,
            found,
            roots,
            leaves_as_of,
            unique,
            bound_relations,
            leaves,
        }
    }

    /// Whether it is a table with a binding, sound or not, or a partition of one.
    pub fn has_table(&self, relation: Oid) -> bool {
        self.roots.contains_key(&relation)
    }

    /// Whether it is one of the extension's tables on which the cache depends.
    pub fn is_own_table(&self, relation: Oid) -> bool {
        relation == self.schema.stamp || self.schema.tables_of_rights().contains(&relation)
    }

    /// A table with a binding and its partitions, as they were when the registry was read.
    pub fn table_and_partitions(&self, table: Oid) -> &[Oid] {
        self.found.get(&table).map_or(&[], |it| &it.family)
    }

    /// Whether every write to a table is sure to fire its triggers.
    pub fn is_watched(&self, binding: &Binding) -> bool {
        self.found.get(&binding.relation).is_some_and(|it| it.is_watched)
    }

    /// What closes a table or partition that has no sound binding, if it has another.
    pub fn bad_binding(&self, relation: Oid) -> Option<&BadBinding> {
        let root = self.roots.get(&relation)?;
        self.bad_bindings.iter().find(|it| it.relation == *root && it.original != Some(*root))
    }

    /// The binding of that name, in any case, active or not.
    pub fn binding_named(&self, name: &str) -> Option<&Rc<Binding>> {
        let exact = self.bindings.binary_search_by(|it| it.stored.name.as_str().cmp(name));
        let exact = exact.ok().and_then(|position| self.bindings.get(position));
        exact.or_else(|| {
            self.bindings.iter().find(|it| it.stored.name.to_lowercase() == name.to_lowercase())
        })
    }

    /// The binding of a table itself, active or not.
    pub fn binding_of(&self, relation: Oid) -> Option<&Rc<Binding>> {
        self.found.get(&relation)?;
        self.bindings.iter().find(|it| it.relation == relation)
    }

    /// A table or partition with a binding, active or not.
    pub fn bound_relation(&self, relation: Oid) -> Option<Rc<BoundRelation>> {
        if let Some(known) = self.bound_relations.borrow().get(&relation) {
            return Some(known.clone());
        }
        let mut line = std::iter::successors(Some(relation), |it| catalogs::partitioned_by(*it));
        let bound_relation = line.find_map(|it| self.binding_of(it)).and_then(|binding| {
            let number =
                |column: &Column| catalogs::column_number(relation, &binding.column_name(*column)?);
            let numbers = binding.table.columns.iter().map(number).collect::<Option<_>>()?;
            Some(Rc::new(BoundRelation { relation, binding: binding.clone(), numbers }))
        })?;
        self.bound_relations.borrow_mut().insert(relation, bound_relation.clone());
        Some(bound_relation)
    }

    /// A table or partition that is protected now.
    pub fn protected(&self, relation: Oid) -> Result<Rc<BoundRelation>> {
        self.bound_relation(relation).filter(|it| it.binding.stored.active).ok_or_else(|| {
            let name =
                catalogs::relation_name(relation).unwrap_or_else(|| relation.to_u32().to_string());
            match self.bad_binding(relation) {
                Some(bad) => Error { code: Code::Unknown, ..bad.error() },
                None => not_protected(&name),
            }
        })
    }

    pub fn leaves(&self, binding: &Binding) -> Rc<[Leaf]> {
        // The lock keeps partitions and indexes from being dropped, but one may have gone while it was awaited.
        let _whole = Relation::read(binding.relation);
        if self.leaves_as_of.replace(INVALIDATIONS.get()) != INVALIDATIONS.get() {
            self.leaves.take();
        }
        if let Some(known) = self.leaves.borrow().get(&binding.relation) {
            return known.clone();
        }
        let _scratch = Scratch::enter();
        let as_of = INVALIDATIONS.get();
        let leaf = |relation: Oid| {
            let bound_relation = self
                .bound_relation(relation)
                .filter(|_| catalogs::relation_kind(relation) == pg_sys::RELKIND_RELATION)?;
            let (table, mut has_too_new_index) = (Relation::read(relation), false);
            let index = |(number, shape): (&i16, &ColumnType)| {
                let index = table.index_on(*number, shape.key).filter(|_| !shape.array)?;
                has_too_new_index |= index.too_new;
                (!index.too_new).then_some(index)
            };
            let indexes = bound_relation.numbers.iter().zip(&binding.shapes).map(index).collect();
            Some(Leaf { bound_relation, indexes, has_too_new_index, as_of })
        };
        let leaves: Rc<[Leaf]> =
            catalogs::partition_tree(binding.relation).into_iter().filter_map(leaf).collect();
        if !leaves.iter().any(|leaf| leaf.has_too_new_index) {
            self.leaves.borrow_mut().insert(binding.relation, leaves.clone());
        }
        leaves
    }

    /// Whether an index keeps the table's keys unique.
    pub fn has_unique_key(&self, binding: &Binding) -> bool {
        let known = self.unique.borrow().get(&binding.relation).copied();
        let unique = known.unwrap_or_else(|| binding.key_index().is_some_and(|index| index.unique));
        self.unique.borrow_mut().insert(binding.relation, unique);
        unique
    }

    /// The other tables whose parent or `refers` columns point into the table of that name.
    pub fn pointing_into<'a>(&'a self, name: &'a str) -> impl Iterator<Item = &'a Rc<Table>> {
        let points = move |table: &Table| {
            table.refers.iter().chain([&table.parent_table]).any(|it| it.as_deref() == Some(name))
        };
        self.tables.iter().filter(move |table| *table.name != *name && points(table))
    }

    /// Reads a reference that a user wrote.
    pub fn reference(&self, text: &str) -> Result<Ref> {
        self.canonical(Ref::parse(text)?)
    }

    /// A reference as it is stored: a row's has its table's own spelling, and its key as the key
    /// column reads it.
    pub fn canonical(&self, target: Ref) -> Result<Ref> {
        let Kind::Row(name) = &target.kind else { return Ok(target) };
        let Some(binding) = self.binding_named(name).filter(|it| it.stored.active) else {
            let kinds = Kind::CREATABLE.map(|kind| kind.name().to_owned());
            let names =
                kinds.into_iter().chain(self.tables.iter().map(|table| table.name.to_string()));
            return Err(Error::new(Code::Unknown, format!("\"{name}\" is neither a kind nor a protected table"))
                .hint("The kinds are user, group, pool, collection, tag and objecttype; rights.protect adds a table.")
                .suggest(name, names));
        };
        Ok(binding
            .table
            .kind()
            .of(binding.key_type(Column::Key).map_or(target.key.clone(), |it| it.read(target.key))))
    }
}

/// The error for a row of something that is not a protected table.
pub fn not_protected(name: &str) -> Error {
    Error::new(Code::Unknown, format!("\"{name}\" is not a protected table")).hint(
        "rights.protect protects a table. For a view or a subquery, pass a reference, as in has_right('read', 'photos:' || id).",
    )
}
