//! The system rights in a foreign file: defining those that the catalog lacks, and granting them.
//!
//! pg_rights applies only a few system rights itself. It stores the others so that the application
//! can ask about them.

use serde_json::{Map, Value};

use super::DocumentBuilder;
use crate::formats::definitions;
use crate::formats::desired::RightOrPreset;
use crate::model::error::check_limit;
use crate::model::right::{
    self, Definition, Description, Form, GRANTABLE, MAX_PARAMETERS, Parameter, ParameterType,
};
use crate::model::{Entry, Realm, Ref, Result, Spec, json, spec};

/// easydb's parameters that only add to what a right allows, so that the right is safe to grant
/// without them. Any other parameter might limit its right, so if it cannot be stored, the right is
/// skipped.
const ADDITIVE_PARAMETERS: [&str; 9] = [
    GRANTABLE,
    "_new_primary_email",
    "_password",
    "create_acl",
    "create_system_rights",
    "edit_acl",
    "edit_system_rights",
    "global_custom_bag_read",
    "hide_frontend_app",
];

/// A system right as a file lists it.
pub struct ListedRight {
    pub name: String,
    pub comment: Option<String>,
}

impl DocumentBuilder<'_> {
    /// Defines a system right if it is unknown. Unless it is built in, its definition also gets
    /// each parameter that `grant` has a value for. Wildcards are ignored.
    /// [`Self::rebuild_catalog`] must follow.
    pub fn declare_system_right(
        &mut self,
        name: &str,
        comment: Option<&str>,
        grant: &Value,
    ) -> Result<()> {
        self.host.checkpoint();
        let name = right::normal_name(name)?;
        if name.ends_with('*') {
            return Ok(());
        }
        let Some(mut definition) = self.definition_to_extend(&name, comment) else { return Ok(()) };
        let parameters = &mut definition.description.parameters;
        for (name, value) in grant.as_object().into_iter().flatten() {
            let is_new = !name.is_empty()
                && !name.starts_with('_')
                && parameters.iter().all(|parameter| parameter.name != *name);
            if !is_new {
                continue;
            }
            let Some(form) = type_of(value) else { continue };
            let parameter = Parameter {
                name: name.clone(),
                form,
                comment: None,
                required: false,
                range_from: None,
                range_to: None,
                choices: None,
            };
            parameters.insert(parameters.partition_point(|it| it.name < *name), parameter);
            check_limit(
                parameters.len(),
                MAX_PARAMETERS,
                "parameters of a right",
                "Take parameters out of that right in the document.",
            )?;
        }
        self.document.rights.insert(name, definition);
        Ok(())
    }

    /// The definition so far of a user-defined system right, or a new one. None if the name is
    /// invalid, or is that of a built-in right or of a right that is not a plain system right.
    fn definition_to_extend(&self, name: &str, comment: Option<&str>) -> Option<Definition> {
        if let Some(known) = self.document.rights.get(name).or(self.stored.rights.get(name)) {
            let is_system_right =
                known.realms == [Realm::System] && known.description.form == Form::Right;
            return is_system_right.then(|| known.clone());
        }
        if self.catalog.realms_of(name).next().is_some() {
            return None;
        }
        let (name, comment) = (name.to_owned(), comment.map(str::to_owned));
        let description = Description { name, comment, ..Description::default() };
        Definition { description, realms: vec![Realm::System] }.normalised().ok()
    }

    /// Defines each wildcard that covers no known right as a right of that name, so that it can be
    /// granted. Call it after all other rights are declared. [`Self::rebuild_catalog`] must follow.
    pub fn declare_wildcards(&mut self, wildcards: &[ListedRight]) -> Result<()> {
        if wildcards.is_empty() {
            return Ok(());
        }
        self.rebuild_catalog()?;
        for ListedRight { name, comment } in wildcards {
            self.host.checkpoint();
            let name = right::normal_name(name)?;
            if self.catalog.grantable(Realm::System, &name).is_err()
                && let Some(definition) = self.definition_to_extend(&name, comment.as_deref())
            {
                self.document.rights.insert(name, definition);
            }
        }
        Ok(())
    }

    /// Brings the rights that have been declared into [`Self::catalog`].
    pub fn rebuild_catalog(&mut self) -> Result<()> {
        self.catalog =
            definitions::catalog_after_import(self.stored, &self.document, false, self.host)?;
        Ok(())
    }

    /// Adds one entry on `system` for `who`. A right is skipped if it cannot be stored with all the
    /// parameters that might limit it.
    pub fn grant_system_rights(&mut self, who: &Ref, rights: &Map<String, Value>) -> Result<()> {
        let mut granted = Spec::new();
        for (name, grant) in rights {
            self.host.checkpoint();
            let params = json::object(grant, "right").map_err(|error| error.in_field(name))?;
            if let Some(right) = self.read_system_right(who, name, params) {
                granted.extend(right);
            }
        }
        if !granted.is_empty() {
            self.document.entries.push(Entry::new(Ref::SYSTEM, who.clone(), granted));
        }
        Ok(())
    }

    /// Reads one system right of `who`, or reports why it is skipped.
    fn read_system_right(
        &mut self,
        who: &Ref,
        name: &str,
        params: &Map<String, Value>,
    ) -> Option<Spec> {
        let Ok((_, description)) = self.catalog.grantable(Realm::System, name) else {
            let why = if name.ends_with('*') {
                "it covers no known right"
            } else {
                "it is no name for one"
            };
            self.skip(who, format!("system right {name}: {why}"));
            return None;
        };
        let (lost, kept): (Map<_, _>, Map<_, _>) = params
            .clone()
            .into_iter()
            .filter(|(name, value)| name != GRANTABLE || *value != false)
            .partition(|(name, _)| {
                ADDITIVE_PARAMETERS.contains(&name.as_str())
                    && description.is_none_or(|right| right.parameter(name).is_none())
            });
        let right = Map::from_iter([(name.to_owned(), kept.into())]);
        match spec::read(&self.catalog, Realm::System, &right.into()) {
            Ok(right) => {
                if !lost.is_empty() {
                    let lost: Vec<_> = lost.keys().map(String::as_str).collect();
                    self.skip(
                        who,
                        format!("parameters {} of system right {name}", lost.join(", ")),
                    );
                }
                Some(right)
            }
            Err(error) => {
                // The message may quote a value, which a report never shows. The path names the
                // field.
                let location = error.path.unwrap_or_default();
                self.skip(
                    who,
                    format!("system right {name}: its parameters do not fit, at {location}"),
                );
                let right = RightOrPreset::named(name);
                self.removals.entries_giving.insert((Ref::SYSTEM, who.clone(), right));
                None
            }
        }
    }
}

/// The type of a parameter that has this value.
fn type_of(value: &Value) -> Option<ParameterType> {
    match value {
        Value::Bool(_) => Some(ParameterType::Boolean),
        Value::Number(number) if number.is_i64() => Some(ParameterType::Integer),
        Value::String(_) => Some(ParameterType::Text),
        Value::Array(items) if items.iter().all(Value::is_string) => {
            Some(ParameterType::StringList)
        }
        _ => None,
    }
}
