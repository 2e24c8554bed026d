//! The followed tables of an export or an import. `sql/install/89_follow_transfer.sql` does the work.

use crate::formats::{Mirror, ReportRow};
use crate::model::{Code, Error, Result, json};
use crate::pg::sql;
use crate::store::Reader;

/// The mirrors of the database, in an order that depends only on what they are.
pub fn stored(reader: &Reader) -> Result<Vec<Mirror>> {
    let read = |line: String| {
        serde_json::from_str(&line).map_err(|cause| {
            Error::new(Code::State, format!("cannot export a mirror: {cause}")).hint(
                "Follow the table again. rights.doctor() names the call if a trigger is missing.",
            )
        })
    };
    reader.exported_mirrors().into_iter().map(read).collect()
}

/// Follows each table that exists and is not followed in that way yet. Returns a `follow` row for each
/// of those, and a `skip` row for each that differs from the file.
pub fn follow(mirrors: &[Mirror]) -> Result<Vec<ReportRow>> {
    if mirrors.is_empty() {
        return Ok(Vec::new());
    }
    let statement = "SELECT action, target, detail FROM rights._follow_import($1::jsonb)";
    let rows = sql::query(statement, &[json::write(&mirrors).to_string().into()])?;
    let report_row = |row: Vec<String>| {
        let [action, target, detail] = row.try_into().ok()?;
        Some(ReportRow { action: if action == "skip" { "skip" } else { "follow" }, target, detail })
    };
    Ok(rows.into_iter().filter_map(report_row).collect())
}
