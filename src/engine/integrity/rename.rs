//! Giving a user, group or pool another key: what refers to the old key, and what that becomes.
//!
//! Everything moves to the new key, so that nobody gains or loses a right, and a later holder of the
//! old key starts with nothing. A rename has no refusals of its own. The new key is created and the
//! old key is dropped, so the rules of those two changes apply: the new key must be free, and no
//! protected row may still name the old key (see [`super::named_by_rows`]).

use std::collections::BTreeSet;
use std::rc::Rc;

use serde::Serialize;
use serde::de::DeserializeOwned;
use serde_json::Value;

use crate::engine::Facts;
use crate::model::right::ParameterType;
use crate::model::{Catalog, Entry, Key, Kind, Node, Preset, Ref, json};

/// A change of key. The two references are of the same kind.
pub struct Rename {
    pub from: Ref,
    pub to: Ref,
}

/// A direct membership of a user or group in a group.
#[derive(Clone, Debug, PartialEq)]
pub struct Membership {
    pub group: Ref,
    pub member: Ref,
}

impl Rename {
    /// The nodes that have the old key as their parent or owner.
    pub fn dependent_nodes(&self, facts: &dyn Facts) -> Vec<Ref> {
        let mut nodes: Vec<Ref> =
            facts.children(&self.from).iter().map(|(child, _)| child.clone()).collect();
        nodes.extend(facts.owned_by(&self.from));
        nodes
    }

    /// The memberships that move to the new key.
    ///
    /// A membership that comes from a followed table stays, and is dropped with the old key. It
    /// comes back when that table's row gets the new key. Had it been moved, it would outlive a row
    /// that keeps the old key, and no change to the table could remove it.
    pub fn memberships_to_move(
        &self,
        facts: &dyn Facts,
        is_followed: impl Fn(&Membership) -> bool,
    ) -> Vec<Membership> {
        let mut memberships = Vec::new();
        for member in facts.all_members(&self.from) {
            memberships.push(Membership { group: self.from.clone(), member });
        }
        for group in facts.containers(&self.from).iter() {
            memberships.push(Membership { group: group.clone(), member: self.from.clone() });
        }
        memberships.retain(|membership| !is_followed(membership));
        memberships
    }

    /// The node with the new key as its parent or owner.
    pub fn in_node(&self, node: &Node) -> Node {
        Node {
            parent: node.parent.as_ref().map(|parent| self.in_reference(parent)),
            owner: node.owner.as_ref().map(|owner| self.in_reference(owner)),
            ..node.clone()
        }
    }

    /// The entry with the new key as its target, principal or grantor. It keeps its id.
    pub fn in_entry(&self, entry: &Entry) -> Entry {
        Entry {
            target: self.in_reference(&entry.target),
            who: self.in_reference(&entry.who),
            grantor: entry.grantor.as_ref().map(|grantor| self.in_reference(grantor)),
            ..entry.clone()
        }
    }

    pub fn in_membership(&self, membership: &Membership) -> Membership {
        Membership {
            group: self.in_reference(&membership.group),
            member: self.in_reference(&membership.member),
        }
    }

    fn in_reference(&self, reference: &Ref) -> Ref {
        if *reference == self.from { self.to.clone() } else { reference.clone() }
    }

    /// The further changes for a pool. None for a user or group, which no parameter or setting names.
    pub fn of_pool_id(&self, catalog: &Catalog) -> Option<PoolIdRename> {
        if self.from.kind != Kind::Pool {
            return None;
        }
        let parameter_names = catalog
            .names()
            .flat_map(|right| catalog.parameters(right))
            .filter(|parameter| parameter.form == ParameterType::PoolSelect)
            .map(|parameter| parameter.name.clone())
            .collect();
        Some(PoolIdRename { from: self.from.key.clone(), to: self.to.key.clone(), parameter_names })
    }
}

/// The part of a pool's rename that concerns its id: the bare key, without `pool:`, by which the
/// parameters of rights and the settings of collections name a pool.
pub struct PoolIdRename {
    from: Key,
    to: Key,
    /// The name of each parameter that selects pools, in any right.
    parameter_names: BTreeSet<String>,
}

impl PoolIdRename {
    pub fn in_entry(&self, entry: &Entry) -> Entry {
        Entry { rights: self.in_json_form(&entry.rights), ..entry.clone() }
    }

    pub fn in_preset(&self, preset: &Preset) -> Preset {
        self.in_json_form(preset)
    }

    /// The node with the new id as the pool of its setting `create_object`.
    pub fn in_settings(&self, node: &Node) -> Node {
        let mut node = node.clone();
        if let Some(settings) = &mut node.settings
            && let Some(create) = &mut Rc::make_mut(settings).create_object
            && create.pool_id.as_ref() == Some(&self.from)
        {
            create.pool_id = Some(self.to.clone());
        }
        node
    }

    fn in_json_form<T: Clone + Serialize + DeserializeOwned>(&self, original: &T) -> T {
        let mut value = json::write(original);
        self.replace_ids(&mut value, "");
        // One id has only been exchanged for another, so the value can always be read back.
        serde_json::from_value(value).unwrap_or_else(|_| original.clone())
    }

    /// Replaces the old id in every field that has the name of a parameter that selects pools,
    /// whichever right the field belongs to. `field` is the innermost field that holds `value`.
    fn replace_ids(&self, value: &mut Value, field: &str) {
        match value {
            Value::Object(fields) => {
                for (name, inner) in fields {
                    self.replace_ids(inner, name);
                }
            }
            Value::Array(items) => {
                for item in items {
                    self.replace_ids(item, field);
                }
            }
            id if self.parameter_names.contains(field) && self.is_old_id(id) => *id = self.new_id(),
            _ => {}
        }
    }

    fn is_old_id(&self, id: &Value) -> bool {
        match id {
            Value::String(text) => self.from.is(text),
            Value::Number(number) => self.from.is(&number.to_string()),
            _ => false,
        }
    }

    /// An integer of up to 18 digits is written as a number, and any other key as a string.
    fn new_id(&self) -> Value {
        match self.to {
            Key::Int(number) if number.unsigned_abs() < 10_u64.pow(18) => number.into(),
            _ => self.to.to_string().into(),
        }
    }
}
