//! Recognizing a call of `rights._check` on the rows of one table.
//!
//! The call is `_check(table, right, named, username, bound columns…)`. `named` says whether the
//! check is for `username`, rather than for the user who is asking.

use std::rc::Rc;

use crate::model::Result;
use crate::pg::input;
use crate::pg::plan::{Expr, FuncExpr, PlannerInfo, RelOptInfo, RestrictInfo, Var};
use crate::store::checker::Checker;
use crate::store::context::CheckContext;
use crate::store::registry::{BoundRelation, Registry};

/// A call that checks the same right for the same user on each row of one table, so that one
/// compiled filter can answer for all rows.
pub struct CheckCall<'p> {
    pub bound_relation: Rc<BoundRelation>,
    /// The table's index in the range table.
    pub range_index: i32,
    pub arguments: CheckArguments<Expr<'p>>,
}

/// The arguments that say which right is checked, and for whom: as expressions, or as their values.
pub struct CheckArguments<T> {
    pub right: T,
    /// None if the check is for the user who is asking.
    pub username: Option<T>,
}

impl<'p> CheckCall<'p> {
    /// The restrictions of `relation` that are calls of `rights._check`, in their order.
    pub fn among_restrictions(
        registry: &Registry,
        relation: RelOptInfo<'p>,
    ) -> Vec<(RestrictInfo<'p>, FuncExpr<'p>)> {
        let restrictions = relation.restrictions().into_iter();
        let calls = restrictions.filter_map(|it| Some((it, it.clause().as_call()?)));
        calls.filter(|(_, call)| call.function() == registry.schema.check).collect()
    }

    /// `arguments` are those of a call of `rights._check` in the query of `root`. Any role can
    /// write such a call by hand, with any arguments, so nothing about them is taken for granted.
    pub fn recognize(
        registry: &Registry,
        root: PlannerInfo<'p>,
        arguments: &[Expr<'p>],
    ) -> Option<Self> {
        let check_arguments = CheckArguments::of_call(arguments)?;
        let [table, _right, _named, _username, columns @ ..] = arguments else { return None };
        let columns: Vec<Var<'p>> =
            columns.iter().map(|column| column.as_var()).collect::<Option<_>>()?;
        let first_column = *columns.first()?;
        let range_index = first_column.range_index();
        let bound_relation =
            registry.protected(root.range_entry_of(first_column)?.table()?).ok()?;

        let names_its_table = table.constant_regclass() == Some(bound_relation.binding.relation);
        let are_of_one_row =
            columns.iter().all(|var| var.range_index() == range_index && var.levels_up() == 0);
        let are_bound_columns =
            columns.iter().map(|var| var.column()).eq(bound_relation.numbers.iter().copied());
        let fits = names_its_table
            && are_of_one_row
            && are_bound_columns
            && !check_arguments.right.may_vary_by_row()
            && !check_arguments.username.is_some_and(Expr::may_vary_by_row);
        fits.then_some(Self { bound_relation, range_index, arguments: check_arguments })
    }
}

impl<'p> CheckArguments<Expr<'p>> {
    /// From all arguments of a call of `rights._check`. None unless `named` is a constant.
    pub fn of_call(arguments: &[Expr<'p>]) -> Option<Self> {
        let &[_table, right, named, username, ..] = arguments else { return None };
        Some(Self { right, username: named.constant_bool()?.then_some(username) })
    }
}

impl CheckArguments<Option<&[u8]>> {
    /// The checker for these values, in which None stands for NULL. There is none for a NULL right.
    pub fn checker(self, bound_relation: &BoundRelation) -> Result<Option<Checker>> {
        let right = nullable_text(self.right)?;
        let username = self.username.map(nullable_text).transpose()?;
        let Some(right) = right else { return Ok(None) };
        let binding = bound_relation.binding.clone();
        Checker::new(CheckContext::now()?, binding, right, username.into()).map(Some)
    }
}

fn nullable_text(value: Option<&[u8]>) -> Result<Option<&str>> {
    value.map(input::text).transpose()
}
