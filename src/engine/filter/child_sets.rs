//! The part of a child table's filter that tests several columns together.
//!
//! A column set says that one value is enough. That cannot express a foreign key of several columns,
//! `also_read` or a right of the author alone. For those, the column set only names the candidates,
//! and [`ChildSets`] decides.

use std::fmt::Write;

use serde::{Deserialize, Serialize};

use super::KeyMap;
use super::flags::{ALLOW, Flags, UNDECIDED};
use super::values::{RowValues, Verdict};
use crate::model::{Column, ForeignKey, Key, KeyView, Table};

/// On a parent: its children are allowed if the user is their author.
pub const IF_AUTHOR: Flags = 8;

#[derive(Debug, Serialize, Deserialize)]
pub struct ChildSets {
    pub parent: ForeignKeySet,
    /// The position of the author column, and the value in it that names the user.
    pub author: Option<(usize, KeyMap)>,
    pub also_read: Vec<ForeignKeySet>,
}

impl ChildSets {
    #[inline(never)]
    pub(super) fn verdict<'a>(&self, row: &impl RowValues<'a>) -> Verdict {
        let is_author = |(position, user): &(usize, KeyMap)| {
            row.get(*position).is_some_and(|author| user.get(author) != 0)
        };
        let flags = self.parent.get(row).unwrap_or(0);
        let passes_as_author =
            || flags & IF_AUTHOR != 0 && self.author.as_ref().is_some_and(is_author);
        if flags & ALLOW == 0 && !passes_as_author() {
            return Verdict::Deny;
        }
        let mut verdict = Verdict::Allow;
        for set in &self.also_read {
            match set.get(row) {
                Some(0) => return Verdict::Deny,
                Some(UNDECIDED) => verdict = Verdict::Undecided,
                _ => {}
            }
        }
        verdict
    }
}

/// The flags of the rows that a foreign key can point to.
#[derive(Debug, Serialize, Deserialize)]
pub struct ForeignKeySet {
    /// The positions of the foreign key's columns among the bound columns.
    compared: Vec<usize>,
    not_compared: Vec<usize>,
    /// By the result of [`Self::combine`]. None if it was too large to make.
    keys: Option<KeyMap>,
}

impl ForeignKeySet {
    pub fn new(table: &Table, foreign_key: &ForeignKey, keys: Option<KeyMap>) -> Self {
        // A binding has checked that it has these columns. A position past the last reads as NULL.
        let position = |column: Column| table.position(column).unwrap_or(usize::MAX);
        Self {
            compared: foreign_key.own_columns().map(position).collect(),
            not_compared: foreign_key.not_compared.iter().copied().map(position).collect(),
            keys: keys.map(KeyMap::sealed),
        }
    }

    /// One key that stands for the values of all columns of a foreign key.
    pub fn combine(values: &[KeyView<'_>]) -> Key {
        match values {
            [only] => only.to_key(),
            _ => Key::Text(joined(values.iter().copied().map(Some)).unwrap_or_default().into()),
        }
    }

    /// None if the row points to nothing.
    fn get<'a>(&self, row: &impl RowValues<'a>) -> Option<Flags> {
        for position in &self.not_compared {
            row.get(*position)?;
        }
        let flags = |key: KeyView<'_>| self.keys.as_ref().map_or(UNDECIDED, |keys| keys.get(key));
        Some(match self.compared[..] {
            [only] => flags(row.get(only)?),
            _ => flags(KeyView::Text(&joined(self.compared.iter().map(|it| row.get(*it)))?)),
        })
    }
}

/// A text that differs for any two lists of keys, since no key holds a NUL. None if a value is NULL.
fn joined<'a>(values: impl Iterator<Item = Option<KeyView<'a>>>) -> Option<String> {
    let mut text = String::with_capacity(64);
    for value in values {
        let written = match value? {
            KeyView::Int(number) => write!(text, "i{number:x}\0"),
            KeyView::Uuid(bytes) => write!(text, "u{:x}\0", u128::from_ne_bytes(bytes)),
            KeyView::Text(part) => write!(text, "t{part}\0"),
        };
        written.ok()?;
    }
    Some(text)
}
