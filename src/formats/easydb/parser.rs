//! The state that the parts of the easydb parser share.

use std::collections::BTreeSet;

use foldhash::{HashMap, HashSet};

use crate::formats::foreign::DocumentBuilder;
use crate::formats::{Document, Host};
use crate::model::{Key, Kind, Model, Preset, Ref};

/// The model that follows easydb's rules. A file says nothing about tables of other models.
pub const EASYDB_MODEL: Model = Model::Realms;

/// The fields that are not reported as skipped: the server computes them from others, or they only
/// number and date a record.
pub const IGNORED_FIELDS: [&str; 25] = [
    "_automatic_auth",
    "_basetype",
    "_compiled_tags",
    "_count",
    "_count_recursive",
    "_create_object_compiled",
    "_created_at",
    "_generated_displayname",
    "_generated_rights",
    "_has_acl",
    "_has_children",
    "_has_pin",
    "_has_remote_objects",
    "_invalid_acl",
    "_last_seen_at",
    "_level",
    "_path",
    "_pin_ok",
    "_position",
    "_updated_at",
    "_version",
    "created_timestamp",
    "is_system_collection",
    "is_system_pool",
    "last_updated_timestamp",
];

pub struct EasydbParser<'a> {
    pub builder: DocumentBuilder<'a>,
    /// The parent for new objecttypes. There is one if exactly one table has a type column.
    pub objecttype_parent: Option<Ref>,
    /// The records that are not known by their ids here: the roots, the built-in principals and the
    /// tables' own objecttypes. It maps `pool:1` to `pool:/`, say.
    pub renamed: HashMap<Ref, Ref>,
    pub objecttypes_by_name: HashMap<String, Ref>,
    /// The file's presets that give their rights only for a time, and so are not defined here.
    pub expiring_presets: HashMap<Key, Preset>,
    /// The kinds whose list has an empty page, which shows that no page follows.
    pub complete_lists: HashSet<Kind>,
    /// The groups whose network filter shows in the record of a member.
    pub network_groups: BTreeSet<Ref>,
}

impl<'a> EasydbParser<'a> {
    pub fn new(stored: &'a Document, prune: bool, host: &'a dyn Host) -> Self {
        let builder = DocumentBuilder::new(stored, EASYDB_MODEL, prune, host);
        let objecttype_parent = match builder.tables_with_type_column().as_slice() {
            [only] => Some(only.clone()),
            _ => None,
        };
        Self {
            builder,
            objecttype_parent,
            renamed: HashMap::default(),
            objecttypes_by_name: HashMap::default(),
            expiring_presets: HashMap::default(),
            complete_lists: HashSet::default(),
            network_groups: BTreeSet::new(),
        }
    }

    /// The reference here for one that is made of easydb's id. It needs the first pass to be done.
    pub fn resolve(&self, by_id: Ref) -> Ref {
        self.renamed.get(&by_id).cloned().unwrap_or(by_id)
    }
}
