//! Reading the record of a type, group, user or right.

use serde_json::{Map, Value, json};

use super::items::Resource;
use super::parser::{DATAGERRY_MODEL, DataGerryParser};
use crate::formats::NodeAttributes;
use crate::formats::foreign::{ForeignRecord, ListedRight};
use crate::model::{Code, Error, Key, Kind, Ref, Result, json};

impl DataGerryParser<'_> {
    /// The first pass: notes that the node exists, and declares the rights that the record names.
    pub fn declare(&mut self, resource: Resource, mut record: ForeignRecord) -> Result<()> {
        let Some(kind) = resource.kind() else { return self.declare_right(&record) };
        let target = self.take_reference(&kind, &mut record)?;
        if resource == Resource::Group {
            for ListedRight { name, comment } in take_rights(&mut record)? {
                self.builder.declare_system_right(&name, comment.as_deref(), &Value::Null)?;
            }
        }
        let parent = if resource == Resource::Type { self.parent_for_type(&target)? } else { None };
        self.builder
            .document
            .add_node(target, NodeAttributes { parent, ..NodeAttributes::default() })
    }

    fn declare_right(&mut self, record: &ForeignRecord) -> Result<()> {
        let text = |name| record.get(name).and_then(Value::as_str);
        let name = text("name").ok_or_else(|| {
            Error::invalid("the right has no \"name\"")
                .hint("Pass the rights as DataGerry's API lists them, or take that one out.")
        })?;
        let comment = text("description");
        if name.trim().ends_with('*') {
            self.wildcards
                .push(ListedRight { name: name.to_owned(), comment: comment.map(str::to_owned) });
        }
        self.builder.declare_system_right(name, comment, &Value::Null)
    }

    /// Takes the record's id, and returns the reference that its node has here.
    fn take_reference(&self, kind: &Kind, record: &mut ForeignRecord) -> Result<Ref> {
        let by_id = record.take_id(kind, "public_id")?;
        if *kind == Kind::Objecttype {
            return Ok(self.builder.resolve_objecttype(by_id, record.get("name")));
        }
        Ok(by_id)
    }

    /// The parent under which a new type is created. None if the type belongs to a `gated` table
    /// already.
    fn parent_for_type(&self, target: &Ref) -> Result<Option<Ref>> {
        let stored = self.builder.stored;
        if stored.model_of(target, None) == DATAGERRY_MODEL {
            return Ok(None);
        }
        if stored.nodes.contains_key(target) || !stored.must_be_created(target) {
            let message = format!("\"{target}\" already exists, and is not of a gated table");
            return Err(Error::new(Code::Exists, message).hint("Take that type out of the document, or import into a database in which that key is free."));
        }
        match self.type_parents.as_slice() {
            [only] => Ok(Some(only.clone())),
            [] => Err(Error::new(Code::State, format!("no table is there for \"{target}\""))
                .hint("First protect the table of objects with model => 'gated' and its type column.")),
            _ => Err(Error::new(Code::State, format!("\"{target}\" could belong to several gated tables"))
                .hint("First make it with rights.create, naming the objecttype of its table as its parent.")),
        }
    }

    /// The second pass: reads the rest of the record, and reports the fields that are left.
    pub fn read_record(&mut self, resource: Resource, mut record: ForeignRecord) -> Result<()> {
        let Some(kind) = resource.kind() else { return Ok(()) };
        let target = self.take_reference(&kind, &mut record)?;
        let mut attributes = self.builder.document.nodes.get(&target).cloned().unwrap_or_default();
        attributes.label = record.take_label(&["user_name", "label", "name"]);
        match resource {
            Resource::Type => self.take_type_acl(&target, &mut record, &mut attributes)?,
            Resource::Group => self.take_system_rights(&target, &mut record)?,
            Resource::User => self.take_group(&target, &mut record)?,
            Resource::Right => {}
        }
        // For a user this is no restriction: DataGerry's sign-in does not look at it. A type's flag
        // has been taken already.
        if record.take("active").is_some_and(|active| active == false) {
            self.builder.skip(&target, "that it is inactive: here it is like any other");
        }
        self.builder.skip_remaining_fields(&target, &record, &[]);
        self.builder.document.nodes.insert(target, attributes);
        Ok(())
    }

    fn take_system_rights(&mut self, group: &Ref, record: &mut ForeignRecord) -> Result<()> {
        let rights: Map<_, _> =
            take_rights(record)?.into_iter().map(|right| (right.name, json!({}))).collect();
        self.builder.grant_system_rights(group, &rights).map_err(|error| error.in_field("rights"))
    }

    /// A user of DataGerry is in one group.
    fn take_group(&mut self, user: &Ref, record: &mut ForeignRecord) -> Result<()> {
        let Some(key) = record.take_as::<Key>("group_id")? else { return Ok(()) };
        let group = Kind::Group.of(key);
        if self.builder.exists_or_skip(user, "its membership", &group) {
            self.builder.document.links.insert((group, user.clone()));
        }
        Ok(())
    }
}

/// Takes a group's rights. The API gives them as objects, and DataGerry's database as plain names.
fn take_rights(group: &mut ForeignRecord) -> Result<Vec<ListedRight>> {
    let values: Vec<Value> = group.take_as("rights")?.unwrap_or_default();
    let mut rights = Vec::new();
    for (index, value) in values.iter().enumerate() {
        let name: String = json::read(value.get("name").unwrap_or(value), "right")
            .map_err(|error| error.in_item(index).in_field("rights"))?;
        let comment = value.get("description").and_then(Value::as_str).map(str::to_owned);
        rights.push(ListedRight { name: name.trim().to_lowercase(), comment });
    }
    Ok(rights)
}
