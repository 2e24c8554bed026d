//! Reading the format that `rights.export` writes.

use std::collections::BTreeMap;
use std::rc::Rc;

use foldhash::{HashMap, HashSet};
use serde::Deserialize;
use serde_json::Value;

use super::span::Span;
use super::{
    Document, Format, Host, Protection, Prune, Traits, VERSION, Wanted, definitions, fold, realm_of,
};
use crate::model::error::check_limit;
use crate::model::right::Definition;
use crate::model::{
    Catalog, Entry, Error, Key, Kind, MAX_ENTRIES, Preset, Realm, Ref, Result, Settings, Spec,
    TagFilter, Time, json, spec,
};

const FIELDS: [&str; 9] =
    ["format", "version", "tables", "rights", "presets", "nodes", "members", "links", "entries"];

/// The top-level fields of a document of the right format and version.
struct Sections<'a>(BTreeMap<String, Span<'a>>);

impl<'a> Sections<'a> {
    fn of(top: Span<'a>) -> Result<Self> {
        let (mut fields, mut stray) = (BTreeMap::new(), None);
        for (name, field) in top.fields() {
            if FIELDS.contains(&name.as_str()) {
                fields.insert(name, field);
            } else {
                stray.get_or_insert(name);
            }
        }
        let value = |name| fields.get(name).map(|field| field.value()).transpose();
        let ours = value("format")?.is_none_or(|format| format == Format::PgRights.name());
        let Some(version) = value("version")?.filter(|_| ours) else {
            return Err(Error::invalid("the document is not in the format pg_rights")
                .detail(format!("That is a JSON object with \"format\": \"pg_rights\" and \"version\": {VERSION}."))
                .hint("For another system's file, pass format => 'easydb' or 'datagerry'."));
        };
        if version.as_u64().or_else(|| version.as_str()?.parse().ok()) != Some(VERSION) {
            return Err(Error::invalid(format!(
                "version {version} of the format is not supported"
            ))
            .hint(format!("This release of pg_rights reads version {VERSION}."))
            .in_field("version"));
        }
        match stray {
            Some(name) => {
                Err(Error::invalid(format!("invalid document: unknown field \"{name}\""))
                    .hint(format!("Its fields are {}.", FIELDS.join(", ")))
                    .suggest(&name, FIELDS)
                    .in_field(name))
            }
            None => Ok(Self(fields)),
        }
    }

    fn each(&self, name: &str, mut take: impl FnMut(Value) -> Result<()>) -> Result<()> {
        let Some(section) = self.0.get(name) else { return Ok(()) };
        if !section.is_array() {
            return Err(Error::invalid("invalid document: expected a JSON array").in_field(name));
        }
        section.items().enumerate().try_for_each(|(index, item)| {
            item.value()
                .and_then(&mut take)
                .map_err(|error| item.location(error).in_item(index).in_field(name))
        })
    }
}

pub fn tables(top: Span<'_>, host: &dyn Host) -> Result<Vec<Protection>> {
    let mut tables: Vec<Protection> = Vec::new();
    let (mut names, mut relations) = (HashSet::default(), HashSet::default());
    Sections::of(top)?.each("tables", |value| {
        host.pulse();
        let table: Protection = json::read_object(&value, "table")?;
        if !names.insert(fold(&table.name)) || !relations.insert(table.relation.clone()) {
            return Err(Error::invalid(format!("table \"{}\" is described twice", table.name)));
        }
        tables.push(table);
        Ok(())
    })?;
    Ok(tables)
}

pub fn read(top: Span<'_>, present: &Document, prune: bool, host: &dyn Host) -> Result<Wanted> {
    let sections = Sections::of(top)?;
    let mut document = Document::default();
    sections.each("rights", |value| {
        host.pulse();
        let definition = json::read_object::<Definition>(&value, "definition")?.normalised()?;
        match document.rights.insert(definition.key().to_owned(), definition) {
            Some(twice) => Err(Error::invalid(format!(
                "right \"{}\" is described twice",
                twice.description.name
            ))),
            None => Ok(()),
        }
    })?;
    let catalog = definitions::catalog(present, &document, prune, host)?;
    let mut reader = Reader {
        present,
        host,
        catalog,
        document,
        specs: HashMap::default(),
        sizes: HashMap::default(),
    };
    sections.each("presets", |value| reader.preset(value))?;
    sections.each("nodes", |value| reader.node(&value))?;
    sections.each("members", |value| reader.link(&value))?;
    sections.each("links", |value| reader.link(&value))?;
    sections.each("entries", |value| reader.entry(&value))?;
    let prune = if prune { Prune::Everywhere } else { Prune::Nowhere };
    Ok(Wanted { document: reader.document, prune, ..Wanted::default() })
}

struct Reader<'a> {
    present: &'a Document,
    host: &'a dyn Host,
    catalog: Catalog,
    document: Document,
    /// Most entries give one of a few specifications, which are read and kept once.
    specs: HashMap<(Realm, String), Rc<Spec>>,
    /// The number of entries on each target.
    sizes: HashMap<Ref, usize>,
}

impl Reader<'_> {
    fn spelt(&self, reference: Ref, field: &str) -> Result<Ref> {
        self.host.pulse();
        if reference.kind.is_row() {
            self.host.row(reference).map_err(|error| error.in_field(field))
        } else {
            Ok(reference)
        }
    }

    fn preset(&mut self, mut value: Value) -> Result<()> {
        self.host.pulse();
        let name = value.as_object_mut().and_then(|fields| fields.remove("name"));
        let name = name.ok_or_else(|| {
            Error::invalid("invalid preset: expected a JSON object with a \"name\"")
        })?;
        let name = json::read(&name, "preset").map_err(|error| error.in_field("name"))?;
        self.document.add_preset(name, Preset::read(&self.catalog, &value)?)
    }

    fn node(&mut self, value: &Value) -> Result<()> {
        #[derive(Deserialize)]
        #[serde(deny_unknown_fields)]
        struct Given {
            reference: Ref,
            parent: Option<Ref>,
            private: Option<bool>,
            owner: Option<Ref>,
            label: Option<String>,
            settings: Option<Value>,
        }

        let Given { reference, parent, private, owner, label, settings } =
            json::read_object(value, "node")?;
        let target = self.spelt(reference, "reference")?;
        let settings =
            settings.map(|settings| self.settings(&target, parent.as_ref(), &settings)).transpose();
        let settings = settings.map_err(|error| error.in_field("settings"))?.map(Rc::new);
        self.document.add_node(target, Traits { parent, private, owner, label, settings })
    }

    fn settings(&self, target: &Ref, parent: Option<&Ref>, value: &Value) -> Result<Settings> {
        let names = Settings::names(&target.kind, self.present.model_of(target, parent));
        let mut settings = Settings::default().merged(value, names)?;
        for row in settings.default_parents.iter_mut().flatten() {
            *row = self.spelt(row.clone(), "default_parents")?;
        }
        Ok(settings)
    }

    fn link(&mut self, value: &Value) -> Result<()> {
        #[derive(Deserialize)]
        #[serde(deny_unknown_fields)]
        struct Given {
            container: Ref,
            member: Ref,
        }

        let Given { container, member } = json::read_object(value, "link")?;
        let link = (self.spelt(container, "container")?, self.spelt(member, "member")?);
        self.document.links.insert(link);
        Ok(())
    }

    fn entry(&mut self, value: &Value) -> Result<()> {
        #[derive(Deserialize)]
        #[serde(deny_unknown_fields)]
        struct Given {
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
        }

        let given: Given = json::read_object(value, "entry")?;
        let target = self.spelt(given.target, "target")?;
        let size = self.sizes.entry(target.clone()).or_default();
        *size += 1;
        check_limit(*size, MAX_ENTRIES, "entries in an ACL")?;
        given.who.check_principal().map_err(|error| error.in_field("who"))?;
        if given
            .grantor
            .as_ref()
            .is_some_and(|grantor| !matches!(grantor.kind, Kind::User | Kind::Anonymous))
        {
            return Err(Error::invalid("a grantor is a user, or anonymous").in_field("grantor"));
        }
        let parent = self.document.nodes.get(&target).and_then(|traits| traits.parent.as_ref());
        let realm = realm_of(&target, self.present.model_of(&target, parent))
            .map_err(|error| error.in_field("target"))?;
        let rights = match (&given.rights, &given.preset, &given.tagfilter) {
            (Some(rights), None, _) => {
                self.spec(realm, rights).map_err(|error| error.in_field("rights"))?
            }
            (None, Some(_), None) => Rc::default(),
            _ => {
                return Err(Error::invalid(
                    "an entry has either rights, with any tag filter, or a preset",
                ));
            }
        };
        let tagfilter = given.tagfilter.as_ref().map(TagFilter::read).transpose();
        self.document.entries.push(Entry {
            id: 0,
            target,
            who: given.who,
            rights,
            tagfilter: tagfilter.map_err(|error| error.in_field("tagfilter"))?.map(Rc::new),
            preset: given.preset,
            sticky: given.sticky.unwrap_or(false),
            active: given.active.unwrap_or(true),
            from: given.valid_from,
            to: given.valid_to,
            grantor: given.grantor,
        });
        Ok(())
    }

    fn spec(&mut self, realm: Realm, rights: &Value) -> Result<Rc<Spec>> {
        let spelling = (realm, rights.to_string());
        if let Some(known) = self.specs.get(&spelling) {
            return Ok(known.clone());
        }
        let read = Rc::new(spec::read(&self.catalog, realm, rights)?);
        self.specs.insert(spelling, read.clone());
        Ok(read)
    }
}
