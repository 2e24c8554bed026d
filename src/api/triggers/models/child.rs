//! The row trigger of a child table: a new row gets its author.

use crate::api::triggers::row_write::RowWrite;
use crate::model::{Column, Result, Row};
use crate::pg::trigger::TriggerCall;
use crate::store::context::CheckContext;

pub fn before_insert(write: &RowWrite, trigger: &mut TriggerCall, new: &Row) -> Result<()> {
    if write.is_enforced()
        && new.table.has(Column::Author)
        && new.author.is_none()
        && let Some(user) = CheckContext::now()?.identity().creator()
    {
        write.set_column(trigger, Column::Author, &user.key)?;
    }
    Ok(())
}
