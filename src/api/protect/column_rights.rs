//! The arguments of `rights.protect` by which the columns of a `realms` row give rights.

use super::draft::Draft;
use super::named_rights;
use crate::engine::models;
use crate::model::{Column, Error, Result};

pub struct ColumnRights<'a> {
    pub owner_rights: Option<&'a str>,
}

impl ColumnRights<'_> {
    /// The owner columns must be bound already.
    pub fn bind(&self, draft: &mut Draft<'_>) -> Result<()> {
        if let Some(list) = self.owner_rights {
            set_owner_rights(draft, list)?;
        }
        Ok(())
    }
}

fn set_owner_rights(draft: &mut Draft<'_>, list: &str) -> Result<()> {
    if !(models::features(draft.stored.model).uses_column)(Column::Owner) {
        return Err(draft.not_in_model("owner_rights"));
    }
    let mut bound = draft.stored.columns.iter();
    if !bound.any(|(column, _)| matches!(column, Column::Owner | Column::OwnerGroup)) {
        return Err(Error::invalid(
            "\"owner_rights\" needs an \"owner\" or \"owner_group\" column",
        )
        .hint("Name one, as in owner => '…'."));
    }
    draft.stored.owner_rights = Some(named_rights::parse(list)?);
    Ok(())
}
