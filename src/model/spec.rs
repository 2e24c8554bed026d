//! Rights specifications: sets of rights with their parameters. The functions that read one from
//! JSON check it against the catalog.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};
use serde_json::Value;

pub use super::lists::distinct;
use super::right::{self, Description, GRANTABLE, Parameter, ParameterType};
use super::{Catalog, Error, Key, Realm, Result, json};

/// The values of a right's parameters, by name. They are normalised: an id that is an integer is a
/// JSON number, and no list holds an item twice.
pub type Params = BTreeMap<String, Value>;

/// The flag and the parameters with which one right is given.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Grant {
    /// Whether the holder may pass the right on to others, through a collection.
    #[serde(default, rename = "_grantable", skip_serializing_if = "json::is_default")]
    pub grantable: bool,
    #[serde(flatten)]
    pub params: Params,
}

/// A rights specification: rights by name. In JSON it is written as in
/// `{"read": {"_grantable": true}, "upload_limit": {"max_bytes": 9}}`.
pub type Spec = BTreeMap<String, Grant>;

/// Reads the rights of an entry in `realm`.
pub fn read(catalog: &Catalog, realm: Realm, value: &Value) -> Result<Spec> {
    read_each(value, |name, value| {
        let (name, description) = catalog.grantable(realm, name)?;
        // A wildcard has no description, and takes no parameters.
        let wildcard = Description { name: name.clone(), ..Description::default() };
        let description = description.unwrap_or(&wildcard);
        let grant = read_grant(value, description)?;
        match description
            .parameters
            .iter()
            .find(|it| it.required && !grant.params.contains_key(&it.name))
        {
            Some(missing) => Err(Error::invalid(format!(
                "right \"{name}\" needs the parameter \"{}\"",
                missing.name
            ))
            .hint(format!(
                "Pass it, as in params => '{{\"{}\": …}}'. rights.catalog() describes it.",
                missing.name
            ))),
            None => Ok((name, grant)),
        }
    })
}

/// Reads the rights of a preset, which must fit together in at least one realm.
pub fn read_for_any_realm(catalog: &Catalog, value: &Value) -> Result<Spec> {
    if let Some(spec) = Realm::ALL.into_iter().find_map(|realm| read(catalog, realm, value).ok()) {
        return Ok(spec);
    }
    // They fit none. Report the error for a realm of the first right, and prefer that of pools.
    let first_right = value.as_object().and_then(|rights| rights.keys().next());
    let likely_realm = first_right.and_then(|name| {
        catalog.realms_of(catalog.known(name).ok()?).max_by_key(|it| *it == Realm::Pool)
    });
    read(catalog, likely_realm.unwrap_or(Realm::Pool), value)
}

/// Reads the rights that `rights.allows` is asked about. They may be of any realm, and no parameter
/// is required.
pub fn read_question(catalog: &Catalog, value: &Value) -> Result<Spec> {
    let question = read_each(value, |name, value| {
        let name = catalog.known(name)?.to_owned();
        let parameters = catalog.parameters(&name).cloned().collect();
        let description =
            Description { name, parameters, has_grantable: Some(true), ..Description::default() };
        let grant = read_grant(value, &description)?;
        Ok((description.name, grant))
    })?;
    if question.is_empty() {
        return Err(Error::invalid("the specification names no right")
            .hint("Name at least one, as in {\"read\": {}}."));
    }
    Ok(question)
}

/// Builds a specification from the arguments of `rights.grant`: a list of names such as
/// `'read, create'`, and one set of parameters for all of them.
///
/// Each parameter goes to the rights that take it, and it is an error if none does. A parameter
/// that selects rows must be taken by every right on rows, or the entry would give more than was
/// meant.
pub fn assemble(
    catalog: &Catalog,
    realm: Realm,
    names: &str,
    params: &serde_json::Map<String, Value>,
) -> Result<Spec> {
    let rights = split_names(names)?
        .map(|name| catalog.grantable(realm, name))
        .collect::<Result<Vec<_>>>()?;
    let takes = |right: Option<&Description>, name: &str| {
        right.is_some_and(|it| {
            it.parameter(name).is_some() || name == GRANTABLE && it.has_grantable == Some(true)
        })
    };
    let mut spec = serde_json::Map::new();
    for (name, description) in &rights {
        // Such a parameter is passed on even if the right lacks it, so that `read` refuses it.
        let must_take = |param: &str| {
            let mut described =
                rights.iter().filter_map(|(_, it)| it.and_then(|it| it.parameter(param)));
            let selects_rows = described.any(|it| it.form.selects_rows());
            selects_rows && !right::is_bag_right(name)
                || !rights.iter().any(|(_, it)| takes(*it, param))
        };
        let own = params.iter().filter(|(param, _)| takes(*description, param) || must_take(param));
        spec.insert(
            name.clone(),
            own.map(|(param, value)| (param.clone(), value.clone())).collect(),
        );
    }
    read(catalog, realm, &Value::Object(spec))
}

/// The names in `'read, create'`.
pub fn split_names(names: &str) -> Result<impl Iterator<Item = &str>> {
    if names.split(',').any(|name| name.trim().is_empty()) {
        return Err(Error::invalid(format!("malformed list of rights \"{names}\""))
            .hint("Write 'read' or 'read, create'."));
    }
    Ok(names.split(',').map(str::trim))
}

/// Reads a JSON object of rights. `read_one` returns the catalog's name for a right, and its grant.
fn read_each(
    value: &Value,
    read_one: impl Fn(&str, &Value) -> Result<(String, Grant)>,
) -> Result<Spec> {
    let mut spec = Spec::new();
    for (given, value) in
        json::object(value, "rights specification")?.iter().filter(|(_, value)| !value.is_null())
    {
        let (name, grant) = read_one(given, value).map_err(|error| error.in_field(given))?;
        if spec.insert(name, grant).is_some() {
            return Err(Error::invalid(format!("right \"{given}\" is named twice"))
                .hint("Name it once. Capitals and outer spaces make no difference.")
                .in_field(given));
        }
    }
    Ok(spec)
}

fn read_grant(value: &Value, right: &Description) -> Result<Grant> {
    let mut grant = Grant::default();
    for (name, value) in json::object(value, "right")?.iter().filter(|(_, value)| !value.is_null())
    {
        let with_path = |error: Error| error.in_field(name);
        if name == GRANTABLE {
            grant.grantable = json::read(value, "flag").map_err(with_path)?;
            if grant.grantable && right.has_grantable != Some(true) {
                return Err(with_path(
                    Error::invalid(format!("right \"{}\" has no grantable flag here", right.name))
                        .hint("Leave the flag out. rights.catalog() says which rights have it."),
                ));
            }
        } else if let Some(parameter) = right.parameter(name) {
            grant.params.insert(name.clone(), read_value(parameter, value).map_err(with_path)?);
        } else {
            let error = Error::invalid(format!(
                "right \"{}\" has no parameter \"{name}\" here",
                right.name
            )).hint("Leave it out, or grant that right in a call of its own. rights.catalog() lists each right's parameters.");
            return Err(with_path(error.suggest(name, right.parameters.iter().map(|it| &it.name))));
        }
    }
    Ok(grant)
}

/// Checks the value of a parameter against its description, and normalises it.
fn read_value(parameter: &Parameter, value: &Value) -> Result<Value> {
    let what = format!("parameter \"{}\"", parameter.name);
    let check_choice = |text: &String| match &parameter.choices {
        Some(choices) if !choices.contains(text) => {
            Err(Error::invalid(format!("\"{text}\" is not a choice of {what}"))
                .hint(format!("The choices are {}.", choices.join(", "))))
        }
        _ => Ok(()),
    };
    Ok(match parameter.form {
        ParameterType::Boolean => json::read::<bool>(value, &what)?.into(),
        ParameterType::Integer => {
            let number: i64 = json::read(value, &what)?;
            let (from, to) =
                (parameter.range_from.unwrap_or(i64::MIN), parameter.range_to.unwrap_or(i64::MAX));
            if !(from..=to).contains(&number) {
                return Err(Error::invalid(format!("{number} is out of range for {what}"))
                    .hint(format!("It goes from {from} to {to}.")));
            }
            number.into()
        }
        ParameterType::Text => {
            let text = json::read(value, &what)?;
            check_choice(&text)?;
            text.into()
        }
        ParameterType::StringList => {
            let texts: Vec<String> = json::read(value, &what)?;
            for (index, text) in texts.iter().enumerate() {
                check_choice(text).map_err(|error| error.in_item(index))?;
            }
            distinct(texts).into()
        }
        ParameterType::MaskSelect => {
            let masks: BTreeMap<Key, Vec<Key>> = json::read(value, &what)?;
            masks
                .into_iter()
                .map(|(objecttype, ids)| (objecttype.to_string(), json::write(&distinct(ids))))
                .collect()
        }
        ParameterType::ObjecttypeSelect
        | ParameterType::PoolSelect
        | ParameterType::ColumnSelect => {
            json::write(&distinct(json::read::<Vec<Key>>(value, &what)?))
        }
    })
}

/// The keys in a parameter's list of ids. Any other value has none.
pub fn ids(list: &Value) -> Vec<Key> {
    Vec::deserialize(list).unwrap_or_default()
}

/// A specification for a message: `read (grantable), upload_limit {"max_bytes":9}`.
pub fn describe(spec: &Spec) -> String {
    let describe_right = |(name, grant): (&String, &Grant)| {
        let flag = if grant.grantable { " (grantable)" } else { "" };
        if grant.params.is_empty() {
            format!("{name}{flag}")
        } else {
            format!("{name}{flag} {}", json::write(&grant.params))
        }
    };
    spec.iter().map(describe_right).collect::<Vec<_>>().join(", ")
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    #[test]
    fn a_fault_has_its_path() {
        let error =
            read(&Catalog::new([]), Realm::Pool, &json!({"mask": {"mask_ids": {"26": [8, true]}}}))
                .unwrap_err();
        assert_eq!(error.path.as_deref(), Some(".mask.mask_ids.26[1]"));
    }

    #[test]
    fn a_row_selector_binds_every_right_on_rows_or_is_refused() {
        let params = json!({"objecttype_ids": ["photos"], "max_bytes": 9});
        let with =
            |names| assemble(&Catalog::new([]), Realm::Pool, names, params.as_object().unwrap());
        assert!(with("read, upload_limit").is_err());
        let params = json!({"objecttype_ids": ["photos"]});
        let spec =
            assemble(&Catalog::new([]), Realm::Pool, "read, bag_read", params.as_object().unwrap())
                .unwrap();
        assert_eq!(
            json::write(&spec),
            json!({"read": {"objecttype_ids": ["photos"]}, "bag_read": {}})
        );
    }
}
