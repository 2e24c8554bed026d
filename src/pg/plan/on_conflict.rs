//! The `ON CONFLICT` clause of an INSERT.

use pgrx::pg_sys::{self, Oid};

use super::builder::ExprBuilder;
use super::expr::Expr;
use super::node::{NodeRef, list_of};
use super::planner_info::PlannerInfo;
use super::query::Query;

/// The clause, in a query whose expressions the planner has preprocessed. Preprocessing turns each
/// WHERE clause and each policy's check into a list of conditions that must all hold.
#[derive(Clone, Copy)]
pub struct OnConflict<'p> {
    root: PlannerInfo<'p>,
    query: Query<'p>,
    clause: NodeRef<'p, pg_sys::OnConflictExpr>,
}

/// A check that row-level security makes on the row that the INSERT conflicts with.
pub struct ConflictPolicy<'p> {
    /// True for the one check that joins a command's permissive policies. Each restrictive policy
    /// has a check of its own.
    pub is_permissive: bool,
    pub conditions: Vec<Expr<'p>>,
}

impl<'p> OnConflict<'p> {
    /// None if the query has no such clause.
    ///
    /// # Safety
    /// The planner has preprocessed the expressions of `root`'s query.
    pub(super) unsafe fn of_preprocessed(root: PlannerInfo<'p>) -> Option<Self> {
        let query = root.query()?;
        // SAFETY: `onConflict` is null or the clause.
        let clause = unsafe { NodeRef::from_nullable(query.fields().onConflict) }?;
        Some(Self { root, query, clause })
    }

    pub fn builder(self) -> ExprBuilder<'p> {
        self.root.builder()
    }

    /// The index, in the range table, of the table that is inserted into.
    pub fn range_index(self) -> i32 {
        self.query.fields().resultRelation
    }

    pub fn table(self) -> Option<Oid> {
        self.query.range_entry(self.range_index())?.table()
    }

    /// The checks of the policies for UPDATE, and then of those for SELECT. Each of the two sets
    /// begins with its permissive check. There are none where row-level security does not apply.
    pub fn policies(self) -> Vec<ConflictPolicy<'p>> {
        let checks = self.query.fields().withCheckOptions;
        // SAFETY: `withCheckOptions` is a list of `WithCheckOption`s.
        let checks = unsafe { NodeRef::<pg_sys::WithCheckOption>::from_list(checks) };
        checks
            .iter()
            .map(NodeRef::fields)
            .filter(|check| check.kind == pg_sys::WCOKind::WCO_RLS_CONFLICT_CHECK)
            .map(|check| ConflictPolicy {
                is_permissive: check.polname.is_null(),
                // SAFETY: preprocessing has made `qual` a list of expressions.
                conditions: unsafe { Expr::from_list(check.qual.cast()) },
            })
            .collect()
    }

    /// The conditions of `DO UPDATE … WHERE`.
    pub fn conditions(self) -> Vec<Expr<'p>> {
        // SAFETY: preprocessing has made `onConflictWhere` a list of expressions.
        unsafe { Expr::from_list(self.clause.fields().onConflictWhere.cast()) }
    }

    /// Whether those conditions use a column of the existing row.
    pub fn conditions_read_existing_row(self) -> bool {
        let conditions = self.clause.fields().onConflictWhere;
        // SAFETY: `pull_varnos` takes null or a list of the query's expressions, and returns a set.
        unsafe {
            let relations = pg_sys::pull_varnos(self.root.as_ptr(), conditions);
            pg_sys::bms_is_member(self.range_index(), relations)
        }
    }

    /// Replaces the conditions of `DO UPDATE … WHERE`. They are tested in this order.
    pub fn set_conditions(self, conditions: Vec<Expr<'p>>) {
        let conditions = list_of(conditions);
        // SAFETY: the clause is live, and after preprocessing this field is a list of expressions.
        unsafe { (*self.clause.as_ptr()).onConflictWhere = conditions.cast() };
    }
}
