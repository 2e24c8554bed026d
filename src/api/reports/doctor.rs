//! The findings of `rights.doctor` that cannot be computed in SQL.

use std::collections::BTreeSet;

use pgrx::prelude::{TableIterator, name};
use pgrx::{pg_extern, pg_sys};

use super::caller::caller;
use crate::engine::models::realms::shares;
use crate::model::{Kind, Ref, spec};
use crate::pg::report::or_raise;
use crate::store::context::CheckContext;

/// The bindings that are damaged, or copies of another. Empty unless the caller may manage rights.
#[pg_extern(sql = false)]
fn bad_bindings() -> TableIterator<
    'static,
    (name!(relation, pg_sys::Oid), name!(trigger, String), name!(original, Option<pg_sys::Oid>)),
> {
    TableIterator::new(or_raise(|| {
        let context = CheckContext::now()?;
        if caller(&context).needs_management().is_err() {
            return Ok(Vec::new());
        }
        let bad_bindings = context.reader.registry.bad_bindings.iter();
        Ok(bad_bindings.map(|it| (it.relation, it.trigger.clone(), it.original)).collect())
    }))
}

/// Each right that a collection offers on a row without backing.
#[pg_extern(sql = false)]
fn unbacked() -> TableIterator<
    'static,
    (name!(collection, String), name!(member, String), name!(right_name, String)),
> {
    TableIterator::new(or_raise(|| {
        let context = CheckContext::now()?;
        caller(&context).needs_administrator("list unbacked rights")?;
        let rows: BTreeSet<Ref> =
            shares::rows_below(&context.reader, &Kind::Collection.root()).into_iter().collect();
        let shares = rows.iter().flat_map(|row| shares::unbacked(&context.reader, row));
        Ok(spec::distinct(
            shares.map(|it| (it.collection.to_string(), it.row.to_string(), it.right)).collect(),
        ))
    }))
}
