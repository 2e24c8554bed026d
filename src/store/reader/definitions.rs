//! Reading `rights._definition`: the rights that users have defined, requirements, presets, and bounds
//! on depth.

use std::cell::RefCell;
use std::rc::Rc;

use super::Reader;
use crate::model::right::Definition;
use crate::model::{Catalog, Key, Kind, Preset};
use crate::pg::scan_key::ScanKey;
use crate::pg::tuple::Tuple;
use crate::store::codec;
use crate::store::schema::definition;

/// A row of the table.
struct StoredDefinition {
    name: String,
    /// JSON.
    body: String,
}

/// Those of the defined rights, and those of the requirements.
type Bodies = [Vec<String>; 2];

thread_local! {
    /// The last rights catalog that was built, with the bodies that it was built from. Those hardly
    /// ever change, so the catalog usually outlives the cache.
    static LAST_CATALOG: RefCell<Option<(Bodies, Rc<Catalog>)>> = const { RefCell::new(None) };
}

impl Reader {
    fn definitions_where(&self, keys: &[ScanKey<'_>]) -> Vec<StoredDefinition> {
        let text = |row: &Tuple, column| row.text(column).unwrap_or_default().to_owned();
        self.list(self.schema().definition, self.schema().definition_by_name, keys, |row| {
            StoredDefinition {
                name: text(row, definition::NAME),
                body: text(row, definition::BODY),
            }
        })
    }

    fn definitions_of_kind(&self, kind: &str) -> Vec<StoredDefinition> {
        self.definitions_where(&[ScanKey::TextEq(definition::KIND, kind)])
    }

    /// Raises an error if the table has a kind of definition that this version does not know.
    ///
    /// A subscriber may be sent one by a newer version. It may restrict rights, so ignoring it could
    /// open rows. This reads only the gaps between the known kinds.
    fn refuse_unknown_definitions(&self) {
        let (schema, mut start) = (self.schema(), String::new());
        for next_known in definition::KINDS.map(Some).into_iter().chain([None]) {
            let mut keys = vec![ScanKey::TextGe(definition::KIND, &start)];
            keys.extend(next_known.map(|kind| ScanKey::TextLt(definition::KIND, kind)));
            let _ = self.scan(schema.definition, schema.definition_by_name, &keys, &mut |row| {
                let kind = row.text(definition::KIND).unwrap_or_default();
                codec::raise_unreadable(&format!("a definition of the kind \"{kind}\""))
            });
            // The first text that sorts after that kind.
            start = format!("{}\u{1}", next_known.unwrap_or_default());
        }
    }

    pub(super) fn read_catalog(&self) -> Rc<Catalog> {
        self.refuse_unknown_definitions();
        let bodies: Bodies = [definition::RIGHT, definition::REQUIREMENT]
            .map(|kind| self.definitions_of_kind(kind).into_iter().map(|it| it.body).collect());
        let catalog = match LAST_CATALOG.take() {
            Some((last_bodies, catalog)) if last_bodies == bodies => catalog,
            _ => {
                let [rights, requirements] = &bodies;
                let mut catalog = Catalog::new(rights.iter().map(|body| codec::parse(body)));
                requirements.iter().for_each(|body| catalog.add_requirement(codec::parse(body)));
                Rc::new(catalog)
            }
        };
        LAST_CATALOG.set(Some((bodies, catalog.clone())));
        catalog
    }

    pub(super) fn read_preset(&self, name: &Key) -> Option<Preset> {
        let name = name.to_string();
        let stored = self.definitions_where(&definition::named(definition::PRESET, &name));
        stored.first().map(|it| codec::parse(&it.body))
    }

    /// The rights that users have defined, in the order of their names.
    pub fn defined_rights(&self) -> Vec<Definition> {
        let stored = self.definitions_of_kind(definition::RIGHT);
        stored.iter().map(|it| codec::parse(&it.body)).collect()
    }

    pub fn presets(&self) -> Vec<(Key, Preset)> {
        let stored = self.definitions_of_kind(definition::PRESET);
        stored.iter().map(|it| (Key::new(&it.name), codec::parse(&it.body))).collect()
    }

    /// A depth that the tree of pools, or of collections, does not exceed, if one is stored.
    pub fn depth_bound(&self, kind: &Kind) -> Option<usize> {
        let stored = self.definitions_where(&definition::named(definition::DEPTH, kind.name()));
        stored.first().map(|it| codec::parse(&it.body))
    }
}
