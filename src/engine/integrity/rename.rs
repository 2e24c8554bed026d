//! Giving a user, group, pool or collection another key: what refers to the old key, and what that becomes.
//!
//! Everything moves to the new key, so that nobody gains or loses a right, and a later holder of the
//! old key starts with nothing. The new key is created and the old key is dropped, so the rules of
//! those two changes apply: the new key must be free, and no protected row may still name the old key
//! (see [`super::named_by_rows`]). Tags do not move: see [`Rename::tag_left_behind`].

use std::rc::Rc;

use crate::engine::Facts;
use crate::model::right::ParameterType;
use crate::model::{
    Catalog, Column, Entry, Error, Key, Kind, Node, Preset, Ref, Result, Spec, Table, json, spec,
};

/// A change of key. The two references are of the same kind.
pub struct Rename {
    pub from: Ref,
    pub to: Ref,
}

/// A direct membership of a user or group in a group, or of a row in a collection.
#[derive(Clone, Debug, PartialEq)]
pub struct Membership {
    pub group: Ref,
    pub member: Ref,
}

impl Rename {
    /// The rename that `rights.rename` asks for, unless no such target can be renamed.
    pub fn checked(from: Ref, key: &str) -> Result<Self> {
        let hint = match from.kind {
            _ if from.is_root() => {
                "A root keeps its key. The pools and collections below it can be renamed."
            }
            Kind::User | Kind::Group | Kind::Pool | Kind::Collection if key.is_empty() => {
                return Err(Error::invalid("the new key is empty")
                    .hint("Give the bare key, as in rights.rename('user:ann', 'anna')."));
            }
            Kind::User | Kind::Group | Kind::Pool | Kind::Collection => {
                return Ok(Self { to: from.kind.of(Key::checked(key)?), from });
            }
            Kind::Row(_) => "Update the row's key column. Its entries and links follow.",
            _ => {
                "Only users, groups, pools and collections get new keys. rights.configure sets a label."
            }
        };
        Err(Error::invalid(format!("{from} cannot be renamed")).hint(hint))
    }

    /// What else a column with these meanings names. Its rows would leave that if they got the new key.
    pub fn other_kind_named(&self, meanings: impl IntoIterator<Item = Column>) -> Option<Kind> {
        meanings.into_iter().filter_map(Column::names).find(|kind| *kind != self.from.kind)
    }

    /// The nodes that have the old key as their parent or owner.
    pub fn dependent_nodes(&self, facts: &dyn Facts) -> Vec<Ref> {
        let mut nodes: Vec<Ref> =
            facts.children(&self.from).iter().map(|(child, _)| child.clone()).collect();
        nodes.extend(facts.owned_by(&self.from));
        nodes
    }

    /// The tag that rows have while they name the old key in `column`, if that is also the table's nth
    /// tag column. They lose it with the old key, so nothing may rely on it.
    pub fn tag_left_behind(&self, table: &Table, column: Column, nth: usize) -> Option<Ref> {
        let value = table.prefixes.value(column, &self.from.key)?;
        let with_value = table.tag_columns.get(nth)?.tags(&value).nth(1)?;
        (column.names()? == self.from.kind).then(|| Kind::Tag.of(with_value))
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

    /// The further changes for a pool. None for the other kinds, which no parameter or setting names.
    pub fn of_pool_id(&self, catalog: Rc<Catalog>) -> Option<PoolIdRename> {
        let (from, to) = (self.from.key.clone(), self.to.key.clone());
        (self.from.kind == Kind::Pool).then_some(PoolIdRename { from, to, catalog })
    }
}

/// The part of a pool's rename that concerns its id: the bare key, without `pool:`, by which the
/// parameters of rights and the settings of collections name a pool.
pub struct PoolIdRename {
    from: Key,
    to: Key,
    catalog: Rc<Catalog>,
}

impl PoolIdRename {
    pub fn in_entry(&self, entry: &Entry) -> Entry {
        Entry { rights: self.in_rights(&entry.rights), ..entry.clone() }
    }

    pub fn in_preset(&self, preset: &Preset) -> Preset {
        Preset { rights: self.in_rights(&preset.rights), ..preset.clone() }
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

    /// Only the parameters that select pools change. Another right may have a parameter of the same
    /// name that means something else.
    fn in_rights(&self, rights: &Spec) -> Rc<Spec> {
        let renamed = |id: Key| if id == self.from { self.to.clone() } else { id };
        let mut rights = rights.clone();
        for (right, grant) in &mut rights {
            for (name, list) in &mut grant.params {
                let form = self.catalog.parameter(right, name).map(|parameter| parameter.form);
                if form == Some(ParameterType::PoolSelect) {
                    *list = json::write(&Vec::from_iter(spec::ids(list).into_iter().map(renamed)));
                }
            }
        }
        Rc::new(rights)
    }
}
