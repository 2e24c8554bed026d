pub use super::backend::{
    current_user, exact_role_name, has_privileges_of, is_in_referential_action, is_restricted,
    is_superuser, role as outer_user, role_name, row_security_applies, security_context,
    session_user,
};
pub type SecurityContext = (pgrx::pg_sys::Oid, i32);
