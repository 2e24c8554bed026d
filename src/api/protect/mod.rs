//! `rights.protect`, `rights.protect_child` and `rights.unprotect`.
//!
//! `protect` locks the table ([`functions`]) and turns its arguments into a binding that fits the
//! table ([`options`], [`draft`], [`columns`], [`column_rights`], [`tag_columns`], [`prefixes`], [`requirements`], [`named_rights`]). It then checks what the new binding means for
//! the entries that are already stored ([`rebind`], [`kept_tags`]). Last, [`install`] replaces the table's
//! [triggers](table_triggers), [`policies`] and [public view](public_view), and [`notices`] points
//! out missing indexes. The event trigger uses the same modules when partitions come and go.
//!
//! `protect_child` differs only in its arguments ([`child_options`], [`foreign_keys`], [`referenced`]).
//!
//! To add a bound column, add a variant to [`Column`](crate::model::Column). The compiler then lists
//! the matches in [`columns`] and [`rebind`], and from there leads to the argument of `protect`. It
//! cannot point to the places where SQL names the arguments: `sql/install`, the upgrade script, and
//! the call of `rights.protect` in [`transfer`](super::transfer).

mod child_options;
mod column_rights;
mod columns;
mod draft;
mod foreign_keys;
mod functions;
pub mod install;
pub mod kept_tags;
pub mod named_rights;
mod notices;
mod options;
pub mod own_ddl;
pub mod policies;
pub mod prefixes;
mod public_view;
mod rebind;
mod referenced;
pub mod requirements;
pub mod table_triggers;
mod tag_columns;
