//! What the constraints and indexes guarantee about the foreign keys of child tables.

use super::Registry;
use crate::model::{Column, ForeignKey};
use crate::pg::catalogs::{self, ForeignKeyConstraint};
use crate::pg::relation::Relation;
use crate::store::binding::Binding;

impl Registry {
    /// Whether no two rows of the table can have the same values in these columns.
    pub fn is_unique_by(&self, binding: &Binding, columns: &[Column]) -> bool {
        if columns.contains(&Column::Key) {
            return binding.table.has_key();
        }
        let question = (binding.relation, columns.to_vec());
        if let Some(known) = self.is_unique_by.borrow().get(&question) {
            return *known;
        }
        let typed = |column: &Column| Some((binding.number(*column)?, binding.key_type(*column)?));
        let columns = columns.iter().map(typed).collect::<Option<Vec<_>>>();
        let is_unique =
            columns.is_some_and(|it| Relation::read(binding.relation).is_unique_by(&it));
        self.is_unique_by.borrow_mut().insert(question, is_unique);
        is_unique
    }

    /// Whether a validated constraint says that each committed row of `child` points to a row that
    /// exists, or to nothing.
    pub fn is_enforced(&self, child: &Binding, foreign_key: &ForeignKey) -> bool {
        let (Some(first), Some(parent)) =
            (foreign_key.own_columns().next(), self.binding_named(&foreign_key.table))
        else {
            return false;
        };
        if let Some(known) = self.is_enforced.borrow().get(&(child.relation, first)) {
            return *known;
        }
        let enforces = |constraint: &ForeignKeyConstraint| {
            let has_pair = |&(own, referenced): &(Column, Column)| {
                let pair = child.number(own).zip(parent.number(referenced));
                pair.is_some_and(|pair| constraint.pairs.contains(&pair))
            };
            // A NULL in any further column of the constraint would switch it off.
            let is_bound = |&(number, _): &(i16, i16)| {
                let mut own =
                    foreign_key.own_columns().chain(foreign_key.not_compared.iter().copied());
                own.any(|column| child.number(column) == Some(number))
            };
            constraint.is_validated
                && constraint.referenced_table == parent.relation
                && foreign_key.pairs.iter().all(has_pair)
                && constraint.pairs.iter().all(is_bound)
        };
        let is_enforced = catalogs::foreign_keys_of(child.relation).iter().any(enforces);
        self.is_enforced.borrow_mut().insert((child.relation, first), is_enforced);
        is_enforced
    }
}
