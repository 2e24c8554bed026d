//! Whose query runs in a security-restricted operation, such as REFRESH MATERIALIZED VIEW.
//!
//! PostgreSQL makes the view's owner the current user, but a `SECURITY DEFINER` function in the query
//! changes that again, and the owner is then not to be found. So a hook notes the current user as the
//! query is planned, and as it starts. It does so in parallel workers too.

use std::cell::Cell;
use std::ffi::{c_char, c_void};

use pgrx::pg_sys::{self, CommandDest, Oid};

use super::backend;

#[derive(Clone, Copy)]
struct Noted {
    owner: Oid,
    subtransaction: u32,
}

thread_local! {
    static NOTED: Cell<Option<Noted>> = const { Cell::new(None) };
    static IS_REFRESH_COMING: Cell<bool> = const { Cell::new(false) };
    static NEXT_PLANNER: Cell<pg_sys::planner_hook_type> = const { Cell::new(None) };
    static NEXT_HOOK: Cell<pg_sys::ExecutorStart_hook_type> = const { Cell::new(None) };
}

/// The role that the running operation is restricted to, if one is running.
pub fn owner() -> Option<Oid> {
    owner_in(backend::security_context())
}

/// The same, given the present [`backend::security_context`].
#[inline]
pub fn owner_in((user, flags): (Oid, i32)) -> Option<Oid> {
    let is_restricted = flags & pg_sys::SECURITY_RESTRICTED_OPERATION as i32 != 0;
    is_restricted.then(|| NOTED.get().map_or(user, |it| it.owner))
}

fn note_current_user() {
    NOTED.set(Some(Noted {
        owner: backend::current_user(),
        subtransaction: backend::subtransaction(),
    }));
}

/// As REFRESH MATERIALIZED VIEW begins, which may be within another operation. Its query is the next
/// to be planned.
pub fn expect_refresh() {
    IS_REFRESH_COMING.set(true);
}

/// Forgets a query that began in that subtransaction or a later one. It may have failed to start.
pub fn forget_since(subtransaction: u32) {
    IS_REFRESH_COMING.set(false);
    NOTED.set(NOTED.get().filter(|it| it.subtransaction < subtransaction));
}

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

/// What is put back when a query ends.
#[repr(C)]
struct Ending {
    callback: pg_sys::MemoryContextCallback,
    earlier: Option<Noted>,
}

unsafe extern "C-unwind" fn end_query(ending: *mut c_void) {
    // SAFETY: it is the argument that `start_query` registered, in the context that is about to go.
    let earlier = unsafe { (*ending.cast::<Ending>()).earlier };
    // After an abort has forgotten both, the outer query stays forgotten.
    NOTED.set(NOTED.get().and(earlier));
}

/// Every query of the session passes here, so it does without pgrx's guard, which would rebuild
/// their errors. It owns nothing that needs dropping, and an error may jump over it.
unsafe extern "C-unwind" fn start_query(query: *mut pg_sys::QueryDesc, flags: i32) {
    // SAFETY: the executor passes a query, whose receiver is set or null.
    let receiver = unsafe { (*query).dest.as_ref() }.map(|it| it.mydest);
    let earlier = NOTED.get();
    let is_new_operation = backend::is_restricted()
        && (earlier.is_none() || receiver == Some(CommandDest::DestTransientRel));
    if is_new_operation {
        note_current_user();
    }
    // SAFETY: the arguments are passed on as they came.
    unsafe { NEXT_HOOK.get().unwrap_or(standard_ExecutorStart)(query, flags) };
    if is_new_operation {
        // SAFETY: the query now has its memory context, which holds the callback and calls it as it goes.
        unsafe {
            let context = (*(*query).estate).es_query_cxt;
            let arg = MemoryContextAlloc(context, size_of::<Ending>());
            let callback = pg_sys::MemoryContextCallback {
                func: Some(end_query),
                arg,
                next: std::ptr::null_mut(),
            };
            arg.cast::<Ending>().write(Ending { callback, earlier });
            MemoryContextRegisterResetCallback(context, arg.cast());
        }
    }
}

/// The planner runs the functions that are declared immutable. Unguarded, as `start_query` is.
unsafe extern "C-unwind" fn plan_query(
    query: *mut pg_sys::Query,
    text: *const c_char,
    options: i32,
    parameters: pg_sys::ParamListInfo,
) -> *mut pg_sys::PlannedStmt {
    let earlier = NOTED.get();
    let is_new_operation =
        backend::is_restricted() && (IS_REFRESH_COMING.take() || earlier.is_none());
    if is_new_operation {
        note_current_user();
    }
    // SAFETY: the arguments are passed on as they came.
    let plan =
        unsafe { NEXT_PLANNER.get().unwrap_or(standard_planner)(query, text, options, parameters) };
    if is_new_operation {
        NOTED.set(earlier);
    }
    plan
}

pub fn install() {
    // SAFETY: the library is never unloaded, and a backend has one thread.
    unsafe {
        NEXT_PLANNER.set(pg_sys::planner_hook);
        pg_sys::planner_hook = Some(plan_query);
        NEXT_HOOK.set(pg_sys::ExecutorStart_hook);
        pg_sys::ExecutorStart_hook = Some(start_query);
    }
}
