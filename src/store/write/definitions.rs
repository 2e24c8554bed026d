//! Writing `rights._definition`: the rights that users define, requirements, presets, bounds on depth,
//! and orphans.

use serde::Serialize;
use serde::de::DeserializeOwned;
use serde_json::Value;

use super::Writer;
use super::row::{ExpectedRow, Stamping};
use crate::model::followed::{Gone, Orphan, Pair};
use crate::model::right::Definition;
use crate::model::{Key, Kind, Preset, Requirement, Result, json};
use crate::pg::locks::Lock;
use crate::pg::modify::Field;
use crate::pg::relation::Relation;
use crate::pg::tuple::Tuple;
use crate::pg::{report, sequence, transaction};
use crate::store::schema::definition;
use crate::store::{codec, orphans};

impl Writer {
    /// Creates, changes or removes the definition of a right.
    pub fn write_right(
        &self,
        name: &str,
        old: Option<&Definition>,
        new: Option<&Definition>,
    ) -> Result<()> {
        self.write_definition(definition::RIGHT, name, old, new)
    }

    /// Creates, changes or removes a preset.
    pub fn write_preset(
        &self,
        name: &Key,
        old: Option<&Preset>,
        new: Option<&Preset>,
    ) -> Result<()> {
        self.write_definition(definition::PRESET, &name.to_string(), old, new)
    }

    /// Creates, changes or removes a requirement. If there are two, they have the same name.
    pub fn write_requirement(
        &self,
        old: Option<&Requirement>,
        new: Option<&Requirement>,
    ) -> Result<()> {
        let name = old.or(new).map(Requirement::name).unwrap_or_default();
        self.write_definition(definition::REQUIREMENT, &name, old, new)
    }

    fn write_definition<T: PartialEq + Serialize + DeserializeOwned>(
        &self,
        kind: &str,
        name: &str,
        old: Option<&T>,
        new: Option<&T>,
    ) -> Result<()> {
        let [before, after] = [old, new].map(|it| it.map(json::write));
        if before == after {
            return Ok(());
        }
        let schema = &self.registry.schema;
        let row = ExpectedRow {
            table: schema.definition,
            index: schema.definition_by_name,
            keys: &definition::named(kind, name),
            exists: old.is_some(),
            is_as_read: &|stored| body_of(stored).as_ref() == old,
        };
        let body = after.as_ref().map(Value::to_string);
        let fields = [Some(kind), Some(name), body.as_deref()].map(Field::Text);
        if self.write_row(&row, Stamping::Needed, new.is_some().then_some(&fields))? {
            self.record_change("define", &format!("{kind}:{name}"), before, after);
        }
        Ok(())
    }

    /// Stores the [`depth_bound`](crate::store::Reader::depth_bound) of a tree, where one `exists`
    /// already or not. No check depends on the bound, so the write is neither stamped nor recorded.
    pub fn write_depth_bound(&self, kind: &Kind, exists: bool, depth: usize) -> Result<()> {
        let (schema, body) = (&self.registry.schema, depth.to_string());
        let row = ExpectedRow {
            table: schema.definition,
            index: schema.definition_by_name,
            keys: &definition::named(definition::DEPTH, kind.name()),
            exists,
            is_as_read: &|_| true,
        };
        let fields = [definition::DEPTH, kind.name(), &body].map(|text| Field::Text(Some(text)));
        self.write_row(&row, Stamping::NotNeeded, Some(&fields))?;
        Ok(())
    }

    pub fn add_orphan(&self, pair: &Pair, gone: Gone, would_give: bool) -> Result<()> {
        let id = sequence::take_next(self.registry.schema.entry_id);
        self.write_orphan(&Orphan { id, pair: pair.clone(), gone, would_give }, false)?;
        Ok(())
    }

    /// Says whether the record was still there.
    pub fn remove_orphan(&self, orphan: &Orphan) -> Result<bool> {
        self.write_orphan(orphan, true)
    }

    /// Deletes the record if it `exists`, and otherwise inserts it.
    fn write_orphan(&self, orphan: &Orphan, exists: bool) -> Result<bool> {
        let schema = &self.registry.schema;
        let (name, body) = (orphans::name(orphan), orphans::body(orphan));
        let row = ExpectedRow {
            table: schema.definition,
            index: schema.definition_by_name,
            keys: &definition::named(definition::ORPHAN, &name),
            exists,
            is_as_read: &|_| true,
        };
        let fields = [definition::ORPHAN, &name, &body].map(|text| Field::Text(Some(text)));
        let is_written = self.write_row(&row, Stamping::NotNeeded, (!exists).then_some(&fields))?;
        transaction::next_command();
        Ok(is_written)
    }

    /// Keeps a preset as it was read until the transaction ends, for an entry that relies on it. Fails
    /// with 40001 if it has changed or gone already.
    pub fn hold_preset(&self, name: &Key, preset: &Preset) -> Result<()> {
        let (schema, name) = (&self.registry.schema, name.to_string());
        let row = ExpectedRow {
            table: schema.definition,
            index: schema.definition_by_name,
            keys: &definition::named(definition::PRESET, &name),
            exists: true,
            is_as_read: &|stored| body_of(stored).as_ref() == Some(preset),
        };
        match row.lock(&Relation::write(row.table), Lock::Unchanged)? {
            Some(_) => Ok(()),
            None => Err(report::lost_race()),
        }
    }
}

fn body_of<T: DeserializeOwned>(definition: &Tuple) -> Option<T> {
    definition.text(definition::BODY).map(codec::parse)
}
