//! The options of a table, a node, a row or an entry, set by chained calls.

use std::borrow::BorrowMut;
use std::rc::Rc;

use serde_json::{Map, Value};

use super::world::reference;
use crate::model::right::GRANTABLE;
use crate::model::{
    Catalog, Child, Column, Entry, ForeignKey, KeyView, Node, Realm, Row, Table, TagColumn,
    TagColumnKind, TagFilter, Time, UserColumn, spec,
};

pub struct TableBuilder<'a>(pub(super) &'a mut Table);

impl TableBuilder<'_> {
    /// Binds a parent column that points into `table`.
    pub fn parent_table(self, table: &str) -> Self {
        self.0.columns.push(Column::Parent);
        self.0.parent_table = Some(table.into());
        self
    }

    /// Binds one more `refers` column, which points into `table`.
    pub fn refers_to(self, table: &str) -> Self {
        self.0.columns.push(Column::Refers(self.0.refers.len()));
        self.0.refers.push(Some(table.into()));
        self
    }

    pub fn with_owner_rights(self, rights: &[&str]) -> Self {
        self.0.owner_rights = Some(rights.iter().map(|name| name.to_string()).collect());
        self
    }

    /// Binds one more user column. It is an array if its name ends with `[]`.
    pub fn with_user_column(self, name: &str, rights: &[&str]) -> Self {
        self.0.columns.push(Column::User(self.0.user_columns.len()));
        self.0.user_columns.push(UserColumn {
            name: name.trim_end_matches("[]").into(),
            is_array: name.ends_with("[]"),
            rights: rights.iter().map(|name| name.to_string()).collect(),
        });
        self
    }

    pub fn with_prefix(self, column: Column, prefix: &str) -> Self {
        self.0.prefixes.set(column, prefix);
        self
    }

    /// Binds one more tag column.
    pub fn with_tag_column(self, name: &str, kind: TagColumnKind) -> Self {
        self.0.columns.push(Column::Tag(self.0.tag_columns.len()));
        self.0.tag_columns.push(TagColumn { name: format!("{}.{name}", self.0.name), kind });
        self
    }

    pub fn without_object_acl(self) -> Self {
        self.0.object_acl = false;
        self
    }
}

pub struct ChildBuilder<'a>(pub(super) &'a mut Table);

impl ChildBuilder<'_> {
    /// Binds a column for each of `referenced`, numbered after those that are bound already.
    pub(super) fn foreign_key(&mut self, table: &str, referenced: &[Column]) -> ForeignKey {
        let bound = self.0.columns.iter().filter(|it| matches!(it, Column::ForeignKey(_))).count();
        let pairs: Vec<_> =
            (bound..).map(Column::ForeignKey).zip(referenced.iter().copied()).collect();
        self.0.columns.extend(pairs.iter().map(|(own, _)| *own));
        ForeignKey { table: table.into(), pairs, not_compared: Vec::new() }
    }

    pub fn also_read(mut self, table: &str, referenced: &[Column]) -> Self {
        let foreign_key = self.foreign_key(table, referenced);
        self.0.child.as_mut().unwrap().also_read.push(foreign_key);
        self
    }

    pub fn with_author(self) -> Self {
        self.0.columns.push(Column::Author);
        self
    }

    pub fn with_prefix(self, column: Column, prefix: &str) -> Self {
        self.0.prefixes.set(column, prefix);
        self
    }

    /// Sets `to_read`, `to_insert`, `to_update` and `to_delete`. An empty name is nobody.
    pub fn taking(self, rights: [&str; 4]) -> Self {
        let Child { to_read, to_insert, to_update, to_delete, .. } = self.0.child.as_mut().unwrap();
        [*to_read, *to_insert, *to_update, *to_delete] =
            rights.map(|name| (!name.is_empty()).then(|| name.to_owned()));
        self
    }
}

pub struct NodeBuilder<'a>(pub(super) &'a mut Node);

impl NodeBuilder<'_> {
    pub fn under(self, parent: &str) -> Self {
        self.0.parent = Some(reference(parent));
        self
    }

    pub fn private(self) -> Self {
        self.0.private = true;
        self
    }

    pub fn with_owner(self, user_or_group: &str) -> Self {
        self.0.owner = Some(reference(user_or_group));
        self
    }

    pub fn owned_by(self, user: &str) -> Self {
        self.0.owner = Some(reference(&format!("user:{user}")));
        self
    }
}

/// Sets the bound columns of a row, whether it is stored (`&mut Row`) or not (`Row`).
pub trait RowBuilder: BorrowMut<Row> + Sized {
    /// Gives a column its value, or adds one to an array. The value is as a table stores it, without a prefix.
    fn with(mut self, column: Column, value: &str) -> Self {
        let row: &mut Row = self.borrow_mut();
        assert!(row.table.has(column), "{} binds no column {column:?}", row.table.name);
        let key = row.table.prefixes.key(column, KeyView::new(value));
        row.set(column, key);
        self
    }

    fn in_pool(self, pool: &str) -> Self {
        self.with(Column::Pool, pool)
    }

    fn owned_by(self, user: &str) -> Self {
        self.with(Column::Owner, user)
    }

    fn tagged(self, tag: &str) -> Self {
        self.with(Column::Tags, tag)
    }

    /// `key` is that of a row of the parent table.
    fn under(self, key: &str) -> Self {
        self.with(Column::Parent, key)
    }

    fn with_visibility(self, visibility: &str) -> Self {
        self.with(Column::Visibility, visibility)
    }

    /// Sets the first `refers` column.
    fn referring_to(self, key: &str) -> Self {
        self.with(Column::Refers(0), key)
    }

    /// Sets the columns of a child table's foreign keys, in their order. An empty value is NULL.
    fn pointing_to(self, values: &[&str]) -> Self {
        let mut cleared = self;
        cleared.borrow_mut().foreign_keys.clear();
        let values = values.iter().enumerate().filter(|(_, value)| !value.is_empty());
        values.fold(cleared, |row, (nth, value)| row.with(Column::ForeignKey(nth), value))
    }

    fn written_by(self, user: &str) -> Self {
        self.with(Column::Author, user)
    }

    fn of_type(self, objecttype: &str) -> Self {
        self.with(Column::Type, objecttype)
    }
}

impl<T: BorrowMut<Row>> RowBuilder for T {}

pub struct EntryBuilder<'a> {
    pub(super) entry: &'a mut Entry,
    pub(super) catalog: &'a Catalog,
    pub(super) realm: Realm,
    /// The rights and the parameters as they were given to `grant`.
    pub(super) names: &'a str,
    pub(super) params: Map<String, Value>,
}

impl EntryBuilder<'_> {
    pub(super) fn assemble_rights(self) -> Self {
        let rights = spec::assemble(self.catalog, self.realm, self.names, &self.params);
        self.entry.rights = Rc::new(rights.unwrap());
        self
    }

    pub fn grantable(mut self) -> Self {
        self.params.insert(GRANTABLE.into(), true.into());
        self.assemble_rights()
    }

    pub fn sticky(self) -> Self {
        self.entry.sticky = true;
        self
    }

    pub fn inactive(self) -> Self {
        self.entry.active = false;
        self
    }

    pub fn valid_from(self, time: i64) -> Self {
        self.entry.from = Some(Time(time));
        self
    }

    pub fn valid_to(self, time: i64) -> Self {
        self.entry.to = Some(Time(time));
        self
    }

    pub fn tagfilter(self, filter: Value) -> Self {
        self.entry.tagfilter = Some(Rc::new(TagFilter::read(&filter).unwrap()));
        self
    }

    /// Sets the grantor, as a reference. Without one, the entry is a superuser's.
    pub fn by(self, grantor: &str) -> Self {
        self.entry.grantor = Some(reference(grantor));
        self
    }

    /// A copy of the entry as it is stored.
    pub fn entry(self) -> Entry {
        self.entry.clone()
    }
}
