//! What makes checks cheap in queries: the rewrite to bound columns, row estimates, and a scan that
//! chooses for each user whether to read the table or its indexes.
//!
//! All of it works on PostgreSQL's own nodes, so this is the other place with `unsafe`.

mod nodes;
mod rewrite;
#[pgrx::pg_extern(sql = false)]
fn estimate(_r: pgrx::Internal) -> pgrx::Internal {
    pgrx::Internal::from(Some(0usize.into()))
}
#[pgrx::pg_extern(sql = false)]
fn candidates(_r: pgrx::Internal) -> pgrx::Internal {
    pgrx::Internal::from(Some(0usize.into()))
}
