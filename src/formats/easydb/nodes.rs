//! Reading the record of a user, group, pool, collection, tag or objecttype.

use std::rc::Rc;

use serde_json::{Value, json};

use super::parser::{EasydbParser, IGNORED_FIELDS};
use super::restrictions;
use crate::formats::foreign::ForeignRecord;
use crate::formats::{NodeAttributes, acl};
use crate::model::{Code, Error, Kind, Ref, Result, Settings, json};

/// The path of one of a record's own attributes, such as `pool._id`.
fn own_field(kind: &Kind, name: &str) -> String {
    format!("{}.{name}", kind.name())
}

impl EasydbParser<'_> {
    /// The first pass: notes that the node exists and what it is called here, and declares the
    /// system rights that it holds.
    pub fn declare_node(&mut self, kind: &Kind, mut record: ForeignRecord) -> Result<()> {
        let by_id = record.take_id(kind, &own_field(kind, "_id"))?;
        let name = record.get(&own_field(kind, "name"));
        let system_flag = record.get(&own_field(kind, &format!("is_system_{}", kind.name())));
        let is_system = system_flag.is_some_and(|flag| *flag == true);
        let target = match kind {
            Kind::Pool | Kind::Collection
                if is_system && !record.has(&own_field(kind, "_id_parent")) =>
            {
                kind.root()
            }
            Kind::Group => name
                .and_then(Value::as_str)
                .and_then(acl::system_group)
                .unwrap_or_else(|| by_id.clone()),
            Kind::Objecttype => self.builder.resolve_objecttype(by_id.clone(), name),
            _ => by_id.clone(),
        };
        if let (Kind::Objecttype, Some(Value::String(name))) = (kind, name) {
            self.objecttypes_by_name.insert(name.clone(), target.clone());
        }
        if let Some(Value::Object(rights)) = record.get("_system_rights") {
            for (name, grant) in rights {
                self.builder
                    .declare_system_right(name, None, grant)
                    .map_err(|error| error.in_field("_system_rights"))?;
            }
        }
        if target != by_id {
            self.renamed.insert(by_id, target.clone());
        }
        if target.kind.is_keyless() {
            self.builder.coverage.built_in_principals.insert(target);
            return Ok(());
        }
        let stored = self.builder.stored;
        let is_new_objecttype = *kind == Kind::Objecttype
            && stored.must_be_created(&target)
            && !stored.nodes.contains_key(&target);
        let parent = if is_new_objecttype { self.objecttype_parent.clone() } else { None };
        self.builder
            .document
            .add_node(target, NodeAttributes { parent, ..NodeAttributes::default() })
    }

    /// The second pass: reads the rest of the record, and reports the fields that are left.
    pub fn read_node(&mut self, kind: &Kind, mut record: ForeignRecord) -> Result<()> {
        let target = self.resolve(record.take_id(kind, &own_field(kind, "_id"))?);
        if target.is_principal() {
            self.take_system_rights(&target, &mut record)?;
            self.take_groups(&target, &mut record)?;
        }
        if let Some(declared) = self.builder.document.nodes.get(&target) {
            let mut attributes = declared.clone();
            // The names of easydb's system groups begin with a colon.
            let group_name = record.get("group.name").and_then(Value::as_str);
            if group_name.is_some_and(|name| name.starts_with(':')) {
                self.builder.skip(
                    &target,
                    "its members, whom easydb finds at sign-in: pass it to rights.act_as",
                );
            }
            if !target.is_root() {
                self.take_parent(&target, &mut record, &mut attributes)?;
                self.take_owner(&target, &mut record, &mut attributes)?;
            }
            let (settings, uploads) = self.take_settings(&target, &mut record)?;
            attributes.settings = (settings != Settings::default()).then(|| Rc::new(settings));
            self.take_restrictions(&target, &mut record, &mut attributes, uploads)?;
            if !target.is_root() {
                let labels = ["login", "displayname", "name", "_generated_displayname"]
                    .map(|name| own_field(kind, name));
                attributes.label = record.take_label(&labels.each_ref().map(String::as_str));
            }
            self.take_acl(&target, attributes.parent.as_ref(), uploads, &mut record)?;
            self.builder.document.nodes.insert(target.clone(), attributes);
        } else {
            // Only a built-in principal has a record and no node.
            restrictions::check_built_in_principal(&target, &record)?;
        }
        if let Some(Value::Object(_)) = record.get("_owner") {
            record.take("_owner");
            self.builder.skip(&target, "its owner: here it has none");
        }
        self.builder.skip_remaining_fields(&target, &record, &IGNORED_FIELDS);
        Ok(())
    }

    fn take_system_rights(&mut self, who: &Ref, record: &mut ForeignRecord) -> Result<()> {
        let Some(value) = record.take("_system_rights") else { return Ok(()) };
        let with_path = |error: Error| error.in_field("_system_rights");
        let mut rights = json::object(&value, "system rights").map_err(with_path)?.clone();
        // What is a parameter in easydb is a right of its own here.
        if value.pointer("/system.search/has_own_collections").is_some_and(|it| *it == true) {
            rights.entry("system.own_collections").or_insert(json!({}));
        }
        self.builder.grant_system_rights(who, &rights).map_err(with_path)
    }

    /// If the record names no parent, the stored one stays even with pruning. Directly under the
    /// root, the node might inherit more.
    fn take_parent(
        &mut self,
        target: &Ref,
        record: &mut ForeignRecord,
        attributes: &mut NodeAttributes,
    ) -> Result<()> {
        let kind = &target.kind;
        if kind.is_tree() {
            attributes.parent = match record.take_as(&own_field(kind, "_id_parent"))? {
                Some(key) => Some(self.resolve(kind.of(key))),
                None => self.builder.stored.parent_of(target).cloned(),
            };
        }
        if let Some(parent) = &attributes.parent
            && !self.builder.will_exist(parent)
        {
            return Err(Error::new(
                Code::Unknown,
                format!("the parent of \"{target}\", \"{parent}\", does not exist"),
            )
            .hint(format!("Put all {}s into the document, the root among them.", kind.name())));
        }
        Ok(())
    }

    /// A collection without an owner needs no backing, and so could give more than it does in
    /// easydb. So an unknown owner is an error, and if the record names none, the stored one stays
    /// even with pruning.
    fn take_owner(
        &mut self,
        target: &Ref,
        record: &mut ForeignRecord,
        attributes: &mut NodeAttributes,
    ) -> Result<()> {
        if !matches!(target.kind, Kind::User | Kind::Group | Kind::Collection) {
            return Ok(());
        }
        let is_collection = target.kind == Kind::Collection;
        let Some(owner) = record.take("_owner") else {
            if is_collection {
                attributes.owner =
                    self.builder.stored.nodes.get(target).and_then(|it| it.owner.clone());
            }
            return Ok(());
        };
        let owner = self.resolve(acl::read_who(&owner).map_err(|error| error.in_field("_owner"))?);
        if is_collection && (owner.kind != Kind::User || !self.builder.will_exist(&owner)) {
            return Err(Error::new(
                Code::Unknown,
                format!("the owner of \"{target}\", \"{owner}\", is not a known user"),
            )
            .hint("Put the users into the document, or import them first.")
            .in_field("_owner"));
        }
        if owner.kind.is_keyless() {
            self.builder.skip(target, format!("its owner: {owner} can own nothing"));
        } else if self.builder.exists_or_skip(target, "its owner", &owner) {
            attributes.owner = Some(owner);
        }
        Ok(())
    }

    fn take_groups(&mut self, member: &Ref, record: &mut ForeignRecord) -> Result<()> {
        let groups: Vec<Value> = record.take_as("_groups")?.unwrap_or_default();
        for (index, value) in groups.iter().enumerate() {
            self.builder.host.checkpoint();
            let by_id =
                acl::read_who(value).map_err(|error| error.in_item(index).in_field("_groups"))?;
            let group = self.resolve(by_id);
            let field = |path: &str| value.pointer(&format!("/{}", path.replace('.', "/")));
            if restrictions::depends_on_network(field) {
                self.network_groups.insert(group.clone());
            }
            if !group.kind.is_keyless()
                && self.builder.exists_or_skip(member, "its membership", &group)
            {
                self.builder.document.links.insert((group, member.clone()));
            }
        }
        Ok(())
    }
}
