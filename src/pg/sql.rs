//! Running SQL: for DDL, for the one write to users' rows, and to search GIN indexes. Checks never
//! come here.

use std::cell::RefCell;
use std::ffi::CStr;

use foldhash::HashMap;
use pgrx::datum::DatumWithOid;
use pgrx::pg_sys::{self, Datum, Oid};
use pgrx::spi::{self, Spi};
pub use pgrx::spi::{quote_identifier as identifier, quote_literal as literal};
use pgrx::{FromDatum, IntoDatum};

use super::allocator::checkpoint;
use super::snapshot::Snapshot;
use super::{backend, catalogs, value};
use crate::model::{Code, Error, Result};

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

/// A value of type text, in which bytes that are not UTF-8 are replaced.
struct RawText(String);

impl FromDatum for RawText {
    unsafe fn from_polymorphic_datum(datum: Datum, is_null: bool, _: Oid) -> Option<Self> {
        // SAFETY: pgrx has compared the column's type with `type_oid`, and the value is copied at once.
        (!is_null)
            .then(|| Self(String::from_utf8_lossy(unsafe { value::bytes(datum) }).into_owned()))
    }
}

impl IntoDatum for RawText {
    fn into_datum(self) -> Option<Datum> {
        self.0.into_datum()
    }

    fn type_oid() -> Oid {
        pg_sys::TEXTOID
    }
}

/// The rows of a query on the system catalogues, all of whose columns are text.
pub fn query(statement: &str, arguments: &[DatumWithOid<'_>]) -> Result<Vec<Vec<String>>> {
    let run = |client: &mut spi::SpiClient<'_>| -> spi::Result<_> {
        let rows = client.update(statement, None, arguments)?;
        // As bytes, since pgrx would panic at a name that is not UTF-8.
        let text = |row: &spi::SpiHeapTupleData<'_>, position| {
            let value: Option<RawText> = row.get(position)?;
            Ok(value.map(|it| it.0).unwrap_or_default())
        };
        rows.map(|row| (1..=row.columns()).map(|position| text(&row, position)).collect()).collect()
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

thread_local! {
    static PLANS: RefCell<HashMap<&'static CStr, pg_sys::SPIPlanPtr>> = RefCell::default();
}

/// Runs a query on the extension's own tables under `snapshot`. It takes one array of text, and
/// gives one column of text that is never NULL.
pub fn search(statement: &'static CStr, snapshot: &Snapshot, keys: Vec<String>) -> Vec<String> {
    let run = |_: &spi::SpiClient<'_>| {
        let known = PLANS.with_borrow(|plans| plans.get(statement).copied());
        let mut argument = keys.into_datum().unwrap_or(Datum::null());
        // SAFETY: SPI is connected, and a kept plan lasts as long as the backend. The one argument
        // has the plan's type. The rows stay until SPI is closed, and their one column is text.
        unsafe {
            let plan = known.unwrap_or_else(|| {
                let (mut its, generic) =
                    (pg_sys::TEXTARRAYOID, pg_sys::CURSOR_OPT_GENERIC_PLAN as i32);
                let plan = pg_sys::SPI_prepare_cursor(statement.as_ptr(), 1, &mut its, generic);
                pg_sys::SPI_keepplan(plan);
                PLANS.with_borrow_mut(|plans| plans.insert(statement, plan));
                plan
            });
            let (no_nulls, no_check) = (std::ptr::null(), std::ptr::null_mut());
            pg_sys::SPI_execute_snapshot(
                plan,
                &mut argument,
                no_nulls,
                snapshot.raw(),
                no_check,
                true,
                false,
                0,
            );
            let found = *pg_sys::SPI_tuptable;
            let text = |position: u64| {
                checkpoint();
                let datum = pg_sys::SPI_getbinval(
                    *found.vals.add(position as usize),
                    found.tupdesc,
                    1,
                    &mut false,
                );
                String::from_utf8_lossy(value::bytes(datum)).into_owned()
            };
            (0..found.numvals).map(text).collect()
        }
    };
    // A plan that was made while a table was empty would read it whole ever after.
    let settings = [(c"enable_seqscan", "off"), (c"enable_bitmapscan", "on"), (c"jit", "off")];
    backend::as_user(
        pg_sys::BOOTSTRAP_SUPERUSERID.into(),
        pg_sys::SECURITY_RESTRICTED_OPERATION,
        || backend::with_safe_path(|| backend::with_settings(&settings, || Spi::connect(run))),
    )
}
