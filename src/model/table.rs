//! Protected tables, their rows, and what is stored about a target beside its ACL.

use std::rc::Rc;

use serde::{Deserialize, Serialize};

use super::{Key, Kind, Model, Ref, Settings};

/// What a bound column means.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Column {
    Key,
    Pool,
    Owner,
    OwnerGroup,
    Tags,
    Parent,
    Type,
    Visibility,
    /// The nth of the `refers` columns.
    Refers(usize),
}

impl Column {
    /// The name of the argument of `rights.protect` that binds it.
    pub fn argument(self) -> &'static str {
        match self {
            Self::Key => "key",
            Self::Pool => "pool",
            Self::Owner => "owner",
            Self::OwnerGroup => "owner_group",
            Self::Tags => "tags",
            Self::Parent => "parent",
            Self::Type => "type",
            Self::Visibility => "visibility",
            Self::Refers(_) => "refers",
        }
    }
}

/// A protected table, as the rules see it.
#[derive(Clone, Debug, PartialEq)]
pub struct Table {
    pub name: Rc<str>,
    pub model: Model,
    pub columns: Vec<Column>,
    /// The table that the parent column points into.
    pub parent_table: Option<Rc<str>>,
    /// The table that each `refers` column points into, if that is a `levels` table.
    pub refers: Vec<Option<Rc<str>>>,
    pub object_acl: bool,
}

impl Table {
    pub fn has(&self, column: Column) -> bool {
        self.columns.contains(&column)
    }

    /// The kind of the references to its rows.
    pub fn kind(&self) -> Kind {
        Kind::Row(self.name.clone())
    }

    pub fn objecttype(&self) -> Ref {
        Kind::Objecttype.of(Key::new(&self.name))
    }

    /// The row that `key` names when it stands in the parent column.
    pub fn parent_named(&self, key: Key) -> Option<Ref> {
        Some(Kind::Row(self.parent_table.clone()?).of(key))
    }
}

/// The bound values of a row, stored or not.
#[derive(Clone, Debug, PartialEq)]
pub struct Row {
    pub table: Rc<Table>,
    pub key: Key,
    pub pool: Option<Key>,
    pub owner: Option<Key>,
    pub owner_group: Option<Key>,
    pub tags: Vec<Key>,
    pub parent: Option<Key>,
    pub objecttype: Option<Key>,
    pub visibility: Option<Key>,
    pub refers: Vec<Option<Key>>,
    /// A collection that it is about to be put in.
    pub entering: Option<Ref>,
}

impl Row {
    /// A row with all else NULL.
    pub fn new(table: Rc<Table>, key: Key) -> Self {
        let refers = vec![None; table.refers.len()];
        let (pool, owner, owner_group, parent, objecttype, visibility) =
            (None, None, None, None, None, None);
        Self {
            table,
            key,
            pool,
            owner,
            owner_group,
            tags: Vec::new(),
            parent,
            objecttype,
            visibility,
            refers,
            entering: None,
        }
    }

    /// Gives a column its value, or adds a tag.
    pub fn set(&mut self, column: Column, value: Key) {
        let slot = match column {
            Column::Key => return self.key = value,
            Column::Tags => return self.tags.push(value),
            Column::Pool => Some(&mut self.pool),
            Column::Owner => Some(&mut self.owner),
            Column::OwnerGroup => Some(&mut self.owner_group),
            Column::Parent => Some(&mut self.parent),
            Column::Type => Some(&mut self.objecttype),
            Column::Visibility => Some(&mut self.visibility),
            Column::Refers(index) => self.refers.get_mut(index),
        };
        if let Some(slot) = slot {
            *slot = Some(value);
        }
    }

    pub fn reference(&self) -> Ref {
        self.table.kind().of(self.key.clone())
    }

    /// The row that its parent column names.
    pub fn parent(&self) -> Option<Ref> {
        self.table.parent_named(self.parent.clone()?)
    }

    /// The rows that its `refers` columns point to.
    pub fn referred(&self) -> impl Iterator<Item = Option<Ref>> {
        let pairs = self.table.refers.iter().zip(&self.refers);
        pairs.map(|(table, key)| Some(Kind::Row(table.clone()?).of(key.clone()?)))
    }

    /// Anything but `public` or `domain` is private.
    pub fn visibility(&self) -> Visibility {
        self.visibility.as_ref().and_then(Visibility::named).unwrap_or(Visibility::Private)
    }
}

/// From the strictest to the most open.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Visibility {
    Private,
    Domain,
    Public,
}

impl Visibility {
    pub const ALL: [Visibility; 3] = [Self::Private, Self::Domain, Self::Public];

    pub fn name(self) -> &'static str {
        match self {
            Self::Private => "private",
            Self::Domain => "domain",
            Self::Public => "public",
        }
    }

    pub fn named(value: &Key) -> Option<Self> {
        Self::ALL.into_iter().find(|visibility| value.is(visibility.name()))
    }
}

/// What is stored about a target beside its ACL.
///
/// Everything that `rights.create` makes has one. A row, a root, `system` and the objecttype of
/// a table have one only while they have something to store.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Node {
    pub parent: Option<Ref>,
    pub private: bool,
    pub owner: Option<Ref>,
    pub label: Option<String>,
    pub settings: Option<Rc<Settings>>,
}
