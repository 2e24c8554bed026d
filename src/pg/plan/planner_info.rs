//! The planner's state for one query or subquery, which PostgreSQL calls `root`.

use std::ptr::null_mut;

use pgrx::pg_sys::{self, NodeTag};

use super::builder::ExprBuilder;
use super::expr::{Expr, Var};
use super::node::{NodeRef, new_list};
use super::path::Path;
use super::query::{Query, RangeTblEntry};
use super::relation::{RelOptInfo, RestrictInfo};

pub type PlannerInfo<'p> = NodeRef<'p, pg_sys::PlannerInfo>;

impl<'p> PlannerInfo<'p> {
    pub fn builder(self) -> ExprBuilder<'p> {
        ExprBuilder::beside(self)
    }

    /// None where PostgreSQL simplifies an expression that is in no query.
    pub fn query(self) -> Option<Query<'p>> {
        // SAFETY: `parse` is null or the query that is being planned.
        unsafe { Query::from_nullable(self.fields().parse) }
    }

    /// The state for the query around this one.
    pub fn parent(self) -> Option<Self> {
        // SAFETY: `parent_root` is null or a `PlannerInfo`, whose planning encloses this one's.
        unsafe { Self::from_nullable(self.fields().parent_root) }
    }

    /// This state, and those for the queries around it, from the inside out.
    pub fn levels(self) -> impl Iterator<Item = Self> {
        std::iter::successors(Some(self), |level| level.parent())
    }

    /// The entry that `var` refers to, if `var` is from this query.
    pub fn range_entry_of(self, var: Var<'_>) -> Option<RangeTblEntry<'p>> {
        self.levels().nth(var.levels_up() as usize)?.query()?.range_entry(var.range_index())
    }

    /// The relation with that index in the range table, once the planner has set it up.
    pub fn relation(self, range_index: i32) -> Option<RelOptInfo<'p>> {
        let root = self.fields();
        if !(0..root.simple_rel_array_size).contains(&range_index) {
            return None;
        }
        // SAFETY: the array has `simple_rel_array_size` items, each null or a relation.
        unsafe { RelOptInfo::from_nullable(*root.simple_rel_array.add(range_index as usize)) }
    }

    /// All relations of the query that the planner has set up, with their partitions.
    pub fn relations(self) -> impl Iterator<Item = RelOptInfo<'p>> {
        (1..self.fields().simple_rel_array_size).filter_map(move |index| self.relation(index))
    }

    /// Whether the query reads one relation, and so has no join.
    pub fn has_single_relation(self) -> bool {
        // SAFETY: `all_baserels` is null, which is the empty set, or a set.
        unsafe { pg_sys::bms_num_members(self.fields().all_baserels) == 1 }
    }

    /// LIMIT plus OFFSET, if the planner has a value for them and no grouping or DISTINCT comes
    /// between them and the scan.
    pub fn limit_rows(self) -> Option<f64> {
        let rows = self.fields().limit_tuples;
        (rows >= 1.0).then_some(rows)
    }

    /// How many rows the planner expects to be fetched, if it has a number, as for an EXISTS.
    pub fn expected_fetches(self) -> Option<f64> {
        // From 1 on, `tuple_fraction` is a number of rows. Below that it is a fraction of all rows.
        let rows = self.fields().tuple_fraction;
        (rows >= 1.0).then_some(rows)
    }

    /// Whether the planner expects only some fraction of the rows to be fetched.
    pub fn expects_fraction_of_rows(self) -> bool {
        (f64::MIN_POSITIVE..1.0).contains(&self.fields().tuple_fraction)
    }

    /// Whether `path` returns its rows in the order that the query needs, if it needs any.
    pub fn is_ordered_by(self, path: Path<'_>) -> bool {
        // SAFETY: both are lists of path keys, which it only compares.
        unsafe {
            pg_sys::pathkeys_contained_in(self.fields().query_pathkeys, path.fields().pathkeys)
        }
    }

    /// `expr`, reduced as far as the present values of parameters and stable functions allow. The
    /// result is fit only for estimates.
    pub fn estimate_value(self, expr: Expr<'p>) -> Expr<'p> {
        // SAFETY: it takes any expression, and returns one in the planner's memory context.
        unsafe {
            let value = pg_sys::estimate_expression_value(self.as_ptr(), expr.as_ptr().cast());
            Expr::from_ptr(value.cast())
        }
    }

    /// The fraction of a relation's rows that pass all of its restrictions. For those that may have a
    /// check in them, the estimates that the `RestrictInfo`s cache are neither read nor written.
    pub fn uncached_selectivity(self, relation: RelOptInfo<'p>) -> f64 {
        let clause = |restriction: RestrictInfo<'p>| match has_only_operators(restriction.clause())
        {
            true => restriction.as_ptr().cast(),
            false => restriction.clause().as_ptr(),
        };
        let clauses = new_list(relation.restrictions().into_iter().map(clause));
        let join_type = pg_sys::JoinType::JOIN_INNER;
        // SAFETY: these are the arguments that PostgreSQL passes for the restrictions of a
        // relation. The list may mix `RestrictInfo`s and bare expressions.
        unsafe { pg_sys::clauselist_selectivity(self.as_ptr(), clauses, 0, join_type, null_mut()) }
    }

    /// `input` with a sort on top that gives it the order of `ordered`. If it has that order,
    /// `input` itself. Both are paths of one relation.
    pub fn sort_like(self, input: Path<'p>, ordered: Path<'p>) -> Path<'p> {
        if input.has_order_of(ordered) {
            return input;
        }
        let (relation, order, no_limit) = (input.fields().parent, ordered.fields().pathkeys, -1.0);
        // SAFETY: a path always has its relation. The new path is in the planner's memory context.
        unsafe {
            let sort =
                pg_sys::create_sort_path(self.as_ptr(), relation, input.as_ptr(), order, no_limit);
            Path::from_ptr(sort.cast())
        }
    }
}

/// Whether the condition is an operator's, or joins such conditions by AND, OR and NOT.
fn has_only_operators(condition: Expr<'_>) -> bool {
    match condition.downcast::<pg_sys::BoolExpr>() {
        Some(junction) => {
            // SAFETY: `args` is a list of expressions.
            unsafe { Expr::from_list(junction.fields().args) }.into_iter().all(has_only_operators)
        }
        None => matches!(condition.tag(), NodeTag::T_OpExpr | NodeTag::T_ScalarArrayOpExpr),
    }
}
