//! Finding the foreign key that an argument of `rights.protect_child` means.

use pgrx::pg_sys::Oid;

use super::draft::Draft;
use crate::model::{Code, Column, Error, Result, spec};
use crate::pg::catalogs::{self, ForeignKeyConstraint};
use crate::pg::key_type::KeyType;

/// Columns of the table that is being protected, which point to a row of another table.
#[derive(Clone, PartialEq, Eq, Hash)]
pub struct Pointer {
    pub table: Oid,
    /// The number of each column, with that of the column that it points to. The first is the column
    /// that names this foreign key in arguments.
    pub pairs: Vec<(i16, i16)>,
}

impl Pointer {
    fn new(constraint: &ForeignKeyConstraint, named: i16) -> Self {
        let mut pairs = constraint.pairs.clone();
        pairs.sort_by_key(|&(own, referenced)| (own != named, own, referenced));
        Self { table: constraint.referenced_table, pairs }
    }

    pub fn named(&self) -> i16 {
        self.pairs.first().map_or(0, |(own, _)| *own)
    }

    fn is(&self, constraint: &ForeignKeyConstraint) -> bool {
        *self == Self::new(constraint, self.named())
    }
}

fn has_column(constraint: &ForeignKeyConstraint, number: i16) -> bool {
    constraint.pairs.iter().any(|(own, _)| *own == number)
}

/// Whether a table is protected, or is the one that is being protected.
fn is_protected(draft: &Draft<'_>, table: Oid) -> bool {
    table == draft.table || draft.binding_of_other(table).is_ok()
}

/// The foreign key that has the column called `name`. If `table` is given and there is no such foreign
/// key into it, the column points to the key of that table.
pub fn of_column(draft: &Draft<'_>, name: &str, table: Option<Oid>) -> Result<Pointer> {
    let number = draft.column_number(name)?;
    let mut constraints = catalogs::foreign_keys_of(draft.table);
    constraints.retain(|it| {
        has_column(it, number) && table.is_none_or(|table| it.referenced_table == table)
    });
    if constraints.iter().any(|it| is_protected(draft, it.referenced_table)) {
        constraints.retain(|it| is_protected(draft, it.referenced_table));
    }
    // A foreign key of one column has no other name, while a longer one can be named by another column.
    if constraints.iter().any(|it| it.pairs.len() == 1) {
        constraints.retain(|it| it.pairs.len() == 1);
    }
    let mut found = spec::distinct(constraints.iter().map(|it| Pointer::new(it, number)).collect());
    match (found.pop(), table) {
        (Some(_), _) if !found.is_empty() => {
            Err(Error::invalid(format!("column \"{name}\" is in several foreign keys"))
                .hint("Name a column that no other foreign key has."))
        }
        (Some(only), _) => Ok(only),
        (None, Some(table)) if table == draft.table => {
            Ok(Pointer { table, pairs: vec![(number, number)] })
        }
        (None, Some(table)) => {
            let other = draft.binding_of_other(table)?;
            let key = other.number(Column::Key).ok_or_else(|| {
                Error::invalid(format!(
                    "\"{}\" has no key that column \"{name}\" could point to",
                    other.stored.name
                ))
                .hint("Add a foreign key, or protect that table with key => '…'.")
            })?;
            Ok(Pointer { table, pairs: vec![(number, key)] })
        }
        (None, None) => Err(Error::invalid(format!("column \"{name}\" is in no foreign key"))
            .hint("Add one. For the parent, parent_table => '…' will do instead.")),
    }
}

/// The one foreign key to another protected table, or to `table`, that is not the author's and is not
/// among `also_read`.
pub fn only_other(
    draft: &Draft<'_>,
    table: Option<Oid>,
    author: Option<i16>,
    also_read: &[Pointer],
) -> Result<Pointer> {
    if let Some(table) = table.filter(|table| *table != draft.table) {
        draft.binding_of_other(table)?;
    }
    let all = catalogs::foreign_keys_of(draft.table);
    let could_be_parent = |it: &&ForeignKeyConstraint| {
        let other = it.referenced_table;
        table.map_or(other != draft.table && is_protected(draft, other), |table| other == table)
            && !author.is_some_and(|author| has_column(it, author))
            && !also_read.iter().any(|pointer| pointer.is(it))
    };
    // A column that could be given as `parent`: one that can be a key, and that few others share.
    let name_for = |constraint: &ForeignKeyConstraint| {
        let drawbacks = |&number: &i16| {
            let is_no_key = KeyType::of(catalogs::column_type(draft.table, number)).is_none();
            (is_no_key, all.iter().filter(|other| has_column(other, number)).count())
        };
        constraint.pairs.iter().rev().map(|(own, _)| *own).min_by_key(drawbacks).unwrap_or_default()
    };
    let candidates = all.iter().filter(could_be_parent).map(|it| Pointer::new(it, name_for(it)));
    match &spec::distinct(candidates.collect())[..] {
        [only] => Ok(only.clone()),
        [] => Err(Error::new(Code::Invalid, format!("\"{}\" has no foreign key that could point to its parent", draft.relation_name()))
            .hint("Protect the parent's table first. Without a foreign key, pass parent => '…' and parent_table => '…'.")),
        several => {
            let names = several.iter().filter_map(|it| catalogs::column_name(draft.table, it.named()));
            Err(Error::invalid(format!("\"{}\" has several foreign keys to protected tables", draft.relation_name()))
                .hint(format!("Choose with parent => '…' among: {}.", names.collect::<Vec<_>>().join(", "))))
        }
    }
}
