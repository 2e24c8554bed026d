//! The write check: the `WITH CHECK` clause of the insert and update policies.
//!
//! It raises a refusal itself instead of returning false, because PostgreSQL's own error would not
//! say which right is lacking. [`crate::api::triggers`] describes its place in a row's write.

use std::rc::Rc;

use pgrx::{pg_extern, pg_sys};

use super::target_arg::{TargetArg, record_values};
use super::{column_args, own_pool};
use crate::api::session;
use crate::api::triggers::{keys, orphans, parent_locks};
use crate::engine::authorize::{Actor, Readability};
use crate::engine::models::realms::own_pool::{OwnPool, may_insert as may_insert_pool, may_rename};
use crate::engine::models::writes;
use crate::model::{Code, Error, Result, Row};
use crate::pg::call::{Call, CompositeValue};
use crate::pg::report::or_raise;
use crate::store::context::CheckContext;
use crate::store::registry::BoundRelation;
use crate::store::{children, pending};

/// `_admits_row(updating, row)`, which the planner turns into `_admits` unless the row is its own
/// pool.
#[pg_extern(sql = false)]
fn admits_row(fcinfo: pg_sys::FunctionCallInfo) -> bool {
    let call = Call::from(fcinfo);
    or_raise(|| {
        let context = CheckContext::now()?;
        let (Some(updating), TargetArg::Row(bound_relation, record)) =
            (call.flag(0), TargetArg::read(&call, 1, &context)?)
        else {
            return Ok(false);
        };
        check_record(&context, updating, &bound_relation, &record)
    })
}

/// [`check_write`] for a whole row.
pub(super) fn check_record(
    context: &CheckContext,
    updating: bool,
    bound_relation: &BoundRelation,
    record: &CompositeValue,
) -> Result<bool> {
    let row = bound_relation.binding.row(&record_values(bound_relation, record));
    check_write(context, updating, row, |old, row| {
        own_pool::of_row(bound_relation, record, old, row)
    })
}

/// `_admits(table, updating, bound columns…)`.
#[pg_extern(sql = false)]
fn admits_columns(fcinfo: pg_sys::FunctionCallInfo) -> bool {
    const FIRST_COLUMN: usize = 2;
    let call = Call::from(fcinfo);
    let (Some(table), Some(updating)) = (call.id(0), call.flag(1)) else { return false };
    or_raise(|| {
        call.with_state(|cached: &mut Option<(Rc<CheckContext>, Rc<BoundRelation>)>| {
            let (context, bound_relation) = match cached.take() {
                Some((context, bound_relation))
                    if context.is_current() && bound_relation.relation == table =>
                {
                    cached.insert((context, bound_relation))
                }
                _ => {
                    let context = CheckContext::now()?;
                    let bound_relation = context.reader.registry.protected(table)?;
                    column_args::check_types(&call, FIRST_COLUMN, &bound_relation.binding)?;
                    cached.insert((context, bound_relation))
                }
            };
            let binding = &bound_relation.binding;
            let row = binding.row(&column_args::values(&call, FIRST_COLUMN, binding));
            check_write(context, updating, row, |_, _| Ok(None))
        })
    })
}

/// Judges the new values of a row. `row` is None if its key is NULL, and then the result is false.
fn check_write(
    context: &CheckContext,
    updating: bool,
    row: Option<Row>,
    own_pool: impl Fn(Option<&Row>, &Row) -> Result<Option<OwnPool>>,
) -> Result<bool> {
    let Some(mut row) = row else { return Ok(false) };
    if !updating {
        row.entering = session::collection_for_new_rows(&context.reader, &row.table)?;
    }
    let row = Rc::new(row);
    let actor = writer_in(context);
    let (readability, old) = if updating {
        let old = pending::updating(&row.table).ok_or_else(|| old_row_unknown(&row))?;
        keys::note_released(&old, Some(&row));
        let renamed = if old.pool == row.pool { None } else { own_pool(Some(&old), &row)? };
        let readability = context.judge(|it| match &renamed {
            Some(own) => may_rename(writer_in(it), old.clone(), row.clone(), own),
            None => writes::may_update(writer_in(it), old.clone(), row.clone()),
        })?;
        (readability, Some(old))
    } else if let Some(own) = own_pool(None, &row)? {
        (context.judge(|it| may_insert_pool(writer_in(it), row.clone(), &own))?, None)
    } else {
        (context.judge(|it| writes::may_insert(writer_in(it), row.clone()))?, None)
    };
    if row.table.has_key() && old.as_ref().is_none_or(|old| old.key != row.key) {
        keys::check_inherits_nothing(context, actor, &row)?;
    }
    orphans::check_adopts_none(context, actor, old.as_deref(), &row)?;
    parent_locks::lock(context, old.as_ref(), &row)?;
    // The check of the key may just have built the map of children from the table, where this row
    // is not stored yet. So the row is added after that check.
    if row.parent.is_some()
        && let Some(binding) = context.reader.registry.binding_named(&row.table.name)
    {
        children::add(binding, Some(&row));
    }
    if row.entering.is_some() {
        pending::note_created_in_collection(row.clone());
    }
    pending::set_readable((readability == Readability::AfterWrite).then_some(row));
    Ok(true)
}

/// Row-level security never applies to a superuser, so in a write check the user's own rights decide.
pub(super) fn writer_in(context: &CheckContext) -> Actor<'_> {
    Actor { superuser: false, ..context.identity().actor(&context.reader) }
}

/// The error for an update whose old values the BEFORE trigger has not noted.
fn old_row_unknown(row: &Row) -> Error {
    Error::new(Code::Denied, format!("permission denied for {}", row.reference()))
        .detail("The update cannot be checked without the trigger pg_rights_before.")
        .hint("rights.doctor() says how to mend it.")
}
