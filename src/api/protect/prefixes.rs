//! The argument `prefixes` of `rights.protect` and `rights.protect_child`.

use std::collections::BTreeMap;

use pgrx::pg_sys::Oid;
use serde_json::Value as Json;

use super::draft::Draft;
use crate::model::error::check_limit;
use crate::model::{Column, Error, Kind, MAX_KEY_BYTES, Prefixes, Result, json};
use crate::pg::{catalogs, sql};

/// Prefixes by the names of their columns.
pub type PrefixArg = BTreeMap<String, String>;

/// A column whose prefix is null counts as left out.
pub fn read(argument: Option<Json>) -> Result<PrefixArg> {
    let Some(argument) = argument else { return Ok(PrefixArg::new()) };
    let given: PrefixArg = json::read_object(&argument, "prefixes")
        .map_err(|error| error.hint(r#"Give each column a text, as in '{"org_id": "org/"}'."#))?;
    for (name, prefix) in &given {
        let what = format!("bytes in the prefix of column \"{name}\"");
        check_limit(prefix.len(), MAX_KEY_BYTES - 1, &what, "Use a shorter prefix.")?;
    }
    Ok(given)
}

/// The prefixes of a draft whose columns are all bound. A column may have several meanings. Its prefix
/// counts for those that take one. A column that is not in `given` takes that of its followed key.
pub fn choose(draft: &Draft<'_>, given: &PrefixArg) -> Result<Prefixes> {
    let columns: Vec<(Column, i16)> =
        draft.bound_columns().filter(|(column, _)| column.names().is_some()).collect();
    for name in given.keys() {
        let number = draft.column_number(name)?;
        if columns.iter().all(|(_, bound)| *bound != number) {
            return Err(takes_no_prefix(draft, name, number));
        }
    }
    let mut prefixes = Prefixes::default();
    for &(column, number) in &columns {
        let name = catalogs::column_name(draft.table, number).unwrap_or_default();
        match given.get(&name) {
            Some(prefix) => prefixes.set(column, prefix),
            None => {
                let meanings = columns.iter().filter(|(_, other)| *other == number);
                let kinds = meanings.filter_map(|(meaning, _)| meaning.names());
                prefixes.set(column, &followed_prefix(draft.table, &name, kinds)?);
            }
        }
    }
    Ok(prefixes)
}

/// The prefix of the followed key that a column is, or has a foreign key to. Only a key that is followed
/// as one of `kinds` counts. Empty if there is none.
fn followed_prefix(table: Oid, name: &str, kinds: impl Iterator<Item = Kind>) -> Result<String> {
    let query = "
        SELECT DISTINCT prefix FROM unnest($3) kind, rights._followed_prefix($1, $2, kind) prefix
        WHERE prefix IS NOT NULL ORDER BY 1";
    let kinds: Vec<String> = kinds.map(|kind| kind.name().to_owned()).collect();
    match &sql::column(query, &[table.into(), name.into(), kinds.into()])?[..] {
        [] => Ok(String::new()),
        [only] => Ok(only.clone()),
        [one, other, ..] => Err(Error::invalid(format!("column \"{name}\" would need two prefixes"))
            .detail(format!("It is bound with several meanings, whose followed keys have the prefixes \"{one}\" and \"{other}\"."))
            .hint("Follow them with the same prefix, or choose one in \"prefixes\".")),
    }
}

fn takes_no_prefix(draft: &Draft<'_>, name: &str, number: i16) -> Error {
    let why = match draft.bound_columns().find(|(_, bound)| *bound == number) {
        Some((column, _)) => format!("It is bound as \"{}\".", column.argument()),
        None => "It is not bound.".into(),
    };
    Error::invalid(format!("column \"{name}\" takes no prefix")).detail(why).hint(
        "A prefix is for a column that names users, groups, pools, tags or objecttypes. The keys of rows take none.",
    )
}
