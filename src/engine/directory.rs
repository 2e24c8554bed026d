//! The users or groups on which one user holds a right.
//!
//! A database can have very many users, and most see few of them. So this goes down from the asker's
//! own entries and ownerships to the candidates, and only those are put to the search.

use std::collections::BTreeSet;

use super::{Facts, Principals, Target, answers, conditions, membership, search};
use crate::flow::CONTINUE;
use crate::model::{Kind, Model, Ref};

/// The stored nodes on which `user` holds `right`. `kind` is that of users, or of groups.
pub fn held_by(facts: &dyn Facts, user: &Principals, kind: &Kind, right: &str) -> BTreeSet<Ref> {
    let mut found = if search::is_root(facts, user) {
        BTreeSet::from_iter(facts.all_nodes(kind))
    } else {
        candidates(facts, user, kind, right)
    };
    found.retain(|node| {
        Target::find(facts, node).is_some_and(|it| answers::holds(facts, user, right, &it))
    });
    found
}

fn candidates(facts: &dyn Facts, user: &Principals, kind: &Kind, right: &str) -> BTreeSet<Ref> {
    let requested = facts.catalog().requested(Model::WITHOUT_TABLE, right);
    let with_entries = |kind: &Kind| {
        let mut targets = Vec::new();
        for who in user.iter() {
            let _ = facts.entries_for(who, kind, &mut |entry| {
                if entry.rights.keys().any(|given| requested.is_implied_by(given))
                    && conditions::is_valid(facts.clock(), entry)
                {
                    targets.push(entry.target.clone());
                }
                CONTINUE
            });
        }
        targets
    };
    let mut found = BTreeSet::from_iter(with_entries(kind));
    found.extend(user.iter().flat_map(|owner| facts.owned_by(owner)).filter(|it| it.kind == *kind));
    // The ACL of a group gives rights on the users in it.
    if *kind == Kind::User {
        found.extend(membership::users_among(facts, with_entries(&Kind::Group)));
    }
    found
}
