//! The engine's questions, answered from the cache or else from the tables.
//!
//! Each answer says which facts it rests on, before it takes any shortcut. A cached filter would otherwise
//! outlive a change to them.

use std::rc::Rc;

use super::Reader;
use super::bulk::TreeRead;
use super::open::SCAN_WORK;
use crate::engine::{Clock, Facts, Principals};
use crate::flow::{CONTINUE, Flow, STOP};
use crate::model::{Catalog, Column, Entry, Key, Kind, Node, Preset, Ref, Row, Table};
use crate::pg::scan_key::ScanKey;
use crate::store::cache::PrincipalEntries;
use crate::store::schema::{entry, link, node};
use crate::store::stamp::{Fact, Scope};
use crate::store::{codec, leftovers};

/// An ACL with more entries than this is read principal by principal.
const MAX_SHORT_ACL: usize = 64;
/// A principal's entries on one kind of target are cached only if there are no more than this.
const MAX_CACHED_ENTRIES: usize = 1_024;

/// A search is told this many times for each row, so it allocates nothing.
fn no_entries() -> Rc<[Entry]> {
    thread_local!(static NONE: Rc<[Entry]> = Rc::default());
    NONE.with(Rc::clone)
}

impl Reader {
    /// For the methods that `dyn Facts` has beyond the trait's.
    pub fn facts(&self) -> &(dyn Facts + 'static) {
        self
    }

    /// Whether the entries and links of that target are only waiting to be removed or moved.
    #[inline]
    fn is_leftover(&self, target: &Ref) -> bool {
        self.is_being_detached(target) || leftovers::are_hidden(target) && self.is_for_checks
    }

    /// Whether it is a row whose partition is being detached. Its entries and links are removed only
    /// when that has finished, and must not pass anything to other rows meanwhile.
    #[inline]
    fn is_being_detached(&self, target: &Ref) -> bool {
        self.registry.has_any_pending_detach
            && target.kind.is_row()
            && self.registry.is_in_detached_partition(target, &self.snapshot)
    }

    /// As [`Facts::nodes`], for filling the cache.
    pub(super) fn scan_nodes(
        &self,
        kind: &Kind,
        visit: &mut dyn FnMut(Ref, &Node) -> Flow,
    ) -> Flow {
        let (schema, range) = (self.schema(), codec::ReferenceRange::of(kind));
        self.scan(schema.node, schema.node_by_ref, &range.keys(node::REF), &mut |row| {
            visit(codec::reference(row, node::REF), &codec::read_node(row))
        })
    }

    fn scan_containers(&self, kind: &Kind, visit: &mut dyn FnMut(Ref) -> Flow) -> Flow {
        let (schema, range) = (self.schema(), codec::ReferenceRange::of(kind));
        self.scan(schema.link, schema.link_by_container, &range.keys(link::CONTAINER), &mut |row| {
            visit(codec::reference(row, link::CONTAINER))
        })
    }

    pub fn has_cached_containers(&self, member: &Ref) -> bool {
        self.look_up(&self.cache_of(member).containers, member).is_some()
    }

    /// The entries for one principal in one ACL.
    pub(super) fn acl_part(&self, target: &Ref, who: &Ref) -> Rc<[Entry]> {
        let (key, fact) = ((target.clone(), who.clone()), Fact::AclPart(target, who));
        self.cached(&self.cache_of(target).acl_parts, &key, fact, || {
            self.count_row_read(target);
            self.entries_on_for(target, who).into()
        })
    }

    /// Reads an ACL from the table. None if it has more than `limit` entries.
    fn read_acl(&self, target: &Ref, limit: usize) -> Option<Vec<Entry>> {
        self.count_row_read(target);
        let target = target.text();
        let keys = [ScanKey::TextEq(entry::TARGET, &target)];
        self.entries_up_to(self.schema().entry_by_target, &keys, limit)
    }
}

impl Facts for Reader {
    fn clock(&self) -> &Clock {
        &self.clock
    }

    fn catalog(&self) -> Rc<Catalog> {
        self.cache.scope(Scope::Structure).catalog.get_or_init(|| self.read_catalog()).clone()
    }

    fn preset(&self, name: &Key) -> Option<Preset> {
        let presets = &self.cache.scope(Scope::Structure).presets;
        self.cached(presets, name, Fact::Definitions, || self.read_preset(name))
    }

    fn tables(&self) -> &[Rc<Table>] {
        &self.registry.tables
    }

    fn node(&self, target: &Ref) -> Option<Rc<Node>> {
        let fact = Fact::Node(target);
        self.depend_on(fact);
        if self.is_known_to_be_empty(target, fact) {
            return None;
        }
        self.cached(&self.cache_of(target).nodes, target, fact, || {
            self.count_row_read(target);
            self.count_tree_read(&target.kind, TreeRead::Node);
            let (schema, target) = (self.schema(), target.text());
            let keys = [ScanKey::TextEq(node::REF, &target)];
            self.list(schema.node, schema.node_by_ref, &keys, codec::read_node).pop().map(Rc::new)
        })
    }

    fn nodes(&self, kind: &Kind, visit: &mut dyn FnMut(Ref, &Node) -> Flow) -> Flow {
        self.depend_on(Fact::NodesOf(kind));
        self.scan_nodes(kind, visit)
    }

    fn may_have_nodes(&self, kind: &Kind) -> bool {
        let has_any = self.scan_nodes(kind, &mut |_, _| STOP).is_break();
        if !has_any {
            self.depend_on(Fact::NodesOf(kind));
        }
        has_any
    }

    fn children(&self, parent: &Ref) -> Rc<[(Ref, bool)]> {
        let fact = Fact::Children(parent);
        self.depend_on(fact);
        self.cached(&self.cache_of(parent).children, parent, fact, || {
            self.count_tree_read(&parent.kind, TreeRead::Children);
            let (schema, parent) = (self.schema(), parent.text());
            let keys = [ScanKey::TextEq(node::PARENT, &parent)];
            let child = |row: &_| (codec::reference(row, node::REF), row.flag(node::PRIVATE));
            self.list(schema.node, schema.node_by_parent, &keys, child).into()
        })
    }

    fn owned_by(&self, owner: &Ref) -> Vec<Ref> {
        self.depend_on_anything();
        let (schema, owner) = (self.schema(), owner.text());
        let keys = [ScanKey::TextEq(node::OWNER, &owner)];
        self.list(schema.node, schema.node_by_owner, &keys, |row| codec::reference(row, node::REF))
    }

    fn entries(&self, target: &Ref, principals: Option<&Principals>) -> Rc<[Entry]> {
        let acl = Fact::Acl(target);
        match principals {
            Some(user) => self.depend_on_entries_for(user, &target.kind),
            None => self.depend_on(acl),
        }
        if self.is_known_to_be_empty(target, acl) || self.is_leftover(target) {
            return no_entries();
        }
        if let Some(entries) = principals.and_then(|user| self.entries_of_user(user, target)) {
            return if entries.is_empty() { no_entries() } else { entries.into() };
        }
        let cache = self.cache_of(target);
        let read_if_short = || self.read_acl(target, MAX_SHORT_ACL).map(Rc::from);
        if let Some(short_acl) = self.cached(&cache.acls, target, acl, read_if_short) {
            return short_acl;
        }
        let Some(principals) = principals else {
            return self.read_acl(target, usize::MAX).unwrap_or_default().into();
        };
        principals.iter().flat_map(|who| self.acl_part(target, who).to_vec()).collect()
    }

    fn may_have_entries(&self, principals: &Principals, kind: &Kind) -> bool {
        self.depend_on_entries_for(principals, kind);
        !self.user_lacks_entries_on_kind(principals, kind)
    }

    fn entries_for(&self, who: &Ref, kind: &Kind, visit: &mut dyn FnMut(&Entry) -> Flow) -> Flow {
        let fact = Fact::EntriesFor(who, kind);
        self.depend_on(fact);
        let mut visit = |entry: &Entry| {
            if self.is_leftover(&entry.target) { CONTINUE } else { visit(entry) }
        };
        match self.principal_entries(who, Scope::of_kind(kind)) {
            Some(known) if !known.may_be_on_kind(kind) => return CONTINUE,
            Some(PrincipalEntries::Few { entries, .. }) => {
                return entries.iter().filter(|it| it.target.kind == *kind).try_for_each(visit);
            }
            _ => {}
        }
        let map = &self.cache.scope(Scope::of_kind(kind)).entries_for;
        let key = (who.clone(), kind.clone());
        if let Some(known) = self.look_up(map, &key) {
            return known.iter().try_for_each(visit);
        }
        let (who, range) = (who.text(), codec::ReferenceRange::of(kind));
        let [from, below] = range.keys(entry::TARGET);
        let keys = [ScanKey::TextEq(entry::WHO, &who), from, below];
        // If the visitor stops early the list is incomplete, and `?` returns before it is cached.
        let mut found = Vec::new();
        self.scan_entries(self.schema().entry_by_who, &keys, &mut |entry| {
            visit(&entry)?;
            if found.len() <= MAX_CACHED_ENTRIES {
                found.push(entry);
            }
            CONTINUE
        })?;
        if found.len() <= MAX_CACHED_ENTRIES {
            self.cached(map, &key, fact, || found.into());
        }
        CONTINUE
    }

    fn containers(&self, member: &Ref) -> Rc<[Ref]> {
        let fact = Fact::Containers(member);
        self.depend_on(fact);
        if self.is_known_to_be_empty(member, fact) || self.is_leftover(member) {
            return Rc::default();
        }
        self.cached(&self.cache_of(member).containers, member, fact, || {
            self.count_row_read(member);
            let (schema, member) = (self.schema(), member.text());
            let keys = [ScanKey::TextEq(link::MEMBER, &member)];
            let container = |row: &_| codec::reference(row, link::CONTAINER);
            self.list(schema.link, schema.link_by_member, &keys, container).into()
        })
    }

    fn members(&self, container: &Ref, visit: &mut dyn FnMut(Ref) -> Flow) -> Flow {
        self.depend_on(Fact::Members(container));
        if self.is_leftover(container) {
            return CONTINUE;
        }
        let keys = [ScanKey::TextEq(link::CONTAINER, &container.text())];
        self.scan(self.schema().link, self.schema().link_by_container, &keys, &mut |row| {
            let member = codec::reference(row, link::MEMBER);
            if self.is_leftover(&member) { CONTINUE } else { visit(member) }
        })
    }

    fn containers_of_kind(&self, kind: &Kind, visit: &mut dyn FnMut(Ref) -> Flow) -> Flow {
        self.depend_on(Fact::LinksInto(kind));
        self.scan_containers(kind, visit)
    }

    fn may_have_links_into(&self, kind: &Kind) -> bool {
        let has_any = self.scan_containers(kind, &mut |_| STOP).is_break();
        if !has_any {
            self.depend_on(Fact::LinksInto(kind));
        }
        has_any
    }

    fn row(&self, row: &Ref) -> Option<Rc<Row>> {
        self.depend_on(Fact::Row(row));
        // To the engine, a table whose binding is not active has no rows.
        self.facts().table(&row.kind)?;
        self.stored_row(row).map(Rc::new)
    }

    fn row_with(&self, table: &Table, values: &[(Column, Key)]) -> Option<Rc<Row>> {
        self.depend_on_anything();
        let binding = self.registry.binding_named(&table.name)?;
        let columns: Vec<Column> = values.iter().map(|(column, _)| *column).collect();
        if !self.registry.is_unique_by(binding, &columns) {
            return None;
        }
        self.count_work(SCAN_WORK);
        let mut found = None;
        let _ = self.registry.tuples_with_all(binding, &self.snapshot, values, &mut |it, tuple| {
            found = it.row(tuple);
            STOP
        });
        found.map(Rc::new)
    }

    fn parent_of(&self, row: &Ref) -> Option<Ref> {
        if !self.facts().table(&row.kind)?.has(Column::Parent) {
            return None;
        }
        let fact = Fact::Row(row);
        self.depend_on(fact);
        self.cached(&self.cache_of(row).parents, row, fact, || self.stored_row(row)?.parent())
    }

    fn is_in_use(&self, table: &Table, column: Column, value: &Key) -> bool {
        self.depend_on_anything();
        let Some(binding) = self.registry.binding_named(&table.name) else { return false };
        match self.column_map(binding, column) {
            Some(map) => map.contains(value),
            None => self.registry.has_tuple_with(binding, &self.snapshot, (column, value)),
        }
    }

    fn rows_with(
        &self,
        table: &Table,
        column: Column,
        value: &Key,
        visit: &mut dyn FnMut(Rc<Row>) -> Flow,
    ) -> Flow {
        match column {
            Column::Parent => self.depend_on(Fact::RowsUnder(&table.name, value)),
            _ => self.depend_on_anything(),
        }
        let Some(binding) = self.registry.binding_named(&table.name) else { return CONTINUE };
        if table.has_key()
            && let Some(map) = self.column_map(binding, column)
        {
            let fetch = |key: &Key| self.row(&table.kind().of(key.clone()));
            return map.keys(value).iter().filter_map(fetch).try_for_each(visit);
        }
        self.registry
            .rows_with(binding, &self.snapshot, (column, value), &mut |row| visit(Rc::new(row)))
    }
}
