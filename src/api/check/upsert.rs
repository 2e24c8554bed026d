//! Judging the row that `INSERT … ON CONFLICT DO UPDATE` proposes, only if it is inserted.
//!
//! PostgreSQL applies the insert policy before it looks for a conflict. So the planner replaces the
//! write check there by `_admits_proposed`, and adds the calls of `_upsert_step`:
//!
//! | When | What happens |
//! |---|---|
//! | the insert policy | the write check runs as for any insert, but a refusal is kept for later |
//! | the select policy, if there is RETURNING | a row that the user could not read gets a refusal too |
//! | a row is met that the user may not update | that is refused, with a hint that PostgreSQL's error lacks |
//! | a row that was met is updated | the verdict on the proposed row is dropped |
//! | a row has been stored | a refusal that is still kept is raised |
//!
//! The last step alone keeps an insert from going unjudged, whatever other transactions do meanwhile.
//! But a refused row that got that far would first meet the constraints, whose errors tell about hidden
//! rows. So the first step looks for the conflict itself, and raises the refusal at once unless it
//! finds a row that the user may update.

use std::rc::Rc;

use pgrx::pg_extern;
use pgrx::pg_sys::{self, Oid};

use super::target_arg::{TargetArg, record_values};
use super::write_check::{self, writer_in};
use crate::api::session;
use crate::api::triggers::{keys, orphans};
use crate::engine::models::upserts;
use crate::model::{Code, Error, Result, Row};
use crate::pg::call::{Call, CompositeValue};
use crate::pg::relation::Relation;
use crate::pg::report::{self, or_raise};
use crate::store::context::CheckContext;
use crate::store::proposed_row::{self, Step, Verdict};
use crate::store::registry::BoundRelation;

/// `_admits_proposed(planned, row, tableoid, arbiter indexes…)`.
#[pg_extern(sql = false)]
fn admits_proposed(fcinfo: pg_sys::FunctionCallInfo) -> bool {
    const FIRST_ARBITER: usize = 3;
    let call = Call::from(fcinfo);
    or_raise(|| {
        expect_planned(&call)?;
        let context = CheckContext::now()?;
        let (TargetArg::Row(bound_relation, record), Some(leaf)) =
            (TargetArg::read(&call, 1, &context)?, call.id(2))
        else {
            return Ok(false);
        };
        let verdict = match judge_insert(&context, &bound_relation, &record) {
            Ok(row) => Verdict::MayInsert(Rc::new(row)),
            Err(refusal) if refusal.code == Code::Denied => {
                let arbiters: Vec<Oid> =
                    (FIRST_ARBITER..call.count()).filter_map(|it| call.id(it)).collect();
                let met = row_met(&context, &bound_relation, &record, leaf, &arbiters)?;
                let table = &bound_relation.binding.table;
                let entering = session::collection_for_new_rows(&context.reader, table)?;
                context.judge(|it| {
                    upserts::may_meet(writer_in(it), met.clone(), entering.as_ref(), &refusal)
                })?;
                Verdict::MayNotInsert(refusal)
            }
            Err(error) => return Err(error),
        };
        proposed_row::verdict(&call).set(verdict);
        Ok(true)
    })
}

/// `_upsert_step(planned, step, table)`. It returns true, or raises an error.
#[pg_extern(sql = false)]
fn upsert_step(fcinfo: pg_sys::FunctionCallInfo) -> bool {
    let call = Call::from(fcinfo);
    or_raise(|| {
        expect_planned(&call)?;
        let step = call.integer(1).and_then(Step::from_number).ok_or_else(out_of_place)?;
        let verdict = proposed_row::verdict(&call);
        match (step, verdict.take()) {
            (Step::Unreadable, Verdict::MayInsert(row)) => {
                let context = CheckContext::now()?;
                let user = &context.identity().principals;
                verdict.set(Verdict::MayNotInsert(upserts::cannot_return(user, &row)));
            }
            (Step::Unreadable, other) => verdict.set(other),
            (Step::Unwritable, _) => {
                let context = CheckContext::now()?;
                let table = call.id(2).ok_or_else(out_of_place)?;
                let table = &context.reader.registry.protected(table)?.binding.table;
                return Err(upserts::cannot_update(&context.identity().principals, table));
            }
            (Step::Updating, _) => verdict.set(Verdict::Updating),
            (Step::Stored, Verdict::MayInsert(row)) => check_adopted_nothing(&row)?,
            (Step::Stored, Verdict::MayNotInsert(refusal)) => return Err(refusal),
            (Step::Stored, Verdict::NotJudged) => return Err(out_of_place()),
            (Step::Stored, Verdict::Updating) => {}
        }
        Ok(true)
    })
}

/// The first argument has the type `internal`, of which SQL can make no value but NULL.
fn expect_planned(call: &Call) -> Result<()> {
    if call.flag(0) == Some(true) { Ok(()) } else { Err(out_of_place()) }
}

fn out_of_place() -> Error {
    Error::new(Code::State, "a step of an upsert was called outside its place in a plan")
        .hint_at_bug()
}

/// The write check. Returns the row's bound values if it passes.
fn judge_insert(
    context: &CheckContext,
    bound_relation: &BoundRelation,
    record: &CompositeValue,
) -> Result<Row> {
    let binding = &bound_relation.binding;
    match binding.row(&record_values(bound_relation, record)) {
        Some(row) if write_check::check_record(context, false, bound_relation, record)? => Ok(row),
        _ => Err(upserts::lacks_key(&binding.table)),
    }
}

/// The row that PostgreSQL is about to find. `leaf` is the table or partition that `record` would go to.
fn row_met(
    context: &CheckContext,
    bound_relation: &BoundRelation,
    record: &CompositeValue,
    leaf: Oid,
    arbiters: &[Oid],
) -> Result<Option<Row>> {
    let bound_leaf = context.reader.registry.protected(leaf)?;
    let (declared, leaf) = (Relation::read(bound_relation.relation), Relation::read(leaf));
    let indexes = leaf.own_indexes_among(arbiters);
    Ok(leaf.with_record(&declared, record, |new| {
        leaf.conflicting_row(new, &indexes, |met| bound_leaf.row(met))?
    }))
}

/// The write check lets a key pass that rows point to, if another row has that key: the insert then
/// cannot happen. But an upsert waits for whoever has locked that other row, and may find it deleted.
fn check_adopted_nothing(row: &Row) -> Result<()> {
    let context = CheckContext::now()?;
    let has_adopted = keys::was_left_with_children(&context, row)?
        || orphans::were_left_meanwhile(&context.reader.registry, row);
    if has_adopted {
        writer_in(&context).may_adopt().map_err(|_| report::lost_race())
    } else {
        Ok(())
    }
}
