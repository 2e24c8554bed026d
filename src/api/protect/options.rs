//! From the arguments of `rights.protect` to a binding that fits the table.

use pgrx::pg_sys::Oid;

use super::column_rights::ColumnRights;
use super::columns::ColumnArgs;
use super::draft::Draft;
use super::prefixes::{self, PrefixArg};
use crate::engine::models;
use crate::model::{Column, Error, Model, Result, spec};
use crate::pg::catalogs;
use crate::store::binding::Binding;
use crate::store::registry::Registry;

pub struct Options<'a> {
    pub table: Oid,
    /// What the table is called in references.
    pub name: Option<&'a str>,
    pub columns: ColumnArgs<'a>,
    pub column_rights: ColumnRights<'a>,
    pub parent_table: Option<Oid>,
    pub public_columns: Vec<String>,
    pub model: Model,
    pub object_acl: bool,
    pub enforce: bool,
    pub force: bool,
    pub prefixes: PrefixArg,
    pub search_indexes: bool,
}

impl Options<'_> {
    pub fn to_binding(&self, registry: &Registry) -> Result<Binding> {
        if self.model == Model::Child {
            return Err(Error::invalid("rights.protect makes no child tables")
                .hint("Call rights.protect_child."));
        }
        let mut draft = Draft::new(registry, self.table, self.name, self.model)?;
        draft.stored.object_acl = self.object_acl;
        draft.stored.has_tags = self.columns.tags.is_some();
        draft.stored.enforce = self.enforce;
        draft.stored.force = self.force;
        draft.stored.search_indexes = self.search_indexes;

        let key_number = draft.bind_key(self.columns.key)?;
        for (column, column_name) in self.columns.all_but_key() {
            let number = draft.bind(column, column_name)?;
            if let Column::Refers(_) = column {
                let referred = self.referred_table(&draft, key_number, number)?;
                draft.stored.refers.push(Some(referred));
            }
        }
        self.column_rights.bind(&mut draft)?;
        if !models::features(self.model).has_public_columns && !self.public_columns.is_empty() {
            return Err(draft.not_in_model("public_columns"));
        }
        let mut public_columns = Vec::new();
        for column_name in &self.public_columns {
            public_columns.push(draft.position_in_trigger(draft.column_number(column_name)?));
        }
        draft.stored.public_columns = spec::distinct(public_columns);
        draft.stored.parent_table = self.parent_table_name(&draft, key_number)?;
        draft.stored.prefixes = prefixes::choose(&draft, &self.prefixes)?;
        draft.finish()
    }

    /// The name and the key's number of a table that this one points into. That is this table, or a
    /// protected one with the same model, and it must have a key.
    fn table_to_point_into(
        &self,
        draft: &Draft<'_>,
        own_key_number: Option<i16>,
        table: Oid,
    ) -> Result<(String, i16)> {
        let (stored, key_number) = if table == self.table {
            (&draft.stored, own_key_number)
        } else {
            let other = draft.binding_of_other(table)?;
            (&other.stored, other.number(Column::Key))
        };
        let name = catalogs::relation_name(table).unwrap_or_default();
        if stored.model != self.model {
            let (found, wanted) = (stored.model.name(), self.model.name());
            return Err(Error::invalid(format!("\"{name}\" has the model {found}, not {wanted}")).hint("Protect both tables with the same model. For rows that just have the rights of their parents, call rights.protect_child."));
        }
        let key_number = key_number.ok_or_else(|| {
            Error::invalid(format!(
                "\"{name}\" is protected without a key, so no column can name its rows"
            ))
            .hint("Give it one with key => '…', or call rights.protect_child.")
        })?;
        Ok((stored.name.clone(), key_number))
    }

    /// The name of the table that the parent column points into. By default it is this table.
    fn parent_table_name(
        &self,
        draft: &Draft<'_>,
        own_key_number: Option<i16>,
    ) -> Result<Option<String>> {
        match (self.columns.parent, self.parent_table) {
            (None, None) => Ok(None),
            (None, Some(_)) => Err(Error::invalid("\"parent_table\" needs a \"parent\" column")
                .hint("Name it with parent => '…', or leave out parent_table.")),
            (Some(column), table) => {
                let table = table.unwrap_or(self.table);
                let (name, key_number) = self.table_to_point_into(draft, own_key_number, table)?;
                draft.check_same_case(draft.column_number(column)?, (table, key_number))?;
                Ok(Some(name))
            }
        }
    }

    /// The name of the table that the `refers` column with this `number` points into. The column must
    /// have exactly one foreign key, to the key of this table or of another protected one.
    fn referred_table(
        &self,
        draft: &Draft<'_>,
        own_key_number: Option<i16>,
        number: i16,
    ) -> Result<String> {
        let name = catalogs::column_name(self.table, number).unwrap_or_default();
        if own_key_number.is_none() {
            return Err(Error::invalid(format!(
                "column \"{name}\" cannot be in \"refers\" of a table without a key"
            ))
            .hint("Name a unique column with key => '…'."));
        }
        let not_a_foreign_key = || {
            Error::invalid(format!(
                "column \"{name}\" is not a foreign key to the key of a levels table"
            )).hint("Give it one foreign key, to the key of a table that is protected with model => 'levels'. Or take it out of refers.")
        };
        let mut foreign_keys = catalogs::foreign_keys_of(self.table);
        foreign_keys.retain(|it| matches!(it.pairs[..], [(own, _)] if own == number));
        let [foreign_key] = &foreign_keys[..] else { return Err(not_a_foreign_key()) };
        let (name, key_number) =
            self.table_to_point_into(draft, own_key_number, foreign_key.referenced_table)?;
        if foreign_key.pairs == [(number, key_number)] {
            draft.check_same_case(number, (foreign_key.referenced_table, key_number))?;
            Ok(name)
        } else {
            Err(not_a_foreign_key())
        }
    }
}
