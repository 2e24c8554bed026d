//! Protected tables, their rows, and what is stored about a target beside its ACL.

use std::rc::Rc;

use serde::{Deserialize, Serialize};

use super::{Key, Kind, Model, Ref, Settings};

/// The meaning of a *bound column*: a column of a protected table that the rules read.
/// `rights.protect` says which column has which meaning. docs/architecture.md lists the steps to add
/// one.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Column {
    /// Identifies the row: the `12` in `photos:12`.
    Key,
    /// The key of the row's pool.
    Pool,
    /// The key of the user who owns the row.
    Owner,
    /// The key of the group that owns the row.
    OwnerGroup,
    /// The keys of the row's tags.
    Tags,
    /// The key of the row above it, in this table or another.
    Parent,
    /// The key of the row's objecttype, in a table that holds several.
    Type,
    /// For `levels`: the row's [`Visibility`].
    Visibility,
    /// For `levels`: a column that points to another row, by its position among the `refers`
    /// columns.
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
    /// Its name in references, which need not be that of the relation.
    pub name: Rc<str>,
    pub model: Model,
    /// The columns that are bound.
    pub columns: Vec<Column>,
    /// The table that the parent column points into.
    pub parent_table: Option<Rc<str>>,
    /// The table that each `refers` column points into, if that is a `levels` table.
    pub refers: Vec<Option<Rc<str>>>,
    /// Whether its rows can have entries of their own.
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

    /// The table's own objecttype, such as `objecttype:photos`.
    pub fn objecttype(&self) -> Ref {
        Kind::Objecttype.of(Key::new(&self.name))
    }

    /// The row that `key` names when it stands in the parent column.
    pub fn parent_named(&self, key: Key) -> Option<Ref> {
        Some(Kind::Row(self.parent_table.clone()?).of(key))
    }
}

/// The values in the bound columns of one row. The row may be stored, or about to be written. A
/// value is none if it is NULL or its column is not bound.
#[derive(Clone, Debug, PartialEq)]
pub struct Row {
    pub table: Rc<Table>,
    pub key: Key,
    pub pool: Option<Key>,
    pub owner: Option<Key>,
    pub owner_group: Option<Key>,
    pub tags: Vec<Key>,
    pub parent: Option<Key>,
    /// The value of the type column.
    pub objecttype: Option<Key>,
    pub visibility: Option<Key>,
    pub refers: Vec<Option<Key>>,
    /// A collection that the row is about to be put in. The rules count the row as in it already.
    pub entering: Option<Ref>,
}

impl Row {
    /// A row whose other bound columns are all NULL.
    pub fn new(table: Rc<Table>, key: Key) -> Self {
        let refers = vec![None; table.refers.len()];
        Self {
            table,
            key,
            pool: None,
            owner: None,
            owner_group: None,
            tags: Vec::new(),
            parent: None,
            objecttype: None,
            visibility: None,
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

    /// The row that each `refers` column points to. None for NULL, and for a column that does not
    /// point into a `levels` table.
    pub fn referred(&self) -> impl Iterator<Item = Option<Ref>> {
        let pairs = self.table.refers.iter().zip(&self.refers);
        pairs.map(|(table, key)| Some(Kind::Row(table.clone()?).of(key.clone()?)))
    }

    /// Anything but `public` or `domain` is private.
    pub fn visibility(&self) -> Visibility {
        self.visibility.as_ref().and_then(Visibility::named).unwrap_or(Visibility::Private)
    }
}

/// For `levels`: who may see a row's public columns without holding a level on it. The variants are
/// ordered from the strictest to the most open.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Visibility {
    /// Nobody.
    Private,
    /// Any user.
    Domain,
    /// Visitors too.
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

/// What is stored about a target beside its ACL: a row of `rights._node`.
///
/// Everything that `rights.create` makes has a node. A row, a root, `system` and a table's own
/// objecttype have a node only while they have something to store in it.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Node {
    /// The pool or collection above it. For an objecttype, the own objecttype of its table.
    pub parent: Option<Ref>,
    /// Whether it inherits only the sticky entries from above.
    pub private: bool,
    pub owner: Option<Ref>,
    /// A name to show to people. No rule reads it.
    pub label: Option<String>,
    pub settings: Option<Rc<Settings>>,
}
