//! The hooks around a whole statement: as it is planned, and as its execution starts. Each handler
//! passes the statement on to the hook that was installed before it.

use std::cell::Cell;
use std::ffi::{c_char, c_int, c_void};

use pgrx::pg_guard;
use pgrx::pg_sys::ffi::pg_guard_ffi_boundary;
use pgrx::pg_sys::{self, ParamListInfo};

use super::node::NodeRef;
use super::query::Query;

/// The finished plan of a statement.
pub type PlannedStmt<'p> = NodeRef<'p, pg_sys::PlannedStmt>;

impl PlannedStmt<'_> {
    /// Tells it from the other plans that exist at the same time.
    pub fn address(self) -> usize {
        self.as_ptr().addr()
    }
}

type PlanHandler = for<'p> fn(PlanRequest<'p>) -> PlannedStmt<'p>;
type StartHandler = fn(StartingStatement<'_>);

thread_local! {
    static PLAN_HANDLER: Cell<Option<PlanHandler>> = const { Cell::new(None) };
    static EARLIER_PLANNER_HOOK: Cell<pg_sys::planner_hook_type> = const { Cell::new(None) };
    static START_HANDLER: Cell<Option<StartHandler>> = const { Cell::new(None) };
    static EARLIER_START_HOOK: Cell<pg_sys::ExecutorStart_hook_type> = const { Cell::new(None) };
}

/// The arguments of one call of the planner.
pub struct PlanRequest<'p> {
    pub(super) query: Query<'p>,
    pub(super) text: *const c_char,
    pub(super) cursor_options: c_int,
    pub(super) parameters: ParamListInfo,
}

impl<'p> PlanRequest<'p> {
    /// Whether the values of parameters are known, as they are for a custom plan. Such a plan is run
    /// only once.
    pub fn has_parameter_values(&self) -> bool {
        !self.parameters.is_null()
    }

    /// Whether row-level security applies to one of the tables that the statement names.
    pub fn has_row_security(&self) -> bool {
        self.query.fields().hasRowSecurity
    }

    /// Whether the statement has a parameter such as `$1`, or a variable of PL/pgSQL.
    pub fn has_parameters(&self) -> bool {
        // SAFETY: the query is a node, and the walker needs no context.
        unsafe { find_parameter(self.query.as_ptr().cast(), std::ptr::null_mut()) }
    }

    /// The same request for a copy of the query, in the current memory context. Planning ruins a query.
    pub fn copy(&self) -> Self {
        // SAFETY: the copy is an equal query, in the context in which the planner's caller wants the plan.
        let query =
            unsafe { Query::from_ptr(pg_sys::copyObjectImpl(self.query.as_ptr().cast()).cast()) };
        Self { query, ..*self }
    }

    pub fn plan(self) -> PlannedStmt<'p> {
        let Self { query, text, cursor_options: options, parameters } = self;
        let (query, earlier) = (query.as_ptr(), EARLIER_PLANNER_HOOK.get());
        // SAFETY: these are arguments for the planner, whose query has not been planned yet. The
        // closure owns nothing to drop. A planner returns a plan in the current memory context.
        unsafe {
            PlannedStmt::from_ptr(match earlier {
                Some(hook) => pg_guard_ffi_boundary(|| hook(query, text, options, parameters)),
                None => pg_sys::standard_planner(query, text, options, parameters),
            })
        }
    }
}

/// The callback of PostgreSQL's tree walkers.
///
/// # Safety
/// `node` is null or a node of a query.
#[pg_guard]
#[allow(clippy::missing_safety_doc, reason = "`pg_guard` makes an inner function without docs")]
unsafe extern "C-unwind" fn find_parameter(node: *mut pg_sys::Node, context: *mut c_void) -> bool {
    // SAFETY: the walkers pass null or a node of the query.
    let Some(node) = (unsafe { NodeRef::from_nullable(node) }) else { return false };
    if let Some(parameter) = node.downcast::<pg_sys::Param>() {
        return parameter.fields().paramkind == pg_sys::ParamKind::PARAM_EXTERN;
    }
    // SAFETY: both walkers only read the node, and the first is given a query.
    unsafe {
        match node.downcast::<pg_sys::Query>() {
            Some(query) => {
                pg_sys::query_tree_walker(query.as_ptr(), Some(find_parameter), context, 0)
            }
            None => pg_sys::expression_tree_walker(node.as_ptr(), Some(find_parameter), context),
        }
    }
}

/// A statement whose plan the executor is about to initialize. Its snapshot is the active one.
pub struct StartingStatement<'s> {
    pub(super) descriptor: NodeRef<'s, pg_sys::QueryDesc>,
    flags: c_int,
}

impl<'s> StartingStatement<'s> {
    pub fn plan(&self) -> PlannedStmt<'s> {
        // SAFETY: a query descriptor always has its plan, which outlasts the execution.
        unsafe { PlannedStmt::from_ptr(self.descriptor.fields().plannedstmt) }
    }

    /// Whether the caller counts on reading this very plan backward.
    pub fn may_scan_backward(&self) -> bool {
        self.flags & pg_sys::EXEC_FLAG_BACKWARD as c_int != 0
    }
}

/// Has every cached plan of the connection made anew, when it is next used.
pub fn invalidate_cached_plans() {
    // SAFETY: it only marks the plans as invalid, as an invalidation message may at any time.
    unsafe { pg_sys::ResetPlanCache() };
}

/// Has `handler` plan each statement. A later handler replaces an earlier one.
pub fn on_plan(handler: PlanHandler) {
    if PLAN_HANDLER.replace(Some(handler)).is_none() {
        let hook = &raw mut pg_sys::planner_hook;
        // SAFETY: a backend has one thread, and never unloads the library that holds the function.
        EARLIER_PLANNER_HOOK.set(unsafe { hook.replace(Some(planner_hook)) });
    }
}

/// # Safety
/// The arguments are those that PostgreSQL passes to `planner_hook`.
#[pg_guard]
#[allow(clippy::missing_safety_doc, reason = "`pg_guard` makes an inner function without docs")]
unsafe extern "C-unwind" fn planner_hook(
    query: *mut pg_sys::Query,
    text: *const c_char,
    cursor_options: c_int,
    parameters: ParamListInfo,
) -> *mut pg_sys::PlannedStmt {
    // SAFETY: the caller keeps the query until it has the plan.
    let query = unsafe { Query::from_ptr(query) };
    let request = PlanRequest { query, text, cursor_options, parameters };
    match PLAN_HANDLER.get() {
        Some(handler) => handler(request).as_ptr(),
        None => request.plan().as_ptr(),
    }
}

/// Has `handler` called before each statement starts. A later handler replaces an earlier one.
pub fn on_start(handler: StartHandler) {
    if START_HANDLER.replace(Some(handler)).is_none() {
        let hook = &raw mut pg_sys::ExecutorStart_hook;
        // SAFETY: a backend has one thread, and never unloads the library that holds the function.
        EARLIER_START_HOOK.set(unsafe { hook.replace(Some(start_hook)) });
    }
}

/// # Safety
/// The arguments are those that PostgreSQL passes to `ExecutorStart_hook`.
#[pg_guard]
#[allow(clippy::missing_safety_doc, reason = "`pg_guard` makes an inner function without docs")]
unsafe extern "C-unwind" fn start_hook(descriptor: *mut pg_sys::QueryDesc, flags: c_int) {
    if let Some(handler) = START_HANDLER.get() {
        // SAFETY: the caller keeps the descriptor until the statement has ended.
        handler(StartingStatement { descriptor: unsafe { NodeRef::from_ptr(descriptor) }, flags });
    }
    // SAFETY: these get the caller's own arguments, and the closure owns nothing to drop.
    unsafe {
        match EARLIER_START_HOOK.get() {
            Some(earlier) => pg_guard_ffi_boundary(|| earlier(descriptor, flags)),
            None => pg_sys::standard_ExecutorStart(descriptor, flags),
        }
    }
}
