//! What the parsers for other systems' files share. They follow two rules:
//!
//! - Nothing is ignored in silence. A parser takes each field that it understands out of its
//!   [`ForeignRecord`], and the fields that are left are reported as skipped.
//! - An import never gives more access than the other system does. See [`restrictions`].
//!
//! A parser first finds the file's items ([`FileItem`]), and then reads them twice into a
//! [`DocumentBuilder`]. The first pass declares the nodes and system rights that exist, so that the
//! second pass can resolve references in whichever order the items come.

mod builder;
mod collection_tree;
mod record;
mod restrictions;
mod system_rights;
mod unapplied;

pub use builder::DocumentBuilder;
pub use record::{FileItem, ForeignRecord, is_empty, is_set};
pub use system_rights::ListedRight;
pub use unapplied::unapplied_rights;
