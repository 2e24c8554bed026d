//! The document: all rights of a database or of a file, in memory.

use std::collections::{BTreeMap, BTreeSet};
use std::rc::Rc;

use serde::{Deserialize, Deserializer, Serialize, de};

use super::Mirror;
use crate::model::followed::Orphan;
use crate::model::right::Definition;
use crate::model::settings::Restriction;
use crate::model::{
    Entry, Error, Key, Kind, Model, Node, Preset, Realm, Ref, Requirement, Result, Settings,
};

/// All rights of a database, or all that a file says about them.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Document {
    /// By [`lowercase_table_name`]. A document that is read from a file has none: see
    /// [`super::ImportFile::tables`].
    tables: BTreeMap<String, Protection>,
    /// The user-defined rights, by their [`Definition::key`].
    pub rights: BTreeMap<String, Definition>,
    pub presets: BTreeMap<Key, Preset>,
    /// By their [`Requirement::name`]. None if a file has no such section: an import then leaves the
    /// stored ones, even if it prunes.
    pub requirements: Option<BTreeMap<String, Requirement>>,
    pub nodes: BTreeMap<Ref, NodeAttributes>,
    /// Pairs of a container and a member.
    pub links: BTreeSet<(Ref, Ref)>,
    /// An entry that uses a preset has no rights and no tag filter here, since the preset holds
    /// them.
    pub entries: Vec<Entry>,
    /// Only an export has any. Those of a file come from [`super::ImportFile::mirrors`].
    pub mirrors: Vec<Mirror>,
    pub followed: Followed,
}

/// What belongs to the rows of followed tables. An import does not compare it with what is stored.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Followed {
    /// Each has its [`Entry::source`], and is otherwise as in [`Document::entries`].
    pub entries: Vec<Entry>,
    pub orphans: Vec<Orphan>,
}

/// What a document says about a node. Where a file says nothing, an import keeps the stored value,
/// unless it prunes.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct NodeAttributes {
    pub parent: Option<Ref>,
    pub private: Option<bool>,
    pub owner: Option<Ref>,
    pub label: Option<String>,
    pub settings: Option<Rc<Settings>>,
}

impl From<Node> for NodeAttributes {
    fn from(Node { parent, private, owner, label, settings }: Node) -> Self {
        Self { parent, private: Some(private), owner, label, settings }
    }
}

impl NodeAttributes {
    pub(super) fn restrictions(&self) -> impl Iterator<Item = Restriction> {
        self.settings.iter().flat_map(|it| it.source_restrictions.iter().flatten().copied())
    }

    /// Settings that hold only the node's restrictions, or none if it lacks that setting.
    pub(super) fn restrictions_as_settings(&self) -> Option<Rc<Settings>> {
        let source_restrictions = Some(self.settings.as_ref()?.source_restrictions.clone()?);
        Some(Rc::new(Settings { source_restrictions, ..Settings::default() }))
    }
}

/// A protected table, as the arguments of `rights.protect` or `rights.protect_child`. Relations are named with their schemas.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Protection {
    pub name: String,
    pub relation: String,
    #[serde(default, deserialize_with = "model_in_any_case")]
    pub model: Model,
    pub key: Option<String>,
    pub pool: Option<String>,
    pub owner: Option<String>,
    pub owner_group: Option<String>,
    pub tags: Option<String>,
    pub parent: Option<String>,
    pub parent_table: Option<String>,
    #[serde(rename = "type")]
    pub type_column: Option<String>,
    pub object_acl: Option<bool>,
    pub visibility: Option<String>,
    pub public_columns: Option<Vec<String>>,
    pub refers: Option<Vec<String>>,
    pub enforce: Option<bool>,
    pub force: Option<bool>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub to_read: Option<String>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub to_insert: Option<String>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub to_update: Option<String>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub to_delete: Option<String>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub author: Option<String>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub also_read: Option<Vec<String>>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub owner_rights: Option<String>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub user_columns: Option<BTreeMap<String, String>>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub tag_columns: Option<Vec<String>>,
    /// The name of each tag column's tag. After a rename it differs from the default.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub tag_names: Option<Vec<String>>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub prefixes: Option<BTreeMap<String, String>>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub search_indexes: Option<bool>,
}

fn model_in_any_case<'de, D: Deserializer<'de>>(
    deserializer: D,
) -> std::result::Result<Model, D::Error> {
    Model::parse(&String::deserialize(deserializer)?).map_err(de::Error::custom)
}

impl Protection {
    /// The table's own objecttype, which has the table's name as its key.
    pub(super) fn objecttype(&self) -> Ref {
        Kind::Objecttype.of(Key::new(&self.name))
    }
}

/// The form in which the names of tables are compared, since they ignore case.
pub fn lowercase_table_name(name: &str) -> String {
    name.to_lowercase()
}

impl Document {
    pub fn add_table(&mut self, table: Protection) {
        self.tables.insert(lowercase_table_name(&table.name), table);
    }

    pub(super) fn table(&self, name: &str) -> Option<&Protection> {
        self.tables.get(&lowercase_table_name(name))
    }

    pub(super) fn tables(&self) -> impl Iterator<Item = &Protection> {
        self.tables.values()
    }

    /// The table whose own objecttype `target` is. Keys do not ignore case, so the spelling must
    /// match.
    pub(super) fn table_named_by(&self, target: &Ref) -> Option<&Protection> {
        if target.kind != Kind::Objecttype {
            return None;
        }
        let table = self.table(&target.key.to_string())?;
        target.key.is(&table.name).then_some(table)
    }

    /// Whether `target` exists only once `rights.create` has made it. That is not so for rows, the
    /// roots, `system`, the built-in principals and the tables' own objecttypes.
    pub(super) fn must_be_created(&self, target: &Ref) -> bool {
        Kind::CREATABLE.contains(&target.kind)
            && !target.is_root()
            && self.table_named_by(target).is_none()
    }

    /// The table of a row or an objecttype. An objecttype that is not a table's own belongs to its
    /// parent's table. `new_parent`, if there is one, counts in place of the parent in this
    /// document.
    pub(super) fn table_of(&self, target: &Ref, new_parent: Option<&Ref>) -> Option<&Protection> {
        match &target.kind {
            Kind::Row(name) => self.table(name),
            Kind::Objecttype => self.table_named_by(target).or_else(|| {
                let parent = new_parent.or_else(|| self.parent_of(target))?;
                self.table_named_by(parent)
            }),
            _ => None,
        }
    }

    /// The model of the table that [`Self::table_of`] finds.
    pub(super) fn model_of(&self, target: &Ref, new_parent: Option<&Ref>) -> Model {
        self.table_of(target, new_parent).map_or(Model::WITHOUT_TABLE, |table| table.model)
    }

    pub(super) fn parent_of(&self, target: &Ref) -> Option<&Ref> {
        self.nodes.get(target)?.parent.as_ref()
    }

    pub(super) fn is_restricted(&self, target: &Ref, by: Restriction) -> bool {
        self.nodes.get(target).is_some_and(|node| node.restrictions().any(|it| it == by))
    }

    /// Adds a node. Fails if the document has it already.
    pub(super) fn add_node(&mut self, target: Ref, attributes: NodeAttributes) -> Result<()> {
        match self.nodes.insert(target.clone(), attributes) {
            None => Ok(()),
            Some(_) => Err(Error::invalid(format!("\"{target}\" is described twice"))
                .hint("Merge the two into one.")),
        }
    }

    /// Adds a preset. Fails if the document has it already.
    pub(super) fn add_preset(&mut self, name: Key, preset: Preset) -> Result<()> {
        match self.presets.insert(name.clone(), preset) {
            None => Ok(()),
            Some(_) => Err(Error::invalid(format!("preset \"{name}\" is described twice"))
                .hint("Merge the two into one, or rename one.")),
        }
    }
}

/// The realm of the ACL of `target`, whose table, if it has one, is of `model`.
pub fn realm_of(target: &Ref, model: Model) -> Result<Realm> {
    Realm::of(&target.kind, model).ok_or_else(|| Error::invalid(format!("\"{target}\" has no ACL")).hint("Put the entry on the parent of a child row, on the objecttype of a gated row, or take it out."))
}
