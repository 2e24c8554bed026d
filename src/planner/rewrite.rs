//! Replacing a check of a whole row with a check of its bound columns.
//!
//! | The call | becomes |
//! |---|---|
//! | `has_right(right, row)` | `_check(table, right, false, NULL, columns…)` |
//! | `has_right(username, right, row)` | `_check(table, right, true, username, columns…)` |
//! | `_admits_row(updating, row)` | `_admits(table, updating, columns…)` |
//!
//! A whole row has to be built, with its TOASTed columns fetched, which costs several times as much
//! as the scan. The new call depends only on the binding, not on who is asking or what they hold,
//! so a plan serves everybody. Changing the binding changes the table's triggers, and PostgreSQL
//! then drops the plan.
//!
//! The query that comes with a request is not always the one that holds the call: when the planner
//! tries to hash an EXISTS, it simplifies the subquery's conditions under the query around it. A
//! `Var` then seems to refer to another table. So a range table entry is trusted only if the row
//! has that table's type, or if the call is found in the query itself.

use std::rc::Rc;

use pgrx::pg_sys::{self, Oid};
use pgrx::{Internal, pg_extern};

use crate::engine::Facts;
use crate::model::{Code, Error, Result};
use crate::pg::plan::{Expr, PlannerInfo, Query, RowExpr, SimplifyRequest, SupportRequest, Var};
use crate::pg::report::or_raise;
use crate::pg::{catalogs, input, snapshot};
use crate::store::Reader;
use crate::store::registry::{BoundRelation, Registry};

/// A row of a protected table, as an expression for each of its bound columns.
struct BoundColumns<'p> {
    bound_relation: Rc<BoundRelation>,
    columns: Vec<Expr<'p>>,
    /// The row's `tableoid`, if it takes that to tell whether there is a row at all.
    tableoid: Option<Expr<'p>>,
}

/// The planner support function of `has_right` and `_admits_row`. The functions that take a
/// reference as their last argument have it too, only for [`refuse_column_named_like_table`].
#[pg_extern(sql = false)]
fn simplify(request: SupportRequest<'_>) -> Internal {
    request.simplify(|request| or_raise(|| replacement(request)))
}

fn replacement(request: SimplifyRequest<'_>) -> Result<Option<Expr<'_>>> {
    let arguments = request.call().arguments();
    let (Some((&row, leading)), Some(registry)) = (arguments.split_last(), Registry::find()) else {
        return Ok(None);
    };
    let Some(BoundColumns { bound_relation, columns, tableoid }) =
        bound_columns(&registry, request.root(), row)?
    else {
        return Ok(None);
    };
    let build = request.builder();
    let table = build.regclass(bound_relation.binding.relation);
    let (function, leading) = match *leading {
        [updating] if updating.type_id() == pg_sys::BOOLOID => {
            // Where such a row's pool will stand depends on columns that are not bound.
            if bound_relation.rows_are_pools {
                return Ok(None);
            }
            (registry.schema.admits, vec![table, updating])
        }
        [right] => {
            refuse_unknown_right(right)?;
            let no_username = build.null(pg_sys::TEXTOID);
            (registry.schema.check, vec![table, right, build.boolean(false), no_username])
        }
        [username, right] => {
            refuse_unknown_right(right)?;
            (registry.schema.check, vec![table, right, build.boolean(true), username])
        }
        _ => return Ok(None),
    };
    let check = build.call(function, pg_sys::BOOLOID, leading.into_iter().chain(columns));
    let has_row = tableoid.map(|tableoid| build.is_not_null(tableoid));
    Ok(Some(build.and(has_row.into_iter().chain([check]))))
}

/// A misspelt right is an error even in a query that finds no row to check.
fn refuse_unknown_right(right: Expr<'_>) -> Result<()> {
    let Some(name) = right.constant_text() else { return Ok(()) };
    // The rights in the policies always exist. Others can be looked up only under a snapshot.
    if !matches!(name, b"read" | b"write" | b"delete") && snapshot::is_statement_running() {
        Reader::of_statement()?.catalog().known(input::text(name)?)?;
    }
    Ok(())
}

/// None if the last argument of the call is not plainly a row of a table in the query.
fn bound_columns<'p>(
    registry: &Registry,
    root: Option<PlannerInfo<'p>>,
    argument: Expr<'p>,
) -> Result<Option<BoundColumns<'p>>> {
    if let Some(row) = argument.as_row() {
        return Ok(fields_of_row_constructor(registry, row));
    }
    let (Some(root), Some(var)) = (root, argument.bare_argument().as_var()) else {
        return Ok(None);
    };
    let Some(entry) = root.range_entry_of(var) else { return Ok(None) };
    let Some(table) = entry.table() else { return Ok(None) };
    if !var.is_whole_row() {
        refuse_column_named_like_table(registry, root, var, table)?;
        return Ok(None);
    }
    if catalogs::relation_of_type(var.type_id()) != Some(table) {
        return Ok(None);
    }
    let bound_relation = registry.protected(table)?;
    // The row may be that of any query around the call.
    let queries = || root.levels().filter_map(PlannerInfo::query);
    if queries().any(may_null_whole_row) {
        return Ok(None);
    }
    let column = |number: &i16| var.copy_for_column(bound_relation.relation, *number);
    let columns = bound_relation.numbers.iter().map(column).collect();
    // A NULL key shows that there is no row. Without a key, a row's bound columns may all be NULL.
    let needs_tableoid = !bound_relation.binding.table.has_key()
        && !entry.is_excluded_row()
        && queries().any(may_lack_a_row);
    let tableoid = needs_tableoid.then(|| column(&(pg_sys::TableOidAttributeNumber as i16)));
    Ok(Some(BoundColumns { bound_relation, columns, tableoid }))
}

/// The planner writes the row of a table with a virtual generated column as `ROW(…)`.
fn fields_of_row_constructor<'p>(
    registry: &Registry,
    row: RowExpr<'p>,
) -> Option<BoundColumns<'p>> {
    let table = catalogs::relation_of_type(row.type_id())?;
    let bound_relation = registry.protected(table).ok()?;
    let mut columns = Vec::new();
    for &number in &bound_relation.numbers {
        let field = row.field(number)?;
        if field.type_id() != catalogs::column_type(table, number) {
            return None;
        }
        columns.push(field);
    }
    Some(BoundColumns { bound_relation, columns, tableoid: None })
}

/// Whether NULL can stand for a table's row: after an outer join, or as `old` or `new` in RETURNING.
/// An outer join in a sublink counts too, since the call may be in there.
fn may_lack_a_row(query: Query<'_>) -> bool {
    query.has_outer_join() || query.has_returning() || query.has_sublinks()
}

/// A grouping set that leaves out a whole row makes that row NULL, but would not do the same to
/// references to the row's columns. The two calls would then differ.
fn may_null_whole_row(query: Query<'_>) -> bool {
    query.has_grouping_sets() && query.groups_or_sorts_by_row()
}

/// In `has_right('read', note)`, PostgreSQL takes `note` for a column of the table `note`, if there
/// is one, and not for the row. The column's text would be checked as a reference, so whoever
/// writes that column would choose what is checked.
fn refuse_column_named_like_table(
    registry: &Registry,
    root: PlannerInfo<'_>,
    var: Var<'_>,
    table: Oid,
) -> Result<()> {
    let Some(column) = catalogs::column_name(table, var.column()) else { return Ok(()) };
    if registry.bound_relation(table).is_none() {
        return Ok(());
    }
    let alias = root.range_entry_of(var).and_then(|entry| entry.alias());
    let is_named_like_table =
        alias.as_ref() == Some(&column) || catalogs::relation_name(table).as_ref() == Some(&column);
    if !is_named_like_table || !root.query().is_some_and(|query| holds_the_call(query, var)) {
        return Ok(());
    }
    Err(Error::new(
        Code::Unknown,
        format!("\"{column}\" is taken for the column of that name, and not for the row"),
    )
    .hint(format!("Write {}.* for the row.", alias.unwrap_or_default())))
}

/// Whether the call that has `argument` is in `query` itself, and not in one of its sublinks.
fn holds_the_call(query: Query<'_>, argument: Var<'_>) -> bool {
    let is_the_argument = |other: &Expr<'_>| {
        other.bare_argument().as_var().is_some_and(|other| other.is_same_occurrence(argument))
    };
    !query.has_sublinks()
        || query
            .has_call(&|call| !call.is_built_in() && call.arguments().iter().any(is_the_argument))
}
