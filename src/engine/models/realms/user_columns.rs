//! User columns: columns that give rights on a row to the users whom they name, as an assignee's does.
//!
//! They back no collection. Whoever inserts a row may name anybody in them, themselves too, so they
//! must not be a means to pass rights on.

use std::collections::BTreeSet;

use super::rights;
use crate::engine::filter::{ALLOW, FilterBuilder};
use crate::engine::search::{Basis, Search, VisitPath};
use crate::flow::{CONTINUE, Flow};
use crate::model::{Column, Key, Kind, Row};

pub fn paths(search: Search<'_>, row: &Row, visit: VisitPath<'_>) -> Flow {
    for (column, user_column) in row.table.each_user_column() {
        let Some(held) = rights::of_named_user(user_column, search.right) else { continue };
        let mut visit_user = |key: &Key| {
            let (user, basis) = (Kind::User.of(key.clone()), Basis::UserColumn(&user_column.name));
            search.inherent(&row.reference(), &user, basis, &[held], visit)
        };
        match search.principals {
            Some(principals) => {
                if let Some(user) = principals.user()
                    && row.values(column).contains(&user.key)
                {
                    visit_user(&user.key)?;
                }
            }
            None => users_in(row, column).into_iter().try_for_each(visit_user)?,
        }
    }
    CONTINUE
}

pub fn add_to_filter(builder: &mut FilterBuilder<'_>) {
    let (table, principals) = (builder.table, builder.user);
    let Some(user) = principals.user() else { return };
    for (column, user_column) in table.each_user_column() {
        if rights::of_named_user(user_column, builder.right).is_some() {
            builder.add(column, &user.key, ALLOW);
        }
    }
}

/// The users whom a column names, each once. The empty text names nobody.
pub fn users_in(row: &Row, column: Column) -> BTreeSet<&Key> {
    row.values(column).iter().filter(|user| !user.is("")).collect()
}
