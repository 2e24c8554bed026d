//! Translating the rights of an entry or preset: leaving out those that the catalog cannot express,
//! and replacing easydb's ids in the parameters of the others.

use serde_json::{Map, Value};

use super::parser::EasydbParser;
use crate::model::right::{Description, GRANTABLE, ParameterType};
use crate::model::{Key, Kind, Realm, json};

/// Why the parameters in a file do not fit a right's description.
enum ParameterMismatch {
    /// The description lacks this parameter. It might limit the right, so it cannot just be
    /// dropped.
    Unknown(String),
    /// The description requires this parameter. fylr leaves one out to mean "any", which no value
    /// of it says here.
    Missing(String),
}

fn mismatch(right: &Description, grant: &Value) -> Option<ParameterMismatch> {
    let params = grant.as_object()?;
    let is_unknown = |(name, value): &(&String, &Value)| match name.as_str() {
        GRANTABLE => **value == true && right.has_grantable != Some(true),
        name => right.parameter(name).is_none(),
    };
    if let Some((name, _)) = params.iter().find(is_unknown) {
        return Some(ParameterMismatch::Unknown(name.clone()));
    }
    let missing =
        right.parameters.iter().find(|it| it.required && !params.contains_key(&it.name))?;
    Some(ParameterMismatch::Missing(missing.name.clone()))
}

impl EasydbParser<'_> {
    /// Takes out the rights that fit none of `realms`, and reports them as skipped from `what` at
    /// `location`. Resolves the ids in the others. Returns whether a right had an unknown
    /// parameter.
    pub fn translate_rights(
        &mut self,
        location: &str,
        what: &str,
        realms: &[Realm],
        rights: &mut Map<String, Value>,
    ) -> bool {
        let mut has_unknown_parameter = false;
        rights.retain(|name, grant| {
            self.builder.host.checkpoint();
            let catalog = &self.builder.catalog;
            let descriptions =
                || realms.iter().filter_map(|it| catalog.grantable(*it, name).ok()?.1);
            if let Some(right) = descriptions().find(|right| mismatch(right, grant).is_none()) {
                self.resolve_ids(right, grant);
                return true;
            }
            let why = match descriptions().find_map(|right| mismatch(right, grant)) {
                None => "there is no such right here".to_owned(),
                Some(ParameterMismatch::Missing(name)) => {
                    format!("it needs the parameter {name} here")
                }
                Some(ParameterMismatch::Unknown(name)) => {
                    has_unknown_parameter = true;
                    format!("it has no parameter {name} here")
                }
            };
            self.builder.skip(location, format!("right {name} of {what}: {why}"));
            false
        });
        has_unknown_parameter
    }

    /// Replaces easydb's ids of pools and objecttypes by their keys here. A value that is not an id
    /// stays, and is refused when the entry is read.
    fn resolve_ids(&self, right: &Description, grant: &mut Value) {
        for parameter in &right.parameters {
            let kind = match parameter.form {
                ParameterType::ObjecttypeSelect | ParameterType::MaskSelect => Kind::Objecttype,
                ParameterType::PoolSelect => Kind::Pool,
                _ => continue,
            };
            let resolve = |id: Key| self.resolve(kind.of(id)).key;
            match grant.get_mut(&parameter.name) {
                Some(Value::Array(ids)) => {
                    for id in ids {
                        if let Ok(key) = json::read(id, "id") {
                            *id = json::write(&resolve(key));
                        }
                    }
                }
                Some(Value::Object(masks_by_objecttype)) => {
                    for (id, masks) in std::mem::take(masks_by_objecttype) {
                        masks_by_objecttype.insert(resolve(Key::new(&id)).to_string(), masks);
                    }
                }
                _ => {}
            }
        }
    }
}
