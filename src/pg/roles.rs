//! Database roles: which ones the session runs as, and what they may do.

use pgrx::pg_sys::{self, Oid};

use super::{backend, ffi};

/// Whose privileges apply to the running code, and under which restrictions.
#[derive(Clone, Copy, PartialEq, Eq)]
pub struct SecurityContext {
    pub(super) user: Oid,
    /// PostgreSQL's `SECURITY_` flags.
    flags: i32,
}

impl SecurityContext {
    #[inline]
    pub(super) fn is_restricted(self) -> bool {
        self.flags & pg_sys::SECURITY_RESTRICTED_OPERATION as i32 != 0
    }
}

#[inline]
pub fn security_context() -> SecurityContext {
    let (mut user, mut flags) = (Oid::INVALID, 0);
    ffi::GetUserIdAndSecContext(&mut user, &mut flags);
    SecurityContext { user, flags }
}

/// The role that logged in, or the one that `SET SESSION AUTHORIZATION` named.
pub fn session_user() -> Oid {
    ffi::GetSessionUserId()
}

/// The role after `SET ROLE`, whatever `SECURITY DEFINER` functions are running.
#[inline]
pub fn outer_user() -> Oid {
    ffi::GetOuterUserId()
}

/// The role whose privileges apply now. In a `SECURITY DEFINER` function, that is its owner.
pub fn current_user() -> Oid {
    security_context().user
}

/// Whether a security-restricted operation is running, such as a materialized view's refresh or an
/// index build.
pub fn is_restricted() -> bool {
    security_context().is_restricted()
}

/// Whether a foreign key's action is running. It runs as the table's owner.
pub fn is_in_referential_action() -> bool {
    ffi::InNoForceRLSOperation()
}

/// A role's name for messages. Bytes that are not UTF-8 are replaced.
pub fn role_name(role: Oid) -> String {
    // SAFETY: `GetUserNameFromId` returns a new string from `palloc`, or raises an error.
    unsafe { ffi::take_string(pg_sys::GetUserNameFromId(role, false)) }.unwrap_or_default()
}

/// A role's name, unless it is not UTF-8. Replacing the bad bytes could make two roles one user.
pub fn exact_role_name(role: Oid) -> Option<String> {
    let name = role_name(role);
    let may_be_altered = name.contains(char::REPLACEMENT_CHARACTER) && backend::allows_any_bytes();
    if may_be_altered { None } else { Some(name) }
}

pub fn is_superuser(role: Oid) -> bool {
    ffi::superuser_arg(role)
}

pub fn has_privileges_of(member: Oid, role: Oid) -> bool {
    ffi::has_privs_of_role(member, role)
}

/// Whether the current user is subject to the table's row-level security.
pub fn row_security_applies(table: Oid) -> bool {
    let (current_user, no_error) = (Oid::INVALID, true);
    ffi::check_enable_rls(table, current_user, no_error)
        == pg_sys::CheckEnableRlsResult::RLS_ENABLED as i32
}

/// The superuser that `initdb` made, which exists in every cluster.
pub(super) const BOOTSTRAP_SUPERUSER: Oid = Oid::from_u32(pg_sys::BOOTSTRAP_SUPERUSERID);

/// Runs `body` as another user, with these `SECURITY_` flags added. After an error, the abort of
/// the transaction or subtransaction restores the user.
pub(super) fn as_user<T>(user: Oid, flags: u32, body: impl FnOnce() -> T) -> T {
    let outer = security_context();
    let flags = outer.flags | (pg_sys::SECURITY_LOCAL_USERID_CHANGE | flags) as i32;
    set_security_context(SecurityContext { user, flags });
    let result = body();
    set_security_context(outer);
    result
}

fn set_security_context(context: SecurityContext) {
    // SAFETY: `SetUserIdAndSecContext` only assigns two variables, and accepts any values.
    unsafe { pg_sys::SetUserIdAndSecContext(context.user, context.flags) };
}
