//! From the arguments of `rights.protect_child` to a binding that fits the table.

use pgrx::pg_sys::Oid;

use super::draft::Draft;
use super::foreign_keys::{self, Pointer};
use super::prefixes::{self, PrefixArg};
use super::referenced;
use crate::engine::models::child::binding::check_no_cycle;
use crate::model::right::normal_name;
use crate::model::{Child, Column, Error, ForeignKey, Model, Result, spec};
use crate::pg::catalogs;
use crate::pg::key_type::KeyType;
use crate::store::Reader;
use crate::store::binding::Binding;

pub struct ChildOptions<'a> {
    pub table: Oid,
    pub parent: Option<&'a str>,
    pub parent_table: Option<Oid>,
    pub to_read: &'a str,
    pub to_insert: &'a str,
    pub to_update: &'a str,
    pub to_delete: &'a str,
    pub author: Option<&'a str>,
    pub also_read: Vec<String>,
    /// What the table is called in references.
    pub name: Option<&'a str>,
    pub key: Option<&'a str>,
    pub enforce: bool,
    pub force: bool,
    pub prefixes: PrefixArg,
    pub search_indexes: bool,
}

impl ChildOptions<'_> {
    /// It also binds, in the other tables, the columns that the foreign keys point to.
    pub fn to_binding(&self, reader: &Reader) -> Result<Binding> {
        let mut draft = Draft::new(&reader.registry, self.table, self.name, Model::Child)?;
        draft.stored.enforce = self.enforce;
        draft.stored.force = self.force;
        draft.stored.search_indexes = self.search_indexes;
        draft.bind_key(self.key)?;
        let author = self.author.map(|name| draft.bind(Column::Author, name)).transpose()?;

        let mut also_read = Vec::new();
        for name in spec::distinct(self.also_read.clone()) {
            also_read.push(foreign_keys::of_column(&draft, &name, None)?);
        }
        let parent = match self.parent {
            Some(name) => foreign_keys::of_column(&draft, name, self.parent_table)?,
            None => foreign_keys::only_other(&draft, self.parent_table, author, &also_read)?,
        };
        let parent = bind_foreign_key(&mut draft, &parent)?;
        let also_read = also_read.iter().map(|it| bind_foreign_key(&mut draft, it));
        draft.stored.child = Some(Child {
            also_read: also_read.collect::<Result<_>>()?,
            parent,
            to_read: right_or_nobody(self.to_read)?,
            to_insert: right_or_nobody(self.to_insert)?,
            to_update: right_or_nobody(self.to_update)?,
            to_delete: right_or_nobody(self.to_delete)?,
        });
        draft.stored.prefixes = prefixes::choose(&draft, &self.prefixes)?;
        let binding = draft.finish()?;
        check_no_cycle(reader, &binding.table)?;
        Ok(binding)
    }
}

fn right_or_nobody(text: &str) -> Result<Option<String>> {
    Ok(Some(normal_name(text)?).filter(|name| !name.is_empty()))
}

/// Binds the columns of a foreign key, at both of its ends.
fn bind_foreign_key(draft: &mut Draft<'_>, pointer: &Pointer) -> Result<ForeignKey> {
    let (mut pairs, mut not_compared) = (Vec::new(), Vec::new());
    if pointer.table == draft.table {
        // This is refused as a cycle once the binding is complete.
        let own = next_column(draft);
        draft
            .bind(own, &catalogs::column_name(draft.table, pointer.named()).unwrap_or_default())?;
        return Ok(ForeignKey {
            table: draft.stored.name.clone(),
            pairs: vec![(own, Column::Key)],
            not_compared,
        });
    }
    let other = draft.binding_of_other(pointer.table)?;
    let has_key = pointer.pairs.iter().any(|(_, it)| other.number(Column::Key) == Some(*it));
    for &(number, referenced_number) in &pointer.pairs {
        let (own, name) =
            (next_column(draft), catalogs::column_name(draft.table, number).unwrap_or_default());
        let own_type = KeyType::of(catalogs::column_type(draft.table, number));
        let referenced_type = KeyType::of(catalogs::column_type(pointer.table, referenced_number));
        let is_first = pairs.is_empty();
        if has_key && !is_first && own_type.and(referenced_type).is_none() {
            draft.bind_number(own, number);
            not_compared.push(own);
            continue;
        }
        draft.bind(own, &name)?;
        if !own_type.zip(referenced_type).is_some_and(|(one, other)| one.can_equal(other)) {
            let referenced =
                catalogs::column_name(pointer.table, referenced_number).unwrap_or_default();
            let message = format!(
                "column \"{name}\" cannot point to \"{referenced}\" of \"{}\"",
                other.stored.name
            );
            return Err(Error::invalid(message)
                .detail("Their types cannot be compared as keys.")
                .hint(
                    "Give both columns the same type: an integer, uuid, text, citext or an enum.",
                ));
        }
        draft.check_same_case(number, (pointer.table, referenced_number))?;
        pairs.push((own, referenced::bind(pointer.table, referenced_number)?));
    }
    Ok(ForeignKey { table: other.stored.name.clone(), pairs, not_compared })
}

fn next_column(draft: &Draft<'_>) -> Column {
    let bound = draft.stored.columns.iter().filter(|(it, _)| matches!(it, Column::ForeignKey(_)));
    Column::ForeignKey(bound.count())
}
