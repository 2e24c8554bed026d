//! Reading the bindings from the tables' triggers, and telling the sound ones from copies and damage.

use std::rc::Rc;

use foldhash::HashMap;
use pgrx::pg_sys::Oid;

use super::binding::Binding;
use super::schema::Schema;
use crate::model::{Code, Error};
use crate::pg::{catalogs, sql};

/// A table that has a trigger of the kind that holds a binding.
pub struct Found {
    /// It has one, unless somebody has made more by hand.
    claims: Vec<Claim>,
    /// The table and its partitions.
    pub family: Vec<Oid>,
    /// Whether every write to those fires the trigger that stamps it.
    pub is_watched: bool,
}

struct Claim {
    trigger: catalogs::TriggerDefinition,
    /// The name in references, which even a damaged binding may show.
    name: Option<String>,
    binding: Option<Rc<Binding>>,
}

/// A trigger that protects nothing, although it looks as if it did.
#[derive(Clone, PartialEq)]
pub struct BadBinding {
    pub relation: Oid,
    pub trigger: String,
    pub name: Option<String>,
    /// The table whose binding it is a copy of. With none, it is damaged.
    pub original: Option<Oid>,
}

impl Found {
    pub fn read(schema: &Schema, table: Oid) -> Option<Self> {
        let claim = |trigger: catalogs::TriggerDefinition| {
            let argument = serde_json::from_str::<serde_json::Value>(&trigger.argument).ok();
            let name = argument.and_then(|it| Some(it.get("name")?.as_str()?.to_owned()));
            Claim { name, binding: Binding::read(&trigger).map(Rc::new), trigger }
        };
        let claims: Vec<_> =
            catalogs::triggers_on(table, schema.binding).into_iter().map(claim).collect();
        if claims.is_empty() {
            return None;
        }
        let family = catalogs::partition_tree(table);
        let is_watched = family.iter().all(|member| {
            catalogs::triggers_on(*member, schema.before).iter().any(|it| it.always_fires)
        });
        Some(Self { claims, family, is_watched })
    }
}

/// The sound bindings in the order of their names, and the others.
///
/// Two tables of one name would share their entries, so a name belongs to the oldest trigger that
/// claims it, as does a table.
pub fn sort_out<'a>(found: impl Iterator<Item = &'a Found>) -> (Vec<Rc<Binding>>, Vec<BadBinding>) {
    let mut claims: Vec<&Claim> = found.flat_map(|it| &it.claims).collect();
    claims.sort_by_key(|it| it.trigger.id.to_u32());
    let (mut by_name, mut by_table) = (HashMap::default(), HashMap::default());
    let (mut sound, mut bad) = (Vec::new(), Vec::new());
    for Claim { trigger, name, binding } in claims {
        let of_name = name.as_ref().and_then(|name| {
            Some(*by_name.entry(name.to_lowercase()).or_insert(trigger))
                .filter(|it| it.id != trigger.id)
        });
        let of_table = || {
            Some(*by_table.entry(trigger.table).or_insert(trigger)).filter(|it| it.id != trigger.id)
        };
        match (of_name.or_else(of_table), binding) {
            (None, Some(binding)) => sound.push(binding.clone()),
            (older, _) => bad.push(BadBinding {
                relation: trigger.table,
                trigger: trigger.name.clone(),
                name: name.clone(),
                original: older.map(|it| it.table),
            }),
        }
    }
    sound.sort_by(|one, other| one.stored.name.cmp(&other.stored.name));
    (sound, bad)
}

impl BadBinding {
    /// Why its table is closed.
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
