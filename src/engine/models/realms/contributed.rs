//! A collection's setting `contributed`: the rights that it gives without its owner's backing.
//!
//! The setting of the collection that holds the row counts, wherever the entry is. In place of
//! backing, a row is judged once, when it is linked: see `authorize/contributions.rs`.

use std::collections::BTreeSet;
use std::rc::Rc;

use super::rights::is_on_members;
use crate::engine::Facts;
use crate::engine::params::has_limiting_params;
use crate::model::catalog::RequestedRight;
use crate::model::{Code, Error, Kind, Model, Node, Realm, Ref, Result};

/// A right with parameters cannot be contributed. A link does not record how far its linker held the
/// right, so an entry could later give more than that.
pub fn can_be_contributed(facts: &dyn Facts, right: &str) -> bool {
    is_on_members(right) && !has_limiting_params(facts, right)
}

/// The rights that a collection's setting lists.
pub fn listed(facts: &dyn Facts, collection: &Ref) -> Vec<String> {
    facts.settings(collection).and_then(|it| it.contributed.clone()).unwrap_or_default()
}

fn covers(facts: &dyn Facts, listed: &[String], right: &RequestedRight) -> bool {
    listed.iter().any(|name| right.is_implied_by(name)) && can_be_contributed(facts, &right.name)
}

/// Whether the right is one that the collection lists, or is implied by one.
pub fn is_contributed(facts: &dyn Facts, collection: &Node, right: &RequestedRight) -> bool {
    let listed = collection.settings.as_ref().and_then(|it| it.contributed.as_ref());
    listed.is_some_and(|listed| covers(facts, listed, right))
}

/// Each right that needs no backing where these are listed.
pub fn covered(facts: &dyn Facts, listed: &[String]) -> Vec<Rc<RequestedRight>> {
    if listed.is_empty() {
        return Vec::new();
    }
    let catalog = facts.catalog();
    let rights = catalog.names().map(|name| catalog.requested(Model::Realms, name));
    rights.filter(|right| covers(facts, listed, right)).collect()
}

/// Checks the names that a user gave, and returns them as the setting stores them.
pub fn checked_names<'n>(
    facts: &dyn Facts,
    given: impl IntoIterator<Item = &'n str>,
) -> Result<Vec<String>> {
    let (catalog, mut names) = (facts.catalog(), BTreeSet::new());
    for name in given {
        let (name, _) = catalog.grantable(Realm::Collection, name)?;
        let refusal = Error::invalid(format!("right \"{name}\" cannot be contributed"));
        if !is_on_members(&name) {
            return Err(refusal
                .detail("It is a right on the collection itself, and not on its rows.")
                .hint("Leave it out: it needs no backing."));
        }
        if !can_be_contributed(facts, &name) {
            return Err(refusal
                .detail("It has parameters, so an entry could give more than a contributor holds.")
                .hint("Leave it out, and grant it to the collection's owner, with grantable => true if it has that flag."));
        }
        names.insert(name);
    }
    Ok(names.into_iter().collect())
}

/// Fails if a collection lists a right that cannot be contributed, as after an import has removed it.
/// A later right of that name would otherwise be given on rows that nobody has contributed for it.
pub fn check_all(facts: &dyn Facts) -> Result<()> {
    for collection in facts.all_nodes(&Kind::Collection) {
        for right in listed(facts, &collection) {
            if checked_names(facts, [right.as_str()]).is_err() {
                let message = format!("cannot drop right \"{right}\", because it is in use");
                return Err(Error::new(Code::InUse, message)
                    .detail(format!("The setting contributed of {collection} names it."))
                    .hint("Keep the right in the document as it is, or take it out of that setting too."));
            }
        }
    }
    Ok(())
}
