//! Protected tables, their rows, and what is stored about a target beside its ACL.

use std::rc::Rc;

use super::{
    Child, Column, ForeignKey, Key, Kind, Model, Prefixes, Ref, Settings, TagColumn, UserColumn,
    ValueTest,
};

/// A protected table, as the rules see it.
#[derive(Clone, Debug, PartialEq)]
pub struct Table {
    /// Its name in references, which need not be that of the relation.
    pub name: Rc<str>,
    pub model: Model,
    /// The columns that are bound. The key comes first, if the table has one.
    pub columns: Vec<Column>,
    pub prefixes: Prefixes,
    /// The table that the parent column points into.
    pub parent_table: Option<Rc<str>>,
    /// The table that each `refers` column points into, if that is a `levels` table.
    pub refers: Vec<Option<Rc<str>>>,
    /// Whether its rows can have entries of their own.
    pub object_acl: bool,
    /// Present exactly if the model is [`Model::Child`].
    pub child: Option<Child>,
    /// For `realms`: what the owner and the owning group hold, if that is not the default.
    pub owner_rights: Option<Vec<String>>,
    /// By the number in [`Column::User`].
    pub user_columns: Vec<UserColumn>,
    /// By the number in [`Column::Tag`].
    pub tag_columns: Vec<TagColumn>,
}

impl Table {
    pub fn has(&self, column: Column) -> bool {
        self.columns.contains(&column)
    }

    /// Without a key, its rows have no references. So they take no entries and no links.
    #[inline]
    pub fn has_key(&self) -> bool {
        self.columns.first() == Some(&Column::Key)
    }

    /// Whether a column holds any number of keys, and not just one.
    pub fn is_array(&self, column: Column) -> bool {
        match column {
            Column::User(nth) => self.user_columns.get(nth).is_some_and(|it| it.is_array),
            _ => column == Column::Tags,
        }
    }

    /// Each user column, with what it is bound as.
    pub fn each_user_column(&self) -> impl Iterator<Item = (Column, &UserColumn)> {
        self.user_columns.iter().enumerate().map(|(nth, it)| (Column::User(nth), it))
    }

    /// Whether only a tag column can give its rows that tag. In their array it is ignored.
    pub fn reserves_tag(&self, tag: &Key) -> bool {
        self.tag_columns.iter().any(|it| it.reserves(tag))
    }

    /// What its rows must hold to have a tag, and in which column. None if no row can have it.
    pub fn source_of_tag(&self, tag: &Key) -> Option<(Column, ValueTest)> {
        match self.tag_columns.iter().enumerate().find(|(_, it)| it.reserves(tag)) {
            Some((nth, column)) => Some((Column::Tag(nth), column.test_for(tag)?)),
            None if self.has(Column::Tags) => {
                Some((Column::Tags, ValueTest::Contains(self.prefixes.value(Column::Tags, tag)?)))
            }
            None => None,
        }
    }

    /// The position of a column among the bound columns.
    pub fn position(&self, column: Column) -> Option<usize> {
        self.columns.iter().position(|it| *it == column)
    }

    /// Those of a child table that point into the table of that name.
    pub fn foreign_keys_into<'a>(&'a self, name: &'a str) -> impl Iterator<Item = &'a ForeignKey> {
        self.child.iter().flat_map(Child::foreign_keys).filter(move |it| it.table == name)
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
/// value is none if it is NULL or its column is not bound. It includes its column's prefix.
#[derive(Clone, Debug, PartialEq)]
pub struct Row {
    pub table: Rc<Table>,
    /// [`Key::absent`] in a table without a key.
    pub key: Key,
    pub pool: Option<Key>,
    pub owner: Option<Key>,
    pub owner_group: Option<Key>,
    /// Those in its array, and those that its tag columns give.
    pub tags: Vec<Key>,
    pub parent: Option<Key>,
    /// The value of the type column.
    pub objecttype: Option<Key>,
    pub visibility: Option<Key>,
    pub refers: Vec<Option<Key>>,
    pub author: Option<Key>,
    /// By the number in [`Column::ForeignKey`]. It ends with the last value that is not NULL.
    pub foreign_keys: Vec<Option<Key>>,
    /// The same for [`Column::Referenced`].
    pub referenced: Vec<Option<Key>>,
    /// By the number in [`Column::User`]. It ends with the last column that names anybody.
    pub users: Vec<Vec<Key>>,
    /// By the number in [`Column::Tag`]. It ends with the last value that is not NULL.
    pub tag_values: Vec<Option<Key>>,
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
            author: None,
            foreign_keys: Vec::new(),
            referenced: Vec::new(),
            users: Vec::new(),
            tag_values: Vec::new(),
            entering: None,
        }
    }

    /// Gives a column its value, or adds one to an array.
    pub fn set(&mut self, column: Column, value: Key) {
        let slot = match column {
            Column::Key => return self.key = value,
            Column::Tags if self.table.reserves_tag(&value) => return,
            Column::Tags => return self.tags.push(value),
            Column::Tag(nth) => {
                if let Some(column) = self.table.tag_columns.get(nth) {
                    self.tags.retain(|tag| !column.reserves(tag));
                    self.tags.extend(column.tags(&value));
                }
                grown_to(&mut self.tag_values, nth)
            }
            Column::User(nth) => return self.add_user(nth, value),
            Column::Pool => Some(&mut self.pool),
            Column::Owner => Some(&mut self.owner),
            Column::OwnerGroup => Some(&mut self.owner_group),
            Column::Parent => Some(&mut self.parent),
            Column::Type => Some(&mut self.objecttype),
            Column::Visibility => Some(&mut self.visibility),
            Column::Refers(index) => self.refers.get_mut(index),
            Column::Author => Some(&mut self.author),
            Column::ForeignKey(number) => grown_to(&mut self.foreign_keys, number),
            Column::Referenced(number) => grown_to(&mut self.referenced, number),
        };
        if let Some(slot) = slot {
            *slot = Some(value);
        }
    }

    fn add_user(&mut self, nth: usize, user: Key) {
        let is_array = self.table.is_array(Column::User(nth));
        if let Some(users) = grown_to(&mut self.users, nth) {
            if !is_array {
                users.clear();
            }
            users.push(user);
        }
    }

    /// What it holds in one column: nothing for NULL, and any number of keys for an array.
    pub fn values(&self, column: Column) -> &[Key] {
        fn nth(values: &[Option<Key>], position: usize) -> &[Key] {
            values.get(position).map_or(&[], Option::as_slice)
        }
        match column {
            Column::Key => std::slice::from_ref(&self.key),
            Column::Pool => self.pool.as_slice(),
            Column::Owner => self.owner.as_slice(),
            Column::OwnerGroup => self.owner_group.as_slice(),
            Column::Tags => &self.tags,
            Column::Parent => self.parent.as_slice(),
            Column::Type => self.objecttype.as_slice(),
            Column::Visibility => self.visibility.as_slice(),
            Column::Refers(position) => nth(&self.refers, position),
            Column::Author => self.author.as_slice(),
            Column::ForeignKey(number) => nth(&self.foreign_keys, number),
            Column::Referenced(number) => nth(&self.referenced, number),
            Column::Tag(number) => nth(&self.tag_values, number),
            Column::User(number) => self.users.get(number).map_or(&[], Vec::as_slice),
        }
    }

    /// Its value in each of these columns. None if any is NULL.
    pub fn values_in(&self, columns: impl Iterator<Item = Column>) -> Option<Vec<Key>> {
        columns.map(|column| self.values(column).first().cloned()).collect()
    }

    /// The values that a row must have in the referenced columns to be the one that this row points
    /// to. None if it points to nothing, as it does if any column of the foreign key is NULL.
    pub fn points_to(&self, foreign_key: &ForeignKey) -> Option<Vec<Key>> {
        self.values_in(foreign_key.not_compared.iter().copied())?;
        self.values_in(foreign_key.own_columns())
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

/// The slot at `position`, after adding any that are missing up to there.
fn grown_to<T: Default>(values: &mut Vec<T>, position: usize) -> Option<&mut T> {
    if values.len() <= position {
        values.resize_with(position + 1, T::default);
    }
    values.get_mut(position)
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
