//! From the arguments of `rights.protect` to a binding that fits the table.

use pgrx::pg_sys::{self, Oid};

use super::equip;
use crate::engine::models;
use crate::model::error::check_limit;
use crate::model::{Code, Column, Error, MAX_KEY_BYTES, Model, Result};
use crate::pg::key_type::{ColumnType, KeyType};
use crate::pg::{catalogs, sql};
use crate::store::binding::{Binding, StoredBinding};
use crate::store::registry::BadBinding;
use crate::store::registry::Registry;

pub struct Options<'a> {
    pub table: Oid,
    pub name: Option<&'a str>,
    pub key: Option<&'a str>,
    /// The other columns, by name.
    pub columns: Vec<(Column, String)>,
    pub parent_table: Option<Oid>,
    pub public_columns: Vec<String>,
    pub model: Model,
    pub object_acl: bool,
    pub enforce: bool,
    pub force: bool,
}

/// The columns of the primary key. In a partitioned table, those that do not partition it, if any.
const PRIMARY_KEY: &str = "
    WITH key AS (
        SELECT a.attname::text, a.attnum = ANY (p.partattrs::int2[]) IS TRUE AS partitions
        FROM pg_constraint c JOIN pg_attribute a ON a.attrelid = c.conrelid AND a.attnum = ANY (c.conkey)
        LEFT JOIN pg_partitioned_table p ON p.partrelid = c.conrelid
        WHERE c.conrelid = $1 AND c.contype = 'p')
    SELECT attname FROM key WHERE NOT partitions OR NOT EXISTS (SELECT FROM key WHERE NOT partitions)";

const FOREIGN_KEY: &str = "
    SELECT confrelid::text, confkey[1]::text FROM pg_constraint
    WHERE conrelid = $1 AND contype = 'f' AND conparentid = 0 AND conkey = ARRAY[$2]";

impl Options<'_> {
    fn table_name(&self) -> String {
        catalogs::relation_name(self.table).unwrap_or_default()
    }

    pub fn binding(&self, registry: &Registry) -> Result<Binding> {
        let family = catalogs::partition_tree(self.table);
        equip::check_fit(&family, &family)?;
        let name = self.name(registry)?;
        let mut listed = Vec::new();
        let mut place_of = |number: i16| {
            listed.iter().position(|it| *it == number).unwrap_or_else(|| {
                listed.push(number);
                listed.len() - 1
            })
        };
        let key = self.bound(Column::Key, &self.key()?)?;
        let (mut columns, mut refers) = (vec![(Column::Key, place_of(key))], Vec::new());
        for (column, column_name) in &self.columns {
            let number = self.bound(*column, column_name)?;
            columns.push((*column, place_of(number)));
            if let Column::Refers(_) = column {
                refers.push(Some(self.referred(registry, (&name, key), number)?));
            }
        }
        if !models::features(self.model).has_public_columns && !self.public_columns.is_empty() {
            return Err(self.unused("public_columns"));
        }
        let public = self
            .public_columns
            .iter()
            .map(|name| self.number(name).map(&mut place_of))
            .collect::<Result<_>>()?;
        let stored = StoredBinding {
            parent_table: self.parent_table(registry, &name)?,
            name,
            model: self.model,
            columns,
            public_columns: crate::model::spec::distinct(public),
            refers,
            object_acl: self.object_acl,
            has_tags: self.columns.iter().any(|(column, _)| *column == Column::Tags),
            enforce: self.enforce,
            force: self.force,
            active: true,
        };
        let binding = Binding::new(self.table, stored, listed)
            .ok_or_else(|| Error::invalid("the columns cannot be bound"))?;
        equip::check_keys(&binding)?;
        Ok(binding)
    }

    /// A table keeps the name that it has, whatever it is renamed to.
    fn name(&self, registry: &Registry) -> Result<String> {
        let present = registry.binding_of(self.table).map(|binding| binding.stored.name.clone());
        let damaged = registry.bad_binding(self.table).filter(|it| it.original.is_none());
        let present =
            present.or_else(|| damaged?.name.clone().filter(|it| StoredBinding::is_valid_name(it)));
        let name = self
            .name
            .map(|name| name.trim().to_owned())
            .or(present)
            .unwrap_or_else(|| self.table_name().trim().to_owned());
        check_limit(name.len(), MAX_KEY_BYTES, "bytes in the name of a table")?;
        let hint = "Choose another with name => '…'.";
        if !StoredBinding::is_valid_name(&name) {
            return Err(
                Error::invalid(format!("\"{name}\" cannot name a table in references")).hint(hint)
            );
        }
        let has_name = |it: &&BadBinding| {
            it.name.as_ref().is_some_and(|its| its.to_lowercase() == name.to_lowercase())
        };
        let holder = registry.binding_named(&name).map(|it| it.relation);
        match holder.or_else(|| Some(registry.bad_bindings.iter().find(has_name)?.relation)) {
            Some(other) if other != self.table => Err(Error::new(
                Code::Exists,
                format!("the name \"{name}\" is taken by {}", sql::qualified(other)),
            )
            .hint(hint)),
            _ => Ok(name),
        }
    }

    fn key(&self) -> Result<String> {
        match (self.key, sql::column(PRIMARY_KEY, &[self.table.into()])?.as_slice()) {
            (Some(key), _) => Ok(key.to_owned()),
            (None, [key]) => Ok(key.clone()),
            _ => Err(Error::invalid(format!(
                "\"{}\" has no primary key of one column",
                self.table_name()
            ))
            .hint("Name a unique column with key => '…'.")),
        }
    }

    fn number(&self, name: &str) -> Result<i16> {
        let names = "SELECT attname::text FROM pg_attribute WHERE attrelid = $1 AND attnum > 0 AND NOT attisdropped";
        catalogs::column_number(self.table, name).ok_or_else(|| {
            Error::new(Code::Unknown, format!("\"{}\" has no column \"{name}\"", self.table_name()))
                .suggest(name, sql::column(names, &[self.table.into()]).unwrap_or_default())
        })
    }

    fn unused(&self, argument: &str) -> Error {
        Error::invalid(format!("the model {} does not use \"{argument}\"", self.model.name()))
    }

    /// The number of a column that can mean `column`.
    fn bound(&self, column: Column, name: &str) -> Result<i16> {
        if !(models::features(self.model).uses_column)(column) {
            return Err(self.unused(column.argument()));
        }
        let number = self.number(name)?;
        let its = catalogs::column_type(self.table, number);
        let (fits, expected) = match (column, ColumnType::of(its)) {
            (Column::Tags, shape) => (
                shape.is_some_and(|it| it.array),
                "an array of smallint, integer, bigint, uuid, text or varchar",
            ),
            (Column::Visibility, shape) => {
                (shape == Some(ColumnType { key: KeyType::Text, array: false }), "text or varchar")
            }
            (_, shape) => (
                shape.is_some_and(|it| !it.array),
                "smallint, integer, bigint, uuid, text or varchar",
            ),
        };
        if !fits || catalogs::is_virtual(self.table, number) {
            return Err(Error::invalid(format!(
                "column \"{name}\" of type {} cannot be bound as \"{}\"",
                catalogs::type_name(its),
                column.argument()
            ))
            .hint(format!("It must be a stored column of {expected}, or a domain over that.")));
        }
        Ok(number)
    }

    /// The binding of another table that this one points into.
    fn other<'r>(&self, registry: &'r Registry, table: Oid) -> Result<&'r Binding> {
        let name = catalogs::relation_name(table).unwrap_or_default();
        match registry.binding_of(table).filter(|it| it.stored.active) {
            Some(other) if other.stored.model == self.model => Ok(other),
            Some(other) => Err(Error::invalid(format!(
                "\"{name}\" has the model {}, not {}",
                other.stored.model.name(),
                self.model.name()
            ))),
            None => Err(Error::new(Code::Unknown, format!("\"{name}\" is not a protected table"))
                .hint("Protect it first.")),
        }
    }

    fn parent_table(&self, registry: &Registry, own: &str) -> Result<Option<String>> {
        match (self.columns.iter().any(|(column, _)| *column == Column::Parent), self.parent_table)
        {
            (false, None) => Ok(None),
            (false, Some(_)) => Err(Error::invalid("\"parent_table\" needs a \"parent\" column")),
            (true, Some(table)) if table != self.table => {
                Ok(Some(self.other(registry, table)?.stored.name.clone()))
            }
            (true, _) => Ok(Some(own.to_owned())),
        }
    }

    /// The name of the table whose key a `refers` column points to.
    fn referred(
        &self,
        registry: &Registry,
        (own, own_key): (&str, i16),
        number: i16,
    ) -> Result<String> {
        let found = sql::query(FOREIGN_KEY, &[self.table.into(), number.into()])?;
        let target = match found.as_slice() {
            [row] => row
                .first()
                .and_then(|it| it.parse::<u32>().ok())
                .zip(row.get(1).and_then(|it| it.parse::<i16>().ok())),
            _ => None,
        };
        let unfit = || {
            let name = catalogs::column_name(self.table, number).unwrap_or_default();
            Error::invalid(format!(
                "column \"{name}\" is not a foreign key to the key of a levels table"
            ))
        };
        let (table, column) =
            target.map(|(table, column)| (pg_sys::Oid::from(table), column)).ok_or_else(unfit)?;
        let (name, key) = match table == self.table {
            true => (own.to_owned(), Some(own_key)),
            false => self
                .other(registry, table)
                .map(|other| (other.stored.name.clone(), other.number(Column::Key)))?,
        };
        if key == Some(column) { Ok(name) } else { Err(unfit()) }
    }
}
