//! Telling the planner what fraction of a table's rows a check passes.
//!
//! The estimate is for the user who is asking as the query is planned. PostgreSQL takes all conditions
//! to be independent, but a check is not independent of a condition on the pool, or of another check
//! on the same rows. [`super::joins`] does the same for checks on two tables.

use std::cell::Cell;

use pgrx::{Internal, pg_extern};

use super::check_call::CheckCall;
use super::planning::{Audience, Planning};
use super::visible_rows::{DEFAULT_SHARE, Question};
use super::{cost, fixed_column};
use crate::engine::filter::ColumnSet;
use crate::model::Child;
use crate::pg::plan::{PlannerInfo, RelOptInfo, SelectivityRequest, SupportRequest};
use crate::pg::{input, snapshot};
use crate::store::registry::Registry;

/// No filter is compiled if the query's other conditions leave fewer rows than this.
const MIN_ROWS_TO_COMPILE: f64 = 100.0;
/// The estimate is never below this many rows, or in a small table, below a hundredth of its rows. The
/// plans that are best for a single row are far the worst for a few more.
const MIN_ESTIMATED_ROWS: f64 = 10.0;
/// The same for a plan that anybody may come to run.
const MIN_ESTIMATED_ROWS_FOR_ANYBODY: f64 = 100.0;

thread_local! {
    /// While this is set, each check is estimated to pass all rows.
    static IGNORE_CHECKS: Cell<bool> = const { Cell::new(false) };
}

/// What a check passes of one table.
pub struct Estimate {
    /// The fraction of the rows.
    pub share: f64,
    /// None if indexes cannot find those rows, or if the plan must suit users for whom they cannot.
    pub lookups: Option<Lookups>,
}

/// How indexes find the rows that a check may pass.
pub struct Lookups {
    /// The number of values to look up.
    pub values: f64,
    /// The positions of the bound columns that they are for.
    pub positions: Vec<usize>,
    /// Whether there is one such column, and each row that is found passes.
    pub are_exact: bool,
}

/// The planner support function of `rights._check`.
#[pg_extern(sql = false)]
fn estimate(request: SupportRequest<'_>) -> Internal {
    request.estimate(|request| {
        if IGNORE_CHECKS.get() { 1.0 } else { selectivity(request).unwrap_or(DEFAULT_SHARE) }
    })
}

fn selectivity(request: SelectivityRequest<'_>) -> Option<f64> {
    Planning::with_current(|planning| planning.checks += 1);
    let (root, registry, arguments) = (request.root()?, Registry::find()?, request.arguments());
    let call = CheckCall::recognize(&registry, root, &arguments)?;
    let relation = root.relation(call.range_index)?;
    if fixed_column::names_its_rows(relation, &call.bound_relation) {
        return Some(1.0);
    }
    let share = Estimate::of(&registry, root, relation, &call).map_or(DEFAULT_SHARE, |it| it.share);
    // Of several checks on the same rows, as an UPDATE has, the narrowest is taken to imply the others.
    let mut earlier_share: f64 = 1.0;
    for (check, other_call) in CheckCall::among_restrictions(&registry, relation) {
        if other_call.arguments() == arguments {
            return Some((share / earlier_share).min(1.0));
        }
        earlier_share *= check.selectivity().unwrap_or(1.0);
    }
    Some(share)
}

impl Estimate {
    /// None if there is no estimate to be had cheaply.
    pub fn of<'p>(
        registry: &Registry,
        root: PlannerInfo<'p>,
        relation: RelOptInfo<'p>,
        call: &CheckCall<'p>,
    ) -> Option<Self> {
        let (bound_relation, table_rows) = (&call.bound_relation, relation.table_rows());
        if !snapshot::is_statement_running()
            || rows_without_checks(root, relation) < MIN_ROWS_TO_COMPILE
        {
            return None;
        }
        let right = input::text(root.estimate_value(call.arguments.right).constant_text()?).ok()?;
        let username = match call.arguments.username {
            Some(username) => Some(root.estimate_value(username).constant_text()?),
            None => None,
        };
        let child = bound_relation.binding.table.child.as_ref();
        let question = if child.is_some() {
            Question::about_parents(registry, bound_relation, right)?
        } else {
            let limits = |wanted| cost::limits_for_first_rows(bound_relation, wanted, table_rows);
            let max_containers = root.limit_rows().map_or(usize::MAX, |it| limits(it).containers);
            Question::new(bound_relation, table_rows, right, max_containers)
        };
        let (suits_anybody, scale) = Planning::with_current(|planning| {
            if username.is_none() {
                planning.note(&question);
            }
            // Variants follow the user who is asking, and not one whom the query names.
            let suits_anybody = match planning.audience {
                Audience::ThisUser => false,
                Audience::SimilarUsers | Audience::Unannounced => username.is_some(),
                Audience::Anybody => true,
            };
            (suits_anybody, planning.scale.filter(|_| username.is_none()).unwrap_or(1.0))
        });
        let answer = question.answer(registry, username).filter(|_| question.table_rows() > 0.0)?;

        let min_rows =
            if suits_anybody { MIN_ESTIMATED_ROWS_FOR_ANYBODY } else { MIN_ESTIMATED_ROWS };
        let min_share = (min_rows / table_rows).min(0.01);
        let share = (scale * answer.rows / question.table_rows()).clamp(min_share, 1.0);
        let sets = answer.filter.column_sets().filter(|_| !suits_anybody);
        let lookups = sets.map(|sets| match child {
            Some(child) => Lookups::of_parents(call, child, scale * answer.rows),
            None => Lookups::of_sets(sets, answer.filter.deciding_set().is_some(), scale),
        });
        Some(Self { share, lookups })
    }
}

impl Lookups {
    fn of_sets(sets: &[ColumnSet], are_exact: bool, scale: f64) -> Self {
        let values = scale * sets.iter().map(|set| set.keys.len() as f64).sum::<f64>();
        Self { values, positions: sets.iter().map(|set| set.position).collect(), are_exact }
    }

    fn of_parents(call: &CheckCall<'_>, child: &Child, parents: f64) -> Self {
        let binding = &call.bound_relation.binding;
        let position = child.parent.own_columns().next().and_then(|it| binding.position(it));
        let are_exact = child.parent.pairs.len() == 1 && child.also_read.is_empty();
        Self { values: parents, positions: position.into_iter().collect(), are_exact }
    }
}

/// The number of a table's rows that meet the query's other conditions.
pub fn rows_without_checks<'p>(root: PlannerInfo<'p>, relation: RelOptInfo<'p>) -> f64 {
    /// Puts the flag back, also after an error.
    struct Restore(bool);

    impl Drop for Restore {
        fn drop(&mut self) {
            IGNORE_CHECKS.set(self.0);
        }
    }

    let _restore = Restore(IGNORE_CHECKS.replace(true));
    // A cached estimate would include the check, or keep this one for the planner's own use.
    relation.table_rows() * root.uncached_selectivity(relation)
}
