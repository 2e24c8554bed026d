//! Making `INSERT … ON CONFLICT` take the rights of what it does with each row, and no more.
//!
//! **The proposed row.** PostgreSQL applies the policies for INSERT and SELECT to it before it looks
//! for a conflict. Here the two permissive checks are changed so that they count only for a row that
//! is inserted, and the one for SELECT only if RETURNING shows the row. `api/check/upsert.rs` has the
//! steps. Restrictive policies stay as they are. So does everything, if this hook does not run or
//! does not find pg_rights' own write check: the upsert then takes more rights, and never fewer.
//!
//! **The row that is met.** The WHERE clause of `DO UPDATE` is the first thing to see it, so two guards
//! go there. The clause becomes `_check_conflict(table, columns…) AND (row is hidden OR clause)`.
//!
//! - `_check_conflict` is for a row that is newer than the statement's snapshot, by which the
//!   policies judge it. It raises an error if the user has lost a right on the row since then.
//! - "Row is hidden" is for the versions of PostgreSQL that run the clause before they apply
//!   row-level security. An error in the clause, or just whether it passes, would tell what the row
//!   holds. A hidden row skips the clause and goes straight on to row-level security, which refuses
//!   it.

use pgrx::pg_sys::{self, Oid};

use crate::pg::plan::{CheckOption, CheckTime, Expr, OnConflict};
use crate::store::proposed_row::Step;
use crate::store::registry::{BoundRelation, Registry};
use crate::store::schema::Schema;

/// The planner hook. The policies of a protected table call the library, so it is loaded in time.
pub fn adjust_checks(clause: OnConflict<'_>) {
    let mut permissive = clause.checks().at(CheckTime::BeforeInsert);
    permissive.retain(|check| check.is_permissive());
    // There is none where row-level security does not apply.
    let Some(&for_insert) = permissive.first() else { return };
    let (Some(registry), Some(table)) = (Registry::find(), clause.table()) else { return };
    let Ok(bound_relation) = registry.protected(table) else { return };
    let schema = &registry.schema;
    if let Some(conditions) = guarded_conditions(clause, schema, &bound_relation) {
        clause.set_conditions(conditions);
    }
    if !for_insert.conditions().into_iter().any(|it| is_write_check(schema, it)) {
        return;
    }
    let upsert = Upsert { clause, schema, table };
    if clause.is_update() {
        upsert.defer_write_check(for_insert);
        upsert.explain_conflict_refusals();
    }
    if let Some(&for_select) = permissive.get(1) {
        upsert.defer_select_check(for_select);
    }
}

fn is_write_check(schema: &Schema, condition: Expr<'_>) -> bool {
    condition
        .as_call()
        .is_some_and(|it| [schema.admits, schema.admits_row].contains(&it.function()))
}

/// An INSERT with `ON CONFLICT`, into a table that has pg_rights' insert policy.
struct Upsert<'p, 's> {
    clause: OnConflict<'p>,
    schema: &'s Schema,
    table: Oid,
}

impl<'p> Upsert<'p, '_> {
    fn defer_write_check(&self, for_insert: CheckOption<'p>) {
        let Self { clause, schema, table } = *self;
        let (build, checks, range_index) =
            (clause.builder(), clause.checks(), clause.range_index());
        let mut arguments = vec![
            build.planner_mark(),
            build.whole_row(range_index, table),
            build.column(range_index, table, pg_sys::TableOidAttributeNumber as i16),
        ];
        arguments.extend(clause.arbiter_indexes().into_iter().map(|index| build.regclass(index)));
        let mut conditions = for_insert.conditions();
        conditions.retain(|condition| !is_write_check(schema, *condition));
        conditions.push(build.call(schema.admits_proposed, pg_sys::BOOLOID, arguments));
        checks.replace(for_insert, for_insert.with_conditions(conditions));

        checks.append(for_insert.another(CheckTime::BeforeUpdate, self.call(Step::Updating)));
        // It goes first, so that no view's check option runs on a row that is about to be refused.
        checks.prepend(for_insert.another(CheckTime::AfterStoring, self.call(Step::Stored)));
    }

    /// A conflict target counts as reading its columns, so PostgreSQL adds this check without RETURNING too.
    fn defer_select_check(&self, for_select: CheckOption<'p>) {
        if !self.clause.returns_columns() {
            self.clause.checks().replace(for_select, for_select.with_conditions(Vec::new()));
        } else if self.clause.is_update() {
            self.call_on_failure(for_select, Step::Unreadable);
        }
    }

    fn explain_conflict_refusals(&self) {
        for check in self.clause.checks().at(CheckTime::OnConflict) {
            if check.is_permissive() {
                self.call_on_failure(check, Step::Unwritable);
            }
        }
    }

    /// Makes `check` call the step where it would have failed.
    fn call_on_failure(&self, check: CheckOption<'p>, step: Step) {
        let build = self.clause.builder();
        let condition = build.or(build.and(check.conditions()), self.call(step));
        self.clause.checks().replace(check, check.with_conditions(vec![condition]));
    }

    fn call(&self, step: Step) -> Expr<'p> {
        let build = self.clause.builder();
        let arguments =
            [build.planner_mark(), build.integer(step as i32), build.regclass(self.table)];
        build.call(self.schema.upsert_step, pg_sys::BOOLOID, arguments)
    }
}

/// The WHERE clause with its guards. None for `DO NOTHING`.
fn guarded_conditions<'p>(
    clause: OnConflict<'p>,
    schema: &Schema,
    bound_relation: &BoundRelation,
) -> Option<Vec<Expr<'p>>> {
    // The policies for SELECT come last, and begin with the last permissive check.
    let policies = clause.checks().at(CheckTime::OnConflict);
    let select_policies = policies.get(policies.iter().rposition(|it| it.is_permissive())?..)?;

    let (build, table) = (clause.builder(), bound_relation.relation);
    let mut arguments = vec![build.regclass(table)];
    for &number in &bound_relation.numbers {
        arguments.push(build.column(clause.range_index(), table, number));
    }
    let mut conditions = vec![build.call(schema.check_conflict, pg_sys::BOOLOID, arguments)];

    if clause.conditions_read_existing_row() {
        let select_conditions = select_policies.iter().flat_map(|policy| policy.conditions());
        let is_visible = build.and(select_conditions.map(|condition| condition.deep_copy()));
        conditions.push(build.or(build.is_not_true(is_visible), build.and(clause.conditions())));
    } else {
        conditions.extend(clause.conditions());
    }
    Some(conditions)
}
