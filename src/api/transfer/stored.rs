//! Reading the stored state as a document, to export it or to compare a file with it.

use std::rc::Rc;

use foldhash::HashSet;

use super::followed;
use crate::engine::{Facts, target};
use crate::flow::CONTINUE;
use crate::formats::{Document, Protection};
use crate::model::{Entry, Kind, Node, Ref, Result, Spec, json};
use crate::pg::sql;
use crate::store::Reader;
use crate::store::binding::Binding;
use crate::store::registry::Registry;

/// The arguments of `rights.protect` that would give this binding.
pub fn protection(registry: &Registry, binding: &Binding) -> Result<Protection> {
    let mut fields = binding.describe();
    let parent_table = binding.parent_table().and_then(|name| registry.binding_named(name));
    if let Some(fields) = fields.as_object_mut() {
        // Without this, an import would take the primary key.
        fields.entry("key").or_insert("".into());
        fields.insert("relation".into(), sql::qualified(binding.relation).into());
        fields.insert(
            "parent_table".into(),
            parent_table.map(|it| sql::qualified(it.relation)).into(),
        );
    }
    json::read_object(&fields, "table")
}

/// The whole stored state, except what is kept about tables that are not protected at present. No
/// SQL function could change that, so an import could neither restore nor prune it.
pub fn document(reader: &Reader) -> Result<Document> {
    let registry = &reader.registry;
    let mut document = Document::default();
    // The objecttypes of the tables that are not protected: their own, and those directly below.
    let mut unprotected = HashSet::default();
    for binding in &registry.bindings {
        if binding.stored.active {
            document.add_table(protection(registry, binding)?);
        } else {
            unprotected.insert(binding.table.objecttype());
        }
    }
    let nodes = reader.stored_nodes();
    let children = nodes
        .iter()
        .filter(|(_, node)| node.parent.as_ref().is_some_and(|it| unprotected.contains(it)));
    let children: Vec<Ref> = children.map(|(objecttype, _)| objecttype.clone()).collect();
    unprotected.extend(children);
    let is_included = |target: &Ref| match target.kind {
        Kind::Row(_) => reader.facts().table(&target.kind).is_some(),
        _ => !unprotected.contains(target),
    };

    // A node that exists without `rights.create` is listed only if it has an attribute.
    let is_listed = |target: &Ref, node: &Node| {
        *node != Node::default() || !target::is_implicit(reader, target)
    };
    let nodes =
        nodes.into_iter().filter(|(target, node)| is_included(target) && is_listed(target, node));
    document.nodes = nodes.map(|(target, node)| (target, node.into())).collect();
    document.rights =
        reader.defined_rights().into_iter().map(|it| (it.key().to_owned(), it)).collect();
    document.presets = reader.presets().into_iter().collect();
    let catalog = reader.catalog();
    let requirements = reader.tables().iter().flat_map(|it| catalog.requirements_of(&it.name));
    document.requirements = Some(requirements.map(|it| (it.name(), (**it).clone())).collect());
    document.links = reader
        .all_links()
        .into_iter()
        .filter(|(container, member)| is_included(container) && is_included(member))
        .collect();
    let no_rights: Rc<Spec> = Rc::default();
    let _ = reader.each_entry(&mut |entry| {
        if is_included(&entry.target) {
            // The store fills in a preset's rights and tag filter, but a document has them in the
            // preset only.
            document.entries.push(match entry.preset {
                Some(_) => Entry { rights: no_rights.clone(), tagfilter: None, ..entry },
                None => entry,
            });
        }
        CONTINUE
    });
    let of_tables = document.entries.extract_if(.., |entry| entry.source.is_some()).collect();
    document.followed = followed::for_export(reader, of_tables);
    Ok(document)
}
