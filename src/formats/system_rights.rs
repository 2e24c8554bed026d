//! Another system's system rights: defining those that are unknown here, and granting them.

use serde_json::{Map, Value};

use super::definitions;
use super::foreign::Intake;
use crate::model::error::check_limit;
use crate::model::right::{
    self, Definition, Description, Form, GRANTABLE, MAX_PARAMETERS, Parameter, ParameterType,
};
use crate::model::{Entry, Realm, Ref, Result, Spec, json, spec};

/// Parameters of easydb's that only add to a right, so that the right can do without them.
/// Any other that cannot be stored might narrow its right.
const ADDITIVE: [&str; 9] = [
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

impl Intake<'_> {
    /// Defines a system right if it is unknown, and adds to one that is not built in the parameters
    /// that `grant` gives it. [`Self::rebuild_catalog`] must follow.
    pub fn learn(&mut self, name: &str, comment: Option<&str>, grant: &Value) -> Result<()> {
        self.host.pulse();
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
            let Some(form) = type_of(value).filter(|_| is_new) else { continue };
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
            check_limit(parameters.len(), MAX_PARAMETERS, "parameters of a right")?;
        }
        self.document.rights.insert(name, definition);
        Ok(())
    }

    /// The definition so far of a system right that is not built in, or a new one.
    fn definition_to_extend(&self, name: &str, comment: Option<&str>) -> Option<Definition> {
        if let Some(known) = self.document.rights.get(name).or(self.present.rights.get(name)) {
            let fits = known.realms == [Realm::System] && known.description.form == Form::Right;
            return fits.then(|| known.clone());
        }
        if self.catalog.realms_of(name).next().is_some() {
            return None;
        }
        let (name, comment) = (name.to_owned(), comment.map(str::to_owned));
        let description = Description { name, comment, ..Description::default() };
        Definition { description, realms: vec![Realm::System] }.normalised().ok()
    }

    /// Defines as rights those of the wildcards, each with its comment, that cover no other right.
    /// It comes after all [`Self::learn`]ing, and [`Self::rebuild_catalog`] must follow.
    pub fn learn_wildcards(&mut self, wildcards: &[(String, Option<String>)]) -> Result<()> {
        if wildcards.is_empty() {
            return Ok(());
        }
        self.rebuild_catalog()?;
        for (name, comment) in wildcards {
            self.host.pulse();
            let name = right::normal_name(name)?;
            if self.catalog.grantable(Realm::System, &name).is_err() {
                let definition = self.definition_to_extend(&name, comment.as_deref());
                self.document.rights.extend(definition.map(|definition| (name, definition)));
            }
        }
        Ok(())
    }

    pub fn rebuild_catalog(&mut self) -> Result<()> {
        self.catalog = definitions::catalog(self.present, &self.document, false, self.host)?;
        Ok(())
    }

    /// Gives `who` those of the system rights that can be stored without widening them.
    pub fn system_rights(&mut self, who: &Ref, rights: &Map<String, Value>) -> Result<()> {
        let mut taken = Spec::new();
        for (name, grant) in rights {
            self.host.pulse();
            let given = json::object(grant, "right").map_err(|error| error.in_field(name))?;
            taken.extend(self.system_right(who, name, given).into_iter().flatten());
        }
        if !taken.is_empty() {
            self.document.entries.push(Entry::new(Ref::SYSTEM, who.clone(), taken));
        }
        Ok(())
    }

    fn system_right(&mut self, who: &Ref, name: &str, given: &Map<String, Value>) -> Option<Spec> {
        let Ok((_, description)) = self.catalog.grantable(Realm::System, name) else {
            let why = if name.ends_with('*') {
                "it covers no known right"
            } else {
                "it is no name for one"
            };
            self.skip(who, format!("system right {name}: {why}"));
            return None;
        };
        let (lost, kept): (Map<_, _>, Map<_, _>) = given
            .clone()
            .into_iter()
            .filter(|(name, value)| name != GRANTABLE || *value != false)
            .partition(|(name, _)| {
                ADDITIVE.contains(&name.as_str())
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
                // The message may quote a value, which a report never shows. The path names the field.
                let location = error.path.unwrap_or_default();
                self.skip(
                    who,
                    format!("system right {name}: its parameters do not fit, at {location}"),
                );
                self.withdrawn.rights.insert((Ref::SYSTEM, who.clone(), Some(name.to_owned())));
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
