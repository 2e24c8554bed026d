//! What a right is asked about, and which table, model and realm that belongs to.

use std::rc::Rc;

use super::Facts;
use crate::model::{Column, Kind, Model, Realm, Ref, Row, Table};

#[derive(Clone, Debug)]
pub enum Target {
    /// A row. It is judged by these values, whether or not it is stored with them.
    Row(Rc<Row>),
    /// Anything that is not a row: a pool, a collection, a user, the system and so on.
    Node(Ref),
    /// A collection, for a right such as `link` that it gives only for certain rows. The row is the
    /// one that would be linked, unlinked or created.
    NodeForRow(Ref, Rc<Row>),
}

impl Target {
    /// What a reference names, if that exists.
    pub fn find(facts: &dyn Facts, target: &Ref) -> Option<Self> {
        if target.kind.is_row() {
            return facts.row(target).map(Self::Row);
        }
        (is_implicit(facts, target) || facts.node(target).is_some())
            .then(|| Self::Node(target.clone()))
    }

    pub fn reference(&self) -> Ref {
        match self {
            Self::Row(row) => row.reference(),
            Self::Node(node) | Self::NodeForRow(node, _) => node.clone(),
        }
    }

    /// The row that tag filters and row selectors are tested against.
    pub fn row(&self) -> Option<&Row> {
        match self {
            Self::Row(row) | Self::NodeForRow(_, row) => Some(row),
            Self::Node(_) => None,
        }
    }

    pub fn model(&self, facts: &dyn Facts) -> Model {
        match self {
            Self::Row(row) => row.table.model,
            Self::Node(node) | Self::NodeForRow(node, _) => model_of(facts, node),
        }
    }
}

impl From<Row> for Target {
    fn from(row: Row) -> Self {
        Self::Row(Rc::new(row))
    }
}

/// Whether it exists without `rights.create`, as the system, the roots and tables' objecttypes do.
pub fn is_implicit(facts: &dyn Facts, target: &Ref) -> bool {
    target.kind.is_keyless() || target.is_root() || table_named(facts, target).is_some()
}

/// The table that has the same name as this objecttype.
pub fn table_named<'a>(facts: &'a dyn Facts, objecttype: &Ref) -> Option<&'a Rc<Table>> {
    facts
        .tables()
        .iter()
        .find(|table| objecttype.kind == Kind::Objecttype && objecttype.key.is(&table.name))
}

/// The table that a row or an objecttype belongs to.
pub fn table_of<'a>(facts: &'a dyn Facts, target: &Ref) -> Option<&'a Rc<Table>> {
    match target.kind {
        Kind::Objecttype => table_named(facts, target)
            .or_else(|| table_named(facts, facts.node(target)?.parent.as_ref()?)),
        _ => facts.table(&target.kind),
    }
}

pub fn model_of(facts: &dyn Facts, target: &Ref) -> Model {
    table_of(facts, target).map_or(Model::WITHOUT_TABLE, |table| table.model)
}

/// The realm of the target's ACL, if it can have one.
pub fn realm_of(facts: &dyn Facts, target: &Ref) -> Option<Realm> {
    Realm::of(&target.kind, model_of(facts, target))
}

/// Whether rows of `table` can be of that objecttype.
///
/// A table without a type column has one objecttype, which has its name. With a type column, its
/// objecttypes are those that were created under that one.
pub fn is_objecttype_of(facts: &dyn Facts, table: &Table, objecttype: &Ref) -> bool {
    if table.has(Column::Type) {
        let parent = facts.node(objecttype).and_then(|node| node.parent.clone());
        parent.is_some_and(|parent| parent.key.is(&table.name))
    } else {
        objecttype.key.is(&table.name)
    }
}

/// A row's objecttype. It has none if its type column holds a value that was never created as an
/// objecttype of its table.
pub fn objecttype_of(facts: &dyn Facts, row: &Row) -> Option<Ref> {
    if !row.table.has(Column::Type) {
        return Some(row.table.objecttype());
    }
    let objecttype = Kind::Objecttype.of(row.objecttype.clone()?);
    is_objecttype_of(facts, &row.table, &objecttype).then_some(objecttype)
}

/// A row's pool. It has none if its pool column names the root, or a pool that does not exist.
pub fn pool_of(facts: &dyn Facts, row: &Row) -> Option<Ref> {
    pool_named_by(row).filter(|pool| facts.node(pool).is_some())
}

/// The same, whether or not it exists.
pub fn pool_named_by(row: &Row) -> Option<Ref> {
    Some(Kind::Pool.of(row.pool.clone()?)).filter(|pool| !pool.is_root())
}

/// The collections that hold a row, and the one that it is about to be put in.
pub fn collections_of(facts: &dyn Facts, row: &Row) -> Vec<Ref> {
    let containers = facts.containers(&row.reference());
    containers
        .iter()
        .chain(&row.entering)
        .filter(|it| it.kind == Kind::Collection)
        .cloned()
        .collect()
}
