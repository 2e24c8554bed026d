//! The reports, as docs/reference.md and docs/administration.md describe them.

mod explain;
mod listings;
mod to_see_acl;
