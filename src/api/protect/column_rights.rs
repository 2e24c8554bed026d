//! The arguments of `rights.protect` by which the columns of a `realms` row give rights.

use std::collections::BTreeMap;

use serde_json::Value as Json;

use super::draft::Draft;
use super::{named_rights, tag_columns};
use crate::engine::models;
use crate::model::error::check_limit;
use crate::model::{Column, Error, Result, json};

/// The most columns of each kind. A check passes all bound columns to one function, and PostgreSQL
/// allows that 100 arguments.
const MAX_COLUMNS: usize = 32;

pub struct ColumnRights<'a> {
    pub owner_rights: Option<&'a str>,
    pub user_columns: Option<Json>,
    pub tag_columns: Vec<String>,
}

impl ColumnRights<'_> {
    /// The owner columns must be bound already.
    pub fn bind(&self, draft: &mut Draft<'_>) -> Result<()> {
        if let Some(list) = self.owner_rights {
            set_owner_rights(draft, list)?;
        }
        if let Some(user_columns) = &self.user_columns {
            bind_user_columns(draft, user_columns)?;
        }
        check_limit(
            self.tag_columns.len(),
            MAX_COLUMNS,
            "tag columns",
            "List only the columns that entries and filters name, or keep the tags in an array, with tags => '…'.",
        )?;
        self.tag_columns.iter().try_for_each(|item| tag_columns::bind(draft, item))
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

fn bind_user_columns(draft: &mut Draft<'_>, argument: &Json) -> Result<()> {
    let example =
        r#"Give each column its rights, as in '{"assignee": "write", "watchers": "read"}'."#;
    let rights_by_column: BTreeMap<String, String> =
        json::read(argument, "user_columns").map_err(|error| error.hint(example))?;
    check_limit(
        rights_by_column.len(),
        MAX_COLUMNS,
        "user columns",
        "Put the users who get the same rights in one array column.",
    )?;
    for (nth, (name, list)) in rights_by_column.iter().enumerate() {
        draft.bind(Column::User(nth), name)?;
        let rights = named_rights::parse(list).map_err(|error| error.in_field(name))?;
        draft.stored.user_columns.push(rights);
    }
    Ok(())
}
