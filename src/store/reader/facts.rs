//! The engine's questions, answered from the cache or else from the tables.

use std::rc::Rc;

use super::Reader;
use crate::engine::{Clock, Facts, Principals};
use crate::flow::{CONTINUE, Flow};
use crate::model::{Catalog, Column, Entry, Key, Kind, Node, Preset, Ref, Row, Table};
use crate::pg::scan_key::ScanKey;
use crate::store::codec;
use crate::store::schema::{definition, entry, link, node};
use crate::store::stamp::Scope;

/// An ACL with more entries than this is read principal by principal.
const SHORT_ACL: usize = 64;
/// A principal's entries on one kind are kept only if there are no more than this.
const FEW_ENTRIES: usize = 1_024;

impl Facts for Reader {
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
                &[ScanKey::TextEq(node::REF, &target)],
                codec::read_node,
            )
            .pop()
            .map(Rc::new)
        })
    }

    fn nodes(&self, kind: &Kind, visit: &mut dyn FnMut(Ref, &Node) -> Flow) -> Flow {
        let (first, beyond) = codec::range(kind);
        let conds = [ScanKey::TextGe(node::REF, &first), ScanKey::TextLt(node::REF, &beyond)];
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
                &[ScanKey::TextEq(node::PARENT, &parent.to_string())],
                read,
            )
            .into()
        })
    }

    fn owned_by(&self, owner: &Ref) -> Vec<Ref> {
        let (schema, owner) = (self.schema(), owner.to_string());
        self.list(
            schema.node,
            schema.node_by_owner,
            &[ScanKey::TextEq(node::OWNER, &owner)],
            |row| codec::reference(row, node::REF),
        )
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
                &[ScanKey::TextEq(entry::TARGET, &target.to_string())],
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
            return CONTINUE;
        }
        let (shelf, key) = (&self.memo(&kind.root()).entries_for, (who.clone(), kind.clone()));
        if let Some(known) = shelf.get(&key) {
            return known.iter().try_for_each(visit);
        }
        let (who, (first, beyond)) = (who.to_string(), codec::range(kind));
        let conds = [
            ScanKey::TextEq(entry::WHO, &who),
            ScanKey::TextGe(entry::TARGET, &first),
            ScanKey::TextLt(entry::TARGET, &beyond),
        ];
        let mut kept = Vec::new();
        self.scan_entries(self.schema().entry_by_who, &conds, &mut |entry| {
            visit(&entry)?;
            kept.extend((kept.len() <= FEW_ENTRIES).then_some(entry));
            CONTINUE
        })?;
        if kept.len() <= FEW_ENTRIES {
            self.remembered(shelf, &key, || kept.into());
        }
        CONTINUE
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
                &[ScanKey::TextEq(link::MEMBER, &member.to_string())],
                read,
            )
            .into()
        })
    }

    fn members(&self, container: &Ref, visit: &mut dyn FnMut(Ref) -> Flow) -> Flow {
        let conds = [ScanKey::TextEq(link::CONTAINER, &container.to_string())];
        self.scan(self.schema().link, self.schema().link_by_container, &conds, &mut |row| {
            visit(codec::reference(row, link::MEMBER))
        })
    }

    fn containers_of_kind(&self, kind: &Kind, visit: &mut dyn FnMut(Ref) -> Flow) -> Flow {
        let (first, beyond) = codec::range(kind);
        let conds =
            [ScanKey::TextGe(link::CONTAINER, &first), ScanKey::TextLt(link::CONTAINER, &beyond)];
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
        self.registry.binding_named(&table.name).is_some_and(|binding| {
            match self.lookup(binding, column) {
                Some(lookup) => lookup.contains_key(value),
                None => self.registry.has_tuple_with(binding, &self.snapshot, (column, value)),
            }
        })
    }

    fn rows_with(
        &self,
        table: &Table,
        column: Column,
        value: &Key,
        visit: &mut dyn FnMut(Rc<Row>) -> Flow,
    ) -> Flow {
        let Some(binding) = self.registry.binding_named(&table.name) else { return CONTINUE };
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
