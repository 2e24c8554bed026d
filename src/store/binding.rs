//! A binding: which columns of a protected table mean what.
//!
//! It is stored on the table itself, as a trigger that does nothing. The trigger's `UPDATE OF`
//! list names the columns, and its argument says what they are for. PostgreSQL then keeps the list
//! right through renames, dumps and upgrades, and refuses to retype or drop those columns.

use std::collections::BTreeMap;
use std::rc::Rc;

use pgrx::pg_sys::Oid;
use serde::{Deserialize, Serialize};
use serde_json::{Value as Json, json};

use crate::engine::filter::RowValues;
use crate::model::{
    Child, Column, ForeignKey, Key, KeyView, Kind, Model, Prefixes, Row, Table, TagColumn,
    TagColumnKind, UserColumn, ValueTest,
};
use crate::pg::allocator::checkpoint;
use crate::pg::catalogs::{self, TriggerDefinition};
use crate::pg::indexes::Index;
use crate::pg::key_type::{ColumnType, KeyType};
use crate::pg::memory::Scratch;
use crate::pg::relation::Relation;
use crate::pg::value::ColumnValue;

/// The trigger's argument, which is stored as JSON. Databases hold the names of these fields.
///
/// A column is given by its position in the trigger's `UPDATE OF` list. Most fields are arguments of
/// `rights.protect`.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct StoredBinding {
    /// The table's name in references.
    pub name: String,
    pub model: Model,
    /// What each bound column means, and its position. The key comes first, if there is one.
    pub columns: Vec<(Column, usize)>,
    /// An inactive binding keeps them, since tag filters rely on that of the tag column.
    #[serde(default, skip_serializing_if = "crate::model::json::is_default")]
    pub prefixes: Prefixes,
    pub public_columns: Vec<usize>,
    /// The table that the parent column points into, by its name in references.
    pub parent_table: Option<String>,
    /// The same for each `refers` column.
    pub refers: Vec<Option<String>>,
    pub object_acl: bool,
    /// Whether the table has a tag column, or had one while the binding was active.
    pub has_tags: bool,
    pub enforce: bool,
    pub force: bool,
    #[serde(default, skip_serializing_if = "crate::model::json::is_default")]
    pub search_indexes: bool,
    /// False after `rights.unprotect` has kept the entries. They then give no rights, but are still
    /// removed with their rows.
    pub active: bool,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub child: Option<Child>,
    /// An inactive binding keeps them, so that the next one can be compared with them.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub owner_rights: Option<Vec<String>>,
    /// The rights that each user column gives, by the number in [`Column::User`].
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub user_columns: Vec<Vec<String>>,
    /// By the number in [`Column::Tag`].
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub tag_columns: Vec<TagColumn>,
    /// In an inactive binding: the tag columns that it had.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub former_tag_columns: Vec<UnboundTagColumn>,
}

/// A tag column of an inactive binding. The trigger does not list it, so that it can be retyped.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct UnboundTagColumn {
    /// The column's name when it was unbound. Another column may have that by now.
    pub name: String,
    /// Its number then. A dump may have changed it.
    pub number: i16,
    pub tag: TagColumn,
}

impl StoredBinding {
    /// Whether a table can have this name in references.
    pub fn is_valid_name(name: &str) -> bool {
        !name.is_empty() && !name.contains(':') && Kind::built_in(name).is_none()
    }

    /// The tag columns that it has, or had while it was active.
    pub fn all_tag_columns(&self) -> impl Iterator<Item = &TagColumn> {
        self.tag_columns.iter().chain(self.former_tag_columns.iter().map(|it| &it.tag))
    }

    /// How a column of that SQL type is read. None if the type does not fit what it is bound as.
    fn column_type(&self, column: Column, type_id: Oid) -> Option<ColumnType> {
        if type_id == Oid::INVALID {
            return None;
        }
        let mut foreign_keys = self.child.iter().flat_map(Child::foreign_keys);
        let column_type = match column {
            Column::Tag(nth) => match self.tag_columns.get(nth)?.kind {
                TagColumnKind::Boolean => ColumnType::BOOLEAN,
                TagColumnKind::NotNull => ColumnType::OPAQUE,
                TagColumnKind::Value | TagColumnKind::LowerCaseValue => {
                    return ColumnType::of(type_id);
                }
            },
            _ if foreign_keys.any(|it| it.not_compared.contains(&column)) => ColumnType::OPAQUE,
            _ => return ColumnType::of(type_id),
        };
        column_type.fits(type_id).then_some(column_type)
    }
}

/// A stored binding, resolved against its table's columns.
#[derive(Debug, PartialEq)]
pub struct Binding {
    pub relation: Oid,
    pub stored: StoredBinding,
    /// What the engine knows of the table.
    pub table: Rc<Table>,
    /// The numbers of the columns in the trigger's `UPDATE OF` list.
    pub trigger_columns: Vec<i16>,
    /// The type of each of `table.columns`.
    pub column_types: Vec<ColumnType>,
    /// Whether one of them is citext.
    folds_case: bool,
}

impl Binding {
    /// None if the binding is damaged.
    pub fn read(trigger: &TriggerDefinition) -> Option<Self> {
        let stored = serde_json::from_str(&trigger.argument).ok()?;
        Self::new(trigger.table, stored, trigger.columns.clone())
    }

    /// None if `stored` contradicts itself, or does not fit the table's columns.
    pub fn new(relation: Oid, stored: StoredBinding, trigger_columns: Vec<i16>) -> Option<Self> {
        let foreign_keys = || stored.child.iter().flat_map(Child::foreign_keys);
        let type_of = |(column, position): &(Column, usize)| {
            let type_id = catalogs::column_type(relation, *trigger_columns.get(*position)?);
            stored.column_type(*column, type_id)
        };
        let column_types: Vec<ColumnType> =
            stored.columns.iter().map(type_of).collect::<Option<_>>()?;
        let user_column = |(nth, rights): (usize, &Vec<String>)| {
            let mut bound = stored.columns.iter().zip(&column_types);
            let ((_, position), column_type) =
                bound.find(|((it, _), _)| *it == Column::User(nth))?;
            let name = catalogs::column_name(relation, *trigger_columns.get(*position)?)?;
            Some(UserColumn { name, is_array: column_type.array, rights: rights.clone() })
        };
        let user_columns = stored.user_columns.iter().enumerate().map(user_column);
        let table = Table {
            name: stored.name.as_str().into(),
            model: stored.model,
            columns: stored.columns.iter().map(|(column, _)| *column).collect(),
            prefixes: stored.prefixes.clone(),
            parent_table: stored.parent_table.as_deref().map(Rc::from),
            refers: stored.refers.iter().map(|name| name.as_deref().map(Rc::from)).collect(),
            object_acl: stored.object_acl,
            child: stored.child.clone(),
            owner_rights: stored.owner_rights.clone(),
            user_columns: user_columns.collect::<Option<_>>()?,
            tag_columns: stored.tag_columns.clone(),
        };
        let is_array_as_expected = |(column, column_type): (&Column, &ColumnType)| {
            column_type.array == table.is_array(*column)
        };
        let is_bound = |it: &ForeignKey| {
            !it.pairs.is_empty() && it.own_columns().all(|column| table.has(column))
        };
        let is_sound = (table.has_key() || !table.object_acl && !table.has(Column::Key))
            && (table.model == Model::Child) == table.child.is_some()
            && foreign_keys().all(is_bound)
            && (0..table.tag_columns.len()).all(|nth| table.has(Column::Tag(nth)))
            && StoredBinding::is_valid_name(&stored.name)
            && stored.prefixes.iter().all(|(column, _)| column.names().is_some())
            && table.has(Column::Parent) == table.parent_table.is_some()
            && table.columns.iter().zip(&column_types).all(is_array_as_expected);
        is_sound.then(|| Self {
            relation,
            stored,
            table: Rc::new(table),
            trigger_columns,
            folds_case: column_types.iter().any(|it| it.key.folds_case()),
            column_types,
        })
    }

    /// The position of a column among the bound columns.
    pub fn position(&self, column: Column) -> Option<usize> {
        self.table.position(column)
    }

    pub fn key_type(&self, column: Column) -> Option<KeyType> {
        self.column_types.get(self.position(column)?).map(|column_type| column_type.key)
    }

    /// A memory context for reading one row's keys, if that can allocate. A loop over many rows needs
    /// it, or the lower-case copies of citext values would pile up until the loop ends.
    pub fn memory_for_row(&self) -> Option<Scratch> {
        self.folds_case.then(Scratch::enter)
    }

    /// A column's number in the table itself. It may have another in a partition.
    pub fn number(&self, column: Column) -> Option<i16> {
        let (_, position_in_trigger) = self.stored.columns.get(self.position(column)?)?;
        self.trigger_columns.get(*position_in_trigger).copied()
    }

    /// What else the column that is bound as `column` is bound as.
    pub fn meanings_beside(&self, column: Column) -> impl Iterator<Item = Column> {
        let others = self.table.columns.iter().copied().filter(move |it| *it != column);
        others.filter(move |it| self.number(*it) == self.number(column))
    }

    pub fn key_index(&self) -> Option<Index> {
        Relation::read(self.relation)
            .index_on(self.number(Column::Key)?, self.key_type(Column::Key)?)
    }

    /// The present name of the column at a position in the trigger's `UPDATE OF` list.
    pub fn trigger_column_name(&self, position: usize) -> Option<String> {
        catalogs::column_name(self.relation, *self.trigger_columns.get(position)?)
    }

    pub fn column_name(&self, column: Column) -> Option<String> {
        catalogs::column_name(self.relation, self.number(column)?)
    }

    /// The prefixes, by the present names of their columns.
    pub fn prefixes_by_name(&self) -> BTreeMap<String, String> {
        let named =
            |(column, prefix): (Column, &str)| Some((self.column_name(column)?, prefix.into()));
        self.table.prefixes.iter().filter_map(named).collect()
    }

    /// Each tag column, with the present name of its column.
    pub fn named_tag_columns(&self) -> impl Iterator<Item = (String, &TagColumn)> {
        let columns = self.table.tag_columns.iter().enumerate();
        columns.filter_map(|(nth, it)| Some((self.column_name(Column::Tag(nth))?, it)))
    }

    /// Whether the nth tag column has a type with a value that gives the tag.
    pub fn can_give(&self, nth: usize, tag: &Key) -> bool {
        match self.table.tag_columns.get(nth).and_then(|it| it.test_for(tag)) {
            Some(ValueTest::Is(value)) => {
                self.key_type(Column::Tag(nth)).is_some_and(|it| it.can_hold(value.view()))
            }
            test => test.is_some(),
        }
    }

    /// The binding as a JSON object of the arguments of `rights.protect`, or `rights.protect_child`.
    pub fn describe(&self) -> Json {
        let StoredBinding { name, model, parent_table, object_acl, enforce, force, .. } =
            &self.stored;
        let list = |names: Vec<Option<String>>| json!((!names.is_empty()).then_some(names));
        let (mut fields, mut refers) = (Vec::new(), Vec::new());
        for &column in &self.table.columns {
            match column {
                Column::Refers(_) => refers.push(self.column_name(column)),
                Column::ForeignKey(_)
                | Column::Referenced(_)
                | Column::User(_)
                | Column::Tag(_) => {}
                _ => fields.push((column.argument(), json!(self.column_name(column)))),
            }
        }
        let public = self.stored.public_columns.iter().map(|it| self.trigger_column_name(*it));
        fields.extend([
            ("name", json!(name)),
            ("model", json!(model)),
            ("parent_table", json!(parent_table)),
            ("object_acl", json!(object_acl)),
            ("public_columns", list(public.collect())),
            ("refers", list(refers)),
            ("enforce", json!(enforce)),
            ("force", json!(force)),
            ("search_indexes", json!(self.stored.search_indexes.then_some(true))),
            ("owner_rights", json!(self.stored.owner_rights.as_ref().map(|it| it.join(", ")))),
            ("prefixes", json!(Some(self.prefixes_by_name()).filter(|it| !it.is_empty()))),
        ]);
        let (tag_columns, tag_names) =
            self.named_tag_columns().map(|(name, it)| (Some(name), Some(it.name.clone()))).unzip();
        fields.extend([("tag_columns", list(tag_columns)), ("tag_names", list(tag_names))]);
        if !self.table.user_columns.is_empty() {
            let by_name = self.table.user_columns.iter().map(|it| (&it.name, it.rights.join(", ")));
            fields.push(("user_columns", by_name.collect()));
        }
        if let Some(child) = &self.stored.child {
            let named = |it: &ForeignKey| self.column_name(it.own_columns().next()?);
            fields.extend([
                ("parent", json!(named(&child.parent))),
                ("parent_table", json!(child.parent.table)),
                ("also_read", list(child.also_read.iter().map(named).collect())),
            ]);
            fields.extend(child.rights().map(|(name, right)| (name, json!(right.unwrap_or("")))));
        }
        fields.into_iter().filter(|(_, value)| !value.is_null()).collect()
    }

    /// The name of the table that its parent column, or the parent of a child table, is in.
    pub fn parent_table(&self) -> Option<&str> {
        let of_child = self.stored.child.as_ref().map(|child| child.parent.table.as_str());
        of_child.or(self.stored.parent_table.as_deref())
    }

    /// The row with these values, unless the table has a key and that is NULL.
    pub fn row<'a>(&self, values: &impl RowValues<'a>) -> Option<Row> {
        let key = if self.table.has_key() { values.get(0)?.to_key() } else { Key::absent() };
        Some(self.row_with_key(values, key))
    }

    /// The row with these values, but with `key` in place of its own.
    pub fn row_with_key<'a>(&self, values: &impl RowValues<'a>, key: Key) -> Row {
        let mut row = Row::new(self.table.clone(), key);
        let after_key = usize::from(self.table.has_key());
        for (position, column) in self.table.columns.iter().enumerate().skip(after_key) {
            values.each_item(position, |tag| {
                checkpoint();
                row.set(*column, self.table.prefixes.key(*column, tag));
            });
            if let Some(value) = values.get(position) {
                row.set(*column, self.table.prefixes.key(*column, value));
            } else if matches!(column, Column::Tag(_)) && !values.is_null(position) {
                row.set(*column, Key::absent());
            }
        }
        row
    }
}

/// A row's bound values, given by a function of a column's position among the bound columns.
pub struct BoundValues<F>(pub F);

impl<'a, F: Fn(usize) -> Option<ColumnValue<'a>>> RowValues<'a> for BoundValues<F> {
    #[inline(always)]
    fn get(&self, position: usize) -> Option<KeyView<'a>> {
        self.0(position)?.key()
    }

    #[inline(always)]
    fn is_null(&self, position: usize) -> bool {
        self.0(position).is_none()
    }

    #[inline(always)]
    fn each_item(&self, position: usize, visit: impl FnMut(KeyView<'a>)) {
        if let Some(array) = self.0(position) {
            array.each_item(visit);
        }
    }
}
