//! What ties the rows of a child table to other rows. `rights.protect_child` says it.
//!
//! These types are stored as JSON in the table's binding, so databases hold the names of their fields.

use serde::{Deserialize, Serialize};

use super::Column;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Child {
    pub parent: ForeignKey,
    /// The rows that a user must be able to read too.
    pub also_read: Vec<ForeignKey>,
    /// The right that reading a row takes on its parent. With none, nobody can. The next three are
    /// alike.
    pub to_read: Option<String>,
    pub to_insert: Option<String>,
    pub to_update: Option<String>,
    pub to_delete: Option<String>,
}

/// The columns by which a row of a child table points to a row of another protected table. There need
/// not be a constraint on them.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct ForeignKey {
    /// The other table, by its name in references.
    pub table: String,
    /// Each column of the child table, with the column of the other table that it must equal. The
    /// first is the one that the argument of `rights.protect_child` named.
    pub pairs: Vec<(Column, Column)>,
    /// Further columns, whose types cannot be compared as keys. The key of the other table is then
    /// among the `pairs` and identifies the row alone, so all that matters is whether these are NULL.
    pub not_compared: Vec<Column>,
}

impl Child {
    /// The parent's comes first.
    pub fn foreign_keys(&self) -> impl Iterator<Item = &ForeignKey> {
        std::iter::once(&self.parent).chain(&self.also_read)
    }

    /// Each `to_` argument of `rights.protect_child`, with its right.
    pub fn rights(&self) -> [(&'static str, Option<&str>); 4] {
        [
            ("to_read", self.to_read.as_deref()),
            ("to_insert", self.to_insert.as_deref()),
            ("to_update", self.to_update.as_deref()),
            ("to_delete", self.to_delete.as_deref()),
        ]
    }
}

impl ForeignKey {
    /// The columns of the child table that are compared.
    pub fn own_columns(&self) -> impl Iterator<Item = Column> {
        self.pairs.iter().map(|(own, _)| *own)
    }

    /// The columns of the other table that those are compared with.
    pub fn referenced_columns(&self) -> impl Iterator<Item = Column> {
        self.pairs.iter().map(|(_, referenced)| *referenced)
    }
}
