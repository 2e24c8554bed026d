//! Accepting text and JSON that come from a user, without running out of memory.
//!
//! One value can be a gigabyte long, and the library makes several copies of it. These functions
//! ask the [`allocator`](super::allocator) for room first, so that a value that is too large raises
//! an ERROR and does not end the session.

use serde_json::Value as Json;

use super::allocator::ensure_room;
use crate::model::error::{check_limit, utf8};
use crate::model::{Error, Result, json};

/// The most memory that a JSON argument may take once it is parsed.
pub const LARGE_TREE: usize = 2 << 30;
/// The same limit for JSON that any role may pass.
pub const SMALL_TREE: usize = 128 << 20;

/// How often a value may be copied, into keys, messages and stored rows.
pub(super) const COPIES: usize = 8;

/// Checks that `bytes` are UTF-8, and that there is room for their copies.
#[inline]
pub fn text(bytes: &[u8]) -> Result<&str> {
    ensure_room_for_text(bytes)?;
    utf8(bytes)
}

/// Refuses unless there is room for the copies of a text, some of which are JSON strings.
#[inline]
pub fn ensure_room_for_text(bytes: &[u8]) -> Result<()> {
    /// The copies of a shorter text are too small to matter.
    const SHORT: usize = 16 << 10;
    if bytes.len() < SHORT {
        return Ok(());
    }
    // JSON takes up to six bytes for a byte that it must escape.
    let escaped = bytes.iter().filter(|byte| matches!(**byte, ..b' ' | b'"' | b'\\')).count();
    ensure_room(COPIES * (bytes.len() + 5 * escaped))
}

/// Refuses unless there is room to parse JSON text, and for the copies of the tree that are made
/// while it is read.
pub fn ensure_room_for_json(text: &str) -> Result<()> {
    /// The tree of a shorter text is too small to matter.
    const SHORT: usize = 2 << 10;
    if text.len() < SHORT {
        return Ok(());
    }
    ensure_room(3 * json::tree_bytes(text) + COPIES * text.len())
}

/// Parses JSON text, unless the tree would take more than `max_bytes`. Errors call the text `what`.
pub fn parse_json(text: &str, what: &str, max_bytes: usize) -> Result<Json> {
    let tree_bytes = json::tree_bytes(text);
    if let Err(error) =
        check_limit(tree_bytes, max_bytes, &format!("items in the {what}"), "Pass less at a time.")
    {
        let detail = format!("It may take {} MB of memory.", max_bytes >> 20);
        return Err(Error { detail: Some(detail), ..error });
    }
    ensure_room_for_json(text)?;
    json::parse(text, what)
}
