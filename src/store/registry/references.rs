//! Checking and normalizing the references that users write.

use super::Registry;
use crate::model::{Code, Column, Error, Kind, Ref, Result};

impl Registry {
    /// Parses a reference, and makes it [canonical](Self::canonical).
    pub fn reference(&self, text: &str) -> Result<Ref> {
        self.canonical(Ref::parse(text)?)
    }

    /// A reference as it is stored. For a row, that means the table's own spelling of its name, and
    /// the key as the key column's type reads it. Two spellings would give one row two ACLs.
    pub fn canonical(&self, target: Ref) -> Result<Ref> {
        let Kind::Row(name) = &target.kind else { return Ok(target) };
        let Some(binding) = self.binding_named(name).filter(|it| it.stored.active) else {
            return Err(self.unknown_kind(name));
        };
        let key = match binding.key_type(Column::Key) {
            Some(key_type) => key_type.read(target.key),
            None => target.key,
        };
        Ok(binding.table.kind().of(key))
    }

    fn unknown_kind(&self, name: &str) -> Error {
        let kinds = Kind::CREATABLE.map(|kind| kind.name().to_owned());
        let tables = self.tables.iter().map(|table| table.name.to_string());
        Error::new(Code::Unknown, format!("\"{name}\" is neither a kind nor a protected table"))
            .hint("The kinds are user, group, pool, collection, tag and objecttype; rights.protect adds a table.")
            .suggest(name, kinds.into_iter().chain(tables))
    }
}
