//! Reading a parsed query and its range table.

use std::ffi::{CStr, c_void};

use pgrx::pg_guard;
use pgrx::pg_sys::{self, Oid};

use super::expr::{Expr, FuncExpr};
use super::node::NodeRef;
use crate::pg::ffi;

/// One SELECT, INSERT, UPDATE, DELETE or MERGE. Each subquery has its own.
pub type Query<'p> = NodeRef<'p, pg_sys::Query>;
/// One of the relations that a query reads or writes: a table, a subquery, a join and so on.
pub type RangeTblEntry<'p> = NodeRef<'p, pg_sys::RangeTblEntry>;

impl<'p> Query<'p> {
    /// The entry with that index in the range table, counted from 1.
    pub fn range_entry(self, range_index: i32) -> Option<RangeTblEntry<'p>> {
        let position = usize::try_from(range_index).ok()?.checked_sub(1)?;
        // SAFETY: `rtable` is a list of range table entries.
        unsafe { RangeTblEntry::from_list_at(self.fields().rtable, position) }
    }

    /// Whether one of its expressions has a subquery in it, as `EXISTS (…)` does.
    pub fn has_sublinks(self) -> bool {
        self.fields().hasSubLinks
    }

    /// Whether it has a LEFT, RIGHT or FULL JOIN, outside its subqueries.
    pub fn has_outer_join(self) -> bool {
        // SAFETY: `rtable` is a list of range table entries.
        let entries = unsafe { RangeTblEntry::from_list(self.fields().rtable) };
        entries.iter().map(|entry| entry.fields()).any(|entry| {
            entry.rtekind == pg_sys::RTEKind::RTE_JOIN
                && entry.jointype != pg_sys::JoinType::JOIN_INNER
        })
    }

    pub fn has_returning(self) -> bool {
        !self.fields().returningList.is_null()
    }

    /// Whether it has an aggregate, a window function, GROUP BY or DISTINCT.
    pub fn combines_rows(self) -> bool {
        let query = self.fields();
        query.hasAggs
            || query.hasWindowFuncs
            || !query.groupClause.is_null()
            || !query.distinctClause.is_null()
    }

    pub fn has_grouping_sets(self) -> bool {
        !self.fields().groupingSets.is_null()
    }

    /// Whether it groups or sorts by a value of a composite type.
    pub fn groups_or_sorts_by_row(self) -> bool {
        // SAFETY: `targetList` is a list of target entries.
        let targets =
            unsafe { NodeRef::<pg_sys::TargetEntry>::from_list(self.fields().targetList) };
        targets.iter().filter(|target| target.fields().ressortgroupref != 0).any(|target| {
            // SAFETY: a target entry always has its expression.
            ffi::type_is_rowtype(unsafe { Expr::from_ptr(target.fields().expr) }.type_id())
        })
    }

    pub fn limit(self) -> Option<Expr<'p>> {
        // SAFETY: `limitCount` is null or an expression.
        unsafe { Expr::from_nullable(self.fields().limitCount.cast()) }
    }

    pub fn offset(self) -> Option<Expr<'p>> {
        // SAFETY: `limitOffset` is null or an expression.
        unsafe { Expr::from_nullable(self.fields().limitOffset.cast()) }
    }

    /// Whether it has `FETCH FIRST … WITH TIES`.
    pub fn is_limit_with_ties(self) -> bool {
        self.fields().limitOption == pg_sys::LimitOption::LIMIT_OPTION_WITH_TIES
    }

    /// Whether it has `FOR UPDATE`, `FOR SHARE` or the like.
    pub fn locks_rows(self) -> bool {
        !self.fields().rowMarks.is_null()
    }

    /// Whether `test` accepts one of the function calls in the query's own expressions. The calls
    /// in its sublinks and subqueries are not visited.
    pub fn has_call(self, mut test: &dyn Fn(FuncExpr<'_>) -> bool) -> bool {
        let context = (&raw mut test).cast();
        // SAFETY: the walker only reads the query. `context` points to `test`, which outlives the
        // walk.
        unsafe { pg_sys::query_tree_walker(self.as_ptr(), Some(find_call), context, 0) }
    }
}

/// The callback of PostgreSQL's tree walkers. `expression_tree_walker` does not enter a `Query`.
///
/// # Safety
/// `node` is null or a node, and `context` points to the `test` of [`Query::has_call`].
#[pg_guard]
#[allow(clippy::missing_safety_doc, reason = "`pg_guard` makes an inner function without docs")]
unsafe extern "C-unwind" fn find_call(node: *mut pg_sys::Node, context: *mut c_void) -> bool {
    // SAFETY: `has_call` is still running, and made `context` from a reference of this type.
    let test = unsafe { *context.cast::<&dyn Fn(FuncExpr<'_>) -> bool>() };
    // SAFETY: the walkers pass null or a node of the query.
    let call = unsafe { NodeRef::from_nullable(node) }.and_then(NodeRef::downcast);
    // SAFETY: the walker accepts null, and hands `context` back to this function unchanged.
    call.is_some_and(test)
        || unsafe { pg_sys::expression_tree_walker(node, Some(find_call), context) }
}

impl RangeTblEntry<'_> {
    /// The table, if the entry is for one.
    pub fn table(self) -> Option<Oid> {
        let entry = self.fields();
        (entry.rtekind == pg_sys::RTEKind::RTE_RELATION).then_some(entry.relid)
    }

    /// Whether it is the `excluded` of `ON CONFLICT DO UPDATE`, which has no system columns.
    pub fn is_excluded_row(self) -> bool {
        self.fields().relkind as u8 == pg_sys::RELKIND_COMPOSITE_TYPE
    }

    /// The name by which the query refers to it.
    pub fn alias(self) -> Option<String> {
        // SAFETY: `eref` is null or an `Alias`.
        let alias = unsafe { NodeRef::from_nullable(self.fields().eref) }?;
        // SAFETY: an `Alias` always has its name, as a C string.
        Some(unsafe { CStr::from_ptr(alias.fields().aliasname) }.to_string_lossy().into_owned())
    }
}
