//! Reads that are not cached. Changes and exports need them, and few checks do.

use std::collections::BTreeSet;
use std::ffi::CStr;

use pgrx::pg_sys::Oid;

use super::Reader;
use crate::engine::Facts;
use crate::flow::{CONTINUE, Flow, STOP};
use crate::model::{Entry, Key, Kind, Node, Preset, Ref};
use crate::pg::scan_key::ScanKey;
use crate::pg::snapshot::Snapshot;
use crate::pg::sql;
use crate::store::codec;
use crate::store::schema::{entry, link, node};

impl Reader {
    /// One principal's entries on one target. This and the other lists of entries are oldest first.
    pub fn entries_on_for(&self, target: &Ref, who: &Ref) -> Vec<Entry> {
        let (target, who) = (target.to_string(), who.to_string());
        let keys = [ScanKey::TextEq(entry::TARGET, &target), ScanKey::TextEq(entry::WHO, &who)];
        self.entries_where(self.schema().entry_by_target, &keys)
    }

    /// One principal's entries on all targets.
    pub fn all_entries_for(&self, who: &Ref) -> Vec<Entry> {
        let keys = [ScanKey::TextEq(entry::WHO, &who.to_string())];
        self.entries_where(self.schema().entry_by_who, &keys)
    }

    pub fn entries_by(&self, grantor: &Ref) -> Vec<Entry> {
        let keys = [ScanKey::TextEq(entry::GRANTOR, &grantor.to_string())];
        self.entries_where(self.schema().entry_by_grantor, &keys)
    }

    /// The ids of the entries that have `reference` as their target, principal or grantor, in order.
    pub fn ids_of_entries_with(&self, reference: &Ref) -> Vec<i64> {
        let (schema, reference) = (self.schema(), reference.to_string());
        let mut ids = Vec::new();
        for (index, column) in [
            (schema.entry_by_target, entry::TARGET),
            (schema.entry_by_who, entry::WHO),
            (schema.entry_by_grantor, entry::GRANTOR),
        ] {
            let keys = [ScanKey::TextEq(column, &reference)];
            ids.extend(
                self.list(schema.entry, index, &keys, |row| row.number(entry::ID).unwrap_or(0)),
            );
        }
        ids.sort_unstable();
        ids.dedup();
        ids
    }

    pub fn entries_using(&self, preset: &Key) -> Vec<Entry> {
        let keys = [ScanKey::TextEq(entry::PRESET, &preset.to_string())];
        self.entries_where(self.schema().entry_by_preset, &keys)
    }

    /// Visits every entry, oldest first.
    pub fn each_entry(&self, visit: &mut dyn FnMut(Entry) -> Flow) -> Flow {
        self.scan_entries(self.schema().entry_by_id, &[], visit)
    }

    /// Reads every entry, and returns those that pass `test`.
    pub fn entries_matching(&self, test: impl Fn(&Entry) -> bool) -> Vec<Entry> {
        let mut found = Vec::new();
        let _ = self.each_entry(&mut |entry| {
            if test(&entry) {
                found.push(entry);
            }
            CONTINUE
        });
        found
    }

    /// Runs one of the three queries below, with the keys of `targets` as its parameter.
    ///
    /// Each query repeats the expression and the condition of an index, or PostgreSQL would not use
    /// that index. Only keys are compared, so a query may also find what names a target of another kind.
    fn query_by_keys<'a>(
        &self,
        table: Oid,
        query: &'static CStr,
        targets: impl IntoIterator<Item = &'a Ref>,
    ) -> Vec<String> {
        let keys = targets.into_iter().map(|target| target.key.to_string()).collect();
        self.with_table(table, |_, snapshot| sql::search(query, snapshot, keys))
    }

    /// The entries whose own rights or tag filter may name one of the targets.
    pub fn entries_naming<'a>(&self, targets: impl IntoIterator<Item = &'a Ref>) -> Vec<Entry> {
        let query = c"SELECT DISTINCT id::text FROM unnest($1) key, LATERAL (
            SELECT id FROM rights._entry
            WHERE (tagfilter IS NOT NULL OR rights::text LIKE '%[%')
              AND (rights._ids(rights) || rights._ids(tagfilter)) @> ARRAY[key] OFFSET 0) found";
        let ids = self.query_by_keys(self.schema().entry, query, targets);
        let ids: BTreeSet<i64> = ids.iter().filter_map(|id| id.parse().ok()).collect();
        ids.into_iter()
            .flat_map(|id| self.entries_where(self.schema().entry_by_id, &[entry::with_id(id)]))
            .collect()
    }

    /// The presets that may name one of the targets.
    pub fn presets_naming<'a>(
        &self,
        targets: impl IntoIterator<Item = &'a Ref>,
    ) -> Vec<(Key, Preset)> {
        let query = c"SELECT DISTINCT name FROM unnest($1) key, LATERAL (
            SELECT name FROM rights._definition
            WHERE kind = 'preset' AND rights._ids(body) @> ARRAY[key] OFFSET 0) found ORDER BY 1";
        let names = self.query_by_keys(self.schema().definition, query, targets);
        names
            .iter()
            .map(|name| Key::new(name))
            .filter_map(|name| Some((name.clone(), self.preset(&name)?)))
            .collect()
    }

    /// The nodes whose settings may name one of the targets.
    pub fn settings_naming<'a>(&self, targets: impl IntoIterator<Item = &'a Ref>) -> Vec<Ref> {
        let query = c"SELECT DISTINCT ref FROM unnest($1) key, LATERAL (
            SELECT ref FROM rights._node
            WHERE settings IS NOT NULL AND rights._ids(settings) @> ARRAY[key] OFFSET 0) found ORDER BY 1";
        let nodes = self.query_by_keys(self.schema().node, query, targets);
        nodes.iter().map(|text| codec::parse_reference(text)).collect()
    }

    /// The length of an ACL under `snapshot`.
    pub fn count_entries(&self, target: &Ref, snapshot: &Snapshot) -> usize {
        let (schema, target, mut count) = (self.schema(), target.to_string(), 0);
        let keys = [ScanKey::TextEq(entry::TARGET, &target)];
        let _ = self.with_table(schema.entry, |table, _| {
            table.scan(Some(schema.entry_by_target.id()), snapshot, &keys, &mut |_| {
                count += 1;
                CONTINUE
            })
        });
        count
    }

    pub fn is_linked(&self, container: &Ref, member: &Ref) -> bool {
        let (schema, container, member) =
            (self.schema(), container.to_string(), member.to_string());
        let keys = link::between(&container, &member);
        self.scan(schema.link, schema.link_by_container, &keys, &mut |_| STOP).is_break()
    }

    /// Every link, as its container and its member.
    pub fn all_links(&self) -> Vec<(Ref, Ref)> {
        self.list(self.schema().link, self.schema().link_by_container, &[], |row| {
            (codec::reference(row, link::CONTAINER), codec::reference(row, link::MEMBER))
        })
    }

    /// Every stored node.
    pub fn stored_nodes(&self) -> Vec<(Ref, Node)> {
        self.list(self.schema().node, self.schema().node_by_ref, &[], |row| {
            (codec::reference(row, node::REF), codec::read_node(row))
        })
    }

    /// The targets of one kind that have entries, links or a node. A target may be listed many times.
    pub fn stored_references(&self, kind: &Kind) -> Vec<Ref> {
        let (schema, range) = (self.schema(), codec::ReferenceRange::of(kind));
        let columns = [
            (schema.entry, schema.entry_by_target, entry::TARGET),
            (schema.node, schema.node_by_ref, node::REF),
            (schema.link, schema.link_by_container, link::CONTAINER),
            (schema.link, schema.link_by_member, link::MEMBER),
        ];
        let references_in = |(table, index, column)| {
            self.list(table, index, &range.keys(column), |row| codec::reference(row, column))
        };
        columns.into_iter().flat_map(references_in).collect()
    }
}
