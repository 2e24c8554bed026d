//! The `ON CONFLICT` clause of an INSERT.

use pgrx::PgList;
use pgrx::pg_sys::{self, Oid};

use super::builder::ExprBuilder;
use super::check_options::CheckOptions;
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

    /// True for `DO UPDATE`, and false for `DO NOTHING`.
    pub fn is_update(self) -> bool {
        self.clause.fields().action == pg_sys::OnConflictAction::ONCONFLICT_UPDATE
    }

    /// The indexes in which the INSERT looks for a conflict. Raises PostgreSQL's own error if no index
    /// fits the clause.
    pub fn arbiter_indexes(self) -> Vec<Oid> {
        // SAFETY: the query has the clause. The function returns a list of OIDs.
        let indexes =
            unsafe { PgList::<Oid>::from_pg(pg_sys::infer_arbiter_indexes(self.root.as_ptr())) };
        indexes.iter_oid().collect()
    }

    /// The checks on the rows that the INSERT writes or meets.
    pub fn checks(self) -> CheckOptions<'p> {
        // SAFETY: `of_preprocessed` requires just that.
        unsafe { CheckOptions::of_preprocessed(self.query) }
    }

    /// The conditions of `DO UPDATE … WHERE`.
    pub fn conditions(self) -> Vec<Expr<'p>> {
        // SAFETY: preprocessing has made `onConflictWhere` a list of expressions.
        unsafe { Expr::from_list(self.clause.fields().onConflictWhere.cast()) }
    }

    /// Whether those conditions use a column of the existing row.
    pub fn conditions_read_existing_row(self) -> bool {
        self.has_column_of_table(self.clause.fields().onConflictWhere)
    }

    /// Whether RETURNING uses a column of the row.
    pub fn returns_columns(self) -> bool {
        self.has_column_of_table(self.query.fields().returningList.cast())
    }

    fn has_column_of_table(self, expressions: *mut pg_sys::Node) -> bool {
        // SAFETY: `pull_varnos` takes null or a list of the query's expressions, and returns a set.
        unsafe {
            let relations = pg_sys::pull_varnos(self.root.as_ptr(), expressions);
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
