//! What the row triggers do for one model only.
//!
//! Each function is an exhaustive `match` on the table's model, so after adding a model the compiler
//! lists them all. They are called only if [`RowWrite::model_rules_apply`]. A `gated` row has no
//! owner, parent or ACL, so that model has nothing to do here.

mod child;
mod levels;
mod realms;

use super::managers;
use super::row_write::RowWrite;
use crate::model::{Model, Result, Row, Table};
use crate::pg::trigger::TriggerCall;

/// May set columns of the new row. If the row's key is still NULL, `new` has a placeholder key.
pub fn before_insert(write: &RowWrite, trigger: &mut TriggerCall, new: &Row) -> Result<()> {
    match new.table.model {
        Model::Realms => realms::before_insert(write, trigger, new),
        Model::Levels => levels::before_insert(write, trigger, new),
        Model::Child => child::before_insert(write, trigger, new),
        Model::Gated => Ok(()),
    }
}

/// May set columns of the new row.
pub fn before_update(
    write: &RowWrite,
    trigger: &mut TriggerCall,
    old: &Row,
    new: &Row,
) -> Result<()> {
    match new.table.model {
        Model::Levels => levels::before_update(write, trigger, old, new),
        Model::Realms | Model::Gated | Model::Child => Ok(()),
    }
}

/// False if [`give_to_new_row`] is sure to do nothing.
pub fn may_give_to_new_row(table: &Table) -> bool {
    match table.model {
        Model::Realms => realms::may_create_in_collection(),
        Model::Levels => true,
        Model::Gated | Model::Child => false,
    }
}

/// Stores the entries and links that a new row starts with.
pub fn give_to_new_row(write: &RowWrite, new: &Row) -> Result<()> {
    match new.table.model {
        Model::Realms => realms::link_into_collection(write, new),
        Model::Levels => levels::give_to_new_row(write, new),
        Model::Gated | Model::Child => Ok(()),
    }
}

/// Called after [`give_to_new_row`], once the statement has written all its rows.
pub fn after_insert(new: &Row) -> Result<()> {
    match new.table.model {
        Model::Levels => levels::after_insert(new),
        Model::Realms | Model::Gated | Model::Child => Ok(()),
    }
}

/// Called only if a bound column has changed. If that is the key, the row's entries and links have
/// already been moved to the new key.
pub fn after_update(write: &RowWrite, old: &Row, new: &Row) -> Result<()> {
    match new.table.model {
        Model::Realms => realms::after_update(write, old, new),
        Model::Levels => {
            levels::after_update(write, old, new)?;
            managers::after_update(write, old, new)
        }
        Model::Gated | Model::Child => Ok(()),
    }
}

/// The row's entries and links have already been removed.
pub fn after_delete(write: &RowWrite, old: &Row) -> Result<()> {
    match old.table.model {
        Model::Levels => managers::after_delete(write, old),
        Model::Realms | Model::Gated | Model::Child => Ok(()),
    }
}
