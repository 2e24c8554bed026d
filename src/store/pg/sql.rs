//! Running SQL, for DDL and for the one write to users' rows. Checks never come here.

use pgrx::datum::DatumWithOid;
use pgrx::pg_sys::{self, Oid};
use pgrx::spi::{self, Spi};

use super::{backend, catalogs};
use crate::model::{Code, Error, Result};

pub use pgrx::spi::{quote_identifier as identifier, quote_literal as literal};

fn failed(cause: spi::Error) -> Error {
    Error::new(Code::State, format!("a statement of pg_rights failed: {cause}"))
}

/// A relation's name with its schema, quoted.
pub fn qualified(relation: Oid) -> String {
    let (schema, name) = (catalogs::schema_name_of(relation), catalogs::relation_name(relation));
    spi::quote_qualified_identifier(schema.unwrap_or_default(), name.unwrap_or_default())
}

/// Runs DDL as `user`.
pub fn define(user: Oid, statement: &str) -> Result<()> {
    let run = || backend::with_safe_path(|| Spi::run(statement).map_err(failed));
    backend::as_user(user, pg_sys::SECURITY_RESTRICTED_OPERATION, run)
}

/// Runs DDL as a superuser. It must be of a kind that evaluates nothing of a user's.
pub fn define_as_superuser(statement: &str) -> Result<()> {
    define(pg_sys::BOOTSTRAP_SUPERUSERID.into(), statement)
}

/// Runs a statement as a table's owner and past its row security, as a foreign key's action does.
/// The owner's triggers fire, so the search path stays, and the statement qualifies every name.
pub fn run_as_owner(owner: Oid, statement: &str, arguments: &[DatumWithOid<'_>]) -> Result<()> {
    backend::as_user(owner, pg_sys::SECURITY_NOFORCE_RLS, || {
        Spi::run_with_args(statement, arguments).map_err(failed)
    })
}

/// The rows of a query on the system catalogues, all of whose columns are text.
pub fn query(statement: &str, arguments: &[DatumWithOid<'_>]) -> Result<Vec<Vec<String>>> {
    let run = |client: &mut spi::SpiClient<'_>| -> spi::Result<_> {
        let rows = client.update(statement, None, arguments)?;
        rows.map(|row| {
            (1..=row.columns()).map(|place| Ok(row.get(place)?.unwrap_or_default())).collect()
        })
        .collect()
    };
    backend::with_safe_path(|| Spi::connect_mut(run)).map_err(failed)
}

/// The first column of [`query`].
pub fn column(statement: &str, arguments: &[DatumWithOid<'_>]) -> Result<Vec<String>> {
    Ok(query(statement, arguments)?.into_iter().filter_map(|row| row.into_iter().next()).collect())
}

/// As [`column`], on a user's table: as its owner, and past its row security.
pub fn column_as_owner(owner: Oid, statement: &str) -> Result<Vec<String>> {
    backend::as_user(
        owner,
        pg_sys::SECURITY_NOFORCE_RLS | pg_sys::SECURITY_RESTRICTED_OPERATION,
        || column(statement, &[]),
    )
}
