//! The stored state as a document.

use std::rc::Rc;

use foldhash::HashSet;

use crate::engine::target;
use crate::flow::CONTINUE;
use crate::formats::{Document, Protection};
use crate::model::{Entry, Kind, Node, Ref, Result, Spec, json};
use crate::pg::sql;
use crate::store::Reader;
use crate::store::binding::Binding;
use crate::store::registry::Registry;

pub fn protection(registry: &Registry, binding: &Binding) -> Result<Protection> {
    let mut fields = binding.describe();
    let parents =
        binding.stored.parent_table.as_deref().and_then(|name| registry.binding_named(name));
    if let Some(fields) = fields.as_object_mut() {
        fields.insert("relation".into(), sql::qualified(binding.relation).into());
        fields.insert("parent_table".into(), parents.map(|it| sql::qualified(it.relation)).into());
    }
    json::read_object(&fields, "table")
}

/// All but what is kept about tables that are not protected now, which no call could change.
pub fn document(reader: &Reader) -> Result<Document> {
    let registry = &reader.registry;
    let mut document = Document::default();
    let mut dormant = HashSet::default();
    for binding in &registry.bindings {
        if binding.stored.active {
            document.add_table(protection(registry, binding)?);
        } else {
            dormant.insert(binding.table.objecttype());
        }
    }
    let nodes = reader.stored_nodes();
    let types = nodes
        .iter()
        .filter(|(_, node)| node.parent.as_ref().is_some_and(|it| dormant.contains(it)));
    let types: Vec<Ref> = types.map(|(objecttype, _)| objecttype.clone()).collect();
    dormant.extend(types);
    let counts = |target: &Ref| match target.kind {
        Kind::Row(_) => reader.facts().table(&target.kind).is_some(),
        _ => !dormant.contains(target),
    };

    let says_something = |target: &Ref, node: &Node| {
        *node != Node::default() || !target::is_implicit(reader, target)
    };
    let nodes =
        nodes.into_iter().filter(|(target, node)| counts(target) && says_something(target, node));
    document.nodes = nodes.map(|(target, node)| (target, node.into())).collect();
    document.rights =
        reader.defined_rights().into_iter().map(|it| (it.key().to_owned(), it)).collect();
    document.presets = reader.presets().into_iter().collect();
    document.links = reader
        .all_links()
        .into_iter()
        .filter(|(above, below)| counts(above) && counts(below))
        .collect();
    let none: Rc<Spec> = Rc::default();
    let _ = reader.each_entry(&mut |entry| {
        document.entries.extend(counts(&entry.target).then(|| match entry.preset {
            Some(_) => Entry { rights: none.clone(), tagfilter: None, ..entry },
            None => entry,
        }));
        CONTINUE
    });
    Ok(document)
}
