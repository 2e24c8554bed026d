//! What the system catalogues say about the extension and the protected tables.
//!
//! It is read again whenever PostgreSQL announces that the definition of a relation changed.

use std::cell::{Cell, RefCell};
use std::rc::Rc;

use foldhash::{HashMap, HashSet};
use pgrx::pg_sys::{self, Oid};

use super::binding::Binding;
use super::pg::catalogs::{self, Index};
use super::pg::memory::Scratch;
use super::pg::scan::Relation;
use super::pg::value::Shape;
use super::schema::Schema;
use super::stamp;
use crate::model::{Code, Column, Error, Kind, Ref, Result, Table};

pub struct Registry {
    pub schema: Schema,
    /// The inactive ones too.
    pub bindings: Vec<Rc<Binding>>,
    /// Those that are protected now.
    pub tables: Vec<Rc<Table>>,
    /// Whether every change to a protected row is sure to leave a stamp.
    pub watched: bool,
    /// Grows whenever what was cached about rows may no longer hold.
    pub generation: u64,
    /// The protected tables and their partitions.
    pub relations: HashSet<Oid>,
    /// The number of invalidations when it was read, and when its leaves were last known to hold.
    as_of: u64,
    leaves_as_of: Cell<u64>,
    unique: RefCell<HashMap<Oid, bool>>,
    members: RefCell<HashMap<Oid, Option<Rc<Member>>>>,
    leaves: RefCell<HashMap<Oid, Rc<[Leaf]>>>,
}

/// A protected table or one of its partitions, whose columns may be numbered differently.
pub struct Member {
    pub relation: Oid,
    pub binding: Rc<Binding>,
    /// For each bound column.
    pub numbers: Vec<i16>,
}

/// A member that holds rows.
pub struct Leaf {
    pub member: Rc<Member>,
    /// For each bound column.
    pub indexes: Vec<Option<Index>>,
}

thread_local! {
    static CURRENT: RefCell<Option<Rc<Registry>>> = const { RefCell::new(None) };
    static INVALIDATIONS: Cell<u64> = const { Cell::new(0) };
    static GENERATION: Cell<u64> = const { Cell::new(0) };
}

pub(super) fn invalidate(relation: Option<Oid>) {
    let concerns = |it: &Registry| {
        relation.is_none_or(|id| it.relations.contains(&id) || id == it.schema.definition)
    };
    INVALIDATIONS.set(INVALIDATIONS.get() + 1);
    if CURRENT.with_borrow(|current| current.as_deref().is_none_or(concerns)) {
        GENERATION.set(GENERATION.get() + 1);
    }
    stamp::unsettle();
}

impl Registry {
    /// None where the extension is not installed.
    pub fn find() -> Option<Rc<Self>> {
        if CURRENT.with_borrow(|current| {
            current.as_ref().is_none_or(|it| it.as_of != INVALIDATIONS.get())
        }) {
            // Should reading fail, nothing outdated is left.
            let old = CURRENT.take();
            let new = Self::load(old.as_deref()).map(Rc::new);
            CURRENT.set(new);
        }
        CURRENT.with_borrow(Clone::clone)
    }

    pub fn get() -> Result<Rc<Self>> {
        Self::find().ok_or_else(|| {
            Error::new(
                Code::State,
                "the schema \"rights\" of pg_rights is missing or has been altered",
            )
        })
    }

    fn load(old: Option<&Self>) -> Option<Self> {
        let _scratch = Scratch::enter();
        let as_of = INVALIDATIONS.get();
        let schema = Schema::find()?;
        let mut bindings: Vec<_> = catalogs::triggers_of(schema.binding)
            .iter()
            .filter_map(Binding::read)
            .map(Rc::new)
            .collect();
        bindings.sort_by(|one, other| one.stored.name.cmp(&other.stored.name));
        // Two tables of one name would share their entries, so neither counts as protected.
        let names: Vec<String> = bindings.iter().map(|it| it.stored.name.to_lowercase()).collect();
        bindings.retain(|it| {
            names.iter().filter(|name| **name == it.stored.name.to_lowercase()).count() == 1
        });
        match old.filter(|old| old.bindings == bindings && old.schema == schema) {
            Some(old) => bindings.clone_from(&old.bindings),
            None => GENERATION.set(GENERATION.get() + 1),
        }
        let relations: HashSet<Oid> =
            bindings.iter().flat_map(|it| catalogs::family(it.relation)).collect();
        let firing = catalogs::triggers_of(schema.before).into_iter().filter(|it| it.always_fires);
        let firing: HashSet<Oid> = firing.map(|it| it.table).collect();
        let tables =
            bindings.iter().filter(|it| it.stored.active).map(|it| it.table.clone()).collect();
        let (watched, generation) = (relations.is_subset(&firing), GENERATION.get());
        let (unique, members, leaves) = Default::default();
        Some(Self {
            schema,
            bindings,
            tables,
            watched,
            generation,
            relations,
            as_of,
            leaves_as_of: Cell::new(as_of),
            unique,
            members,
            leaves,
        })
    }

    /// The binding of that name, in any case, active or not.
    pub fn named(&self, name: &str) -> Option<&Rc<Binding>> {
        let exact = self.bindings.iter().find(|it| it.stored.name == name);
        exact.or_else(|| {
            self.bindings.iter().find(|it| it.stored.name.to_lowercase() == name.to_lowercase())
        })
    }

    /// The binding of a table itself, active or not.
    pub fn of_table(&self, relation: Oid) -> Option<&Rc<Binding>> {
        self.bindings.iter().find(|it| it.relation == relation)
    }

    /// A table or partition with a binding, active or not.
    pub fn member(&self, relation: Oid) -> Option<Rc<Member>> {
        if let Some(known) = self.members.borrow().get(&relation) {
            return known.clone();
        }
        let mut line = std::iter::successors(Some(relation), |it| catalogs::partitioned_by(*it));
        let member = line.find_map(|it| self.of_table(it)).and_then(|binding| {
            let number =
                |column: &Column| catalogs::column_number(relation, &binding.column_name(*column)?);
            let numbers = binding.table.columns.iter().map(number).collect::<Option<_>>()?;
            Some(Rc::new(Member { relation, binding: binding.clone(), numbers }))
        });
        self.members.borrow_mut().insert(relation, member.clone());
        member
    }

    /// A table or partition that is protected now.
    pub fn protected(&self, relation: Oid) -> Result<Rc<Member>> {
        self.member(relation).filter(|it| it.binding.stored.active).ok_or_else(|| {
            let name =
                catalogs::relation_name(relation).unwrap_or_else(|| relation.to_u32().to_string());
            not_protected(&name)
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
        let mut lasting = true;
        let leaf = |relation: Oid| {
            let member = self
                .member(relation)
                .filter(|_| catalogs::relation_kind(relation) == pg_sys::RELKIND_RELATION)?;
            let table = Relation::read(relation);
            let index = |(number, shape): (&i16, &Shape)| {
                let index = table.index_on(*number, shape.key).filter(|_| !shape.array)?;
                lasting &= !index.too_new;
                (!index.too_new).then_some(index)
            };
            let indexes = member.numbers.iter().zip(&binding.shapes).map(index).collect();
            Some(Leaf { member, indexes })
        };
        let leaves: Rc<[Leaf]> =
            catalogs::family(binding.relation).into_iter().filter_map(leaf).collect();
        if lasting {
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
        let Some(binding) = self.named(name).filter(|it| it.stored.active) else {
            let kinds = Kind::MADE.map(|kind| kind.name().to_owned());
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
