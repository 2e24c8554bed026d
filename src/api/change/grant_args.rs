//! Reading the optional arguments of `rights.grant`.

use std::rc::Rc;

use pgrx::datum::TimestampWithTimeZone;
use pgrx::pg_sys;
use serde_json::{Map, Value};

use crate::api::required_items;
use crate::model::right::GRANTABLE;
use crate::model::{Catalog, Error, Key, Preset, Result, TagFilter, Time, json, spec};
use crate::pg::call::{Jsonb, json_of};
use crate::pg::time;

/// PostgreSQL's representations of the timestamps `-infinity` and `infinity`.
const MINUS_INFINITY: pg_sys::TimestampTz = i64::MIN;
const PLUS_INFINITY: pg_sys::TimestampTz = i64::MAX;

/// The parameters in `params`, with the two for which `objecttypes` and `grantable` are shorthands.
pub fn parameters(
    params: Option<Jsonb>,
    objecttypes: Option<Vec<Option<String>>>,
    grantable: Option<bool>,
) -> Result<Map<String, Value>> {
    let mut params = match json_of(params)? {
        Some(given) => json::object(&given, "parameters")?.clone(),
        None => Map::new(),
    };
    let mut add = |name: &str, value: Value| match params.insert(name.into(), value) {
        None | Some(Value::Null) => Ok(()),
        Some(_) => Err(Error::invalid(format!("the parameter \"{name}\" is given twice"))
            .hint("Take it out of params, since the argument objecttypes or grantable sets it.")),
    };
    if objecttypes.is_some() {
        add("objecttype_ids", required_items(objecttypes, "objecttypes")?.into())?;
    }
    if grantable == Some(true) {
        add(GRANTABLE, true.into())?;
    }
    Ok(params)
}

/// With a preset there can be no parameters, and `right_names` can only repeat the preset's rights.
pub fn check_against_preset(
    catalog: &Catalog,
    right_names: Option<&str>,
    params: &Map<String, Value>,
    preset_name: &Key,
    preset: &Preset,
) -> Result<()> {
    let mut has_other_right = false;
    if let Some(names) = right_names
        && !names.trim().is_empty()
    {
        for name in spec::split_names(names)? {
            has_other_right |= !preset.rights.contains_key(catalog.known(name)?);
        }
    }
    if has_other_right || !params.is_empty() {
        return Err(Error::invalid(format!(
            "an entry with the preset \"{preset_name}\" has that preset's rights and no others"
        ))
        .hint("Pass NULL for right_names, and leave out params, objecttypes and grantable. Or leave out the preset."));
    }
    Ok(())
}

pub fn tag_filter(argument: Option<Jsonb>) -> Result<Option<Rc<TagFilter>>> {
    match json_of(argument)? {
        None | Some(Value::Null) => Ok(None),
        Some(filter) => Ok(Some(Rc::new(TagFilter::read(&filter)?))),
    }
}

pub fn valid_from(argument: Option<TimestampWithTimeZone>) -> Result<Option<Time>> {
    time_limit(argument, MINUS_INFINITY)
}

pub fn valid_to(argument: Option<TimestampWithTimeZone>) -> Result<Option<Time>> {
    time_limit(argument, PLUS_INFINITY)
}

/// One end of an entry's time window. NULL and `unlimited` both leave that end open.
fn time_limit(
    argument: Option<TimestampWithTimeZone>,
    unlimited: pg_sys::TimestampTz,
) -> Result<Option<Time>> {
    match argument.map(pg_sys::TimestampTz::from) {
        Some(timestamp) if timestamp != unlimited => {
            Ok(Some(Time::checked(time::time_from(timestamp).0)?))
        }
        _ => Ok(None),
    }
}
