//! The limits on the size of an imported file and of its items.

use crate::model::error::check_limit;
use crate::model::{MAX_IMPORT_BYTES, Result, json};

/// The most JSON values in one item, such as a pool with its ACL.
const MAX_VALUES: usize = 4_000_000;

/// Refuses a file of `bytes` bytes if that is past the limit.
pub fn check_size(bytes: usize) -> Result<()> {
    check_limit(
        bytes,
        MAX_IMPORT_BYTES,
        "bytes in an import",
        "Import it in parts, without prune, or copy the rights with pg_dump.",
    )
}

/// Refuses an item that has too many values to be parsed into a tree.
pub fn check_item(text: &str) -> Result<()> {
    // Each value takes at least one byte, so a short item need not be counted.
    if text.len() <= MAX_VALUES {
        return Ok(());
    }
    check_limit(
        json::count_values(text),
        MAX_VALUES,
        "values in one item of a document",
        "Split that item into smaller ones, or leave out the fields that are not about rights.",
    )
}

/// Fails as an import of this export would, if it is past a limit. An export has one item a line.
pub fn check_export(text: &str) -> Result<()> {
    check_size(text.len())?;
    text.lines().try_for_each(check_item)
}
