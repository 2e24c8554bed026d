//! The user-defined rights of a document: the order in which to define them, and the catalog that
//! they make.

use std::collections::BTreeMap;

use foldhash::{HashMap, HashSet};

use super::document::realm_of;
use super::{Document, Host};
use crate::model::right::Definition;
use crate::model::{Catalog, Code, Entry, Error, Result, Spec, json, spec};

/// Sorts definitions so that each comes after those whose rights it implies, as [`Catalog::define`]
/// requires. This is Kahn's topological sort.
pub fn in_dependency_order<'a>(
    definitions: impl IntoIterator<Item = &'a Definition>,
) -> Result<Vec<&'a Definition>> {
    let definitions: Vec<_> = definitions.into_iter().collect();
    // For each right, the key of the definition that holds it.
    let mut defined_by: HashMap<&str, &str> = HashMap::default();
    for definition in &definitions {
        for right in definition.description.members() {
            defined_by.insert(&right.name, definition.key());
        }
    }
    // For each definition, how many of its dependencies are not in `ordered` yet.
    let mut unmet: BTreeMap<&str, usize> = BTreeMap::new();
    let mut dependents: HashMap<&str, Vec<&Definition>> = HashMap::default();
    for &definition in &definitions {
        for implied in definition.description.members().iter().flat_map(|right| &right.implies) {
            if let Some(&dependency) = defined_by.get(implied.as_str())
                && dependency != definition.key()
            {
                *unmet.entry(definition.key()).or_default() += 1;
                dependents.entry(dependency).or_default().push(definition);
            }
        }
    }
    let mut ordered: Vec<_> =
        definitions.into_iter().filter(|it| !unmet.contains_key(it.key())).collect();
    let mut position = 0;
    while let Some(&definition) = ordered.get(position) {
        position += 1;
        for dependent in dependents.remove(definition.key()).unwrap_or_default() {
            let left = unmet.entry(dependent.key()).and_modify(|left| *left -= 1).or_default();
            if *left == 0 {
                ordered.push(dependent);
            }
        }
    }
    match unmet.into_iter().find(|(_, left)| *left > 0) {
        Some((name, _)) => {
            Err(Error::new(Code::Violation, format!("what right \"{name}\" implies forms a cycle"))
                .hint("Take one of those rights out of an \"implies\" list."))
        }
        None => Ok(ordered),
    }
}

/// The catalog as it will be after the import. With `prune`, the stored definitions are left out.
pub fn catalog_after_import(
    stored: &Document,
    imported: &Document,
    prune: bool,
    host: &dyn Host,
) -> Result<Catalog> {
    let kept =
        stored.rights.iter().filter(|(name, _)| !prune && !imported.rights.contains_key(*name));
    let definitions = kept.chain(&imported.rights).map(|(_, definition)| definition);
    let mut catalog = Catalog::new([]);
    for definition in in_dependency_order(definitions)? {
        host.checkpoint();
        let name = &definition.description.name;
        catalog.define(definition.clone()).map_err(|error| {
            error.detail(format!("The fault is in the definition of \"{name}\"."))
        })?;
    }
    if !prune {
        check_stored_uses(stored, imported, &catalog)?;
    }
    Ok(catalog)
}

/// A file may redefine a right only if the stored entries and presets that use it are still valid.
fn check_stored_uses(stored: &Document, imported: &Document, catalog: &Catalog) -> Result<()> {
    let replaced = stored
        .rights
        .iter()
        .filter(|(name, old)| imported.rights.get(*name).is_some_and(|new| new != *old));
    let redefined: HashSet<_> =
        replaced.flat_map(|(_, old)| old.description.members()).map(|right| &right.name).collect();
    let uses_redefined = |rights: &Spec| rights.keys().any(|name| redefined.contains(name));
    let does_not_fit = |what: String, error: Error| {
        Error::new(Code::InUse, format!("{what} does not fit the new definition of its right"))
            .detail(format!("With that definition, {error}."))
            .hint("Change it first to fit both definitions, or revoke it. With prune => true, the import would remove every entry, link and node that the document does not list: try that with dry_run => true.")
    };
    for (name, preset) in &stored.presets {
        if !imported.presets.contains_key(name) && uses_redefined(&preset.rights) {
            spec::read_for_any_realm(catalog, &json::write(&preset.rights))
                .map_err(|error| does_not_fit(format!("preset \"{name}\""), error))?;
        }
    }
    for entry in &stored.entries {
        let rights = match &entry.preset {
            Some(name) if !imported.presets.contains_key(name) => {
                stored.presets.get(name).map_or(&entry.rights, |preset| &preset.rights)
            }
            _ => &entry.rights,
        };
        if uses_redefined(rights) {
            let Entry { target, who, .. } = entry;
            let realm = realm_of(target, stored.model_of(target, None))?;
            spec::read(catalog, realm, &json::write(rights)).map_err(|error| {
                does_not_fit(format!("the entry on \"{target}\" for \"{who}\""), error)
            })?;
        }
    }
    Ok(())
}
