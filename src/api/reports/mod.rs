//! The functions that show who holds which right and why, and what is stored.
//!
//! The engine computes the reports. These functions decide who may see them: for most, the caller
//! must be allowed to change the target's ACL. See [`caller`].
#![allow(clippy::type_complexity, reason = "pgrx needs the columns of a result spelt out")]

mod access;
mod caller;
mod doctor;
mod explain;
mod guarded_tags;
mod key_type;
mod row_arg;
mod stored;
mod unmanaged;
mod views;
