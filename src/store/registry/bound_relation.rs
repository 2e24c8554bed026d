//! A protected table or one of its partitions.

use std::rc::Rc;

use pgrx::pg_sys::Oid;
use serde_json::Value as Json;

use crate::engine::filter::RowValues;
use crate::model::{Column, Row};
use crate::pg::catalogs;
use crate::pg::key_type::KeyType;
use crate::pg::tuple::Tuple;
use crate::store::binding::{Binding, BoundValues};
use crate::store::schema::Schema;

/// A table with a binding, or one of its partitions, whose columns may be numbered differently.
pub struct BoundRelation {
    pub relation: Oid,
    pub binding: Rc<Binding>,
    /// The number in this relation of each bound column, in the order of `binding.table.columns`.
    pub numbers: Vec<i16>,
    /// Whether each row is its own pool, as in a table of projects.
    pub rows_are_pools: bool,
}

impl BoundRelation {
    /// Finds the bound columns by their names. None if the relation lacks one.
    pub(super) fn read(schema: &Schema, relation: Oid, binding: &Rc<Binding>) -> Option<Self> {
        let number =
            |column: &Column| catalogs::column_number(relation, &binding.column_name(*column)?);
        let numbers = binding.table.columns.iter().map(number).collect::<Option<_>>()?;
        let rows_are_pools = relation == binding.relation && is_pool_followed(schema, binding);
        Some(Self { relation, binding: binding.clone(), numbers, rows_are_pools })
    }

    /// The bound values of one of its tuples, unless the key is NULL.
    pub fn row(&self, tuple: &Tuple) -> Option<Row> {
        self.binding.row(&self.values(tuple))
    }

    pub fn values<'a>(&'a self, tuple: &'a Tuple) -> impl RowValues<'a> {
        BoundValues(|position| {
            tuple.value(*self.numbers.get(position)?, *self.binding.column_types.get(position)?)
        })
    }

    /// The number and the type of the bound column at `position`.
    pub fn column_at(&self, position: usize) -> Option<(i16, KeyType)> {
        Some((*self.numbers.get(position)?, self.binding.column_types.get(position)?.key))
    }

    pub fn number(&self, column: Column) -> Option<i16> {
        self.numbers.get(self.binding.position(column)?).copied()
    }
}

/// Whether the pool column is the key by which `rights.follow_pools` follows the table, with the same
/// prefix. `rights._mirror` describes the trigger, whose columns begin with the key.
fn is_pool_followed(schema: &Schema, binding: &Binding) -> bool {
    let Some(pool) = binding.number(Column::Pool) else { return false };
    catalogs::triggers_on(binding.relation, schema.follow_trigger).iter().any(|trigger| {
        let options: Json = serde_json::from_str(&trigger.last_argument).unwrap_or_default();
        let prefix = options.pointer("/prefixes/key").and_then(Json::as_str).unwrap_or_default();
        trigger.argument == "pools"
            && trigger.columns.first() == Some(&pool)
            && prefix == binding.table.prefixes.get(Column::Pool).unwrap_or_default()
    })
}
