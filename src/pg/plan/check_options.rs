//! The checks that the executor makes on each row that a query writes: those of row-level security,
//! and those of views `WITH CHECK OPTION`.

use pgrx::pg_sys::{self, WCOKind};

use super::expr::Expr;
use super::node::{NodeRef, list_of, palloc_node};
use super::query::Query;

/// When a check is made. Those of one time are made in the order of their list.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum CheckTime {
    /// On a new row, before constraints are checked and before an upsert looks for a conflict.
    BeforeInsert,
    /// On the row that an upsert has met, before SET. In some versions, its WHERE clause comes first.
    OnConflict,
    /// On the new version of a row, after SET and the BEFORE triggers.
    BeforeUpdate,
    /// On a row that has just been inserted or updated, before RETURNING. Such a check is meant for
    /// views, and PostgreSQL's error for it would print the row.
    AfterStoring,
}

impl CheckTime {
    fn kind(self) -> WCOKind::Type {
        match self {
            Self::BeforeInsert => WCOKind::WCO_RLS_INSERT_CHECK,
            Self::OnConflict => WCOKind::WCO_RLS_CONFLICT_CHECK,
            Self::BeforeUpdate => WCOKind::WCO_RLS_UPDATE_CHECK,
            Self::AfterStoring => WCOKind::WCO_VIEW_CHECK,
        }
    }
}

/// One check.
#[derive(Clone, Copy)]
pub struct CheckOption<'p>(NodeRef<'p, pg_sys::WithCheckOption>);

impl<'p> CheckOption<'p> {
    /// Those in `list` that are made at that time.
    ///
    /// # Safety
    /// It is a list of `WithCheckOption`s that the planner has preprocessed, and lasts for `'p`.
    pub(super) unsafe fn in_list(list: *mut pg_sys::List, time: CheckTime) -> Vec<Self> {
        // SAFETY: the caller guarantees such a list.
        let all = unsafe { NodeRef::<pg_sys::WithCheckOption>::from_list(list) };
        all.into_iter().filter(|check| check.fields().kind == time.kind()).map(Self).collect()
    }

    /// True for the one check that joins a command's permissive policies. Each restrictive policy
    /// has a check of its own.
    pub fn is_permissive(self) -> bool {
        self.0.fields().polname.is_null()
    }

    /// They must all hold, and are tested in this order.
    pub fn conditions(self) -> Vec<Expr<'p>> {
        // SAFETY: preprocessing has made `qual` a list of expressions.
        unsafe { Expr::from_list(self.0.fields().qual.cast()) }
    }

    /// With no conditions, every row passes.
    pub fn set_conditions(self, conditions: Vec<Expr<'p>>) {
        let conditions = list_of(conditions);
        // SAFETY: the check is live, and after preprocessing this field is a list of expressions.
        unsafe { (*self.0.as_ptr()).qual = conditions.cast() };
    }

    /// A copy that has other conditions.
    pub fn with_conditions(self, conditions: Vec<Expr<'p>>) -> Self {
        Self::new(pg_sys::WithCheckOption { qual: list_of(conditions).cast(), ..*self.0.fields() })
    }

    /// A further check of the same table, like that of a restrictive policy.
    pub fn another(self, time: CheckTime, condition: Expr<'p>) -> Self {
        Self::new(pg_sys::WithCheckOption {
            kind: time.kind(),
            polname: c"pg_rights".as_ptr().cast_mut(),
            qual: list_of([condition]).cast(),
            ..*self.0.fields()
        })
    }

    fn new(fields: pg_sys::WithCheckOption) -> Self {
        // SAFETY: the struct begins with its tag. The two callers make it point only to what lasts
        // for `'p`, and PostgreSQL never writes to a policy's name.
        Self(unsafe { NodeRef::from_ptr(palloc_node(fields.type_, fields)) })
    }
}

/// The list of a query's checks.
///
/// The query's paths point to this same list. These methods change the list and never a check, so
/// a path with a copy of the list would have none of the changes, and not some.
#[derive(Clone, Copy)]
pub struct CheckOptions<'p>(Query<'p>);

impl<'p> CheckOptions<'p> {
    /// # Safety
    /// The planner has preprocessed the query's expressions.
    pub(super) unsafe fn of_preprocessed(query: Query<'p>) -> Self {
        Self(query)
    }

    fn all(self) -> Vec<NodeRef<'p, pg_sys::WithCheckOption>> {
        // SAFETY: `withCheckOptions` is a list of `WithCheckOption`s.
        unsafe { NodeRef::from_list(self.0.fields().withCheckOptions) }
    }

    /// Row-level security puts those of the command's own policies first, and then those of the
    /// policies for SELECT. Each of the two sets begins with its permissive check.
    pub fn at(self, time: CheckTime) -> Vec<CheckOption<'p>> {
        // SAFETY: that is the query's list of checks, and the query is preprocessed.
        unsafe { CheckOption::in_list(self.0.fields().withCheckOptions, time) }
    }

    /// Does nothing unless `old` is in the list.
    pub fn replace(self, old: CheckOption<'p>, new: CheckOption<'p>) {
        let Some(position) = self.all().iter().position(|it| *it == old.0) else { return };
        let list = self.0.fields().withCheckOptions;
        // SAFETY: the list holds pointers, and has a cell at that position.
        unsafe { (*(*list).elements.add(position)).ptr_value = new.0.as_ptr().cast() };
    }

    pub fn prepend(self, new: CheckOption<'p>) {
        self.insert(0, new);
    }

    pub fn append(self, new: CheckOption<'p>) {
        self.insert(self.all().len(), new);
    }

    /// Panics if the list is empty, since the paths would then have no list to share.
    fn insert(self, position: usize, new: CheckOption<'p>) {
        let list = self.0.fields().withCheckOptions;
        assert!(!list.is_null(), "the query has no checks");
        // SAFETY: the list holds pointers, and `position` is at most its length. A list that is not
        // empty is changed in place.
        unsafe { pg_sys::list_insert_nth(list, position as i32, new.0.as_ptr().cast()) };
    }
}
