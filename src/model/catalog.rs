//! The catalogue: which rights exist, in which realms, and what each implies.
//!
//! The built-in rights are data, in `catalog.json`, in the form that users' rights are stored in.

use std::cell::RefCell;
use std::collections::{BTreeMap, BTreeSet};
use std::rc::Rc;

use foldhash::{HashMap, HashSet};

use super::right::{self, Definition, Description, Parameter, ROOT};
use super::{Code, Error, Model, Realm, Result};

#[derive(Clone, Debug, Default)]
pub struct Catalog {
    definitions: Vec<Definition>,
    /// Every name that can be asked about. One that is only implied has no realms.
    rights: BTreeMap<String, Vec<(Realm, Rc<Description>)>>,
    /// For each right, the rights that imply it directly.
    implied_by: HashMap<(Model, String), Vec<String>>,
    /// What [`Catalog::requested`] has worked out so far.
    wanted: RefCell<HashMap<Model, HashMap<String, Rc<RequestedRight>>>>,
}

/// A right that is asked about, and the names under which an entry can give it.
#[derive(Clone, Debug)]
pub struct RequestedRight {
    pub name: String,
    pub has_grantable: bool,
    givers: Vec<String>,
}

impl RequestedRight {
    /// Whether holding `granted`, which may be a wildcard, means holding this right.
    pub fn is_implied_by(&self, granted: &str) -> bool {
        match granted.strip_suffix('*') {
            Some(prefix) => self.givers.iter().any(|name| below(prefix, name)),
            None => self.givers.iter().any(|name| name == granted),
        }
    }
}

fn below(prefix: &str, name: &str) -> bool {
    prefix.ends_with('.') && name.starts_with(prefix) && name != ROOT
}

impl Catalog {
    /// The built-in rights and `defined`, which [`Catalog::define`] has accepted before.
    pub fn new(defined: impl IntoIterator<Item = Definition>) -> Self {
        let built_in: Vec<Definition> =
            serde_json::from_str(include_str!("catalog.json")).unwrap_or_default();
        let mut catalog = Self::default();
        built_in.into_iter().chain(defined).for_each(|definition| catalog.add(definition));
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
        self.wanted.get_mut().clear();
    }

    /// Adds a user's definition. A right implies only rights that come before it, so no circles form.
    pub fn define(&mut self, definition: Definition) -> Result<()> {
        let mut earlier = HashSet::default();
        for right in definition.description.members() {
            if self.rights.contains_key(&right.name) || earlier.contains(&right.name) {
                return Err(Error::new(
                    Code::Exists,
                    format!("right \"{}\" already exists", right.name),
                ));
            }
            for implied in right.implies.iter().filter(|implied| !earlier.contains(implied)) {
                self.check_implication(implied, &definition.realms)?;
            }
            earlier.insert(&right.name);
        }
        self.add(definition);
        Ok(())
    }

    fn check_implication(&self, implied: &str, realms: &[Realm]) -> Result<()> {
        self.known(implied)?;
        if implied == ROOT {
            return Err(Error::invalid(format!("no right can imply {ROOT}")));
        }
        let holds_in = |realm: Realm| {
            self.description(realm, implied).is_some()
                || self
                    .requested(realm.model(), implied)
                    .givers
                    .iter()
                    .any(|giver| self.description(realm, giver).is_some())
        };
        match realms.iter().find(|realm| !holds_in(**realm)) {
            Some(realm) => Err(self.outside(*realm, implied)),
            None => Ok(()),
        }
    }

    /// The catalogue's spelling of a right that a user names.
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

    /// How `name` is spelt in an entry of `realm`, with its description unless it is a wildcard.
    pub fn grantable(&self, realm: Realm, name: &str) -> Result<(String, Option<&Description>)> {
        let normal = right::normal_name(name)?;
        if let Some(prefix) = normal.strip_suffix('*') {
            if realm != Realm::System || !prefix.ends_with('.') {
                return Err(Error::invalid(format!("wildcard \"{name}\" is not allowed here"))
                    .hint("Wildcards are for system rights, as in base.framework.*."));
            }
            if self.names_in(Realm::System).any(|name| below(prefix, name)) {
                return Ok((normal, None));
            }
        }
        let name = match self.known(name)? {
            "write" if realm == Realm::Gated => "update",
            name => name,
        };
        let description = self.description(realm, name).ok_or_else(|| self.outside(realm, name))?;
        Ok((name.to_owned(), Some(description)))
    }

    fn outside(&self, realm: Realm, name: &str) -> Error {
        let names: Vec<_> = self.names_in(realm).take(30).collect();
        Error::invalid(format!("right \"{name}\" cannot be granted in the realm {}", realm.name()))
            .hint(format!("That realm takes {}.", names.join(", ")))
    }

    pub fn description(&self, realm: Realm, name: &str) -> Option<&Description> {
        self.rights
            .get(name)?
            .iter()
            .find(|(its, _)| *its == realm)
            .map(|(_, description)| &**description)
    }

    fn descriptions(&self, name: &str) -> impl Iterator<Item = &(Realm, Rc<Description>)> {
        self.rights.get(name).into_iter().flatten()
    }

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

    pub fn names(&self) -> impl Iterator<Item = &str> {
        self.rights.keys().map(String::as_str)
    }

    pub fn names_in(&self, realm: Realm) -> impl Iterator<Item = &str> {
        self.names().filter(move |name| self.description(realm, name).is_some())
    }

    /// The descriptions of one realm, as easydb lists them.
    pub fn public(&self, realm: Realm) -> Vec<Description> {
        let here = self.definitions.iter().filter(|definition| definition.realms.contains(&realm));
        here.map(|definition| definition.description.public()).collect()
    }

    pub fn requested(&self, model: Model, name: &str) -> Rc<RequestedRight> {
        let mut known = self.wanted.borrow_mut();
        let known = known.entry(model).or_default();
        match known.get(name) {
            Some(wanted) => wanted.clone(),
            None => {
                known.entry(name.to_owned()).or_insert(Rc::new(self.trace(model, name))).clone()
            }
        }
    }

    fn trace(&self, model: Model, name: &str) -> RequestedRight {
        let mut givers = BTreeSet::from([name]);
        let mut open = vec![name];
        while let Some(implied) = open.pop() {
            let direct = self.implied_by.get(&(model, implied.to_owned())).into_iter().flatten();
            open.extend(direct.map(String::as_str).filter(|giver| givers.insert(giver)));
        }
        let has_grantable = self
            .descriptions(name)
            .any(|(realm, right)| realm.model() == model && right.has_grantable == Some(true));
        RequestedRight {
            name: name.to_owned(),
            has_grantable,
            givers: givers.into_iter().map(str::to_owned).collect(),
        }
    }
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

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
