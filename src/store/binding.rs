//! A binding: which columns of a protected table mean what.
//!
//! It is stored on the table itself, as a trigger that does nothing. The trigger's `UPDATE OF`
//! list names the columns, and its argument says what they are for. PostgreSQL then keeps the list
//! right through renames, dumps and upgrades, and refuses to retype or drop those columns.

use std::rc::Rc;

use pgrx::pg_sys::Oid;
use serde::{Deserialize, Serialize};
use serde_json::{Value as Json, json};

use crate::engine::filter::RowValues;
use crate::model::{Column, Key, KeyView, Kind, Model, Row, Table};
use crate::pg::allocator::checkpoint;
use crate::pg::catalogs::{self, TriggerDefinition};
use crate::pg::indexes::Index;
use crate::pg::key_type::{ColumnType, KeyType};
use crate::pg::relation::Relation;
use crate::pg::value::ColumnValue;

/// The trigger's argument. A column is named by its place in the trigger's list.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct StoredBinding {
    pub name: String,
    pub model: Model,
    /// The key comes first.
    pub columns: Vec<(Column, usize)>,
    pub public_columns: Vec<usize>,
    /// By the names in references.
    pub parent_table: Option<String>,
    pub refers: Vec<Option<String>>,
    pub object_acl: bool,
    /// Whether it has a tag column, or had one while it was active.
    pub has_tags: bool,
    pub enforce: bool,
    pub force: bool,
    /// False after `unprotect` kept the entries: then they only go with their rows.
    pub active: bool,
}

impl StoredBinding {
    /// Whether references can name a table so.
    pub fn is_valid_name(name: &str) -> bool {
        !name.is_empty() && !name.contains(':') && Kind::built_in(name).is_none()
    }
}

#[derive(Debug, PartialEq)]
pub struct Binding {
    pub relation: Oid,
    pub stored: StoredBinding,
    pub table: Rc<Table>,
    /// The numbers of the columns in the trigger's list.
    pub trigger_columns: Vec<i16>,
    /// For each of `table.columns`.
    pub shapes: Vec<ColumnType>,
}

impl Binding {
    pub fn read(trigger: &TriggerDefinition) -> Option<Self> {
        Self::new(
            trigger.table,
            serde_json::from_str(&trigger.argument).ok()?,
            trigger.columns.clone(),
        )
    }

    pub fn new(relation: Oid, stored: StoredBinding, listed: Vec<i16>) -> Option<Self> {
        let shape = |(_, position): &(Column, usize)| {
            let its = catalogs::column_type(relation, *listed.get(*position)?);
            (its != Oid::INVALID).then(|| ColumnType::of(its))?
        };
        let shapes: Vec<ColumnType> = stored.columns.iter().map(shape).collect::<Option<_>>()?;
        let table = Table {
            name: stored.name.as_str().into(),
            model: stored.model,
            columns: stored.columns.iter().map(|(column, _)| *column).collect(),
            parent_table: stored.parent_table.as_deref().map(Rc::from),
            refers: stored.refers.iter().map(|name| name.as_deref().map(Rc::from)).collect(),
            object_acl: stored.object_acl,
        };
        let is_sound = table.columns.first() == Some(&Column::Key)
            && StoredBinding::is_valid_name(&stored.name)
            && table.has(Column::Parent) == table.parent_table.is_some()
            && table
                .columns
                .iter()
                .zip(&shapes)
                .all(|(column, shape)| shape.array == (*column == Column::Tags));
        is_sound.then(|| Self {
            relation,
            stored,
            table: Rc::new(table),
            trigger_columns: listed,
            shapes,
        })
    }

    /// The place of a column among the bound ones.
    pub fn position(&self, column: Column) -> Option<usize> {
        self.table.columns.iter().position(|it| *it == column)
    }

    pub fn key_type(&self, column: Column) -> Option<KeyType> {
        self.shapes.get(self.position(column)?).map(|shape| shape.key)
    }

    /// A column's number in the table itself.
    pub fn number(&self, column: Column) -> Option<i16> {
        self.trigger_columns.get(self.stored.columns.get(self.position(column)?)?.1).copied()
    }

    pub fn key_index(&self) -> Option<Index> {
        Relation::read(self.relation)
            .index_on(self.number(Column::Key)?, self.key_type(Column::Key)?)
    }

    /// The present name of the column at a place of the trigger's list.
    pub fn trigger_column_name(&self, position: usize) -> Option<String> {
        catalogs::column_name(self.relation, *self.trigger_columns.get(position)?)
    }

    pub fn column_name(&self, column: Column) -> Option<String> {
        catalogs::column_name(self.relation, self.number(column)?)
    }

    /// The binding in the words of `rights.protect`.
    pub fn describe(&self) -> Json {
        let StoredBinding { name, model, parent_table, object_acl, enforce, force, .. } =
            &self.stored;
        let (refers, single): (Vec<Column>, Vec<Column>) =
            self.table.columns.iter().partition(|it| matches!(it, Column::Refers(_)));
        let refers: Vec<_> = refers.into_iter().map(|column| self.column_name(column)).collect();
        let public: Vec<_> = self
            .stored
            .public_columns
            .iter()
            .map(|position| self.trigger_column_name(*position))
            .collect();
        let rest = [
            ("name", json!(name)),
            ("model", json!(model)),
            ("parent_table", json!(parent_table)),
            ("object_acl", json!(object_acl)),
            ("public_columns", json!((!public.is_empty()).then_some(public))),
            ("refers", json!((!refers.is_empty()).then_some(refers))),
            ("enforce", json!(enforce)),
            ("force", json!(force)),
        ];
        let columns =
            single.into_iter().map(|column| (column.argument(), json!(self.column_name(column))));
        columns.chain(rest).filter(|(_, value)| !value.is_null()).collect()
    }

    /// The row with these values, unless its key is NULL.
    pub fn row<'a>(&self, values: &impl RowValues<'a>) -> Option<Row> {
        Some(self.row_with_key(values, values.get(0)?.to_key()))
    }

    /// The row with these values, whatever its own key.
    pub fn row_with_key<'a>(&self, values: &impl RowValues<'a>, key: Key) -> Row {
        let mut row = Row::new(self.table.clone(), key);
        for (position, column) in self.table.columns.iter().enumerate().skip(1) {
            values.each_item(position, |tag| {
                checkpoint();
                row.set(*column, tag.to_key());
            });
            values.get(position).into_iter().for_each(|value| row.set(*column, value.to_key()));
        }
        row
    }
}

/// Bound values, given by a function from a column's place.
pub struct BoundValues<F>(pub F);

impl<'a, F: Fn(usize) -> Option<ColumnValue<'a>>> RowValues<'a> for BoundValues<F> {
    #[inline(always)]
    fn get(&self, position: usize) -> Option<KeyView<'a>> {
        self.0(position)?.key()
    }

    #[inline(always)]
    fn each_item(&self, position: usize, visit: impl FnMut(KeyView<'a>)) {
        if let Some(array) = self.0(position) {
            array.each_item(visit);
        }
    }
}
