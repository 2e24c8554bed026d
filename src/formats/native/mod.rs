//! pg_rights's own format: what `rights.export` writes. `docs/import.md` describes its fields.
//!
//! A file is one JSON object. Beside its format and version it has *sections*, each an array of
//! items: `tables`, `rights`, `presets`, `nodes`, `members`, `links`, `entries` and `followed`.
//! Unlike in a foreign file, an unknown field is an error.

mod read;
mod sections;
mod write;

pub use read::{read, read_mirrors, read_tables};
