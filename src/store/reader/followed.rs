//! What the followed tables hold. Where the SQL of their triggers keeps that state, SQL is asked.

use super::Reader;
use crate::engine::integrity::Membership;
use crate::flow::{CONTINUE, Flow};
use crate::model::followed::{Orphan, Pair};
use crate::model::{Entry, Kind, Ref};
use crate::pg::scan_key::ScanKey;
use crate::pg::sql;
use crate::store::schema::{definition, entry};
use crate::store::{codec, orphans};

impl Reader {
    /// Whether a row of a followed table holds this membership.
    pub fn is_followed(&self, membership: &Membership) -> bool {
        self.is_followed_link(&membership.group, &membership.member)
    }

    /// Each mirror, as the JSON of an item of an export.
    pub fn exported_mirrors(&self) -> Vec<String> {
        sql::search(c"SELECT rights._follow_export()", &self.snapshot, Vec::new())
    }

    /// A followed table that puts rows of that kind in collections, if there is one.
    pub fn table_that_links(&self, kind: &Kind) -> Option<String> {
        let statement =
            c"SELECT source::text FROM rights._mirror WHERE kind = 'links' AND key_kind = $1[1]";
        sql::search(statement, &self.snapshot, vec![kind.name().to_owned()]).pop()
    }

    /// Whether a row of a followed table puts `member` in that group or collection.
    pub fn is_followed_link(&self, container: &Ref, member: &Ref) -> bool {
        let statement = c"SELECT 'followed' WHERE rights._follow_holds($1[1], $1[2])";
        let arguments = vec![container.to_string(), member.to_string()];
        !sql::search(statement, &self.snapshot, arguments).is_empty()
    }

    /// The name of a followed table that puts `member` in that group or collection, if any does.
    pub fn table_of_link(&self, container: &Ref, member: &Ref) -> Option<String> {
        let statement = c"SELECT source::text FROM rights._followed
            WHERE reference = $1[2] AND container = $1[1] AND copies > 0
              AND rights._follow_holds($1[1], $1[2]) AND (SELECT true FROM pg_class WHERE oid = source)";
        let arguments = vec![container.to_string(), member.to_string()];
        sql::search(statement, &self.snapshot, arguments).into_iter().min()
    }

    /// The present name of the table that has this [`Entry::source`].
    pub fn table_of_source(&self, source: &str) -> String {
        let statement = c"SELECT relation::text FROM rights._source WHERE name = $1[1]";
        let found = sql::search(statement, &self.snapshot, vec![source.to_owned()]);
        found.into_iter().next().unwrap_or_else(|| source.to_owned())
    }

    /// Whether a table has this qualified name, and `rights.follow_grants` has followed no table of that
    /// name.
    pub fn is_unclaimed_table(&self, name: &str) -> bool {
        let statement =
            c"SELECT '' FROM pg_class c WHERE relkind = 'r' AND oid::regclass::text = $1[1]
            AND NOT EXISTS (SELECT FROM rights._source WHERE name = $1[1] OR relation = c.oid)";
        !sql::search(statement, &self.snapshot, vec![name.to_owned()]).is_empty()
    }

    pub fn sources_of_dropped_tables(&self) -> Vec<String> {
        let statement = c"SELECT name FROM rights._source
            WHERE NOT EXISTS (SELECT FROM pg_class WHERE oid = relation) AND $1 IS NOT NULL";
        sql::search(statement, &self.snapshot, Vec::new())
    }

    pub fn entry_with_id(&self, id: i64) -> Option<Entry> {
        self.entries_where(self.schema().entry_by_id, &[entry::with_id(id)]).pop()
    }

    /// Visits the entries that rows of that pair have.
    pub fn each_entry_of(&self, pair: &Pair, visit: &mut dyn FnMut(Entry) -> Flow) -> Flow {
        let (target, who) = (pair.target.to_string(), pair.who.to_string());
        let keys = [ScanKey::TextEq(entry::TARGET, &target), ScanKey::TextEq(entry::WHO, &who)];
        self.scan_entries(self.schema().entry_by_target, &keys, &mut |entry| {
            if entry.source.as_ref() == Some(&pair.source) { visit(entry) } else { CONTINUE }
        })
    }

    /// The entries from any followed table on the targets of one kind.
    pub fn followed_entries_on(&self, kind: &Kind) -> Vec<Entry> {
        let (range, mut found) = (codec::ReferenceRange::of(kind), Vec::new());
        let only_target = [ScanKey::TextEq(entry::TARGET, kind.name())];
        let keys = if kind.is_keyless() { &only_target[..] } else { &range.keys(entry::TARGET) };
        let _ = self.scan_entries(self.schema().entry_by_target, keys, &mut |entry| {
            if entry.source.is_some() {
                found.push(entry);
            }
            CONTINUE
        });
        found
    }

    pub fn orphans_of(&self, pair: &Pair) -> Vec<Orphan> {
        self.orphans_named(&orphans::items_of(pair))
    }

    pub fn orphans_from(&self, source: &str) -> Vec<Orphan> {
        self.orphans_named(&[source.to_owned()])
    }

    pub fn all_orphans(&self) -> Vec<Orphan> {
        self.orphans_named(&[])
    }

    fn orphans_named(&self, first_items: &[String]) -> Vec<Orphan> {
        let (schema, (first, beyond)) = (self.schema(), orphans::names_from(first_items));
        let keys = [
            ScanKey::TextEq(definition::KIND, definition::ORPHAN),
            ScanKey::TextGe(definition::NAME, &first),
            ScanKey::TextLt(definition::NAME, &beyond),
        ];
        let mut found = Vec::new();
        let _ = self.scan(schema.definition, schema.definition_by_name, &keys, &mut |row| {
            let text = |column| row.text(column).unwrap_or_default();
            found.push(orphans::read(text(definition::NAME), text(definition::BODY)));
            CONTINUE
        });
        found
    }
}
