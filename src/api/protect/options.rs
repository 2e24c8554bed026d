//! From the arguments of `rights.protect` to a binding that fits the table.

use pgrx::pg_sys::Oid;

use super::columns::{ColumnArgs, ColumnContent};
use super::requirements;
use crate::engine::models;
use crate::model::error::check_limit;
use crate::model::{Code, Column, Error, MAX_KEY_BYTES, Model, Result, spec};
use crate::pg::key_type::ColumnType;
use crate::pg::{catalogs, sql};
use crate::store::binding::{Binding, StoredBinding};
use crate::store::registry::{BadBinding, Registry};

pub struct Options<'a> {
    pub table: Oid,
    /// What the table is called in references.
    pub name: Option<&'a str>,
    pub columns: ColumnArgs<'a>,
    pub parent_table: Option<Oid>,
    pub public_columns: Vec<String>,
    pub model: Model,
    pub object_acl: bool,
    pub enforce: bool,
    pub force: bool,
}

/// The columns of the primary key. Those in a table's partition key are left out, unless that leaves
/// none: PostgreSQL requires them in the primary key even if another column is unique by itself.
const PRIMARY_KEY: &str = "
    WITH key AS (
        SELECT a.attname::text, a.attnum = ANY (p.partattrs::int2[]) IS TRUE AS partitions
        FROM pg_constraint c JOIN pg_attribute a ON a.attrelid = c.conrelid AND a.attnum = ANY (c.conkey)
        LEFT JOIN pg_partitioned_table p ON p.partrelid = c.conrelid
        WHERE c.conrelid = $1 AND c.contype = 'p')
    SELECT attname FROM key WHERE NOT partitions OR NOT EXISTS (SELECT FROM key WHERE NOT partitions)";

/// The table and the column number that each foreign key on just the column `$2` points to.
const FOREIGN_KEY: &str = "
    SELECT confrelid::text, confkey[1]::text FROM pg_constraint
    WHERE conrelid = $1 AND contype = 'f' AND conparentid = 0 AND conkey = ARRAY[$2]";

const COLUMN_NAMES: &str = "SELECT attname::text FROM pg_attribute WHERE attrelid = $1 AND attnum > 0 AND NOT attisdropped";

impl Options<'_> {
    pub fn to_binding(&self, registry: &Registry) -> Result<Binding> {
        let relations = catalogs::partition_tree(self.table);
        requirements::check_protectable(&relations, &relations)?;
        let name = self.reference_name(registry)?;

        // The binding trigger lists each column once, even if the column has several meanings.
        let mut trigger_columns = Vec::new();
        let mut position_of = |number: i16| {
            trigger_columns.iter().position(|it| *it == number).unwrap_or_else(|| {
                trigger_columns.push(number);
                trigger_columns.len() - 1
            })
        };
        let key_number = self.bindable_column(Column::Key, &self.key_column_name()?)?;
        let mut columns = vec![(Column::Key, position_of(key_number))];
        let mut refers = Vec::new();
        for (column, column_name) in self.columns.all_but_key() {
            let number = self.bindable_column(column, column_name)?;
            columns.push((column, position_of(number)));
            if let Column::Refers(_) = column {
                refers.push(Some(self.referred_table(registry, &name, key_number, number)?));
            }
        }
        if !models::features(self.model).has_public_columns && !self.public_columns.is_empty() {
            return Err(self.not_in_model("public_columns"));
        }
        let mut public_columns = Vec::new();
        for column_name in &self.public_columns {
            public_columns.push(position_of(self.column_number(column_name)?));
        }

        let stored = StoredBinding {
            parent_table: self.parent_table_name(registry, &name)?,
            name,
            model: self.model,
            columns,
            public_columns: spec::distinct(public_columns),
            refers,
            object_acl: self.object_acl,
            has_tags: self.columns.tags.is_some(),
            enforce: self.enforce,
            force: self.force,
            active: true,
        };
        let binding = Binding::new(self.table, stored, trigger_columns)
            .ok_or_else(|| Error::invalid("the columns cannot be bound"))?;
        requirements::check_key_is_unique(&binding)?;
        Ok(binding)
    }

    fn relation_name(&self) -> String {
        catalogs::relation_name(self.table).unwrap_or_default()
    }

    /// The table's name in references. Unless one is given, a table that has a binding keeps the name
    /// in it, even if the table has been renamed since. Any other table gets its SQL name.
    fn reference_name(&self, registry: &Registry) -> Result<String> {
        let name_in_damaged_binding = || {
            let damaged = registry.bad_binding(self.table).filter(|it| it.original.is_none())?;
            damaged.name.clone().filter(|name| StoredBinding::is_valid_name(name))
        };
        let name = match (self.name, registry.binding_of(self.table)) {
            (Some(given), _) => given.trim().to_owned(),
            (None, Some(binding)) => binding.stored.name.clone(),
            (None, None) => {
                name_in_damaged_binding().unwrap_or_else(|| self.relation_name().trim().to_owned())
            }
        };
        check_limit(name.len(), MAX_KEY_BYTES, "bytes in the name of a table")?;
        let hint = "Choose another with name => '…'.";
        if !StoredBinding::is_valid_name(&name) {
            return Err(
                Error::invalid(format!("\"{name}\" cannot name a table in references")).hint(hint)
            );
        }
        let has_name = |bad: &&BadBinding| {
            bad.name.as_ref().is_some_and(|its| its.to_lowercase() == name.to_lowercase())
        };
        let table_with_name = match registry.binding_named(&name) {
            Some(binding) => Some(binding.relation),
            None => registry.bad_bindings.iter().find(has_name).map(|bad| bad.relation),
        };
        match table_with_name {
            Some(other) if other != self.table => Err(Error::new(
                Code::Exists,
                format!("the name \"{name}\" is taken by {}", sql::qualified(other)),
            )
            .hint(hint)),
            _ => Ok(name),
        }
    }

    fn key_column_name(&self) -> Result<String> {
        let primary_key = sql::column(PRIMARY_KEY, &[self.table.into()])?;
        match (self.columns.name_of(Column::Key), primary_key.as_slice()) {
            (Some(given), _) => Ok(given.to_owned()),
            (None, [only_column]) => Ok(only_column.clone()),
            _ => Err(Error::invalid(format!(
                "\"{}\" has no primary key of one column",
                self.relation_name()
            ))
            .hint("Name a unique column with key => '…'.")),
        }
    }

    fn column_number(&self, name: &str) -> Result<i16> {
        catalogs::column_number(self.table, name).ok_or_else(|| {
            let message = format!("\"{}\" has no column \"{name}\"", self.relation_name());
            let names = sql::column(COLUMN_NAMES, &[self.table.into()]).unwrap_or_default();
            Error::new(Code::Unknown, message).suggest(name, names)
        })
    }

    fn not_in_model(&self, argument: &str) -> Error {
        Error::invalid(format!("the model {} does not use \"{argument}\"", self.model.name()))
    }

    /// The number of the column called `name`, if the model and its type let it be bound as `column`.
    fn bindable_column(&self, column: Column, name: &str) -> Result<i16> {
        if !(models::features(self.model).uses_column)(column) {
            return Err(self.not_in_model(column.argument()));
        }
        let number = self.column_number(name)?;
        let type_id = catalogs::column_type(self.table, number);
        let content = ColumnContent::of(column);
        let type_fits =
            ColumnType::of(type_id).is_some_and(|column_type| content.fits(column_type));
        if !type_fits || catalogs::is_virtual(self.table, number) {
            let expected = content.type_names();
            return Err(Error::invalid(format!(
                "column \"{name}\" of type {} cannot be bound as \"{}\"",
                catalogs::type_name(type_id),
                column.argument()
            ))
            .hint(format!("It must be a stored column of {expected}, or a domain over that.")));
        }
        Ok(number)
    }

    /// The binding of another table that this one points into. It must be protected with the same model.
    fn binding_of_other<'r>(&self, registry: &'r Registry, table: Oid) -> Result<&'r Binding> {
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

    /// The name of the table that the parent column points into. By default it is this table.
    fn parent_table_name(&self, registry: &Registry, own_name: &str) -> Result<Option<String>> {
        match (self.columns.parent, self.parent_table) {
            (None, None) => Ok(None),
            (None, Some(_)) => Err(Error::invalid("\"parent_table\" needs a \"parent\" column")),
            (Some(_), Some(table)) if table != self.table => {
                Ok(Some(self.binding_of_other(registry, table)?.stored.name.clone()))
            }
            (Some(_), _) => Ok(Some(own_name.to_owned())),
        }
    }

    /// The name of the table that the `refers` column with this `number` points into. The column must
    /// have exactly one foreign key, to the key of this table or of another protected one.
    fn referred_table(
        &self,
        registry: &Registry,
        own_name: &str,
        own_key_number: i16,
        number: i16,
    ) -> Result<String> {
        let not_a_foreign_key = || {
            let name = catalogs::column_name(self.table, number).unwrap_or_default();
            Error::invalid(format!(
                "column \"{name}\" is not a foreign key to the key of a levels table"
            ))
        };
        let (table, referred_number) = self.foreign_key(number)?.ok_or_else(not_a_foreign_key)?;
        let (name, key_number) = if table == self.table {
            (own_name.to_owned(), Some(own_key_number))
        } else {
            let other = self.binding_of_other(registry, table)?;
            (other.stored.name.clone(), other.number(Column::Key))
        };
        if key_number == Some(referred_number) { Ok(name) } else { Err(not_a_foreign_key()) }
    }

    /// The table and the column number that a column points to, if it has exactly one foreign key.
    fn foreign_key(&self, number: i16) -> Result<Option<(Oid, i16)>> {
        let foreign_keys = sql::query(FOREIGN_KEY, &[self.table.into(), number.into()])?;
        let [foreign_key] = foreign_keys.as_slice() else { return Ok(None) };
        let [table, column] = foreign_key.as_slice() else { return Ok(None) };
        Ok(table.parse::<u32>().ok().map(Oid::from).zip(column.parse().ok()))
    }
}
