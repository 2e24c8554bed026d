//! Reads that changes and exports need, and checks do not. None of them is cached.

use std::collections::BTreeSet;
use std::ffi::CStr;

use pgrx::pg_sys::Oid;

use super::Reader;
use crate::engine::Facts;
use crate::flow::{CONTINUE, Flow, STOP};
use crate::model::right::Definition;
use crate::model::{Entry, Key, Kind, Node, Preset, Ref};
use crate::pg::scan_key::ScanKey;
use crate::pg::snapshot::Snapshot;
use crate::pg::sql;
use crate::pg::tuple::Tuple;
use crate::store::codec;
use crate::store::schema::{definition, entry, link, node};

impl Reader {
    /// One principal's entries on one target.
    pub fn entries_on_for(&self, target: &Ref, who: &Ref) -> Vec<Entry> {
        let (target, who) = (target.to_string(), who.to_string());
        self.entries_where(
            self.schema().entry_by_target,
            &[ScanKey::TextEq(entry::TARGET, &target), ScanKey::TextEq(entry::WHO, &who)],
        )
    }

    pub fn all_entries_for(&self, who: &Ref) -> Vec<Entry> {
        self.entries_where(
            self.schema().entry_by_who,
            &[ScanKey::TextEq(entry::WHO, &who.to_string())],
        )
    }

    pub fn entries_by(&self, grantor: &Ref) -> Vec<Entry> {
        self.entries_where(
            self.schema().entry_by_grantor,
            &[ScanKey::TextEq(entry::GRANTOR, &grantor.to_string())],
        )
    }

    /// Visits every entry, oldest first.
    pub fn each_entry(&self, visit: &mut dyn FnMut(Entry) -> Flow) -> Flow {
        self.scan_entries(self.schema().entry_by_id, &[], visit)
    }

    /// The entries that `keep` passes, oldest first.
    pub fn entries_matching(&self, keep: impl Fn(&Entry) -> bool) -> Vec<Entry> {
        let mut found = Vec::new();
        let _ = self.each_entry(&mut |entry| {
            found.extend(keep(&entry).then_some(entry));
            CONTINUE
        });
        found
    }

    /// The entries that use a preset, oldest first.
    pub fn entries_using(&self, preset: &Key) -> Vec<Entry> {
        self.entries_where(
            self.schema().entry_by_preset,
            &[ScanKey::TextEq(entry::PRESET, &preset.to_string())],
        )
    }

    /// Runs one of the searches below. Each repeats the expression and the condition of its index.
    fn search<'a>(
        &self,
        table: Oid,
        statement: &'static CStr,
        named: impl IntoIterator<Item = &'a Ref>,
    ) -> Vec<String> {
        let keys = named.into_iter().map(|it| it.key.to_string()).collect();
        self.read(table, |_, snapshot| sql::search(statement, snapshot, keys))
    }

    /// The entries whose own rights or tag filter may name one of these, oldest first.
    pub fn entries_naming<'a>(&self, named: impl IntoIterator<Item = &'a Ref>) -> Vec<Entry> {
        let statement = c"SELECT DISTINCT id::text FROM unnest($1) key, LATERAL (
            SELECT id FROM rights._entry
            WHERE (tagfilter IS NOT NULL OR rights::text LIKE '%[%')
              AND (rights._ids(rights) || rights._ids(tagfilter)) @> ARRAY[key] OFFSET 0) found";
        let ids = self.search(self.schema().entry, statement, named);
        let ids: BTreeSet<i64> = ids.iter().filter_map(|id| id.parse().ok()).collect();
        ids.into_iter()
            .flat_map(|id| self.entries_where(self.schema().entry_by_id, &[entry::with_id(id)]))
            .collect()
    }

    /// The presets that may name one of these.
    pub fn presets_naming<'a>(
        &self,
        named: impl IntoIterator<Item = &'a Ref>,
    ) -> Vec<(Key, Preset)> {
        let statement = c"SELECT DISTINCT name FROM unnest($1) key, LATERAL (
            SELECT name FROM rights._definition
            WHERE kind = 'preset' AND rights._ids(body) @> ARRAY[key] OFFSET 0) found ORDER BY 1";
        let names = self.search(self.schema().definition, statement, named);
        names
            .iter()
            .map(|name| Key::new(name))
            .filter_map(|name| Some((name.clone(), self.preset(&name)?)))
            .collect()
    }

    /// The targets whose settings may name one of these.
    pub fn settings_naming<'a>(&self, named: impl IntoIterator<Item = &'a Ref>) -> Vec<Ref> {
        let statement = c"SELECT DISTINCT ref FROM unnest($1) key, LATERAL (
            SELECT ref FROM rights._node
            WHERE settings IS NOT NULL AND rights._ids(settings) @> ARRAY[key] OFFSET 0) found ORDER BY 1";
        let holders = self.search(self.schema().node, statement, named);
        holders
            .iter()
            .map(|text| Ref::parse(text).unwrap_or_else(|_| codec::damaged(text)))
            .collect()
    }

    /// The length of an ACL, as this view or `another` snapshot sees it.
    pub fn count_entries(&self, target: &Ref, another: Option<&Snapshot>) -> usize {
        let (schema, target, mut count) = (self.schema(), target.to_string(), 0);
        let conds = [ScanKey::TextEq(entry::TARGET, &target)];
        let _ = self.read(schema.entry, |table, own| {
            table.scan(
                Some(schema.entry_by_target.id()),
                another.unwrap_or(own),
                &conds,
                &mut |_| {
                    count += 1;
                    CONTINUE
                },
            )
        });
        count
    }

    pub fn is_linked(&self, container: &Ref, member: &Ref) -> bool {
        let (container, member) = (container.to_string(), member.to_string());
        let conds =
            [ScanKey::TextEq(link::CONTAINER, &container), ScanKey::TextEq(link::MEMBER, &member)];
        self.scan(self.schema().link, self.schema().link_by_container, &conds, &mut |_| STOP)
            .is_break()
    }

    /// Every link, as its container and its member.
    pub fn all_links(&self) -> Vec<(Ref, Ref)> {
        let read =
            |row: &_| (codec::reference(row, link::CONTAINER), codec::reference(row, link::MEMBER));
        self.list(self.schema().link, self.schema().link_by_container, &[], read)
    }

    /// Every stored node.
    pub fn stored_nodes(&self) -> Vec<(Ref, Node)> {
        self.list(self.schema().node, self.schema().node_by_ref, &[], |row| {
            (codec::reference(row, node::REF), codec::read_node(row))
        })
    }

    /// The references of one kind that have entries, links or a node, with repeats.
    pub fn stored_references(&self, kind: &Kind) -> Vec<Ref> {
        let (schema, (first, beyond)) = (self.schema(), codec::range(kind));
        let positions = [
            (schema.entry, schema.entry_by_target, entry::TARGET),
            (schema.node, schema.node_by_ref, node::REF),
            (schema.link, schema.link_by_container, link::CONTAINER),
            (schema.link, schema.link_by_member, link::MEMBER),
        ];
        let list = |(table, index, column)| {
            self.list(
                table,
                index,
                &[ScanKey::TextGe(column, &first), ScanKey::TextLt(column, &beyond)],
                |row| codec::reference(row, column),
            )
        };
        positions.into_iter().flat_map(list).collect()
    }

    /// The stored definitions of one kind: each name, and its JSON.
    pub(super) fn definitions(&self, conds: &[ScanKey<'_>]) -> Vec<(String, String)> {
        let text = |row: &Tuple, column| row.text(column).unwrap_or_default().to_owned();
        let read = |row: &_| (text(row, definition::NAME), text(row, definition::BODY));
        self.list(self.schema().definition, self.schema().definition_by_name, conds, read)
    }

    /// The rights that users have defined, by name.
    pub fn defined_rights(&self) -> Vec<Definition> {
        let stored = self.definitions(&[ScanKey::TextEq(definition::KIND, definition::RIGHT)]);
        stored.iter().map(|(_, body)| codec::parse(body)).collect()
    }

    /// A depth that no pool, or no collection, exceeds, if one is stored.
    pub fn depth_bound(&self, kind: &Kind) -> Option<usize> {
        let conds = definition::named(definition::DEPTH, kind.name());
        self.definitions(&conds).first().map(|(_, body)| codec::parse(body))
    }

    pub fn presets(&self) -> Vec<(Key, Preset)> {
        let stored = self.definitions(&[ScanKey::TextEq(definition::KIND, definition::PRESET)]);
        stored.iter().map(|(name, body)| (Key::new(name), codec::parse(body))).collect()
    }
}
