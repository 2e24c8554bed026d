//! The interface through which this folder calls PostgreSQL, so that it builds and is fuzzed
//! without.

use crate::model::{Ref, Result, Time};

/// What reading and writing a document need from the database.
pub trait Host {
    /// A reference to a row as it is stored: with the table's own spelling of its name, and the key
    /// as the key column's type reads it. Fails if no such table is protected.
    fn canonical_row(&self, row: Ref) -> Result<Ref>;

    /// Called between items, so that long work can be cancelled, or stopped before memory runs out.
    fn checkpoint(&self);

    /// Fails unless there is enough memory to parse `text` into a tree of values.
    fn ensure_room_for_json(&self, _text: &str) -> Result<()> {
        Ok(())
    }

    fn now(&self) -> Time;
}
