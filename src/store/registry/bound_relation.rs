//! A protected table or one of its partitions.

use std::rc::Rc;

use pgrx::pg_sys::Oid;

use crate::engine::filter::RowValues;
use crate::model::{Column, Row};
use crate::pg::catalogs;
use crate::pg::key_type::KeyType;
use crate::pg::tuple::Tuple;
use crate::store::binding::{Binding, BoundValues};

/// A table with a binding, or one of its partitions, whose columns may be numbered differently.
pub struct BoundRelation {
    pub relation: Oid,
    pub binding: Rc<Binding>,
    /// The number in this relation of each bound column, in the order of `binding.table.columns`.
    pub numbers: Vec<i16>,
}

impl BoundRelation {
    /// Finds the bound columns by their names. None if the relation lacks one.
    pub(super) fn read(relation: Oid, binding: &Rc<Binding>) -> Option<Self> {
        let number =
            |column: &Column| catalogs::column_number(relation, &binding.column_name(*column)?);
        let numbers = binding.table.columns.iter().map(number).collect::<Option<_>>()?;
        Some(Self { relation, binding: binding.clone(), numbers })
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
