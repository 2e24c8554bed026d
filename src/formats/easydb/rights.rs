//! The rights of an entry or preset of easydb's.

use serde_json::{Map, Value};

use super::Reader;
use crate::model::right::{Description, GRANTABLE, ParameterType};
use crate::model::{Key, Kind, Realm, json};

/// Why a right cannot be taken over.
enum Misfit {
    Unknown,
    /// It might narrow the right, so it cannot just be dropped.
    ExtraParameter(String),
    /// fylr leaves out a parameter to mean "any", which a required one cannot say.
    MissingParameter(String),
}

fn misfit(right: &Description, grant: &Value) -> Option<Misfit> {
    let given = grant.as_object()?;
    let is_extra = |(name, value): &(&String, &Value)| match name.as_str() {
        GRANTABLE => **value == true && right.has_grantable != Some(true),
        name => right.parameter(name).is_none(),
    };
    if let Some((name, _)) = given.iter().find(is_extra) {
        return Some(Misfit::ExtraParameter(name.clone()));
    }
    let missing =
        right.parameters.iter().find(|it| it.required && !given.contains_key(&it.name))?;
    Some(Misfit::MissingParameter(missing.name.clone()))
}

impl Reader<'_> {
    /// Takes out the rights that fit none of `realms`, and puts our keys for easydb's ids in the
    /// others. Returns whether one was taken out because something might narrow it.
    pub(super) fn translate(
        &mut self,
        location: &str,
        what: &str,
        realms: &[Realm],
        rights: &mut Map<String, Value>,
    ) -> bool {
        let mut narrowed = false;
        rights.retain(|name, grant| {
            self.intake.host.pulse();
            let known = || {
                realms
                    .iter()
                    .filter_map(|realm| self.intake.catalog.grantable(*realm, name).ok()?.1)
            };
            if let Some(right) = known().find(|right| misfit(right, grant).is_none()) {
                self.rename_ids(right, grant);
                return true;
            }
            let why =
                match known().find_map(|right| misfit(right, grant)).unwrap_or(Misfit::Unknown) {
                    Misfit::Unknown => "there is no such right here".to_owned(),
                    Misfit::MissingParameter(name) => format!("it needs the parameter {name} here"),
                    Misfit::ExtraParameter(name) => {
                        narrowed = true;
                        format!("it has no parameter {name} here")
                    }
                };
            self.intake.skip(location, format!("right {name} of {what}: {why}"));
            false
        });
        narrowed
    }

    fn rename_ids(&self, right: &Description, grant: &mut Value) {
        let rename = |kind: &Kind, key: Key| self.name(kind.of(key)).key;
        for parameter in &right.parameters {
            let kind = match parameter.form {
                ParameterType::ObjecttypeSelect | ParameterType::MaskSelect => Kind::Objecttype,
                ParameterType::PoolSelect => Kind::Pool,
                _ => continue,
            };
            match grant.get_mut(&parameter.name) {
                Some(Value::Array(ids)) => {
                    for id in ids {
                        *id = json::read(id, "id")
                            .map_or_else(|_| id.take(), |key| json::write(&rename(&kind, key)));
                    }
                }
                Some(Value::Object(masks)) => {
                    let by_id = std::mem::take(masks).into_iter();
                    masks.extend(
                        by_id.map(|(id, list)| (rename(&kind, Key::new(&id)).to_string(), list)),
                    );
                }
                _ => {}
            }
        }
    }
}
