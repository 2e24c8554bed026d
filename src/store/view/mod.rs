//! The stored state as one snapshot sees it, read through the cache.

mod bulk;
mod footprint;
mod listings;

use std::cell::{Cell, RefCell};
use std::rc::Rc;

use pgrx::pg_sys::Oid;

pub(super) use self::footprint::{Focus, Footprint};
use super::binding::Binding;
use super::cache::{Cache, Memo, Shelf};
use super::codec;
use super::pg::allocator::checkpoint;
use super::pg::scan::{Cond, Relation, Tuple, Visit};
use super::pg::snapshot::Snapshot;
use super::pg::{backend, heap, report};
use super::registry::Registry;
use super::rows::Lookup;
use super::schema::{IndexName, Schema, definition, entry, link, node};
use super::stamp::{self, Scope};
use crate::engine::{Clock, Facts, Flow, GO_ON, Principals, STOP};
use crate::model::{Catalog, Column, Entry, Key, Kind, Node, Preset, Ref, Result, Row, Table};

/// An ACL with more entries than this is read principal by principal.
const SHORT_ACL: usize = 64;
/// A principal's entries on one kind are kept only if there are no more than this.
const FEW_ENTRIES: usize = 1_024;

/// What going to a table counts as, in lookups in the cache.
const READ: usize = 16;

pub struct View {
    pub registry: Rc<Registry>,
    snapshot: Snapshot,
    clock: Clock,
    pub(super) cache: Cache,
    work: Cell<usize>,
    focus: RefCell<Option<Rc<Focus>>>,
    /// For columns without an index: nothing after the first search, which reads the table, and a
    /// lookup from the second on, so that a walk down a hierarchy does not read it for each row.
    lookups: Shelf<(Oid, Column), Option<Rc<Lookup>>>,
    /// The extension's tables that the snapshot is known to see as they were.
    opened: Cell<[Option<Oid>; 4]>,
}

thread_local! {
    /// The last catalogue that was built, with its definitions, which hardly ever change.
    static CATALOG: RefCell<Option<(Vec<String>, Rc<Catalog>)>> = const { RefCell::new(None) };
}

impl View {
    /// As the running statement sees it. It is good while the [`stamp::Moment`] lasts.
    pub fn of_statement() -> Result<Self> {
        let (registry, at_risk) = Self::prepare()?;
        let is_reloaded = at_risk.iter().any(|table| table.was_reloaded_since(&Snapshot::Active));
        // PostgreSQL locks a query's tables before it takes the snapshot. These were locked after, so
        // the statement goes on with the snapshot that it would have got.
        let later = is_reloaded.then(Snapshot::in_place_of_statement).flatten();
        Ok(Self::new(registry, later.unwrap_or(Snapshot::Active)))
    }

    /// With all that is committed, and all that this transaction has written.
    pub fn latest() -> Result<Self> {
        Ok(Self::new(Self::prepare()?.0, Snapshot::latest()))
    }

    /// As [`Self::of_statement`], with what others have committed since the statement began. None if
    /// they have committed nothing, or if the transaction keeps one snapshot.
    pub fn ahead_of_statement() -> Result<Option<Self>> {
        let registry = Self::prepare()?.0;
        Ok(Snapshot::ahead_of_statement().map(|snapshot| Self::new(registry, snapshot)))
    }

    /// What the transaction's next statement will see, if it keeps one snapshot for all of them.
    pub fn of_transaction() -> Result<Option<Self>> {
        Snapshot::of_transaction()
            .map(|snapshot| Ok(Self::new(Self::prepare()?.0, snapshot)))
            .transpose()
    }

    /// The registry, and the tables of rights if one is being reloaded or has just been. They are
    /// then locked, so that this happens before the view reads anything, or after the transaction.
    fn prepare() -> Result<(Rc<Registry>, Vec<Relation>)> {
        backend::accept_invalidations();
        let registry = Registry::get()?;
        let is_at_risk = registry.has_other_triggers || stamp::is_disturbed(Scope::Structure);
        let tables = registry.schema.tables_of_rights().into_iter().filter(|_| is_at_risk);
        Ok((registry, tables.map(Relation::read).collect()))
    }

    fn new(registry: Rc<Registry>, snapshot: Snapshot) -> Self {
        let versions = Scope::ALL.map(|scope| stamp::version(&registry.schema, &snapshot, scope));
        let cache = match registry.own_tables_watched {
            true => Cache::at(versions, registry.watched && stamp::are_rows_settled()),
            false => Cache::default(),
        };
        let clock = Clock::new(backend::statement_time());
        let (work, focus, lookups, opened) = Default::default();
        Self { registry, snapshot, clock, cache, work, focus, lookups, opened }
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

    /// Opens one of the four tables of rights. A snapshot that sees one of them as empty or outdated,
    /// beside the others as they were, could open rows: a lost setting leaves a gated type open.
    fn open(&self, table: Oid) -> Relation {
        let (relation, mut opened) = (Relation::read(table), self.opened.get());
        if !opened.contains(&Some(table)) {
            if relation.was_reloaded_since(&self.snapshot) {
                let why = "A table of pg_rights was reloaded after this snapshot was taken.";
                report::raise(&heap::lost_race().detail(why));
            }
            opened.rotate_right(1);
            opened[0] = Some(table);
            self.opened.set(opened);
        }
        relation
    }

    fn scan(&self, table: Oid, index: IndexName, conds: &[Cond<'_>], visit: Visit<'_>) -> Flow {
        self.spend(READ);
        self.open(table).scan(Some(index.id()), &self.snapshot, conds, visit)
    }

    fn list<T>(
        &self,
        table: Oid,
        index: IndexName,
        conds: &[Cond<'_>],
        read: impl Fn(&Tuple) -> T,
    ) -> Vec<T> {
        let mut found = Vec::new();
        let _ = self.scan(table, index, conds, &mut |row| {
            found.push(read(row));
            GO_ON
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
        conds: &[Cond<'_>],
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
        conds: &[Cond<'_>],
        most: usize,
    ) -> Option<Vec<Entry>> {
        let mut found = Vec::new();
        let flow = self.scan_entries(index, conds, &mut |entry| {
            found.push(entry);
            if found.len() > most { STOP } else { GO_ON }
        });
        found.sort_by_key(|entry| entry.id);
        flow.is_continue().then_some(found)
    }

    fn entries_where(&self, index: IndexName, conds: &[Cond<'_>]) -> Vec<Entry> {
        self.list_entries(index, conds, usize::MAX).unwrap_or_default()
    }

    /// A subscriber may be sent a kind of definition that only a newer version knows, and that may
    /// be one that restricts.
    fn refuse_unknown_definitions(&self) {
        let (schema, mut from) = (self.schema(), Some(String::new()));
        while let Some(first) = from.take() {
            let conds = [Cond::From(definition::KIND, &first)];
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
        let stored = self.definitions(&[Cond::Is(definition::KIND, definition::RIGHT)]);
        let bodies: Vec<String> = stored.into_iter().map(|(_, body)| body).collect();
        let known = CATALOG.take().filter(|(its, _)| *its == bodies).map(|(_, catalog)| catalog);
        let catalog = known
            .unwrap_or_else(|| Rc::new(Catalog::new(bodies.iter().map(|body| codec::parse(body)))));
        CATALOG.set(Some((bodies, catalog.clone())));
        catalog
    }

    /// The stored values of a row, whether or not its table is protected now.
    pub fn stored_row(&self, row: &Ref) -> Option<Row> {
        let binding = self.registry.named(row.kind.name()).filter(|_| row.kind.is_row())?;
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

impl Facts for View {
    fn clock(&self) -> &Clock {
        &self.clock
    }

    fn catalog(&self) -> Rc<Catalog> {
        self.cache.memo(Scope::Structure).catalog.get_or_init(|| self.load_catalog()).clone()
    }

    fn preset(&self, name: &Key) -> Option<Preset> {
        self.remembered(&self.cache.memo(Scope::Structure).presets, name, || {
            let name = name.to_string();
            let conds = definition::named(definition::PRESET, &name);
            self.definitions(&conds).first().map(|(_, body)| codec::parse(body))
        })
    }

    fn tables(&self) -> &[Rc<Table>] {
        &self.registry.tables
    }

    fn node(&self, target: &Ref) -> Option<Rc<Node>> {
        if self.is_plain_row(target) {
            return None;
        }
        self.remembered(&self.memo(target).nodes, target, || {
            self.note_row_read(target);
            self.note_tree_read(&target.kind, false);
            let (schema, target) = (self.schema(), target.to_string());
            self.list(
                schema.node,
                schema.node_by_ref,
                &[Cond::Is(node::REF, &target)],
                codec::read_node,
            )
            .pop()
            .map(Rc::new)
        })
    }

    fn nodes(&self, kind: &Kind, visit: &mut dyn FnMut(Ref, &Node) -> Flow) -> Flow {
        let (first, beyond) = codec::range(kind);
        let conds = [Cond::From(node::REF, &first), Cond::Below(node::REF, &beyond)];
        self.scan(self.schema().node, self.schema().node_by_ref, &conds, &mut |row| {
            visit(codec::reference(row, node::REF), &codec::read_node(row))
        })
    }

    fn children(&self, parent: &Ref) -> Rc<[(Ref, bool)]> {
        self.remembered(&self.memo(parent).children, parent, || {
            self.note_tree_read(&parent.kind, true);
            let read = |row: &_| (codec::reference(row, node::REF), row.flag(node::PRIVATE));
            self.list(
                self.schema().node,
                self.schema().node_by_parent,
                &[Cond::Is(node::PARENT, &parent.to_string())],
                read,
            )
            .into()
        })
    }

    fn owned_by(&self, owner: &Ref) -> Vec<Ref> {
        let (schema, owner) = (self.schema(), owner.to_string());
        self.list(schema.node, schema.node_by_owner, &[Cond::Is(node::OWNER, &owner)], |row| {
            codec::reference(row, node::REF)
        })
    }

    fn entries(&self, target: &Ref, among: Option<&Principals>) -> Rc<[Entry]> {
        let is_off_focus = |user| self.is_off_focus(user, &target.kind, Some(target));
        if self.is_plain_row(target) || among.is_some_and(is_off_focus) {
            return Rc::default();
        }
        let memo = self.memo(target);
        let up_to = |most| {
            self.note_row_read(target);
            self.list_entries(
                self.schema().entry_by_target,
                &[Cond::Is(entry::TARGET, &target.to_string())],
                most,
            )
        };
        let theirs = |who: &Ref| {
            self.remembered(&memo.entries_on_for, &(target.clone(), who.clone()), || {
                self.entries_on_for(target, who).into()
            })
            .to_vec()
        };
        match (self.remembered(&memo.acls, target, || up_to(SHORT_ACL).map(Rc::from)), among) {
            (Some(all), _) => all,
            (None, Some(among)) => among.iter().flat_map(theirs).collect(),
            (None, None) => up_to(usize::MAX).unwrap_or_default().into(),
        }
    }

    fn may_have_entries(&self, among: &Principals, kind: &Kind) -> bool {
        !self.is_off_focus(among, kind, None)
    }

    fn entries_for(&self, who: &Ref, kind: &Kind, visit: &mut dyn FnMut(&Entry) -> Flow) -> Flow {
        if self.is_absent_from(who, kind) {
            return GO_ON;
        }
        let (shelf, key) = (&self.memo(&kind.root()).entries_for, (who.clone(), kind.clone()));
        if let Some(known) = shelf.get(&key) {
            return known.iter().try_for_each(visit);
        }
        let (who, (first, beyond)) = (who.to_string(), codec::range(kind));
        let conds = [
            Cond::Is(entry::WHO, &who),
            Cond::From(entry::TARGET, &first),
            Cond::Below(entry::TARGET, &beyond),
        ];
        let mut kept = Vec::new();
        self.scan_entries(self.schema().entry_by_who, &conds, &mut |entry| {
            visit(&entry)?;
            kept.extend((kept.len() <= FEW_ENTRIES).then_some(entry));
            GO_ON
        })?;
        if kept.len() <= FEW_ENTRIES {
            self.remembered(shelf, &key, || kept.into());
        }
        GO_ON
    }

    fn containers(&self, member: &Ref) -> Rc<[Ref]> {
        if self.is_plain_row(member) {
            return Rc::default();
        }
        self.remembered(&self.memo(member).containers, member, || {
            self.note_row_read(member);
            let read = |row: &_| codec::reference(row, link::CONTAINER);
            self.list(
                self.schema().link,
                self.schema().link_by_member,
                &[Cond::Is(link::MEMBER, &member.to_string())],
                read,
            )
            .into()
        })
    }

    fn members(&self, container: &Ref, visit: &mut dyn FnMut(Ref) -> Flow) -> Flow {
        let conds = [Cond::Is(link::CONTAINER, &container.to_string())];
        self.scan(self.schema().link, self.schema().link_by_container, &conds, &mut |row| {
            visit(codec::reference(row, link::MEMBER))
        })
    }

    fn containers_of_kind(&self, kind: &Kind, visit: &mut dyn FnMut(Ref) -> Flow) -> Flow {
        let (first, beyond) = codec::range(kind);
        let conds = [Cond::From(link::CONTAINER, &first), Cond::Below(link::CONTAINER, &beyond)];
        self.scan(self.schema().link, self.schema().link_by_container, &conds, &mut |row| {
            visit(codec::reference(row, link::CONTAINER))
        })
    }

    fn row(&self, row: &Ref) -> Option<Rc<Row>> {
        self.facts().table(&row.kind).and_then(|_| self.stored_row(row)).map(Rc::new)
    }

    fn parent_of(&self, row: &Ref) -> Option<Ref> {
        self.facts().table(&row.kind).filter(|table| table.has(Column::Parent))?;
        self.remembered(&self.memo(row).parents, row, || self.stored_row(row)?.parent())
    }

    fn is_in_use(&self, table: &Table, column: Column, value: &Key) -> bool {
        self.registry.named(&table.name).is_some_and(|binding| match self.lookup(binding, column) {
            Some(lookup) => lookup.contains_key(value),
            None => self.registry.has_tuple_with(binding, &self.snapshot, (column, value)),
        })
    }

    fn rows_with(
        &self,
        table: &Table,
        column: Column,
        value: &Key,
        visit: &mut dyn FnMut(Rc<Row>) -> Flow,
    ) -> Flow {
        let Some(binding) = self.registry.named(&table.name) else { return GO_ON };
        if let Some(lookup) = self.lookup(binding, column) {
            let keys = lookup.get(value).into_iter().flatten();
            return keys
                .filter_map(|key| self.row(&table.kind().of(key.clone())))
                .try_for_each(visit);
        }
        self.registry
            .rows_with(binding, &self.snapshot, (column, value), &mut |row| visit(Rc::new(row)))
    }
}
