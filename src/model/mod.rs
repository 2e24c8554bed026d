//! The vocabulary: references, rights, the catalogue, entries, and their JSON formats.
//!
//! Nothing here decides anything or knows about PostgreSQL.
#![forbid(unsafe_code)]

pub mod catalog;
pub mod entry;
pub mod error;
pub mod json;
pub mod key;
pub mod realm;
pub mod reference;
pub mod right;
pub mod settings;
pub mod spec;
pub mod table;
pub mod time;

pub use catalog::Catalog;
pub use entry::{Entry, Preset, TagFilter};
pub use error::{Code, Error, Result};
pub use key::{Key, KeyView};
pub use realm::{Model, Realm};
pub use reference::{Kind, Ref};
pub use settings::Settings;
pub use spec::{Grant, Params, Spec};
pub use table::{Column, Node, Row, Table, Visibility};
pub use time::Time;

/// The most bytes in a key or a name.
pub const MAX_KEY_BYTES: usize = 512;
/// The most levels of pools, collections or groups.
pub const MAX_DEPTH: usize = 1_000;
/// The most entries in one ACL.
pub const MAX_ENTRIES: usize = 100_000;
/// The most bytes in an imported document.
pub const MAX_IMPORT_BYTES: usize = 256 << 20;
