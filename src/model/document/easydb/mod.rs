//! Reading what easydb's API returns: users, groups, pools, collections, tags, objecttypes, presets.

mod entries;

use std::collections::BTreeMap;
use std::rc::Rc;

use foldhash::{HashMap, HashSet};
use serde_json::Value;

use super::foreign::{Found, Intake, Record, is_empty};
use super::span::Span;
use super::{Document, Host, Traits, Wanted};
use crate::model::settings::CreateObject;
use crate::model::{Code, Error, Key, Kind, Model, Ref, Result, Settings, acl, json};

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
            _ => Kind::MADE.into_iter().find(|kind| kind.name() == name).map(Self::Node),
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
const DERIVED: [&str; 19] = [
    "_automatic_auth",
    "_basetype",
    "_compiled_tags",
    "_count",
    "_create_object_compiled",
    "_generated_displayname",
    "_generated_rights",
    "_has_acl",
    "_has_children",
    "_has_pin",
    "_level",
    "_path",
    "_pin_ok",
    "_position",
    "_version",
    "created_timestamp",
    "is_system_collection",
    "is_system_pool",
    "last_updated_timestamp",
];

pub fn read(top: Span<'_>, present: &Document, prune: bool, host: &dyn Host) -> Result<Wanted> {
    let intake = Intake::new(present, Model::Realms, prune, host);
    let table = <[Ref; 1]>::try_from(intake.typed_tables()).ok().map(|[only]| only);
    let (found, renamed, objecttypes, filtered) = Default::default();
    let mut reader = Reader { intake, table, found, renamed, objecttypes, filtered };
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
    Ok(reader.intake.finish())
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
    /// The groups that count only from some networks.
    filtered: HashSet<Ref>,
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
                        if list.is_array() && list.items().next().is_none() {
                            self.cover(&item);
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
        if record.get("_ipv4_subnet_filter").is_some_and(|filter| !is_empty(filter)) {
            self.filtered.insert(target.clone());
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
        if target.kind.is_bare() {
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
            if let Some(rights) = record.take("_system_rights") {
                let taken = json::object(&rights, "system rights")
                    .and_then(|it| self.intake.system_rights(&target, it));
                taken.map_err(|error| error.in_field("_system_rights"))?;
            }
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
                let labels = ["login", "displayname", "name", "_generated_displayname"].map(field);
                traits.label = record.label(&labels.each_ref().map(String::as_str));
                self.take_place(&target, &mut record, &mut traits)?;
            }
            let settings = self.take_settings(&target, &mut record)?;
            traits.settings = (settings != Settings::default()).then(|| Rc::new(settings));
            self.take_acl(&target, traits.parent.as_ref(), &mut record)?;
            self.intake.document.nodes.insert(target.clone(), traits);
        }
        if let Some(Value::Object(_)) = record.get("_owner") {
            record.take("_owner");
            self.intake.skip(&target, "its owner: here it has none");
        }
        self.intake.skip_rest(&target, &record, &DERIVED);
        Ok(())
    }

    /// Its parent, private flag and owner.
    fn take_place(&mut self, target: &Ref, record: &mut Record, traits: &mut Traits) -> Result<()> {
        let kind = &target.kind;
        if kind.is_tree() {
            let parent = record.read(&format!("{}._id_parent", kind.name()))?;
            traits.parent = parent.map(|key| self.name(kind.of(key)));
            traits.private = record.read("_private_acl")?;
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
            if *kind == Kind::Collection && !self.intake.present.nodes.contains_key(target) {
                self.intake
                    .skip(target, "its owner: none is given, and without one it needs no backing");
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
        if owner.kind.is_bare() {
            self.intake.skip(target, format!("its owner: {owner} can own nothing"));
        } else if self.intake.has_for(target, "its owner", &owner) {
            traits.owner = Some(owner);
        }
        Ok(())
    }

    fn take_groups(&mut self, member: &Ref, record: &mut Record) -> Result<()> {
        let groups: Vec<Value> = record.read("_groups")?.unwrap_or_default();
        for (index, group) in groups.iter().enumerate() {
            let group = self.name(
                acl::read_who(group).map_err(|error| error.in_item(index).in_field("_groups"))?,
            );
            if self.filtered.contains(&group) {
                self.intake.skip(
                    member,
                    format!("its membership: {group} counts only from some networks"),
                );
            } else if !group.kind.is_bare() && self.intake.has_for(member, "its membership", &group)
            {
                self.intake.document.links.insert((group, member.clone()));
            }
        }
        Ok(())
    }

    fn take_settings(&mut self, target: &Ref, record: &mut Record) -> Result<Settings> {
        let mut settings = Settings::default();
        let orders: BTreeMap<Key, Vec<Key>> = match target.kind {
            Kind::Pool => record.read("_standard_masks")?.unwrap_or_default(),
            Kind::Objecttype => record
                .read("_standard_masks")?
                .map(|masks| (target.key.clone(), masks))
                .into_iter()
                .collect(),
            _ => BTreeMap::new(),
        };
        for (objecttype, masks) in orders {
            let objecttype = self.name(Kind::Objecttype.of(objecttype));
            if masks.len() > 1 {
                self.intake.skip(
                    target,
                    format!("the order of the masks of {objecttype} after the standard one"),
                );
            }
            if let Some(first) = masks
                .first()
                .filter(|_| self.intake.has_for(target, "a standard mask", &objecttype))
            {
                settings
                    .standard_masks
                    .get_or_insert_default()
                    .insert(objecttype.key, first.clone());
            }
        }
        if target.kind == Kind::Collection {
            let objecttype =
                record.read::<String>("collection.create_object.objecttype")?.map(|name| {
                    self.objecttypes
                        .get(&name)
                        .cloned()
                        .unwrap_or_else(|| Kind::Objecttype.of(Key::new(&name)))
                });
            let pool = record
                .read("collection.create_object.pool_id")?
                .map(|key| self.name(Kind::Pool.of(key)));
            let mask_id = record.read("collection.create_object.mask_id")?;
            if objecttype
                .iter()
                .chain(&pool)
                .all(|needed| self.intake.has_for(target, "create_object", needed))
            {
                let given = CreateObject {
                    objecttype: objecttype.map(|it| it.key),
                    mask_id,
                    pool_id: pool.map(|it| it.key),
                };
                settings.create_object =
                    Some(given).filter(|given| *given != CreateObject::default());
            }
        }
        Ok(settings)
    }
}
