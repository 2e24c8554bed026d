//! What a right is asked about, and which model and realm that belongs to.

use std::rc::Rc;

use super::Facts;
use crate::model::{Column, Kind, Model, Realm, Ref, Row, Table};

#[derive(Clone, Debug)]
pub enum Target {
    /// A row, judged by these values whether or not it is stored.
    Row(Rc<Row>),
    /// Anything else that exists.
    Node(Ref),
    /// A collection, for its rights that concern this row.
    About(Ref, Rc<Row>),
}

impl Target {
    /// The thing of that reference, if there is one.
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
            Self::Node(node) | Self::About(node, _) => node.clone(),
        }
    }

    /// The row that tag filters and row selectors are judged on.
    pub fn row(&self) -> Option<&Row> {
        match self {
            Self::Row(row) | Self::About(_, row) => Some(row),
            Self::Node(_) => None,
        }
    }

    pub fn model(&self, facts: &dyn Facts) -> Model {
        match self {
            Self::Row(row) => row.table.model,
            Self::Node(node) | Self::About(node, _) => model_of(facts, node),
        }
    }
}

impl From<Row> for Target {
    fn from(row: Row) -> Self {
        Self::Row(Rc::new(row))
    }
}

/// Whether it exists without having been made.
pub fn is_implicit(facts: &dyn Facts, target: &Ref) -> bool {
    target.kind.is_bare() || target.is_root() || table_named(facts, target).is_some()
}

/// The table whose own objecttype this is.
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
    table_of(facts, target).map_or(Model::Realms, |table| table.model)
}

/// The realm of the target's ACL, if it can have one.
pub fn realm_of(facts: &dyn Facts, target: &Ref) -> Option<Realm> {
    Realm::of(&target.kind, model_of(facts, target))
}

/// Whether rows of `table` can be of that objecttype.
pub fn is_objecttype_of(facts: &dyn Facts, table: &Table, objecttype: &Ref) -> bool {
    if table.has(Column::Type) {
        let parent = facts.node(objecttype).and_then(|node| node.parent.clone());
        parent.is_some_and(|parent| parent.key.is(&table.name))
    } else {
        objecttype.key.is(&table.name)
    }
}

/// A row's objecttype. A type value that was never made for its table names none.
pub fn objecttype_of(facts: &dyn Facts, row: &Row) -> Option<Ref> {
    if !row.table.has(Column::Type) {
        return Some(row.table.objecttype());
    }
    Some(Kind::Objecttype.of(row.objecttype.clone()?))
        .filter(|it| is_objecttype_of(facts, &row.table, it))
}

/// A row's pool. No row is in the root, or in a pool that was never made.
pub fn pool_of(facts: &dyn Facts, row: &Row) -> Option<Ref> {
    Some(Kind::Pool.of(row.pool.clone()?))
        .filter(|pool| !pool.is_root() && facts.node(pool).is_some())
}

/// The collections that hold a row.
pub fn collections_of(facts: &dyn Facts, row: &Row) -> Vec<Ref> {
    let containers = facts.containers(&row.reference());
    containers
        .iter()
        .chain(&row.entering)
        .filter(|it| it.kind == Kind::Collection)
        .cloned()
        .collect()
}
