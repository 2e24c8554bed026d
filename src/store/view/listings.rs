//! Reads that changes and exports need, and checks do not. None of them is cached.

use super::View;
use crate::engine::{Flow, GO_ON, STOP};
use crate::model::right::Definition;
use crate::model::{Entry, Key, Kind, Node, Preset, Ref};
use crate::store::codec;
use crate::store::pg::scan::{Cond, Tuple};
use crate::store::schema::{definition, entry, link, node};

impl View {
    /// One principal's entries on one target.
    pub fn entries_on_for(&self, target: &Ref, who: &Ref) -> Vec<Entry> {
        let (target, who) = (target.to_string(), who.to_string());
        self.entries_where(
            self.schema().entry_by_target,
            &[Cond::Is(entry::TARGET, &target), Cond::Is(entry::WHO, &who)],
        )
    }

    pub fn all_entries_for(&self, who: &Ref) -> Vec<Entry> {
        self.entries_where(self.schema().entry_by_who, &[Cond::Is(entry::WHO, &who.to_string())])
    }

    pub fn entries_by(&self, grantor: &Ref) -> Vec<Entry> {
        self.entries_where(
            self.schema().entry_by_grantor,
            &[Cond::Is(entry::GRANTOR, &grantor.to_string())],
        )
    }

    /// Visits every entry, oldest first.
    pub fn each_entry(&self, visit: &mut dyn FnMut(Entry) -> Flow) -> Flow {
        self.scan_entries(self.schema().entry_by_id, &[], visit)
    }

    /// The entries that `keep` passes, oldest first.
    pub fn entries_that(&self, keep: impl Fn(&Entry) -> bool) -> Vec<Entry> {
        let mut found = Vec::new();
        let _ = self.each_entry(&mut |entry| {
            found.extend(keep(&entry).then_some(entry));
            GO_ON
        });
        found
    }

    pub fn count_entries(&self, target: &Ref) -> usize {
        let (schema, target) = (self.schema(), target.to_string());
        self.list(schema.entry, schema.entry_by_target, &[Cond::Is(entry::TARGET, &target)], |_| ())
            .len()
    }

    pub fn is_linked(&self, container: &Ref, member: &Ref) -> bool {
        let (container, member) = (container.to_string(), member.to_string());
        let conds = [Cond::Is(link::CONTAINER, &container), Cond::Is(link::MEMBER, &member)];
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
    pub fn mentioned(&self, kind: &Kind) -> Vec<Ref> {
        let (schema, (first, beyond)) = (self.schema(), codec::range(kind));
        let places = [
            (schema.entry, schema.entry_by_target, entry::TARGET),
            (schema.node, schema.node_by_ref, node::REF),
            (schema.link, schema.link_by_container, link::CONTAINER),
            (schema.link, schema.link_by_member, link::MEMBER),
        ];
        let list = |(table, index, column)| {
            self.list(
                table,
                index,
                &[Cond::From(column, &first), Cond::Below(column, &beyond)],
                |row| codec::reference(row, column),
            )
        };
        places.into_iter().flat_map(list).collect()
    }

    /// The stored definitions of one kind: each name, and its JSON.
    pub(super) fn definitions(&self, conds: &[Cond<'_>]) -> Vec<(String, String)> {
        let text = |row: &Tuple, column| row.text(column).unwrap_or_default().to_owned();
        let read = |row: &_| (text(row, definition::NAME), text(row, definition::BODY));
        self.list(self.schema().definition, self.schema().definition_by_name, conds, read)
    }

    /// The rights that users have defined, by name.
    pub fn defined_rights(&self) -> Vec<Definition> {
        let stored = self.definitions(&[Cond::Is(definition::KIND, definition::RIGHT)]);
        stored.iter().map(|(_, body)| codec::parse(body)).collect()
    }

    /// A depth that no pool, or no collection, exceeds, if one is stored.
    pub fn deepest(&self, kind: &Kind) -> Option<usize> {
        let conds = definition::named(definition::DEPTH, kind.name());
        self.definitions(&conds).first().map(|(_, body)| codec::parse(body))
    }

    pub fn presets(&self) -> Vec<(Key, Preset)> {
        let stored = self.definitions(&[Cond::Is(definition::KIND, definition::PRESET)]);
        stored.iter().map(|(name, body)| (Key::new(name), codec::parse(body))).collect()
    }
}
