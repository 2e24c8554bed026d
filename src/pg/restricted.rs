//! Finding out whose query runs in a security-restricted operation, such as REFRESH MATERIALIZED
//! VIEW.
//!
//! A materialized view must hold what its owner may read, whoever refreshes it. PostgreSQL makes
//! the owner the current user for the refresh. But a `SECURITY DEFINER` function in the query
//! changes the current user again, and a check within that function then has no means to find the
//! owner.
//!
//! So two hooks record the current user while it is still the owner: one as the query is planned,
//! and one as it starts to run, which also happens in each parallel worker. Only the outermost
//! query of an operation is recorded, because the queries within it may already run as somebody
//! else. The exception is a refresh within another operation, which has an owner of its own. The
//! planner hook is told of it by [`expect_refresh`], and the executor hook recognises it by where
//! the query sends its rows.
//!
//! The earlier record is restored when planning returns, and when the query's memory is freed.
//! After an error neither may happen, so the end of a transaction and a rollback call
//! [`forget_since`].
//!
//! Every query of the session passes through the hooks. They do without pgrx's guard, which would
//! turn each of those queries' errors into a panic and then build it anew. So an error jumps
//! straight over their frames, and they must neither own anything that needs dropping nor call
//! anything that can panic.

use std::cell::Cell;
use std::ffi::{c_char, c_void};

use pgrx::pg_sys::{self, CommandDest, Oid};

use super::ffi::global;
use super::roles::{self, SecurityContext};
use super::transaction;

/// The outermost query of a security-restricted operation.
#[derive(Clone, Copy)]
struct RestrictedQuery {
    owner: Oid,
    /// The subtransaction that the query began in.
    subtransaction: u32,
}

thread_local! {
    static RUNNING: Cell<Option<RestrictedQuery>> = const { Cell::new(None) };
    static IS_REFRESH_EXPECTED: Cell<bool> = const { Cell::new(false) };
    static NEXT_PLANNER: Cell<pg_sys::planner_hook_type> = const { Cell::new(None) };
    static NEXT_EXECUTOR_START: Cell<pg_sys::ExecutorStart_hook_type> = const { Cell::new(None) };
}

/// The role that the running security-restricted operation runs for. None outside such an
/// operation.
pub fn owner() -> Option<Oid> {
    owner_in(roles::security_context())
}

/// As [`owner`], for a caller that already has the present [`roles::security_context`].
#[inline]
pub fn owner_in(context: SecurityContext) -> Option<Oid> {
    // An operation that has begun no query, such as an index build, has no record.
    context.is_restricted().then(|| RUNNING.get().map_or(context.user, |query| query.owner))
}

/// Says that a REFRESH MATERIALIZED VIEW is beginning, so that the next restricted query to be
/// planned is the view's.
pub fn expect_refresh() {
    IS_REFRESH_EXPECTED.set(true);
}

/// Forgets a query that began in that subtransaction or a later one.
pub fn forget_since(subtransaction: u32) {
    IS_REFRESH_EXPECTED.set(false);
    if RUNNING.get().is_some_and(|query| query.subtransaction >= subtransaction) {
        RUNNING.set(None);
    }
}

/// Installs the two hooks. Call this once, as the library is loaded.
pub fn install() {
    NEXT_PLANNER.set(global!(planner_hook));
    NEXT_EXECUTOR_START.set(global!(ExecutorStart_hook));
    // SAFETY: a backend has one thread, and PostgreSQL never unloads a library, so the functions
    // stay.
    unsafe {
        pg_sys::planner_hook = Some(plan_query);
        pg_sys::ExecutorStart_hook = Some(start_query);
    }
}

fn record_current_user() {
    let (owner, subtransaction) = (roles::current_user(), transaction::subtransaction());
    RUNNING.set(Some(RestrictedQuery { owner, subtransaction }));
}

// Declared here so that the hooks can call them without pgrx's guard.
unsafe extern "C-unwind" {
    fn standard_planner(
        query: *mut pg_sys::Query,
        text: *const c_char,
        options: i32,
        parameters: pg_sys::ParamListInfo,
    ) -> *mut pg_sys::PlannedStmt;
    fn standard_ExecutorStart(query: *mut pg_sys::QueryDesc, flags: i32);
    fn MemoryContextAlloc(context: pg_sys::MemoryContext, size: usize) -> *mut c_void;
    fn MemoryContextRegisterResetCallback(
        context: pg_sys::MemoryContext,
        callback: *mut pg_sys::MemoryContextCallback,
    );
}

/// The planner hook. It is needed because the planner runs the functions that are declared
/// immutable, and those may check rights.
///
/// # Safety
/// The arguments are those that PostgreSQL passes to a `planner_hook`.
unsafe extern "C-unwind" fn plan_query(
    query: *mut pg_sys::Query,
    text: *const c_char,
    options: i32,
    parameters: pg_sys::ParamListInfo,
) -> *mut pg_sys::PlannedStmt {
    let earlier = RUNNING.get();
    let is_new_operation =
        roles::is_restricted() && (IS_REFRESH_EXPECTED.take() || earlier.is_none());
    if is_new_operation {
        record_current_user();
    }
    let next = NEXT_PLANNER.get().unwrap_or(standard_planner);
    // SAFETY: `next` has the contract of this hook, and gets its arguments unchanged.
    let plan = unsafe { next(query, text, options, parameters) };
    if is_new_operation {
        RUNNING.set(earlier);
    }
    plan
}

/// The executor hook.
///
/// # Safety
/// The arguments are those that PostgreSQL passes to an `ExecutorStart_hook`.
unsafe extern "C-unwind" fn start_query(query: *mut pg_sys::QueryDesc, flags: i32) {
    // SAFETY: `query` is a live `QueryDesc`, whose `dest` is null or a live receiver.
    let destination = unsafe { (*query).dest.as_ref() }.map(|receiver| receiver.mydest);
    let is_refresh = destination == Some(CommandDest::DestTransientRel);
    let earlier = RUNNING.get();
    let is_new_operation = roles::is_restricted() && (earlier.is_none() || is_refresh);
    if is_new_operation {
        record_current_user();
    }
    let next = NEXT_EXECUTOR_START.get().unwrap_or(standard_ExecutorStart);
    // SAFETY: `next` has the contract of this hook, and gets its arguments unchanged.
    unsafe { next(query, flags) };
    if is_new_operation {
        // SAFETY: the query has started, so it has its executor state and that state's memory
        // context.
        unsafe { restore_when_freed((*(*query).estate).es_query_cxt, earlier) };
    }
}

/// A memory context's callback, with the record that it restores.
#[repr(C)]
struct RestoreCallback {
    /// It comes first, so that a pointer to the struct is also a pointer to the callback.
    callback: pg_sys::MemoryContextCallback,
    earlier: Option<RestrictedQuery>,
}

/// Has `earlier` restored when `context` is reset or deleted.
///
/// # Safety
/// `context` is a live memory context.
unsafe fn restore_when_freed(context: pg_sys::MemoryContext, earlier: Option<RestrictedQuery>) {
    // SAFETY: the caller guarantees that `context` is live.
    let arg = unsafe { MemoryContextAlloc(context, size_of::<RestoreCallback>()) };
    let callback =
        pg_sys::MemoryContextCallback { func: Some(restore), arg, next: std::ptr::null_mut() };
    // SAFETY: `arg` is aligned memory for a `RestoreCallback`. It is in `context`, which runs its
    // callbacks before it frees anything.
    unsafe {
        arg.cast::<RestoreCallback>().write(RestoreCallback { callback, earlier });
        MemoryContextRegisterResetCallback(context, arg.cast());
    }
}

/// # Safety
/// `arg` is the `RestoreCallback` that [`restore_when_freed`] registered, and has not been freed.
unsafe extern "C-unwind" fn restore(arg: *mut c_void) {
    // SAFETY: the caller guarantees that `arg` points to a live `RestoreCallback`.
    let earlier = unsafe { (*arg.cast::<RestoreCallback>()).earlier };
    // If an abort has already forgotten the record, do not bring the outer query's back.
    if RUNNING.get().is_some() {
        RUNNING.set(earlier);
    }
}
