//! Changes to anything but a row's columns, as docs/reference-rights.md lists them.

mod attributes;
mod entries;
mod followed;
mod group_owners;
mod integrity;
mod leave;
mod links;
mod narrowing;
mod nodes;
