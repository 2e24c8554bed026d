//! Reading the items of a native file.

use std::collections::BTreeMap;
use std::rc::Rc;

use foldhash::{HashMap, HashSet};
use serde::Deserialize;
use serde_json::Value;

use super::sections::Sections;
use crate::formats::desired::Prune;
use crate::formats::document::{lowercase_table_name, realm_of};
use crate::formats::text::JsonSpan;
use crate::formats::{
    DesiredState, Document, Host, Mirror, NodeAttributes, Protection, definitions,
};
use crate::model::error::check_acl_length;
use crate::model::followed::{Gone, Orphan, Pair};
use crate::model::right::Definition;
use crate::model::{
    Catalog, Code, Entry, Error, Key, Kind, Preset, Realm, Ref, Requirement, Result, Settings,
    Spec, TagFilter, Time, json, spec,
};

pub fn read_tables(root: JsonSpan<'_>, host: &dyn Host) -> Result<Vec<Protection>> {
    let mut tables: Vec<Protection> = Vec::new();
    let (mut names, mut relations) = (HashSet::default(), HashSet::default());
    Sections::of(root)?.for_each_item("tables", |value| {
        host.checkpoint();
        let table: Protection = json::read_object(&value, "table")?;
        if !names.insert(lowercase_table_name(&table.name))
            || !relations.insert(table.relation.clone())
        {
            return Err(Error::invalid(format!("table \"{}\" is described twice", table.name))
                .hint("Keep one of the two."));
        }
        tables.push(table);
        Ok(())
    })?;
    Ok(tables)
}

pub fn read_mirrors(root: JsonSpan<'_>, host: &dyn Host) -> Result<Vec<Mirror>> {
    let mut mirrors = Vec::new();
    Sections::of(root)?.for_each_item("followed", |value| {
        host.checkpoint();
        mirrors.push(json::read_object(&value, "followed table")?);
        Ok(())
    })?;
    Ok(mirrors)
}

/// Reads every section but `tables` and `followed`.
/// The rights come first, since presets and entries are checked
/// against them. The nodes come before the entries, since the realm of an objecttype's ACL depends
/// on its parent.
pub fn read(
    root: JsonSpan<'_>,
    stored: &Document,
    prune: bool,
    host: &dyn Host,
) -> Result<DesiredState> {
    let sections = Sections::of(root)?;
    let mut document = Document::default();
    sections.for_each_item("rights", |value| {
        host.checkpoint();
        let definition = json::read_object::<Definition>(&value, "definition")?.normalised()?;
        match document.rights.insert(definition.key().to_owned(), definition) {
            Some(earlier) => Err(Error::invalid(format!(
                "right \"{}\" is described twice",
                earlier.description.name
            ))
            .hint("Keep one of the two, or rename one.")),
            None => Ok(()),
        }
    })?;
    let catalog = definitions::catalog_after_import(stored, &document, prune, host)?;
    let mut parser = NativeParser {
        stored,
        host,
        catalog,
        document,
        specs: HashMap::default(),
        acl_sizes: HashMap::default(),
    };
    sections.for_each_item("presets", |value| parser.add_preset(value))?;
    sections.for_each_item("nodes", |value| parser.add_node(&value))?;
    sections.for_each_item("members", |value| parser.add_link(&value))?;
    sections.for_each_item("links", |value| parser.add_link(&value))?;
    sections.for_each_item("entries", |value| parser.add_entry(&value))?;
    sections.for_each_item("orphans", |value| parser.add_orphan(&value))?;
    if sections.has("requirements") {
        parser.document.requirements = Some(BTreeMap::new());
        sections.for_each_item("requirements", |value| parser.add_requirement(&value))?;
    }
    let prune = if prune { Prune::Everywhere } else { Prune::Nowhere };
    Ok(DesiredState { document: parser.document, prune, ..DesiredState::default() })
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct NodeItem {
    reference: Ref,
    parent: Option<Ref>,
    private: Option<bool>,
    owner: Option<Ref>,
    label: Option<String>,
    settings: Option<Value>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct LinkItem {
    container: Ref,
    member: Ref,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct EntryItem {
    target: Ref,
    who: Ref,
    rights: Option<Value>,
    preset: Option<Key>,
    tagfilter: Option<Value>,
    sticky: Option<bool>,
    active: Option<bool>,
    valid_from: Option<Time>,
    valid_to: Option<Time>,
    grantor: Option<Ref>,
    source: Option<Rc<str>>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct OrphanItem {
    source: Rc<str>,
    target: Ref,
    who: Ref,
    gone: Gone,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct RequirementItem {
    table: String,
    right: String,
    needs: String,
    tagfilter: Option<Value>,
}

struct NativeParser<'a> {
    stored: &'a Document,
    host: &'a dyn Host,
    /// The catalog as it will be after the import.
    catalog: Catalog,
    /// What has been read so far.
    document: Document,
    /// The rights that have been read, by realm and JSON text. Most entries give one of a few sets
    /// of rights, so each set is checked once and then shared.
    specs: HashMap<(Realm, String), Rc<Spec>>,
    /// The number of entries on each target so far.
    acl_sizes: HashMap<Ref, usize>,
}

impl NativeParser<'_> {
    /// A reference as it is stored, so that it compares equal to the stored one. `field` is where
    /// the item has it.
    fn canonical(&self, reference: Ref, field: &str) -> Result<Ref> {
        self.host.checkpoint();
        if reference.kind.is_row() {
            self.host.canonical_row(reference).map_err(|error| error.in_field(field))
        } else {
            Ok(reference)
        }
    }

    fn add_preset(&mut self, mut value: Value) -> Result<()> {
        self.host.checkpoint();
        let name = value.as_object_mut().and_then(|fields| fields.remove("name"));
        let name = name.ok_or_else(|| {
            Error::invalid("invalid preset: expected a JSON object with a \"name\"")
                .hint("Write it as in {\"name\": \"reviewer\", \"rights\": {\"read\": {}}}.")
        })?;
        let name = json::read(&name, "preset").map_err(|error| error.in_field("name"))?;
        self.document.add_preset(name, Preset::read(&self.catalog, &value)?)
    }

    fn add_node(&mut self, value: &Value) -> Result<()> {
        let NodeItem { reference, parent, private, owner, label, settings } =
            json::read_object(value, "node")?;
        let target = self.canonical(reference, "reference")?;
        let settings =
            settings.map(|it| self.read_settings(&target, parent.as_ref(), &it)).transpose();
        let settings = settings.map_err(|error| error.in_field("settings"))?.map(Rc::new);
        self.document.add_node(target, NodeAttributes { parent, private, owner, label, settings })
    }

    fn read_settings(&self, target: &Ref, parent: Option<&Ref>, value: &Value) -> Result<Settings> {
        let names = Settings::names(&target.kind, self.stored.model_of(target, parent));
        let mut settings = Settings::default().merged(value, names)?;
        for row in settings.default_parents.iter_mut().flatten() {
            *row = self.canonical(row.clone(), "default_parents")?;
        }
        Ok(settings)
    }

    fn add_link(&mut self, value: &Value) -> Result<()> {
        let LinkItem { container, member } = json::read_object(value, "link")?;
        let link = (self.canonical(container, "container")?, self.canonical(member, "member")?);
        self.document.links.insert(link);
        Ok(())
    }

    fn add_entry(&mut self, value: &Value) -> Result<()> {
        let item: EntryItem = json::read_object(value, "entry")?;
        let target = self.canonical(item.target, "target")?;
        let size = self.acl_sizes.entry(target.clone()).or_default();
        *size += 1;
        check_acl_length(*size)?;
        item.who.check_principal().map_err(|error| error.in_field("who"))?;
        if let Some(grantor) = &item.grantor
            && !matches!(grantor.kind, Kind::User | Kind::Anonymous)
        {
            return Err(Error::invalid("a grantor is a user, or anonymous")
                .hint("Write \"user:…\", or leave it out for an entry that a superuser made.")
                .in_field("grantor"));
        }
        let model = self.stored.model_of(&target, self.document.parent_of(&target));
        let realm = realm_of(&target, model).map_err(|error| error.in_field("target"))?;
        let rights = match (&item.rights, &item.preset, &item.tagfilter) {
            (Some(rights), None, _) => {
                self.read_rights(realm, rights).map_err(|error| error.in_field("rights"))?
            }
            (None, Some(_), None) => Rc::default(),
            _ => {
                return Err(Error::invalid(
                    "an entry has either rights, with any tag filter, or a preset",
                )
                .hint("Give just one of the two."));
            }
        };
        let tagfilter = item.tagfilter.as_ref().map(TagFilter::read).transpose();
        let Document { entries, followed, .. } = &mut self.document;
        let list = if item.source.is_some() { &mut followed.entries } else { entries };
        list.push(Entry {
            id: 0,
            target,
            who: item.who,
            rights,
            tagfilter: tagfilter.map_err(|error| error.in_field("tagfilter"))?.map(Rc::new),
            preset: item.preset,
            sticky: item.sticky.unwrap_or(false),
            active: item.active.unwrap_or(true),
            from: item.valid_from,
            to: item.valid_to,
            grantor: item.grantor,
            source: item.source,
        });
        Ok(())
    }

    fn add_orphan(&mut self, value: &Value) -> Result<()> {
        self.host.checkpoint();
        let OrphanItem { source, target, who, gone } = json::read_object(value, "orphan")?;
        if !gone.any() {
            return Err(Error::invalid("an orphan lacks its target or its principal")
                .hint("Leave the orphans as rights.export wrote them.")
                .in_field("gone"));
        }
        self.document.followed.orphans.push(Orphan {
            id: 0,
            pair: Pair { source, target, who },
            gone,
            // Following the table finds out.
            would_give: true,
        });
        Ok(())
    }

    fn add_requirement(&mut self, value: &Value) -> Result<()> {
        self.host.checkpoint();
        let item: RequirementItem = json::read_object(value, "requirement")?;
        // To skip it would open the table, once that is protected, to the file's entries on pools.
        let table = self.stored.table(&item.table).ok_or_else(|| {
            Error::new(Code::Unknown, format!("table \"{}\" is not protected", item.table))
                .hint("Create and protect it first, or take its requirements out of the document.")
                .in_field("table")
        })?;
        let known = |name: &str, field: &str| {
            self.catalog.known(name).map(str::to_owned).map_err(|error| error.in_field(field))
        };
        let tagfilter = item.tagfilter.as_ref().map(TagFilter::read).transpose();
        let requirement = Requirement {
            table: table.name.as_str().into(),
            right: known(&item.right, "right")?,
            needs: known(&item.needs, "needs")?,
            tagfilter: tagfilter.map_err(|error| error.in_field("tagfilter"))?,
        };
        let requirements = self.document.requirements.get_or_insert_default();
        match requirements.insert(requirement.name(), requirement) {
            Some(earlier) => Err(Error::invalid(format!("{earlier} is described twice"))
                .hint("A table has one requirement for each pair of rights.")),
            None => Ok(()),
        }
    }

    fn read_rights(&mut self, realm: Realm, rights: &Value) -> Result<Rc<Spec>> {
        let cache_key = (realm, rights.to_string());
        if let Some(known) = self.specs.get(&cache_key) {
            return Ok(known.clone());
        }
        let spec = Rc::new(spec::read(&self.catalog, realm, rights)?);
        self.specs.insert(cache_key, spec.clone());
        Ok(spec)
    }
}
