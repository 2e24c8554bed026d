//! Running SQL through SPI: for DDL and its queries on the system catalogs, for the visibility of
//! users' rows, to search GIN indexes, and to ask mirrors. Checks of rights never run SQL, except for
//! the write check of a row that is its own pool.

use std::cell::RefCell;
use std::ffi::CStr;

use foldhash::HashMap;
use pgrx::datum::DatumWithOid;
use pgrx::pg_sys::{self, Datum, Oid};
use pgrx::spi::{self, Spi, SpiClient};
pub use pgrx::spi::{quote_identifier as identifier, quote_literal as literal};
use pgrx::{FromDatum, IntoDatum};

use super::allocator::checkpoint;
use super::executor::{key_array, key_array_type};
use super::key_type::KeyType;
use super::snapshot::Snapshot;
use super::{catalogs, guc, roles, value};
use crate::model::{Code, Error, Key, Result};

pub(super) fn failed(cause: spi::Error) -> Error {
    Error::new(Code::State, format!("a statement of pg_rights failed: {cause}")).hint_at_bug()
}

/// A relation's name with its schema, quoted.
pub fn qualified(relation: Oid) -> String {
    let (schema, name) = (catalogs::schema_name_of(relation), catalogs::relation_name(relation));
    spi::quote_qualified_identifier(schema.unwrap_or_default(), name.unwrap_or_default())
}

/// The condition that the key column, whose quoted name is `column`, has one of `keys`, and the argument `$1` for it.
/// None if its type can hold none of them.
///
/// It compares by the type's own equality, whatever the search path is. Its cast only takes off a
/// domain, so that no user's cast is needed to find an operator.
pub fn has_any_key(
    column: &str,
    key_type: KeyType,
    keys: &[Key],
) -> Option<(String, DatumWithOid<'static>)> {
    let (schema, name) = catalogs::type_schema_and_name(key_type.type_id())?;
    let (schema, name) = (identifier(schema), identifier(name));
    let value = format!("{column}::{schema}.{name}");
    let condition = match key_type {
        // An implicit cast to text would make `=` ambiguous. This uses no index, but a key that is an
        // enum allows only one row for each label.
        KeyType::Enum(_) => format!("pg_catalog.array_position($1, {value}) IS NOT NULL"),
        _ => format!("{value} OPERATOR({schema}.=) ANY ($1)"),
    };
    let array = key_array(key_type, keys.iter().map(Key::view))?;
    // SAFETY: `key_array` has made an array of that type.
    let argument = unsafe { DatumWithOid::new(array, key_array_type(key_type)) };
    Some((condition, argument))
}

/// Runs DDL as `user`, in a security-restricted operation and with a safe search path.
pub fn define(user: Oid, statement: &str) -> Result<()> {
    let run = || guc::with_safe_search_path(|| Spi::run(statement).map_err(failed));
    roles::as_user(user, pg_sys::SECURITY_RESTRICTED_OPERATION, run)
}

/// Runs DDL as a superuser. The statement must not evaluate anything that a user wrote, such as a
/// default or an index expression, because that code would run as the superuser too.
pub fn define_as_superuser(statement: &str) -> Result<()> {
    define(roles::BOOTSTRAP_SUPERUSER, statement)
}

/// Runs a statement as a table's owner and without its row-level security, as a foreign key's
/// action does. The owner's triggers fire and may rely on the search path, so the path is not
/// changed, and the statement must qualify every name.
pub fn run_as_owner(owner: Oid, statement: &str, arguments: &[DatumWithOid<'_>]) -> Result<()> {
    roles::as_user(owner, pg_sys::SECURITY_NOFORCE_RLS, || {
        Spi::run_with_args(statement, arguments).map_err(failed)
    })
}

/// A value of type text, in which bytes that are not UTF-8 are replaced. pgrx's conversion to
/// `String` would panic at them.
struct LossyText(String);

impl FromDatum for LossyText {
    unsafe fn from_polymorphic_datum(datum: Datum, is_null: bool, _: Oid) -> Option<Self> {
        // SAFETY: pgrx has compared the column's type with `type_oid`, so `datum` is text.
        (!is_null).then(|| Self(unsafe { copy_lossy(datum) }))
    }
}

impl IntoDatum for LossyText {
    fn into_datum(self) -> Option<Datum> {
        self.0.into_datum()
    }

    fn type_oid() -> Oid {
        pg_sys::TEXTOID
    }
}

/// # Safety
/// `text` is a value of type text.
unsafe fn copy_lossy(text: Datum) -> String {
    // SAFETY: text is a varlena, and its bytes are copied before anything can free them.
    String::from_utf8_lossy(unsafe { value::bytes(text) }).into_owned()
}

/// The rows of a query on the system catalogs, all of whose columns are text. NULL becomes an empty
/// string.
pub fn query(statement: &str, arguments: &[DatumWithOid<'_>]) -> Result<Vec<Vec<String>>> {
    let text = |row: &spi::SpiHeapTupleData<'_>, column| {
        let value: Option<LossyText> = row.get(column)?;
        Ok(value.map(|text| text.0).unwrap_or_default())
    };
    let run = |client: &mut SpiClient<'_>| -> spi::Result<_> {
        let rows = client.update(statement, None, arguments)?;
        rows.map(|row| (1..=row.columns()).map(|column| text(&row, column)).collect()).collect()
    };
    guc::with_safe_search_path(|| Spi::connect_mut(run)).map_err(failed)
}

/// The first column of [`query`].
pub fn column(statement: &str, arguments: &[DatumWithOid<'_>]) -> Result<Vec<String>> {
    Ok(query(statement, arguments)?.into_iter().filter_map(|row| row.into_iter().next()).collect())
}

/// As [`column()`], for a query on a user's table. It runs as the table's owner, and without its
/// row-level security.
pub fn column_as_owner(owner: Oid, statement: &str) -> Result<Vec<String>> {
    let flags = pg_sys::SECURITY_NOFORCE_RLS | pg_sys::SECURITY_RESTRICTED_OPERATION;
    roles::as_user(owner, flags, || column(statement, &[]))
}

/// As [`query`], as a superuser. The statement must not evaluate anything that a user wrote.
pub fn query_as_superuser(
    statement: &str,
    arguments: &[DatumWithOid<'_>],
) -> Result<Vec<Vec<String>>> {
    let restricted = pg_sys::SECURITY_RESTRICTED_OPERATION;
    roles::as_user(roles::BOOTSTRAP_SUPERUSER, restricted, || query(statement, arguments))
}

/// Runs a query on the extension's own tables, as a superuser and under `snapshot`. Its one
/// parameter is `keys`, as text[].
///
/// # Requirements
/// The statement is a SELECT whose first column is text and is never NULL. `snapshot` is the
/// statement's or a taken one.
pub fn search(statement: &'static CStr, snapshot: &Snapshot, keys: Vec<String>) -> Vec<String> {
    // The plan is kept. One that was made while a table was empty would read the whole table ever
    // after.
    let settings = [(c"enable_seqscan", "off"), (c"enable_bitmapscan", "on"), (c"jit", "off")];
    let run = || Spi::connect(|client| run_search(client, statement, snapshot, keys));
    roles::as_user(roles::BOOTSTRAP_SUPERUSER, pg_sys::SECURITY_RESTRICTED_OPERATION, || {
        guc::with_safe_search_path(|| guc::with_settings(&settings, run))
    })
}

/// pgrx cannot run a query under a given snapshot, so this calls SPI directly.
fn run_search(
    client: &SpiClient<'_>,
    statement: &'static CStr,
    snapshot: &Snapshot,
    keys: Vec<String>,
) -> Vec<String> {
    let mut keys = keys.into_datum().unwrap_or(Datum::null());
    let (plan, snapshot) = (search_plan(client, statement), snapshot.raw());
    let (no_nulls, no_crosscheck) = (std::ptr::null(), std::ptr::null_mut());
    let (read_only, fire_triggers, no_limit) = (true, false, 0);
    // SAFETY: `client` shows that SPI is connected. `keys` is the one text[] that `plan` takes, and
    // `snapshot` outlives the query.
    unsafe {
        pg_sys::SPI_execute_snapshot(
            plan,
            &mut keys,
            no_nulls,
            snapshot,
            no_crosscheck,
            read_only,
            fire_triggers,
            no_limit,
        )
    };
    // SAFETY: a SELECT that raised no error has set `SPI_tuptable`.
    let result = unsafe { *pg_sys::SPI_tuptable };
    let text = |position: u64| {
        checkpoint();
        // SAFETY: `vals` has `numvals` rows, which stay until SPI is disconnected.
        let row = unsafe { *result.vals.add(position as usize) };
        // SAFETY: `tupdesc` describes `row`, and `search` requires its first column to be text that
        // is not NULL.
        unsafe { copy_lossy(pg_sys::SPI_getbinval(row, result.tupdesc, 1, &mut false)) }
    };
    (0..result.numvals).map(text).collect()
}

/// The generic plan of a statement that takes one text[]. It is made once, and kept for the
/// session.
fn search_plan(_connected: &SpiClient<'_>, statement: &'static CStr) -> pg_sys::SPIPlanPtr {
    thread_local! {
        static PLANS: RefCell<HashMap<&'static CStr, pg_sys::SPIPlanPtr>> = RefCell::default();
    }
    if let Some(plan) = PLANS.with_borrow(|plans| plans.get(statement).copied()) {
        return plan;
    }
    let (mut parameter_type, generic) =
        (pg_sys::TEXTARRAYOID, pg_sys::CURSOR_OPT_GENERIC_PLAN as i32);
    // SAFETY: SPI is connected, and copies the statement and the one type. `SPI_keepplan` moves the
    // plan to memory that lasts as long as the backend.
    let plan = unsafe {
        let plan = pg_sys::SPI_prepare_cursor(statement.as_ptr(), 1, &mut parameter_type, generic);
        pg_sys::SPI_keepplan(plan);
        plan
    };
    PLANS.with_borrow_mut(|plans| plans.insert(statement, plan));
    plan
}
