//! The rights catalog: which rights exist, in which realms, what each implies, and what each needs.
//!
//! # Adding a built-in right
//!
//! The built-in rights are data. `catalog.json` is an array of [`Definition`]s, in the form in
//! which user-defined rights are stored too:
//!
//! ```json
//! {
//!   "realms": ["pool", "collection"],
//!   "description": {
//!     "name": "transcribe",
//!     "comment": "Write transcripts of rows",
//!     "has_grantable": true,
//!     "implies": ["read"],
//!     "parameters": [{"name": "per_day", "type": "integer", "required": true, "range_from": 1}]
//!   }
//! }
//! ```
//!
//! | Field | Says |
//! |---|---|
//! | `realms` | in which ACLs it can be granted, by [`Realm::name`] |
//! | `name` | its name, in lower case. That of a system right has a dot |
//! | `comment` | what it allows, for `rights.catalog()` |
//! | `has_grantable` | whether an entry can give it with the flag `_grantable` |
//! | `implies` | the rights that come with it |
//! | `parameters` | the values that limit it: see [`Parameter`] and [`right::ParameterType`] |
//! | `"type": "choice"`, `rights` | that it is no right itself, but holds several for a form to offer |
//!
//! List only direct implications: `delete` implies `write`, and so `read`. They hold in all realms
//! of the definition's model, and in no other model. An implied right needs no definition of its
//! own. It can then be asked about but not granted, as `view_public` can.
//!
//! A right whose parameters differ between realms has a definition for each, as `create` has. Give
//! a parameter the same type in all of them, since it is looked up by its name alone. The engine
//! compares values by their type, in `engine/params.rs`, and tests the types that select rows in
//! `engine/conditions.rs`. It needs a change only for a parameter that means something new.
//!
//! The new right can then be granted and asked about. The further steps are:
//!
//! 1. Check that its name is free, with `git grep`. Some tests and docs define rights of their own,
//!    such as `annotate`, and fail if a built-in right has that name.
//! 2. If a write is to require it, check it in `engine/authorize` or in a model's `writes.rs`, and
//!    add it to `APPLIED` in `formats/foreign/unapplied.rs`. If not, add it to the list in that
//!    file's test.
//! 3. Test it in `engine/tests`, describe it in `docs/reference-rights.md`, and add it to
//!    `tests/support/reference/catalog.py` for the property tests.
//! 4. Run the unit tests. They show where `catalog.json` is malformed, or names an unknown realm.

use std::cell::RefCell;
use std::collections::{BTreeMap, BTreeSet};
use std::rc::Rc;

use foldhash::{HashMap, HashSet};

use super::right::{self, Definition, Description, Parameter, ROOT};
use super::{Code, Error, Model, Realm, Requirement, Result};

/// The built-in and the user-defined rights.
#[derive(Clone, Debug, Default)]
pub struct Catalog {
    definitions: Vec<Definition>,
    /// Every right that can be asked about, with its description in each realm that takes it. The
    /// list is empty for a right that is only implied.
    rights: BTreeMap<String, Vec<(Realm, Rc<Description>)>>,
    /// For a model and a right, the rights that imply it directly.
    implied_by: HashMap<(Model, String), Vec<String>>,
    /// By the name of their table.
    requirements: BTreeMap<Rc<str>, Vec<Rc<Requirement>>>,
    /// The results of [`Catalog::requested`] so far.
    requested_cache: RefCell<HashMap<Model, HashMap<String, Rc<RequestedRight>>>>,
}

/// A right that a check asks for, together with all rights that imply it. For `read` in the model
/// `realms`, those are `write` and `delete`.
#[derive(Clone, Debug)]
pub struct RequestedRight {
    pub name: String,
    /// Whether it can be granted with the flag `_grantable`, in any realm of the model.
    pub has_grantable: bool,
    /// The right itself, and all that imply it directly or indirectly.
    sufficient_rights: Vec<String>,
}

impl RequestedRight {
    /// Whether holding `granted`, which may be a wildcard, means holding this right.
    pub fn is_implied_by(&self, granted: &str) -> bool {
        match granted.strip_suffix('*') {
            Some(prefix) => self.sufficient_rights.iter().any(|name| wildcard_covers(prefix, name)),
            None => self.sufficient_rights.iter().any(|name| name == granted),
        }
    }
}

/// Whether the wildcard `prefix*` covers the right `name`. No wildcard covers `system.root`.
fn wildcard_covers(prefix: &str, name: &str) -> bool {
    prefix.ends_with('.') && name.starts_with(prefix) && name != ROOT
}

impl Catalog {
    /// A catalog of the built-in rights and `defined`. Those are not checked, so they must have
    /// passed [`Catalog::define`] when they were stored.
    pub fn new(defined: impl IntoIterator<Item = Definition>) -> Self {
        // A unit test shows that this cannot fail.
        let built_in = built_in().unwrap_or_default();
        let mut catalog = Self::default();
        for definition in built_in.into_iter().chain(defined) {
            catalog.add(definition);
        }
        catalog
    }

    fn add(&mut self, definition: Definition) {
        for right in definition.description.members() {
            let shared = Rc::new(right.clone());
            for realm in &definition.realms {
                self.rights.entry(right.name.clone()).or_default().push((*realm, shared.clone()));
                for implied in &right.implies {
                    self.rights.entry(implied.clone()).or_default();
                    self.implied_by
                        .entry((realm.model(), implied.clone()))
                        .or_default()
                        .push(right.name.clone());
                }
            }
        }
        self.definitions.push(definition);
        self.requested_cache.get_mut().clear();
    }

    pub fn add_requirement(&mut self, requirement: Requirement) {
        self.requirements.entry(requirement.table.clone()).or_default().push(requirement.into());
    }

    /// The requirements of all tables, also of those that are not protected now.
    pub fn requirements(&self) -> impl Iterator<Item = &Rc<Requirement>> {
        self.requirements.values().flatten()
    }

    /// `table` is a table's name in references.
    pub fn requirements_of(&self, table: &str) -> &[Rc<Requirement>] {
        self.requirements.get(table).map_or(&[], Vec::as_slice)
    }

    /// Checks and adds a user's definition. A right can imply only rights that are defined before
    /// it, so implications cannot form a cycle.
    pub fn define(&mut self, definition: Definition) -> Result<()> {
        let mut earlier = HashSet::default();
        for right in definition.description.members() {
            if self.rights.contains_key(&right.name) || earlier.contains(&right.name) {
                return Err(Error::new(
                    Code::Exists,
                    format!("right \"{}\" already exists", right.name),
                ).hint("Choose another name. rights.import can change the definition of a right of your own."));
            }
            for implied in right.implies.iter().filter(|implied| !earlier.contains(implied)) {
                self.check_implication(implied, &definition.realms)?;
            }
            earlier.insert(&right.name);
        }
        self.add(definition);
        Ok(())
    }

    /// A new right may imply only what each of its realms can give already. Otherwise a right for
    /// collections that implied `acl`, say, would bring `acl` into a realm that does not take it.
    fn check_implication(&self, implied: &str, realms: &[Realm]) -> Result<()> {
        self.known(implied)?;
        if implied == ROOT {
            return Err(Error::invalid(format!("no right can imply {ROOT}"))
                .hint("Take it out of implies, and grant it by itself."));
        }
        let can_be_given_in = |realm: Realm| {
            self.description(realm, implied).is_some()
                || self
                    .requested(realm.model(), implied)
                    .sufficient_rights
                    .iter()
                    .any(|implying| self.description(realm, implying).is_some())
        };
        match realms.iter().find(|realm| !can_be_given_in(**realm)) {
            Some(realm) => Err(self.not_in_realm_error(*realm, implied)),
            None => Ok(()),
        }
    }

    /// The catalog's spelling of a right that a user names. Fails if there is no such right.
    pub fn known(&self, name: &str) -> Result<&str> {
        let found = match self.rights.get_key_value(name) {
            None => self.rights.get_key_value(&right::normal_name(name)?),
            found => found,
        };
        found.map(|(name, _)| name.as_str()).ok_or_else(|| {
            Error::new(Code::Unknown, format!("right \"{name}\" does not exist"))
                .hint("rights.catalog() lists the rights, and rights.define_right adds one.")
                .suggest(name.trim(), self.rights.keys())
        })
    }

    /// Checks that `name` can be granted in `realm`. Returns the name under which an entry stores
    /// it, and its description unless it is a wildcard. In the realm `gated`, `write` means
    /// `update`.
    pub fn grantable(&self, realm: Realm, name: &str) -> Result<(String, Option<&Description>)> {
        let normal = right::normal_name(name)?;
        if let Some(prefix) = normal.strip_suffix('*') {
            if realm != Realm::System || !prefix.ends_with('.') {
                return Err(Error::invalid(format!("wildcard \"{name}\" is not allowed here"))
                    .hint("Wildcards are for system rights, as in base.framework.*."));
            }
            if self.names_in(Realm::System).any(|name| wildcard_covers(prefix, name)) {
                return Ok((normal, None));
            }
        }
        let name = match self.known(name)? {
            "write" if realm == Realm::Gated => "update",
            name => name,
        };
        let description =
            self.description(realm, name).ok_or_else(|| self.not_in_realm_error(realm, name))?;
        Ok((name.to_owned(), Some(description)))
    }

    fn not_in_realm_error(&self, realm: Realm, name: &str) -> Error {
        let names: Vec<_> = self.names_in(realm).take(30).collect();
        Error::invalid(format!("right \"{name}\" cannot be granted in the realm {}", realm.name()))
            .hint(format!("That realm takes {}.", names.join(", ")))
    }

    /// None if the right cannot be granted in that realm.
    pub fn description(&self, realm: Realm, name: &str) -> Option<&Description> {
        self.rights
            .get(name)?
            .iter()
            .find(|(described_in, _)| *described_in == realm)
            .map(|(_, description)| &**description)
    }

    fn descriptions(&self, name: &str) -> impl Iterator<Item = &(Realm, Rc<Description>)> {
        self.rights.get(name).into_iter().flatten()
    }

    /// The realms in which a right can be granted.
    pub fn realms_of(&self, name: &str) -> impl Iterator<Item = Realm> {
        self.descriptions(name).map(|(realm, _)| *realm)
    }

    /// The parameters that a right has in any realm.
    pub fn parameters(&self, name: &str) -> impl Iterator<Item = &Parameter> {
        self.descriptions(name).flat_map(|(_, description)| &description.parameters)
    }

    pub fn parameter(&self, right: &str, name: &str) -> Option<&Parameter> {
        self.parameters(right).find(|parameter| parameter.name == name)
    }

    /// All rights that can be asked about.
    pub fn names(&self) -> impl Iterator<Item = &str> {
        self.rights.keys().map(String::as_str)
    }

    /// The rights that can be granted in `realm`.
    pub fn names_in(&self, realm: Realm) -> impl Iterator<Item = &str> {
        self.names().filter(move |name| self.description(realm, name).is_some())
    }

    /// The descriptions of a realm's rights, as `rights.catalog` returns them.
    pub fn public(&self, realm: Realm) -> Vec<Description> {
        let in_realm =
            self.definitions.iter().filter(|definition| definition.realms.contains(&realm));
        in_realm.map(|definition| definition.description.public()).collect()
    }

    /// The right `name` with all that imply it in `model`. The result is cached.
    pub fn requested(&self, model: Model, name: &str) -> Rc<RequestedRight> {
        let mut cache = self.requested_cache.borrow_mut();
        let cache = cache.entry(model).or_default();
        if let Some(right) = cache.get(name) {
            return right.clone();
        }
        let right = Rc::new(self.follow_implications(model, name));
        cache.insert(name.to_owned(), right.clone());
        right
    }

    fn follow_implications(&self, model: Model, name: &str) -> RequestedRight {
        let mut found = BTreeSet::from([name]);
        let mut to_visit = vec![name];
        while let Some(implied) = to_visit.pop() {
            for implying in self.implied_by.get(&(model, implied.to_owned())).into_iter().flatten()
            {
                if found.insert(implying) {
                    to_visit.push(implying);
                }
            }
        }
        let has_grantable = self
            .descriptions(name)
            .any(|(realm, right)| realm.model() == model && right.has_grantable == Some(true));
        RequestedRight {
            name: name.to_owned(),
            has_grantable,
            sufficient_rights: found.into_iter().map(str::to_owned).collect(),
        }
    }
}

fn built_in() -> serde_json::Result<Vec<Definition>> {
    serde_json::from_str(include_str!("catalog.json"))
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    /// Realms are read by looking through `Realm::ALL`, so this fails if that list lacks one.
    #[test]
    fn the_built_in_rights_can_be_read_and_are_of_the_listed_models() {
        let realms = built_in().unwrap().into_iter().flat_map(|definition| definition.realms);
        let models: HashSet<Model> = realms.map(Realm::model).collect();
        let with_rights = Model::ALL.into_iter().filter(|model| *model != Model::Child);
        assert_eq!(models, HashSet::from_iter(with_rights));
    }

    #[test]
    fn implications_belong_to_their_model() {
        let catalog = Catalog::new([]);
        assert!(catalog.requested(Model::Realms, "read").is_implied_by("delete"));
        assert!(catalog.requested(Model::Levels, "read").is_implied_by("owner"));
        assert!(!catalog.requested(Model::Gated, "read").is_implied_by("delete"));
    }

    #[test]
    fn no_wildcard_covers_root() {
        let catalog = Catalog::new([]);
        assert!(catalog.requested(Model::Realms, "system.user").is_implied_by("system.*"));
        assert!(!catalog.requested(Model::Realms, ROOT).is_implied_by("system.*"));
    }

    #[test]
    fn an_implication_cannot_carry_a_right_into_another_realm() {
        let define = |implied: &str| {
            let triage = Definition::read(
                &json!({"name": "triage"}),
                vec![Realm::Collection],
                &[implied.into()],
            );
            Catalog::new([]).define(triage.unwrap())
        };
        assert_eq!(define("read"), Ok(()));
        assert_eq!(define("acl").unwrap_err().code, Code::Invalid);
    }
}
