//! A binding in the making: the steps that `rights.protect` and `rights.protect_child` share.

use pgrx::pg_sys::Oid;

use super::columns::ColumnContent;
use super::requirements;
use crate::engine::models;
use crate::model::error::check_key_length;
use crate::model::{Code, Column, Error, Model, Result};
use crate::pg::key_type::{ColumnType, KeyType};
use crate::pg::{catalogs, sql};
use crate::store::binding::{Binding, StoredBinding};
use crate::store::registry::{BadBinding, Registry};

/// The columns of the primary key. With `$2`, those in a table's partition key are left out, unless
/// that leaves none: PostgreSQL requires them in the primary key even if another column is unique
/// by itself.
const PRIMARY_KEY: &str = "
    WITH key AS (
        SELECT a.attname::text, a.attnum = ANY (p.partattrs::int2[]) IS TRUE AND $2::int = 1 AS partitions
        FROM pg_constraint c JOIN pg_attribute a ON a.attrelid = c.conrelid AND a.attnum = ANY (c.conkey)
        LEFT JOIN pg_partitioned_table p ON p.partrelid = c.conrelid
        WHERE c.conrelid = $1 AND c.contype = 'p')
    SELECT attname FROM key WHERE NOT partitions OR NOT EXISTS (SELECT FROM key WHERE NOT partitions)";

const COLUMN_NAMES: &str = "SELECT attname::text FROM pg_attribute WHERE attrelid = $1 AND attnum > 0 AND NOT attisdropped";

pub struct Draft<'r> {
    pub registry: &'r Registry,
    pub table: Oid,
    /// Its columns are added by [`Self::bind`]. The caller sets the other fields itself.
    pub stored: StoredBinding,
    trigger_columns: Vec<i16>,
}

impl<'r> Draft<'r> {
    /// Begins a binding that is active, enforced and forced, and has no columns.
    pub fn new(
        registry: &'r Registry,
        table: Oid,
        name: Option<&str>,
        model: Model,
    ) -> Result<Self> {
        let relations = catalogs::partition_tree(table);
        requirements::check_protectable(&relations, &relations)?;
        let stored = StoredBinding {
            model,
            enforce: true,
            force: true,
            active: true,
            ..StoredBinding::default()
        };
        let mut draft = Self { registry, table, stored, trigger_columns: Vec::new() };
        draft.stored.name = draft.reference_name(name)?;
        Ok(draft)
    }

    /// Begins with an existing binding, without its referenced columns.
    pub fn from_binding(registry: &'r Registry, binding: &Binding) -> Self {
        let old = &binding.stored;
        let stored =
            StoredBinding { columns: Vec::new(), public_columns: Vec::new(), ..old.clone() };
        let mut draft =
            Self { registry, table: binding.relation, stored, trigger_columns: Vec::new() };
        for &column in
            binding.table.columns.iter().filter(|it| !matches!(it, Column::Referenced(_)))
        {
            if let Some(number) = binding.number(column) {
                draft.bind_number(column, number);
            }
        }
        for number in old.public_columns.iter().filter_map(|it| binding.trigger_columns.get(*it)) {
            let position = draft.position_in_trigger(*number);
            draft.stored.public_columns.push(position);
        }
        draft
    }

    /// The binding, with those referenced columns of the table's present binding that a child table
    /// still points to.
    pub fn finish(mut self) -> Result<Binding> {
        if let Some(old) = self.registry.binding_of(self.table) {
            let children = self.registry.child_bindings.iter();
            let foreign_keys = children.flat_map(|it| it.table.foreign_keys_into(&old.stored.name));
            for column in foreign_keys.flat_map(|it| it.referenced_columns()) {
                if let (Column::Referenced(_), Some(number)) = (column, old.number(column)) {
                    self.bind_number(column, number);
                }
            }
        }
        Binding::new(self.table, self.stored, self.trigger_columns)
            .ok_or_else(|| Error::invalid("the columns cannot be bound").hint_at_bug())
    }

    /// Binds the column called `name`, if the model and its type allow that, and returns its number.
    pub fn bind(&mut self, column: Column, name: &str) -> Result<i16> {
        let number = self.bindable_column(column, name)?;
        self.bind_number(column, number);
        Ok(number)
    }

    /// Binds a column without any check, unless that meaning is bound already.
    pub fn bind_number(&mut self, column: Column, number: i16) {
        if self.stored.columns.iter().all(|(bound, _)| *bound != column) {
            let position = self.position_in_trigger(number);
            self.stored.columns.push((column, position));
        }
    }

    /// Each meaning that has been bound so far, with the number of its column.
    pub fn bound_columns(&self) -> impl Iterator<Item = (Column, i16)> {
        let columns = self.stored.columns.iter();
        columns
            .filter_map(|(column, position)| Some((*column, *self.trigger_columns.get(*position)?)))
    }

    /// The binding trigger lists each column once, even if the column has several meanings.
    pub fn position_in_trigger(&mut self, number: i16) -> usize {
        self.trigger_columns.iter().position(|it| *it == number).unwrap_or_else(|| {
            self.trigger_columns.push(number);
            self.trigger_columns.len() - 1
        })
    }

    /// Binds the key, which must come before all other columns, and returns its number. By default it
    /// is the primary key. A table whose rows take no entries may have none, and `''` asks for that.
    pub fn bind_key(&mut self, given: Option<&str>) -> Result<Option<i16>> {
        let is_needed = self.stored.object_acl;
        // In a table that is partitioned by tenant, say, the rest of the primary key need not be
        // unique. A child table has little use for a key, so it does not take that risk.
        let ignores_partition_key = i16::from(self.stored.model != Model::Child);
        let primary_key =
            sql::column(PRIMARY_KEY, &[self.table.into(), ignores_partition_key.into()])?;
        let can_be_key = |name: &str| is_needed || self.bindable_column(Column::Key, name).is_ok();
        let name = match (given, primary_key.as_slice()) {
            (Some(given), _) => Some(given).filter(|name| !name.is_empty()),
            (None, [only_column]) => Some(only_column.as_str()).filter(|name| can_be_key(name)),
            (None, _) => None,
        };
        match name {
            Some(name) => self.bind(Column::Key, name).map(Some),
            None if !is_needed => Ok(None),
            None => Err(Error::invalid(format!(
                "\"{}\" has no primary key of one column",
                self.relation_name()
            ))
            .hint("Name a unique column with key => '…'. If its rows need no entries of their own, pass object_acl => false, or call rights.protect_child.")),
        }
    }

    pub fn relation_name(&self) -> String {
        catalogs::relation_name(self.table).unwrap_or_default()
    }

    /// The table's name in references. Unless one is given, a table that has a binding keeps the name
    /// in it, even if the table has been renamed since. Any other table gets its SQL name.
    fn reference_name(&self, given: Option<&str>) -> Result<String> {
        let registry = self.registry;
        let name_in_damaged_binding = || {
            let damaged = registry.bad_binding(self.table).filter(|it| it.original.is_none())?;
            damaged.name.clone().filter(|name| StoredBinding::is_valid_name(name))
        };
        let name = match (given, registry.binding_of(self.table)) {
            (Some(given), _) => given.trim().to_owned(),
            (None, Some(binding)) => binding.stored.name.clone(),
            (None, None) => {
                name_in_damaged_binding().unwrap_or_else(|| self.relation_name().trim().to_owned())
            }
        };
        check_key_length(name.len(), "the name of a table")?;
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

    pub fn column_number(&self, name: &str) -> Result<i16> {
        catalogs::column_number(self.table, name).ok_or_else(|| {
            let message = format!("\"{}\" has no column \"{name}\"", self.relation_name());
            let names = sql::column(COLUMN_NAMES, &[self.table.into()]).unwrap_or_default();
            Error::new(Code::Unknown, message)
                .hint("Write the column's name as the table has it, without double quotes.")
                .suggest(name, names)
        })
    }

    pub fn not_in_model(&self, argument: &str) -> Error {
        Error::invalid(format!(
            "the model {} does not use \"{argument}\"",
            self.stored.model.name()
        ))
        .hint("Leave that argument out, or choose another model with model => '…'.")
    }

    /// The number of the column called `name`, if the model and its type let it be bound as `column`.
    fn bindable_column(&self, column: Column, name: &str) -> Result<i16> {
        if !(models::features(self.stored.model).uses_column)(column) {
            return Err(self.not_in_model(column.argument()));
        }
        let number = self.column_number(name)?;
        let type_id = catalogs::column_type(self.table, number);
        let content = ColumnContent::of(column);
        if !content.fits(ColumnType::of(type_id)) || catalogs::is_virtual(self.table, number) {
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

    /// Refuses a column that is to point to a column of `other`, if just one of them is citext. `Ann`
    /// in the one would name the row that has `ann` in the other, and not the row that has `Ann`.
    pub fn check_same_case(&self, number: i16, (other, other_number): (Oid, i16)) -> Result<()> {
        let ends = [(self.table, number), (other, other_number)];
        let [own_type, other_type] =
            ends.map(|(table, number)| KeyType::of(catalogs::column_type(table, number)));
        if !own_type.zip(other_type).is_some_and(|(own, other)| own.differs_in_case(other)) {
            return Ok(());
        }
        let [name, other_name] =
            ends.map(|(table, number)| catalogs::column_name(table, number).unwrap_or_default());
        let other = catalogs::relation_name(other).unwrap_or_default();
        Err(Error::invalid(format!(
            "column \"{name}\" cannot point to \"{other_name}\" of \"{other}\""
        ))
        .detail("Only one of them is citext, so the same value can have a different key in each.")
        .hint("Give both columns the same type."))
    }

    /// The active binding of another table, which this one is to point into.
    pub fn binding_of_other(&self, table: Oid) -> Result<&'r Binding> {
        let binding = self.registry.binding_of(table).filter(|it| it.stored.active);
        binding.map(|it| &**it).ok_or_else(|| {
            let name = catalogs::relation_name(table).unwrap_or_default();
            Error::new(Code::Unknown, format!("\"{name}\" is not a protected table"))
                .hint("Protect it first.")
        })
    }
}
