//! All rights as one document: what `rights.export` writes and `rights.import` reads.
//!
//! An import is [`decode`], then [`Source::read`], which gives what is [`Wanted`], then
//! [`difference`], which gives the changes that lead there from the present [`Document`].
#![forbid(unsafe_code)]

pub mod acl;
mod change;
mod closing;
mod datagerry;
mod definitions;
mod difference;
mod easydb;
mod encoding;
mod foreign;
mod native;
mod span;
mod system_rights;
#[cfg(test)]
mod tests;
mod unapplied;
mod write;

use std::collections::{BTreeMap, BTreeSet};
use std::rc::Rc;

use serde::{Deserialize, Deserializer, Serialize, de};

pub use self::change::Change;
use self::closing::Withdrawn;
pub use self::difference::difference;
pub use self::encoding::{Decoded, decode};
use self::span::Span;
pub use self::unapplied::unapplied_rights;
use crate::model::error::check_limit;
use crate::model::right::Definition;
use crate::model::{
    Entry, Error, Key, Kind, MAX_IMPORT_BYTES, Model, Node, Preset, Realm, Ref, Result, Settings,
    Time,
};

/// The version of the format that is written, and the only one that is read.
const VERSION: u64 = 1;

#[derive(Clone, Debug, Default, PartialEq)]
pub struct Document {
    /// By [`fold`]ed name.
    tables: BTreeMap<String, Protection>,
    /// Users' rights, by their [`Definition::key`].
    pub rights: BTreeMap<String, Definition>,
    pub presets: BTreeMap<Key, Preset>,
    pub nodes: BTreeMap<Ref, Traits>,
    /// Containers and their members.
    pub links: BTreeSet<(Ref, Ref)>,
    /// One that uses a preset has no rights or tag filter of its own here.
    pub entries: Vec<Entry>,
}

/// What a document says about a node. It may leave any of it unsaid.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Traits {
    pub parent: Option<Ref>,
    pub private: Option<bool>,
    pub owner: Option<Ref>,
    pub label: Option<String>,
    pub settings: Option<Rc<Settings>>,
}

impl From<Node> for Traits {
    fn from(Node { parent, private, owner, label, settings }: Node) -> Self {
        Self { parent, private: Some(private), owner, label, settings }
    }
}

/// A protected table, as the arguments of `rights.protect`. Relations are named with their schemas.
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
    pub objecttype: Option<String>,
    pub object_acl: Option<bool>,
    pub visibility: Option<String>,
    pub public_columns: Option<Vec<String>>,
    pub refers: Option<Vec<String>>,
    pub enforce: Option<bool>,
    pub force: Option<bool>,
}

fn model_in_any_case<'de, D: Deserializer<'de>>(
    deserializer: D,
) -> std::result::Result<Model, D::Error> {
    Model::parse(&String::deserialize(deserializer)?).map_err(de::Error::custom)
}

impl Protection {
    fn objecttype(&self) -> Ref {
        Kind::Objecttype.of(Key::new(&self.name))
    }
}

/// The names of tables ignore case.
fn fold(name: &str) -> String {
    name.to_lowercase()
}

impl Document {
    pub fn add_table(&mut self, table: Protection) {
        self.tables.insert(fold(&table.name), table);
    }

    pub fn table(&self, name: &str) -> Option<&Protection> {
        self.tables.get(&fold(name))
    }

    /// The table whose own objecttype this is.
    fn table_named_by(&self, target: &Ref) -> Option<&Protection> {
        let candidate =
            (target.kind == Kind::Objecttype).then(|| self.table(&target.key.to_string()))??;
        target.key.is(&candidate.name).then_some(candidate)
    }

    /// Whether it takes `rights.create` for `target` to exist.
    fn needs_making(&self, target: &Ref) -> bool {
        Kind::CREATABLE.contains(&target.kind)
            && !target.is_root()
            && self.table_named_by(target).is_none()
    }

    /// The table of a row or an objecttype. `parent` is the one that it is to have, if it is told.
    fn table_of(&self, target: &Ref, parent: Option<&Ref>) -> Option<&Protection> {
        match &target.kind {
            Kind::Row(name) => self.table(name),
            Kind::Objecttype => self.table_named_by(target).or_else(|| {
                self.table_named_by(parent.or_else(|| self.nodes.get(target)?.parent.as_ref())?)
            }),
            _ => None,
        }
    }

    fn model_of(&self, target: &Ref, parent: Option<&Ref>) -> Model {
        self.table_of(target, parent).map_or(Model::Realms, |table| table.model)
    }

    /// Adds a node, which a document describes only once.
    fn add_node(&mut self, target: Ref, traits: Traits) -> Result<()> {
        match self.nodes.insert(target.clone(), traits) {
            None => Ok(()),
            Some(_) => Err(Error::invalid(format!("\"{target}\" is described twice"))),
        }
    }

    fn add_preset(&mut self, name: Key, preset: Preset) -> Result<()> {
        match self.presets.insert(name.clone(), preset) {
            None => Ok(()),
            Some(_) => Err(Error::invalid(format!("preset \"{name}\" is described twice"))),
        }
    }
}

/// The realm of the ACL of `target`, whose table, if it has one, is of `model`.
fn realm_of(target: &Ref, model: Model) -> Result<Realm> {
    Realm::of(&target.kind, model).ok_or_else(|| Error::invalid(format!("\"{target}\" has no ACL")))
}

/// Something that is not taken over: where it is, and what and why in words.
pub type Skipped = (String, String);

/// What an import asks for.
#[derive(Debug, Default)]
pub struct Wanted {
    pub document: Document,
    pub skipped: Vec<Skipped>,
    prune: Prune,
    withdrawn: Withdrawn,
}

/// Where to remove what the document lacks.
#[derive(Debug, Default)]
enum Prune {
    #[default]
    Nowhere,
    Everywhere,
    /// Another system's file speaks only of some things.
    Within(Scope),
}

#[derive(Debug, Default)]
struct Scope {
    /// The kinds that the file lists.
    kinds: BTreeSet<Kind>,
    /// The model of its objecttypes.
    model: Model,
    /// The built-in principals whose system rights it gives.
    built_in: BTreeSet<Ref>,
    presets: bool,
}

/// What reading a document needs from the database.
pub trait Host {
    /// The one spelling of a reference to a row.
    fn row(&self, row: Ref) -> Result<Ref>;
    /// Called between items, so that a long read can be cancelled, or stopped before memory runs out.
    fn pulse(&self);
    /// Refuses unless there is memory for the tree of one item.
    fn ensure_room_for_json(&self, _text: &str) -> Result<()> {
        Ok(())
    }
    fn now(&self) -> Time;
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Format {
    PgRights,
    Easydb,
    DataGerry,
}

impl Format {
    pub const ALL: [Format; 3] = [Self::PgRights, Self::Easydb, Self::DataGerry];

    pub fn name(self) -> &'static str {
        match self {
            Self::PgRights => "pg_rights",
            Self::Easydb => "easydb",
            Self::DataGerry => "datagerry",
        }
    }

    pub fn parse(text: &str) -> Result<Self> {
        Self::ALL
            .into_iter()
            .find(|format| format.name().eq_ignore_ascii_case(text.trim()))
            .ok_or_else(|| {
                Error::invalid(format!("unknown format \"{text}\""))
                    .hint("The formats are pg_rights, easydb and datagerry.")
                    .suggest(text, Self::ALL.map(Self::name))
            })
    }
}

/// Refuses a document of `bytes` bytes if that is past the limit.
pub fn check_size(bytes: usize) -> Result<()> {
    check_limit(bytes, MAX_IMPORT_BYTES, "bytes in an import")
}

/// Refuses an export as an import would, if it is past a limit. An export has one item a line.
pub fn check_export(text: &str) -> Result<()> {
    check_size(text.len())?;
    text.lines().try_for_each(span::check_values)
}

/// The text of a document, known to be JSON with one meaning.
pub struct Source<'a> {
    top: Span<'a>,
    format: Format,
}

impl<'a> Source<'a> {
    pub fn open(text: &'a str, format: Format, host: &'a dyn Host) -> Result<Self> {
        let top = Span::open(text.trim_start_matches('\u{feff}'), host)?;
        Ok(Self { top, format })
    }

    /// The tables that it describes.
    pub fn tables(&self, host: &dyn Host) -> Result<Vec<Protection>> {
        if self.is_foreign() { Ok(Vec::new()) } else { native::tables(self.top, host) }
    }

    pub fn is_foreign(&self) -> bool {
        self.format != Format::PgRights
    }

    pub fn read(&self, present: &Document, prune: bool, host: &dyn Host) -> Result<Wanted> {
        match self.format {
            Format::PgRights => native::read(self.top, present, prune, host),
            Format::Easydb => easydb::read(self.top, present, prune, host),
            Format::DataGerry => datagerry::read(self.top, present, prune, host),
        }
    }
}
