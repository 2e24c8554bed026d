//! The write that a row trigger fires for.

use std::rc::Rc;

use crate::api::unfit_key::cannot_hold;
use crate::engine::models;
use crate::model::{Column, Key, Result, Row};
use crate::pg::backend;
use crate::pg::trigger::{Operation, TriggerCall};
use crate::store::registry::{BoundRelation, Registry};
use crate::store::stamp::{self, Scope};
use crate::store::{changed_facts, children};

/// An insert, update or delete of one row of a table that has a binding.
pub struct RowWrite {
    pub registry: Rc<Registry>,
    pub bound_relation: Rc<BoundRelation>,
    /// None for an insert, and if the old key is NULL.
    pub old: Option<Rc<Row>>,
    /// None for a delete, and if the new key is NULL.
    pub new: Option<Rc<Row>>,
}

impl RowWrite {
    /// None if the table has no binding of its own.
    pub fn of(trigger: &TriggerCall) -> Result<Option<Self>> {
        let registry = Registry::get()?;
        let Some(bound_relation) = registry.bound_relation(trigger.table()) else {
            return match registry.bad_binding(trigger.table()) {
                // With a damaged binding, the entries of a deleted row would stay. They could then
                // pass to another row with that key once the binding is repaired.
                Some(damaged) if damaged.original.is_none() => Err(damaged.error()),
                _ => Ok(None),
            };
        };
        let (old, new) = trigger.rows();
        let [old, new] = [old, new].map(|tuple| bound_relation.row(&tuple?).map(Rc::new));
        Ok(Some(Self { registry, bound_relation, old, new }))
    }

    /// Whether the rules of the table's model apply. They do not once the table is unprotected, nor
    /// with `session_replication_role = replica`, where rows must be taken as they arrive.
    pub fn model_rules_apply(&self) -> bool {
        self.bound_relation.binding.stored.active && !backend::is_replica()
    }

    /// Whether the rules apply and the table was protected with `enforce`. Only then does a new row
    /// get an owner or a collection.
    pub fn is_enforced(&self) -> bool {
        self.model_rules_apply() && self.bound_relation.binding.stored.enforce
    }

    /// In the BEFORE trigger: makes a column of the new row name `key`, if the table binds that column.
    pub fn set_column(&self, trigger: &mut TriggerCall, column: Column, key: &Key) -> Result<()> {
        let binding = &self.bound_relation.binding;
        let (Some(number), Some(key_type)) =
            (self.bound_relation.number(column), binding.key_type(column))
        else {
            return Ok(());
        };
        if let Some(value) = binding.table.prefixes.value(column, key)
            && key_type.can_hold(value.view())
            && trigger.set(number, key_type, &value)
        {
            return Ok(());
        }
        Err(cannot_hold(binding, column, key))
    }

    /// Tells the caches about the write, if they can depend on it. They depend only on the columns
    /// that tie rows to each other: the key, the parent and the `refers` columns.
    pub fn notify_caches(&self, trigger: &TriggerCall) {
        let (table, schema) = (&self.bound_relation.binding.table, &self.registry.schema);
        let is_parent_table =
            || self.registry.tables.iter().any(|it| it.parent_table.as_ref() == Some(&table.name));
        // The stamps of a row's links stand in for its own, unless the two are replicated separately.
        let may_have_links_already = || {
            backend::is_replica()
                && table.has(Column::Parent)
                && models::features(table.model).rows_link_under_rows
        };
        let affects_other_rows = match (&self.old, &self.new) {
            (Some(old), Some(new)) => {
                if old.key == new.key && old.parent == new.parent && old.refers == new.refers {
                    return;
                }
                true
            }
            _ => is_parent_table() || !table.refers.is_empty() || may_have_links_already(),
        };
        if affects_other_rows {
            let change =
                changed_facts::of_protected_row([self.old.as_deref(), self.new.as_deref()]);
            if trigger.is_before() {
                stamp::begin_row_write(schema, &change);
            } else {
                stamp::end_row_write(schema, &change);
            }
        }
        if table.has(Column::Parent) && trigger.operation() != Operation::Delete {
            self.update_children_map(trigger);
        }
    }

    /// Keeps the map in [`children`] complete. It stands in for an index on the parent column.
    fn update_children_map(&self, trigger: &TriggerCall) {
        let binding = &self.bound_relation.binding;
        // Another session may have dropped the index, concurrently, since the statement began.
        backend::accept_invalidations();
        if self.registry.is_indexed(binding, Column::Parent) {
            return;
        }
        stamp::ensure_stamped(&self.registry.schema, Scope::Children);
        if trigger.is_before() {
            children::note_write(binding);
        }
        // Adding a row without a key discards the map. Before the write that would be premature,
        // since a later BEFORE trigger may still give the row its key.
        if self.new.is_some() || !trigger.is_before() {
            children::add(binding, self.new.as_deref());
        }
    }
}
