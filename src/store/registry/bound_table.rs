//! Reading the bindings from the tables' triggers, and telling the sound ones from copies and damage.

use std::rc::Rc;

use foldhash::HashMap;
use pgrx::pg_sys::Oid;

use crate::model::{Code, Error};
use crate::pg::catalogs::{self, DefinitionVersion, PendingDetach, TriggerDefinition};
use crate::pg::sql;
use crate::store::binding::Binding;
use crate::store::schema::Schema;

/// A table that has a binding trigger, sound or not.
pub struct BoundTable {
    /// There is one, unless somebody has made more by hand.
    triggers: Vec<BindingTrigger>,
    pub table_and_partitions: Vec<Oid>,
    pub definition: DefinitionVersion,
    /// Whether every write to those relations fires the BEFORE and the AFTER trigger, which stamp it.
    pub stamps_rows: bool,
    /// Whether one of its partitions has a [`PendingDetach`].
    pub has_pending_detach: bool,
}

/// A trigger that calls `rights._binding`.
struct BindingTrigger {
    definition: TriggerDefinition,
    /// The table's name in references, which can often be read even from a damaged binding.
    name: Option<String>,
    /// None if it is damaged.
    binding: Option<Rc<Binding>>,
}

/// A binding trigger that cannot be used, because it is damaged or is a copy of another.
#[derive(Clone, PartialEq)]
pub struct BadBinding {
    pub relation: Oid,
    /// The trigger's name.
    pub trigger: String,
    /// The table's name in references, if it can be read.
    pub name: Option<String>,
    /// The table whose binding this is a copy of. None if it is no copy, but damaged.
    pub original: Option<Oid>,
}

impl BoundTable {
    /// None if the table has no binding trigger.
    pub fn read(schema: &Schema, table: Oid) -> Option<Self> {
        let definitions = catalogs::triggers_on(table, schema.binding);
        let triggers: Vec<_> = definitions.into_iter().map(BindingTrigger::read).collect();
        if triggers.is_empty() {
            return None;
        }
        let table_and_partitions = catalogs::partition_tree(table);
        let definition = DefinitionVersion::of(&table_and_partitions);
        let stamps_rows = table_and_partitions.iter().all(|relation| {
            [schema.before, schema.after].into_iter().all(|function| {
                catalogs::triggers_on(*relation, function).iter().any(|it| it.always_fires)
            })
        });
        let has_pending_detach =
            table_and_partitions.iter().skip(1).any(|it| PendingDetach::of(*it).is_some());
        Some(Self { triggers, table_and_partitions, definition, stamps_rows, has_pending_detach })
    }
}

impl BindingTrigger {
    fn read(definition: TriggerDefinition) -> Self {
        let argument = serde_json::from_str::<serde_json::Value>(&definition.argument).ok();
        let name = argument.and_then(|it| Some(it.get("name")?.as_str()?.to_owned()));
        Self { name, binding: Binding::read(&definition).map(Rc::new), definition }
    }
}

/// The sound bindings in the order of their names, and the bad ones.
///
/// Two tables of one name would share their entries, so a name belongs to the oldest trigger that has
/// it. Likewise, only the oldest of a table's triggers counts.
pub fn classify<'a>(
    tables: impl Iterator<Item = &'a BoundTable>,
) -> (Vec<Rc<Binding>>, Vec<BadBinding>) {
    let mut triggers: Vec<&BindingTrigger> = tables.flat_map(|table| &table.triggers).collect();
    triggers.sort_by_key(|trigger| trigger.definition.id.to_u32());
    let (mut oldest_by_name, mut oldest_by_table) = (HashMap::default(), HashMap::default());
    let (mut sound, mut bad) = (Vec::new(), Vec::new());
    for BindingTrigger { definition, name, binding } in triggers {
        let mut oldest = match name {
            Some(name) => *oldest_by_name.entry(name.to_lowercase()).or_insert(definition),
            None => definition,
        };
        if oldest.id == definition.id {
            oldest = *oldest_by_table.entry(definition.table).or_insert(definition);
        }
        let is_copy = oldest.id != definition.id;
        match binding {
            Some(binding) if !is_copy => sound.push(binding.clone()),
            _ => bad.push(BadBinding {
                relation: definition.table,
                trigger: definition.name.clone(),
                name: name.clone(),
                original: is_copy.then_some(oldest.table),
            }),
        }
    }
    sound.sort_by(|one, other| one.stored.name.cmp(&other.stored.name));
    (sound, bad)
}

impl BadBinding {
    /// The error that says why its table is closed.
    pub fn error(&self) -> Error {
        let table = sql::qualified(self.relation);
        match self.original {
            Some(original) => Error::new(Code::Exists, format!("the binding of {table} is a copy of that of {}", sql::qualified(original)))
                .detail("Two tables of one name would share their entries.")
                .hint(format!("Leave out or drop the trigger {}, and call rights.protect on {table} with a name of its own.", sql::identifier(&self.trigger))),
            None => Error::new(Code::State, format!("the binding of {table} is damaged, so the table is closed"))
                .hint("Call rights.protect on it again. Its entries stay if it keeps its name."),
        }
    }
}
