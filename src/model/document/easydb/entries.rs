//! easydb's ACLs and presets. What cannot be taken over is left out whole, never widened.

use std::rc::Rc;

use serde_json::{Map, Value};

use super::super::foreign::{Record, is_empty};
use super::super::realm_of;
use super::{DERIVED, Reader};
use crate::model::error::within;
use crate::model::right::{Description, GRANTABLE, ParameterType};
use crate::model::{
    Entry, Error, Key, Kind, MAX_ENTRIES, Model, Preset, Realm, Ref, Result, TagFilter, acl, json,
};

impl Reader<'_> {
    pub(super) fn take_acl(
        &mut self,
        target: &Ref,
        parent: Option<&Ref>,
        record: &mut Record,
    ) -> Result<()> {
        let entries = match record.take("_acl") {
            None => return Ok(()),
            Some(Value::Array(entries)) => entries,
            Some(_) => {
                return Err(Error::invalid("invalid ACL: expected a JSON array").in_field("_acl"));
            }
        };
        within(entries.len(), MAX_ENTRIES, "entries in an ACL")?;
        let table = self.intake.present.table_of(target, parent);
        if !entries.is_empty()
            && table.is_some_and(|table| table.pool.is_some() || table.model != Model::Realms)
        {
            self.intake.skip(target, "its ACL: its table has pools, or is not of the model realms");
            return Ok(());
        }
        let realm = realm_of(target, Model::Realms)?;
        for (index, entry) in entries.into_iter().enumerate() {
            self.intake.host.pulse();
            let entry = self
                .entry(target, realm, index, entry)
                .map_err(|error| error.in_item(index).in_field("_acl"))?;
            self.intake.document.entries.extend(entry);
        }
        Ok(())
    }

    fn entry(
        &mut self,
        target: &Ref,
        realm: Realm,
        index: usize,
        given: Value,
    ) -> Result<Option<Entry>> {
        let what = format!("_acl[{index}]");
        let Value::Object(mut fields) = given else {
            return Err(Error::invalid("invalid ACL entry: expected a JSON object"));
        };
        if !fields.get("who").is_some_and(names_one_principal) {
            self.intake
                .skip(target, format!("{what}: it does not name one user or group by its id"));
            return Ok(None);
        }
        fields.remove("_id");
        let preset = fields.remove("_right_preset");
        fields.extend(
            preset
                .map(|it| ("_right_preset".into(), it.get("right_preset").cloned().unwrap_or(it))),
        );
        // easydb ignores these where they mean nothing, and pg_rights refuses them.
        fields.retain(|name, value| match name.as_str() {
            "sticky" => target.kind.is_tree(),
            "tagfilter" => realm.reaches_rows() && !is_empty(value),
            _ => true,
        });
        if let Some(Value::Object(rights)) = fields.get_mut("rights") {
            self.translate(&target.to_string(), &what, &[realm], rights);
        }
        let mut entry =
            acl::read_entry(&self.intake.catalog, realm, target, &Value::Object(fields))?;
        entry.who = self.name(entry.who);
        if let Some(name) = &entry.preset {
            let stays = self.intake.present.presets.contains_key(name)
                && !(self.intake.prune && self.intake.scope.presets);
            if !stays && !self.intake.document.presets.contains_key(name) {
                self.intake.skip(target, format!("{what}: there is no preset {name}"));
                return Ok(None);
            }
            (entry.rights, entry.tagfilter) = (Rc::default(), None);
        } else if entry.rights.is_empty() {
            self.intake.skip(target, format!("{what}: it gives no right"));
            return Ok(None);
        }
        let mut needed = std::iter::once(entry.who.clone()).chain(tags(entry.tagfilter.as_deref()));
        let complete = needed.all(|needed| self.intake.has_for(target, &what, &needed));
        drop(needed);
        Ok(complete.then_some(entry))
    }

    pub(super) fn take_preset(&mut self, mut record: Record) -> Result<()> {
        let name: Option<Key> = record.read("right_preset._id")?;
        let name = name.ok_or_else(|| Error::invalid("the preset has no \"right_preset._id\""))?;
        let place = format!("preset {name}");
        let mut given = record.take("right_preset.preset").unwrap_or_default();
        if let Value::Object(fields) = &mut given {
            fields.retain(|name, value| name != "tagfilter" || !is_empty(value));
        }
        if let Some(Value::Object(rights)) = given.get_mut("rights") {
            self.translate(
                &place,
                "the preset",
                &[Realm::Pool, Realm::Collection, Realm::Objecttype],
                rights,
            );
        }
        let preset = Preset::read(&self.intake.catalog, &given)
            .map_err(|error| error.in_field("right_preset.preset"))?;
        self.intake.skip_rest(&place, &record, &DERIVED);
        if let Some(tag) = tags(preset.tagfilter.as_deref()).find(|tag| !self.intake.will_have(tag))
        {
            self.intake.skip(place, format!("the preset: there is no {tag}"));
            return Ok(());
        }
        if preset.rights.is_empty() {
            self.intake.skip(place, "the preset: it gives no right");
            return Ok(());
        }
        self.intake.document.add_preset(name, preset)
    }

    /// Takes out the rights that fit none of `realms`, and puts our keys for easydb's ids in the others.
    fn translate(
        &mut self,
        place: &str,
        what: &str,
        realms: &[Realm],
        rights: &mut Map<String, Value>,
    ) {
        rights.retain(|name, grant| {
            let known = || {
                realms
                    .iter()
                    .filter_map(|realm| self.intake.catalog.grantable(*realm, name).ok()?.1)
            };
            let why = match known().find(|right| unknown_parameter(right, grant).is_none()) {
                Some(right) => {
                    self.rename_ids(right, grant);
                    return true;
                }
                None => match known().find_map(|right| unknown_parameter(right, grant)) {
                    Some(parameter) => format!("it has no parameter {parameter} here"),
                    None => "there is no such right here".to_owned(),
                },
            };
            self.intake.skip(place, format!("right {name} of {what}: {why}"));
            false
        });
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

/// Whether `who` can be read at all, and its `_basetype`, if it has one, agrees with its content.
fn names_one_principal(who: &Value) -> bool {
    let agrees = |base_type: &str| who.get(base_type).is_some();
    let has_id = |name| who.get(name).is_some_and(|it| it.get("_id").or(it.get("name")).is_some());
    who.is_string()
        || has_id("user") != has_id("group")
            && who.get("_basetype").and_then(Value::as_str).is_none_or(agrees)
}

/// A parameter that the right lacks. It might have narrowed the right, so it cannot just be dropped.
fn unknown_parameter<'a>(right: &Description, grant: &'a Value) -> Option<&'a str> {
    let unknown = |(name, value): &(&String, &Value)| match name.as_str() {
        GRANTABLE => **value == true && right.has_grantable != Some(true),
        name => right.parameter(name).is_none(),
    };
    grant.as_object()?.iter().find(unknown).map(|(name, _)| name.as_str())
}

fn tags(filter: Option<&TagFilter>) -> impl Iterator<Item = Ref> {
    filter.into_iter().flat_map(TagFilter::tags).map(|key| Kind::Tag.of(key.clone()))
}
