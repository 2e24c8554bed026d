//! Gives [`crate::formats`] what it needs from PostgreSQL.

use crate::formats::Host;
use crate::model::{Ref, Result, Time};
use crate::pg::{allocator, input, time};
use crate::store::registry::Registry;

impl Host for Registry {
    fn canonical_row(&self, row: Ref) -> Result<Ref> {
        self.canonical(row)
    }

    fn checkpoint(&self) {
        allocator::checkpoint();
    }

    fn ensure_room_for_json(&self, text: &str) -> Result<()> {
        input::ensure_room_for_json(text)
    }

    fn now(&self) -> Time {
        time::statement_time()
    }
}
