//! The rules of `rights.follow_grants`, by which each row of an application's table is an entry.
//!
//! [`Mapping`] says which entry a row stands for. `rows.rs` says what becomes of that entry when the
//! row changes, or its table is loaded again. Who may write such a row is in
//! [`authorize`](super::authorize), and `api/change/followed` puts it all together.

mod mapping;
mod rows;

pub use self::mapping::Mapping;
pub use self::rows::{Reload, follows_key, record_of, reload, still_gone};
