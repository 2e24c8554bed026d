//! Reading what easydb's API returns: users, groups, pools, collections, tags, objecttypes, presets.

mod entries;
mod pages;
mod presets;
mod restrictions;
mod rights;
mod settings;
#[cfg(test)]
mod tests;

use std::collections::BTreeSet;
use std::rc::Rc;

use foldhash::{HashMap, HashSet};
use serde_json::{Value, json};

use super::foreign::{Found, Intake, Record};
use super::span::Span;
use super::{Document, Host, Traits, Wanted};
use crate::formats::acl;
use crate::model::settings::Restriction;
use crate::model::{Code, Error, Key, Kind, Model, Preset, Ref, Result, Settings, json};

#[derive(Clone, PartialEq)]
enum Item {
    Node(Kind),
    TagGroup,
    Preset,
}

impl Item {
    /// The item of a base type, whose own attributes stand in a field of that name.
    fn of_base_type(name: &str) -> Option<Self> {
        match name {
            "taggroup" => Some(Self::TagGroup),
            "right_preset" => Some(Self::Preset),
            _ => Kind::CREATABLE.into_iter().find(|kind| kind.name() == name).map(Self::Node),
        }
    }

    /// The item that a list of this name holds.
    fn listed_as(name: &str) -> Option<Self> {
        match name {
            "presets" => Some(Self::Preset),
            "tag_groups" => Some(Self::TagGroup),
            _ => Self::of_base_type(name.strip_suffix('s')?),
        }
    }
}

/// Fields that the server works out, or that only number and date a record.
const DERIVED: [&str; 25] = [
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

pub fn read(top: Span<'_>, present: &Document, prune: bool, host: &dyn Host) -> Result<Wanted> {
    let intake = Intake::new(present, Model::Realms, prune, host);
    let table = <[Ref; 1]>::try_from(intake.typed_tables()).ok().map(|[only]| only);
    let (found, renamed, objecttypes, expiring, ended, network_groups) = Default::default();
    let mut reader =
        Reader { intake, table, found, renamed, objecttypes, expiring, ended, network_groups };
    reader.find(top, "", 0);
    if reader.found.is_empty()
        && reader.intake.scope.kinds.is_empty()
        && !reader.intake.scope.presets
    {
        return Err(Error::invalid("the document holds nothing of easydb's that has to do with rights")
            .hint("Write {\"users\": […], \"groups\": […], \"pools\": […]} and so on, with the API's response for each."));
    }
    let mut found = std::mem::take(&mut reader.found);
    found.sort_by_key(|item| item.kind != Item::Preset);
    found
        .iter()
        .try_for_each(|item| item.read(host, |record| reader.declare(&item.kind, record)))?;
    reader.intake.rebuild_catalog()?;
    for item in &found {
        item.read(host, |record| match &item.kind {
            Item::Node(kind) => reader.take_node(kind, record),
            Item::Preset => reader.take_preset(record),
            Item::TagGroup => {
                reader.intake.skip(
                    format!("${}", item.path),
                    "the tag group itself; its tags are taken over",
                );
                Ok(())
            }
        })?;
    }
    for group in &reader.network_groups {
        reader.intake.restrict_also(group, Restriction::Network);
    }
    reader.check_pages(&found)?;
    Ok(reader.intake.finish())
}

fn is_empty_list(span: Span<'_>) -> bool {
    span.is_array() && span.items().next().is_none()
}

struct Reader<'a> {
    intake: Intake<'a>,
    /// The objecttype of the one table that holds many objecttypes, if there is just one.
    table: Option<Ref>,
    found: Vec<Found<'a, Item>>,
    /// The roots, built-in principals and objecttypes of tables, by what their ids would make of them.
    renamed: HashMap<Ref, Ref>,
    /// The file's objecttypes by name.
    objecttypes: HashMap<String, Ref>,
    /// The file's presets that give their rights only for a time, and so are not defined here.
    expiring: HashMap<Key, Preset>,
    /// The kinds whose list has an empty page, which shows that no page follows.
    ended: HashSet<Kind>,
    /// The groups whose network filter shows in the record of a member.
    network_groups: BTreeSet<Ref>,
}

impl<'a> Reader<'a> {
    /// Looks for items in lists, and in an object that names such lists.
    fn find(&mut self, span: Span<'a>, path: &str, depth: usize) {
        self.intake.host.pulse();
        let item = span
            .fields()
            .find_map(|(name, field)| Item::of_base_type(&name).filter(|_| field.is_object()));
        if let Some(kind) = item {
            if kind == Item::TagGroup {
                span.fields().filter(|(name, _)| name == "_tags" && depth < 5).for_each(
                    |(_, tags)| {
                        self.find(tags, &format!("{path}._tags"), depth + 1);
                    },
                );
            }
            self.cover(&kind);
            self.found.push(Found { kind, span, path: path.to_owned() });
        } else if span.is_array() && depth < 6 {
            for (index, item) in span.items().enumerate() {
                self.find(item, &format!("{path}[{index}]"), depth + 1);
            }
        } else if span.is_object() && depth == 0 {
            for (name, list) in span.fields() {
                match Item::listed_as(&name) {
                    Some(item) => {
                        if is_empty_list(list) {
                            self.cover(&item);
                        }
                        if let Item::Node(kind) = item
                            && list.items().any(is_empty_list)
                        {
                            self.ended.insert(kind);
                        }
                        self.find(list, &format!(".{name}"), 1);
                    }
                    None => self
                        .intake
                        .skip(format!("$.{name}"), "it is not a list that has to do with rights"),
                }
            }
        } else {
            self.intake.skip(
                format!("${path}"),
                "it is not a user, group, pool, collection, tag, objecttype or preset",
            );
        }
    }

    /// Notes that the file lists items of this kind, so that pruning looks at them.
    fn cover(&mut self, item: &Item) {
        let scope = &mut self.intake.scope;
        match item {
            Item::Node(kind) => scope.kinds.extend([kind.clone()]),
            Item::TagGroup => scope.kinds.extend([Kind::Tag]),
            Item::Preset => scope.presets = true,
        }
    }

    /// What an id of easydb's is called here.
    fn name(&self, by_id: Ref) -> Ref {
        self.renamed.get(&by_id).cloned().unwrap_or(by_id)
    }

    /// The first pass: what exists, and what it is called here.
    fn declare(&mut self, item: &Item, mut record: Record) -> Result<()> {
        let Item::Node(kind) = item else { return Ok(()) };
        let field = |name: &str| format!("{}.{name}", kind.name());
        let by_id = record.id(kind, &field("_id"))?;
        let name = record.get(&field("name"));
        let is_system = record
            .get(&field(&format!("is_system_{}", kind.name())))
            .is_some_and(|flag| *flag == true);
        let target = match kind {
            Kind::Pool | Kind::Collection
                if is_system && record.get(&field("_id_parent")).is_none() =>
            {
                kind.root()
            }
            Kind::Group => name
                .and_then(Value::as_str)
                .and_then(acl::system_group)
                .unwrap_or_else(|| by_id.clone()),
            Kind::Objecttype => self.intake.objecttype(by_id.clone(), name),
            _ => by_id.clone(),
        };
        if let (Kind::Objecttype, Some(Value::String(name))) = (kind, name) {
            self.objecttypes.insert(name.clone(), target.clone());
        }
        for (name, grant) in
            record.get("_system_rights").and_then(Value::as_object).into_iter().flatten()
        {
            self.intake
                .learn(name, None, grant)
                .map_err(|error| error.in_field("_system_rights"))?;
        }
        if target != by_id {
            self.renamed.insert(by_id, target.clone());
        }
        if target.kind.is_keyless() {
            self.intake.scope.built_in.insert(target);
            return Ok(());
        }
        let present = self.intake.present;
        let is_new_type = *kind == Kind::Objecttype
            && present.needs_making(&target)
            && !present.nodes.contains_key(&target);
        let parent = self.table.clone().filter(|_| is_new_type);
        self.intake.document.add_node(target, Traits { parent, ..Traits::default() })
    }

    /// The second pass: all else.
    fn take_node(&mut self, kind: &Kind, mut record: Record) -> Result<()> {
        let field = |name: &str| format!("{}.{name}", kind.name());
        let target = self.name(record.id(kind, &field("_id"))?);
        if target.is_principal() {
            self.take_system_rights(&target, &mut record)?;
            self.take_groups(&target, &mut record)?;
        }
        if let Some(declared) = self.intake.document.nodes.get(&target) {
            let mut traits = declared.clone();
            if record
                .get("group.name")
                .and_then(Value::as_str)
                .is_some_and(|name| name.starts_with(':'))
            {
                self.intake.skip(
                    &target,
                    "its members, whom easydb finds at sign-in: pass it to rights.act_as",
                );
            }
            if !target.is_root() {
                self.take_place(&target, &mut record, &mut traits)?;
            }
            let (settings, uploads) = self.take_settings(&target, &mut record)?;
            traits.settings = (settings != Settings::default()).then(|| Rc::new(settings));
            self.take_restrictions(&target, &mut record, &mut traits, uploads)?;
            if !target.is_root() {
                let labels = ["login", "displayname", "name", "_generated_displayname"].map(field);
                traits.label = record.label(&labels.each_ref().map(String::as_str));
            }
            self.take_acl(&target, traits.parent.as_ref(), uploads, &mut record)?;
            self.intake.document.nodes.insert(target.clone(), traits);
        } else {
            restrictions::check_built_in(&target, &record)?;
        }
        if let Some(Value::Object(_)) = record.get("_owner") {
            record.take("_owner");
            self.intake.skip(&target, "its owner: here it has none");
        }
        self.intake.skip_rest(&target, &record, &DERIVED);
        Ok(())
    }

    fn take_system_rights(&mut self, who: &Ref, record: &mut Record) -> Result<()> {
        let Some(given) = record.take("_system_rights") else { return Ok(()) };
        let here = |error: Error| error.in_field("_system_rights");
        let mut rights = json::object(&given, "system rights").map_err(here)?.clone();
        if given.pointer("/system.search/has_own_collections").is_some_and(|it| *it == true) {
            rights.entry("system.own_collections").or_insert(json!({}));
        }
        self.intake.system_rights(who, &rights).map_err(here)
    }

    /// Its parent and owner. One that the record leaves out stays even with pruning: under the root
    /// it might inherit more, and a collection without an owner would need no backing.
    fn take_place(&mut self, target: &Ref, record: &mut Record, traits: &mut Traits) -> Result<()> {
        let (kind, stored) = (&target.kind, self.intake.present.nodes.get(target));
        if kind.is_tree() {
            let parent = record.read(&format!("{}._id_parent", kind.name()))?;
            traits.parent =
                parent.map(|key| self.name(kind.of(key))).or_else(|| stored?.parent.clone());
        }
        if let Some(parent) = traits.parent.as_ref().filter(|parent| !self.intake.will_have(parent))
        {
            return Err(Error::new(
                Code::Unknown,
                format!("the parent of \"{target}\", \"{parent}\", does not exist"),
            )
            .hint(format!("Put all {}s into the document, the root among them.", kind.name())));
        }
        if !matches!(kind, Kind::User | Kind::Group | Kind::Collection) {
            return Ok(());
        }
        let Some(owner) = record.take("_owner") else {
            if *kind == Kind::Collection {
                traits.owner = stored.and_then(|stored| stored.owner.clone());
            }
            return Ok(());
        };
        let owner = self.name(acl::read_who(&owner).map_err(|error| error.in_field("_owner"))?);
        if *kind == Kind::Collection && (owner.kind != Kind::User || !self.intake.will_have(&owner))
        {
            // Without an owner it would need no backing, and so could give more than it does in easydb.
            return Err(Error::new(
                Code::Unknown,
                format!("the owner of \"{target}\", \"{owner}\", is not a known user"),
            )
            .hint("Put the users into the document, or import them first.")
            .in_field("_owner"));
        }
        if owner.kind.is_keyless() {
            self.intake.skip(target, format!("its owner: {owner} can own nothing"));
        } else if self.intake.has_for(target, "its owner", &owner) {
            traits.owner = Some(owner);
        }
        Ok(())
    }

    fn take_groups(&mut self, member: &Ref, record: &mut Record) -> Result<()> {
        let groups: Vec<Value> = record.read("_groups")?.unwrap_or_default();
        for (index, given) in groups.iter().enumerate() {
            self.intake.host.pulse();
            let group = self.name(
                acl::read_who(given).map_err(|error| error.in_item(index).in_field("_groups"))?,
            );
            if restrictions::depends_on_network(|path| {
                given.pointer(&format!("/{}", path.replace('.', "/")))
            }) {
                self.network_groups.insert(group.clone());
            }
            if !group.kind.is_keyless() && self.intake.has_for(member, "its membership", &group) {
                self.intake.document.links.insert((group, member.clone()));
            }
        }
        Ok(())
    }
}
