//! What `rights.explain`, `rights.access`, `rights.tree` and `rights.visible` report.

mod access;
mod explain;
mod limits;
pub mod requirements;
mod tree;
mod visible;

pub use self::access::{Access, access};
pub use self::explain::{Reason, explain};
pub use self::limits::Limits;
pub use self::tree::tree;
pub use self::visible::visible;
