//! Writing and pruning `rights._history`.

use serde_json::Value;

use super::Writer;
use crate::flow::CONTINUE;
use crate::pg::locks::{Lock, Locked};
use crate::pg::modify::{Field, Modification};
use crate::pg::relation::Relation;
use crate::pg::snapshot::Snapshot;
use crate::pg::{roles, sequence, time, transaction};
use crate::store::schema::history;

impl Writer {
    /// Finishes a change: adds it to the history, and makes it visible to later readers.
    pub fn record_change(
        &self,
        action: &str,
        target: &str,
        before: Option<Value>,
        after: Option<Value>,
    ) {
        let schema = &self.registry.schema;
        let role = roles::role_name(roles::outer_user());
        let [before, after] = [before, after].map(|json| json.map(|it| it.to_string()));
        let fields = [
            Field::Number(Some(sequence::take_next(schema.history_id))),
            Field::Number(Some(time::timestamp_from(time::statement_time()))),
            Field::Text(self.username.as_deref()),
            Field::Text(Some(&role)),
            Field::Text(Some(action)),
            Field::Text(Some(target)),
            Field::Text(before.as_deref()),
            Field::Text(after.as_deref()),
        ];
        Relation::write(schema.history).modify(Modification::Insert(&fields), schema.changed);
        transaction::next_command();
    }

    /// Removes the history from before a PostgreSQL timestamp, and returns the number of rows removed.
    pub fn prune_history(&self, before: i64) -> i64 {
        let schema = &self.registry.schema;
        let (table, mut removed) = (Relation::write(schema.history), 0);
        let _ = table.scan(None, &Snapshot::latest(), &[], &mut |row| {
            if row.number(history::AT).is_some_and(|at| at < before)
                && table.lock(row, Lock::Delete) == Locked::Yes
            {
                table.modify(Modification::Delete(row.tid()), schema.changed);
                removed += 1;
            }
            CONTINUE
        });
        transaction::next_command();
        removed
    }
}
