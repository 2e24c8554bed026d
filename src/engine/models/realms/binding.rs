//! Which rights the binding of a `realms` table may give by a column, given the rights catalog.

use std::rc::Rc;

use super::rights::{self, NEVER_BY_COLUMN};
use crate::engine::{Facts, answers};
use crate::model::{Catalog, Column, Error, Key, Model, Result, Row, Table};

/// Each right that the binding names, with the words that say where.
fn named_rights(table: &Table) -> impl Iterator<Item = (String, &str)> {
    let of_owner = table.owner_rights.iter().map(|rights| ("\"owner_rights\"".to_owned(), rights));
    let of_users =
        table.user_columns.iter().map(|it| (format!("column \"{}\"", it.name), &it.rights));
    of_owner
        .chain(of_users)
        .flat_map(|(place, rights)| rights.iter().map(move |right| (place.clone(), right.as_str())))
}

/// Refuses a right that is unknown, or that a column cannot give.
pub fn check_rights(facts: &dyn Facts, table: &Rc<Table>) -> Result<()> {
    let catalog = facts.catalog();
    check_no_row_authorises_itself(&catalog, table)?;
    for (place, right) in named_rights(table) {
        catalog.known(right)?;
        let refusal = || Error::invalid(format!("{place} cannot give \"{right}\""));
        if let Some(required) = catalog.parameters(right).find(|it| it.required) {
            return Err(refusal()
                .detail(format!("That right needs the parameter \"{}\".", required.name))
                .hint("Grant it in an entry."));
        }
        let on_rows = answers::rights_on(facts, &Row::new(table.clone(), Key::absent()).into());
        if !on_rows.iter().any(|it| it == right) {
            return Err(refusal()
                .detail("It is no right on the rows of a realms table.")
                .hint("Name rights such as read, write, delete, acl and change_owner."));
        }
    }
    Ok(())
}

/// Refuses a right that is one of [`NEVER_BY_COLUMN`], or implies one. It passes over unknown rights.
pub fn check_no_row_authorises_itself(catalog: &Catalog, table: &Table) -> Result<()> {
    for (place, right) in named_rights(table) {
        let is_given = |it: &&str| catalog.requested(Model::Realms, it).is_implied_by(right);
        let Some(given) = NEVER_BY_COLUMN.into_iter().find(is_given) else { continue };
        let implied =
            if given == right { String::new() } else { format!(", which implies \"{given}\"") };
        let message = format!("{place} of \"{}\" cannot give \"{right}\"{implied}", table.name);
        return Err(Error::invalid(message)
            .detail("A new row must not authorise itself.")
            .hint(format!("Grant \"{given}\" in an entry.")));
    }
    Ok(())
}

/// The rights that the owners of the table's rows hold, and would not hold if its `owner_rights` were
/// `listed`.
pub fn owners_hold_beyond(facts: &dyn Facts, table: &Rc<Table>, listed: &[String]) -> Vec<String> {
    if !table.has(Column::Owner) && !table.has(Column::OwnerGroup) {
        return Vec::new();
    }
    let as_listed = Table { owner_rights: Some(listed.to_vec()), ..(**table).clone() };
    let mut beyond = answers::rights_on(facts, &Row::new(table.clone(), Key::absent()).into());
    beyond.retain(|right| {
        let requested = facts.catalog().requested(Model::Realms, right);
        rights::of_row_owner(facts, table, &requested).is_some()
            && rights::of_row_owner(facts, &as_listed, &requested).is_none()
    });
    beyond
}
