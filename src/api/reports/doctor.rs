//! The findings of `rights.doctor` that cannot be computed in SQL.

use std::collections::BTreeSet;

use pgrx::prelude::{TableIterator, name};
use pgrx::{pg_extern, pg_sys};

use super::caller::caller;
use crate::engine::Facts;
use crate::engine::integrity::system_settings::{self, Fault};
use crate::engine::models::realms::shares;
use crate::engine::reports::requirements::weaknesses;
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

/// Likely mistakes in the system's settings. Empty unless the caller may manage rights.
#[pg_extern(sql = false)]
fn setting_faults() -> TableIterator<
    'static,
    (name!(code, &'static str), name!(subject, String), name!(detail, Option<String>)),
> {
    TableIterator::new(or_raise(|| {
        let context = CheckContext::now()?;
        if caller(&context).needs_management().is_err() {
            return Ok(Vec::new());
        }
        let facts = context.reader.facts();
        let result_row = |fault| match fault {
            Fault::Refused(setting, error) => {
                ("setting_refused", setting.into(), Some(error.message))
            }
            Fault::NeverHeld(table) => ("to_see_acl_never_held", table, None),
            Fault::OwnersCannotSee => {
                ("group_owners_cannot_see", "group_owner_rights".into(), None)
            }
            Fault::OwnerGivesSystemRights(group) => {
                let owner = facts.owner(&group).map(|it| it.to_string());
                ("group_owner_gives_system_rights", group.to_string(), owner)
            }
        };
        Ok(system_settings::faults(facts).into_iter().map(result_row).collect())
    }))
}

/// Each weakness of a protected table's requirements. Empty unless the caller may manage rights.
#[pg_extern(sql = false)]
#[allow(clippy::type_complexity)] // pgrx reads the columns from this very signature.
fn weak_requirements() -> TableIterator<
    'static,
    (
        name!(table_name, String),
        name!(right_name, String),
        name!(needs, String),
        name!(code, &'static str),
        name!(problem, String),
    ),
> {
    TableIterator::new(or_raise(|| {
        let context = CheckContext::now()?;
        let (reader, mut rows) = (&context.reader, Vec::new());
        if caller(&context).needs_management().is_err() {
            return Ok(rows);
        }
        for table in reader.tables() {
            for it in reader.catalog().requirements_of(&table.name) {
                for weakness in weaknesses(reader, table, it) {
                    let (mut problem, remedy) = weakness.describe(it);
                    if let Some(first) = problem.get_mut(..1) {
                        first.make_ascii_uppercase();
                    }
                    let (code, text) = (weakness.code(), format!("{problem}. {remedy}"));
                    rows.push((
                        it.table.to_string(),
                        it.right.clone(),
                        it.needs.clone(),
                        code,
                        text,
                    ));
                }
            }
        }
        Ok(rows)
    }))
}
