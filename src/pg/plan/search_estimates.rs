//! Estimating conditions again, with the statistics that row-level security keeps from them.

use std::ptr::null_mut;

use pgrx::pg_sys::{self, JoinType::JOIN_INNER, Oid};

use super::expr::Expr;
use super::index::IndexOptInfo;
use super::node::{NodeRef, list_of};
use super::planner_info::PlannerInfo;
use super::policies::PolicyEntry;
use super::relation::{PathList, RelOptInfo, RestrictInfo};
use crate::pg::{ffi, syscache};

/// The OIDs of the languages `internal` and `c`.
const COMPILED_LANGUAGES: [u32; 2] = [12, 13];

/// `operand operator value`, or the same with `ANY`, where an index has the operand as a column and
/// the operator in that column's family.
pub struct IndexedCondition<'p> {
    restriction: RestrictInfo<'p>,
    /// The restrictions that have this one in an OR.
    within: Vec<RestrictInfo<'p>>,
    operator: Oid,
    pub index: IndexOptInfo<'p>,
    pub(super) column: usize,
    /// The type that the operator class is for, which may be polymorphic.
    pub class_type: Oid,
    pub operand: Expr<'p>,
    is_operand_first: bool,
    /// With `ANY`, the array.
    pub value: Expr<'p>,
}

impl<'p> IndexedCondition<'p> {
    /// Whether the index only ever compares values, for order or equality.
    pub fn is_comparison(&self) -> bool {
        self.index.is_btree() || self.index.fields().relam == pg_sys::HASH_AM_OID
    }

    /// Whether the operator's function is written in C, as only a superuser's can be.
    pub fn is_compiled(&self) -> bool {
        syscache::pg_proc(ffi::get_opcode(self.operator))
            .is_some_and(|function| COMPILED_LANGUAGES.contains(&function.form().prolang.to_u32()))
    }

    /// A copy of the condition with the present [`Self::value`].
    fn clause(&self) -> Expr<'p> {
        let copy = self.restriction.clause().deep_copy();
        let arguments = list_of(match self.is_operand_first {
            true => [self.operand, self.value],
            false => [self.value, self.operand],
        });
        if let Some(call) = copy.downcast::<pg_sys::OpExpr>() {
            // SAFETY: nothing else refers to the copy.
            unsafe { (*call.as_ptr()).args = arguments };
        } else if let Some(call) = copy.downcast::<pg_sys::ScalarArrayOpExpr>() {
            // SAFETY: as above.
            unsafe { (*call.as_ptr()).args = arguments };
        }
        copy
    }
}

impl<'p> PlannerInfo<'p> {
    /// Those of the query's conditions on the relation that are not leakproof and fit an index, also
    /// within an OR. A condition is listed for each index that it fits.
    pub fn leaky_indexed_conditions(self, relation: RelOptInfo<'p>) -> Vec<IndexedCondition<'p>> {
        let (indexes, mut found) = (relation.indexes(), Vec::new());
        let leaky = relation.restrictions().into_iter().filter(|it| self.is_leaky(*it));
        // SAFETY: the planner treats a `RestrictInfo` as an expression.
        let as_expr = |it: RestrictInfo<'p>| unsafe { Expr::from_ptr(it.as_ptr().cast()) };
        let mut unvisited: Vec<_> = leaky.map(|it| (as_expr(it), Vec::new())).collect();
        while let Some((node, mut within)) = unvisited.pop() {
            if let Some(junction) = node.downcast::<pg_sys::BoolExpr>() {
                // SAFETY: in an `orclause`, the arguments are `RestrictInfo`s, or ANDs of them.
                let parts = unsafe { Expr::from_list(junction.fields().args) };
                unvisited.extend(parts.into_iter().map(|part| (part, within.clone())));
            } else if let Some(restriction) = node.downcast::<pg_sys::RestrictInfo>() {
                // SAFETY: `orclause` is null or an expression.
                if let Some(or) = unsafe { Expr::from_nullable(restriction.fields().orclause) } {
                    within.push(restriction);
                    unvisited.push((or, within));
                } else if !restriction.fields().leakproof {
                    found.extend(indexes.iter().filter_map(|it| fit(restriction, &within, *it)));
                }
            }
        }
        found
    }

    /// Estimates `conditions` from the table's statistics, and corrects the numbers of rows that
    /// the planner has derived so far. Their operators are called on values from any of its rows.
    pub fn estimate_from_statistics(
        self,
        relation: RelOptInfo<'p>,
        policies: PolicyEntry<'p>,
        conditions: &[IndexedCondition<'p>],
    ) {
        let mut done = Vec::new();
        for condition @ IndexedCondition { restriction, within, .. } in conditions {
            if done.contains(restriction) {
                continue;
            }
            done.push(*restriction);
            for outdated in within {
                // SAFETY: the node is live, and a negative number means that nothing is cached.
                unsafe { (*outdated.as_ptr()).norm_selec = -1.0 };
            }
            let clause = condition.clause().as_ptr().cast();
            // SAFETY: these are the arguments for a restriction.
            let fraction = policies.with_statistics_open(|| unsafe {
                pg_sys::clause_selectivity(self.as_ptr(), clause, 0, JOIN_INNER, null_mut())
            });
            // SAFETY: the node is live, and this is where the planner caches its estimate.
            unsafe { (*restriction.as_ptr()).norm_selec = fraction };
        }
        if !done.is_empty() {
            self.correct_rows(relation);
        }
    }

    fn correct_rows(self, relation: RelOptInfo<'p>) {
        let (root, restrictions) = (self.as_ptr(), relation.fields().baserestrictinfo);
        // SAFETY: this is how `set_baserel_size_estimates` gets the number.
        let rows = unsafe {
            let fraction =
                pg_sys::clauselist_selectivity(root, restrictions, 0, JOIN_INNER, null_mut());
            pg_sys::clamp_row_est(relation.table_rows() * fraction)
        };
        let earlier_rows = relation.fields().rows;
        for changed in self.with_ancestors(relation) {
            let corrected = (changed.fields().rows + rows - earlier_rows).max(1.0);
            // SAFETY: the relation is live, and no reference to it is held.
            unsafe { (*changed.as_ptr()).rows = corrected };
        }
        // SAFETY: `ppilist` is a list of `ParamPathInfo`s.
        for it in unsafe { NodeRef::<pg_sys::ParamPathInfo>::from_list(relation.fields().ppilist) }
        {
            let joins = it.fields().ppi_clauses;
            // SAFETY: this is how `get_baserel_parampathinfo` has set the field.
            unsafe {
                (*it.as_ptr()).ppi_rows =
                    pg_sys::get_parameterized_baserel_size(root, relation.as_ptr(), joins);
            }
        }
        for path in [PathList::Complete, PathList::Partial].map(|it| relation.paths(it)).concat() {
            // SAFETY: `param_info` is null or one of the nodes above.
            let corrected = match unsafe { NodeRef::from_nullable(path.fields().param_info) } {
                Some(parameters) => parameters.fields().ppi_rows,
                None => (path.rows() * rows / earlier_rows).round().max(1.0),
            };
            // SAFETY: the path is live, and no reference to it is held.
            unsafe { (*path.as_ptr()).rows = corrected };
        }
    }
}

fn fit<'p>(
    restriction: RestrictInfo<'p>,
    within: &[RestrictInfo<'p>],
    index: IndexOptInfo<'p>,
) -> Option<IndexedCondition<'p>> {
    let clause = restriction.clause();
    let plain = clause.downcast::<pg_sys::OpExpr>().map(|it| (it.fields().opno, it.fields().args));
    let with_any = clause.downcast::<pg_sys::ScalarArrayOpExpr>();
    let (operator, arguments) = plain.or(with_any.map(|it| (it.fields().opno, it.fields().args)))?;
    // SAFETY: `args` is a list of expressions.
    let arguments = unsafe { Expr::from_list(arguments) };
    let [left, right] = *arguments else { return None };
    let mut readings = vec![(left, operator, right)];
    // Anybody can declare an operator of their own to be the commutator of one in a family.
    if plain.is_some() && operator.to_u32() < pg_sys::FirstNormalObjectId {
        readings.push((right, ffi::get_commutator(operator), left));
    }
    (0..index.fields().nkeycolumns as usize).find_map(|column| {
        // SAFETY: the two arrays have an item for each key column.
        let (family, class_type) = unsafe {
            (*index.fields().opfamily.add(column), *index.fields().opcintype.add(column))
        };
        let &(operand, _, value) = readings.iter().find(|(operand, operator, _)| {
            let node = operand.as_ptr().cast();
            // SAFETY: it takes any expression and a column of the index, and only reads them.
            let is_column =
                unsafe { pg_sys::match_index_to_operand(node, column as i32, index.as_ptr()) };
            is_column && ffi::op_in_opfamily(*operator, family)
        })?;
        let within = within.to_vec();
        Some(IndexedCondition {
            restriction,
            within,
            operator,
            index,
            column,
            class_type,
            operand,
            is_operand_first: operand == left,
            value,
        })
    })
}
