//! The users' rights of a document: their order, and the catalogue that they make.

use std::collections::BTreeMap;

use foldhash::{HashMap, HashSet};

use super::{Document, Host, realm_of};
use crate::model::right::Definition;
use crate::model::{Catalog, Code, Error, Result, Spec, json, spec};

/// The definitions, each after those whose rights it implies.
pub fn in_order<'a>(
    definitions: impl IntoIterator<Item = &'a Definition>,
) -> Result<Vec<&'a Definition>> {
    let definitions: Vec<_> = definitions.into_iter().collect();
    let name = |definition: &'a Definition| definition.key();
    let members = |definition: &'a Definition| definition.description.members().iter();
    let homes: HashMap<&str, &str> = definitions
        .iter()
        .flat_map(|it| members(it).map(|right| (right.name.as_str(), name(it))))
        .collect();
    let mut waits: BTreeMap<&str, usize> = BTreeMap::new();
    let mut waiters: HashMap<&str, Vec<&Definition>> = HashMap::default();
    for &definition in &definitions {
        let needed = members(definition)
            .flat_map(|right| &right.implies)
            .filter_map(|it| homes.get(it.as_str()));
        for home in needed.filter(|home| **home != name(definition)) {
            *waits.entry(name(definition)).or_default() += 1;
            waiters.entry(home).or_default().push(definition);
        }
    }
    let mut ordered: Vec<_> =
        definitions.into_iter().filter(|it| !waits.contains_key(name(it))).collect();
    let mut done = 0;
    while let Some(&definition) = ordered.get(done) {
        done += 1;
        for waiter in waiters.remove(name(definition)).unwrap_or_default() {
            let left = waits.entry(name(waiter)).and_modify(|left| *left -= 1).or_default();
            ordered.extend((*left == 0).then_some(waiter));
        }
    }
    match waits.into_iter().find(|(_, left)| *left > 0) {
        Some((name, _)) => {
            Err(Error::new(Code::Violation, format!("what right \"{name}\" implies forms a cycle")))
        }
        None => Ok(ordered),
    }
}

/// The catalogue as it will be once `given` is imported.
pub fn catalog(
    present: &Document,
    given: &Document,
    prune: bool,
    host: &dyn Host,
) -> Result<Catalog> {
    let kept =
        present.rights.iter().filter(|(name, _)| !prune && !given.rights.contains_key(*name));
    let mut catalog = Catalog::new([]);
    for definition in in_order(kept.chain(&given.rights).map(|(_, definition)| definition))? {
        host.pulse();
        let name = &definition.description.name;
        let here =
            |error: Error| error.detail(format!("The fault is in the definition of \"{name}\"."));
        catalog.define(definition.clone()).map_err(here)?;
    }
    if !prune {
        check_what_stays(present, given, &catalog)?;
    }
    Ok(catalog)
}

/// A right may be defined anew, as long as the entries and presets that stay still fit it.
fn check_what_stays(present: &Document, given: &Document, catalog: &Catalog) -> Result<()> {
    let replaced = present
        .rights
        .iter()
        .filter(|(name, old)| given.rights.get(*name).is_some_and(|new| new != *old));
    let changed: HashSet<_> =
        replaced.flat_map(|(_, old)| old.description.members()).map(|right| &right.name).collect();
    let touched = |rights: &Spec| rights.keys().any(|name| changed.contains(name));
    let misfit = |what: String, error: Error| {
        Error::new(Code::InUse, format!("{what} does not fit the new definition of its right"))
            .detail(format!("With that definition, {error}."))
            .hint("Revoke it first, or import with prune => true.")
    };
    let staying = present.presets.iter().filter(|(name, _)| !given.presets.contains_key(name));
    for (name, preset) in staying.filter(|(_, preset)| touched(&preset.rights)) {
        spec::read_for_any_realm(catalog, &json::write(&preset.rights))
            .map_err(|error| misfit(format!("preset \"{name}\""), error))?;
    }
    for entry in &present.entries {
        let preset = entry.preset.as_ref().filter(|name| !given.presets.contains_key(name));
        let rights = preset
            .and_then(|name| present.presets.get(name))
            .map_or(&entry.rights, |preset| &preset.rights);
        if touched(rights) {
            let realm = realm_of(&entry.target, present.model_of(&entry.target, None))?;
            spec::read(catalog, realm, &json::write(rights)).map_err(|error| {
                misfit(format!("the entry on \"{}\" for \"{}\"", entry.target, entry.who), error)
            })?;
        }
    }
    Ok(())
}
