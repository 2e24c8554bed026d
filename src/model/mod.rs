//! The vocabulary that all other modules use. Nothing here decides who holds a right, or knows
//! about PostgreSQL.
//!
//! Everything is named by a *reference* such as `user:ada`, `pool:press` or `photos:12`. An *entry*
//! gives some rights to a *principal* (a user or a group), and stands in the ACL of a *target* (a
//! pool or a row, say). The kind of target decides the ACL's *realm*, and the *catalog* says which
//! rights each realm takes. Each protected table follows one of three *models*, which are sets of
//! rules for how entries reach its rows. Or it is a *child table*, whose rows have the rights of their
//! parents.
//!
//! | Module | Holds |
//! |---|---|
//! | [`key`] | [`Key`]: the application's own id for something, such as `12` |
//! | [`reference`](mod@reference) | [`Ref`] and its [`Kind`] |
//! | [`entry`] | [`Entry`] and [`Preset`] |
//! | [`tag_filter`] | [`TagFilter`]: which tags a row must have or lack |
//! | [`spec`] | [`Spec`]: the rights that an entry gives, each a [`Grant`] with its [`Params`] |
//! | [`right`] | the description of a right and of its parameters |
//! | [`catalog`] | [`Catalog`]: all rights and what they imply, and how to add a built-in one |
//! | [`requirement`] | [`Requirement`]: a right that counts only together with another |
//! | [`realm`] | [`Model`] and [`Realm`] |
//! | [`column`](mod@column) | what a bound [`Column`] can mean |
//! | [`table`] | a protected [`Table`] and its [`Row`]s; [`Node`] |
//! | [`row_set`] | [`RowSet`] and [`Verdicts`]: some of the rows in a batch |
//! | [`prefix`] | [`Prefixes`]: how the values of a column become keys |
//! | [`child`] | [`Child`]: how the rows of a child table point to their parents |
//! | [`followed`] | the rows of a table whose rows are entries |
//! | [`tag_column`] | [`TagColumn`]: the tags that a row has by the value of a column |
//! | [`settings`] | [`Settings`]: what `rights.configure` sets |
//! | [`time`] | [`Time`] |
//! | [`error`] | [`Error`], and the [`Code`] that gives its SQLSTATE |
//! | [`sql_text`] | values as SQL, for the calls that hints offer |
//! | [`json`] | reading JSON so that an error says where the fault is |
#![forbid(unsafe_code)]

pub mod catalog;
pub mod child;
pub mod column;
pub mod entry;
pub mod error;
pub mod followed;
pub mod json;
pub mod key;
mod lists;
pub mod prefix;
pub mod realm;
pub mod reference;
pub mod requirement;
pub mod right;
pub mod row_set;
pub mod settings;
pub mod spec;
pub mod sql_text;
pub mod table;
pub mod tag_column;
pub mod tag_filter;
pub mod time;

pub use catalog::Catalog;
pub use child::{Child, ForeignKey};
pub use column::{Column, UserColumn};
pub use entry::{Entry, Preset};
pub use error::{Code, Error, Result, Unhinted};
pub use key::{Key, KeyView};
pub use prefix::Prefixes;
pub use realm::{Model, Realm};
pub use reference::{Kind, Ref};
pub use requirement::Requirement;
pub use row_set::{RowSet, Verdicts};
pub use settings::Settings;
pub use spec::{Grant, Params, Spec};
pub use table::{Node, Row, Table, Visibility};
pub use tag_column::{FormerColumn, TagColumn, TagColumnKind, ValueTest};
pub use tag_filter::TagFilter;
pub use time::Time;

/// The most bytes in a key or a name.
pub const MAX_KEY_BYTES: usize = 512;
/// The greatest depth to which pools, collections or groups can be nested.
pub const MAX_DEPTH: usize = 1_000;
/// The most entries in one ACL.
pub const MAX_ENTRIES: usize = 100_000;
/// The most bytes in an imported document.
pub const MAX_IMPORT_BYTES: usize = 256 << 20;
