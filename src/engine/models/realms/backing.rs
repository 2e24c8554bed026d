//! Backing: a collection gives a right on a row only as far as its owner holds that right.
//!
//! Without this rule, anybody could put a row in a collection of their own and grant themselves
//! everything on it. Where the right has a grantable flag, the owner must hold it grantably. The
//! owner may hold it through another collection, as long as that one is backed in turn. A collection
//! that has no owner needs no backing, unless its setting `needs_owner` closes it. An owner who does
//! not meet a requirement backs nothing that it binds. The rights that a collection takes as
//! [`contributed`] need no backing.

use std::cell::{OnceCell, RefCell};

use foldhash::HashMap;

use super::{contributed, direct};
use crate::engine::Facts;
use crate::engine::membership::principals_of;
use crate::engine::params::{self, ParamRules};
use crate::engine::search::{GrantPath, NearMiss, Search, VisitPath};
use crate::flow::{CONTINUE, Flow, STOP};
use crate::model::{Grant, Node, Params, Ref, Row};

/// Whether a collection gives nothing because nobody backs it. A mirror leaves a collection so while
/// its row names no owner.
pub fn lacks_owner(facts: &dyn Facts, collection: &Ref) -> bool {
    facts.node(collection).is_some_and(|node| {
        node.owner.is_none() && node.settings.as_ref().is_some_and(|it| it.needs_owner())
    })
}

/// How far an owner can pass the requested right on.
#[derive(Clone, Debug, PartialEq)]
enum Backing {
    /// With any parameters.
    Full,
    /// As far as any one of these goes. If there are none, not at all.
    UpTo(Vec<Params>),
}

/// An entry by which one of the row's collections offers the right in a form that can be passed on.
struct Offer {
    /// None if the collection needs no backing for the right.
    backer: Option<Ref>,
    who: Ref,
    params: Params,
}

/// The backing that the owners of one row's collections have for one right, worked out when it is
/// first needed.
pub struct Backers<'a> {
    search: Search<'a>,
    row: &'a Row,
    collections: &'a [Ref],
    /// By owner, what they hold without any collection.
    direct: RefCell<HashMap<Ref, Backing>>,
    /// By owner, what they hold in all.
    total: OnceCell<HashMap<Ref, Backing>>,
}

impl<'a> Backers<'a> {
    pub fn new(search: Search<'a>, row: &'a Row, collections: &'a [Ref]) -> Self {
        Self { search, row, collections, direct: RefCell::default(), total: OnceCell::new() }
    }

    /// Reports a path through a collection, limited to what that collection's owner backs.
    pub fn limit(&self, path: GrantPath<'_>, visit: VisitPath<'_>) -> Flow {
        if path.miss.is_some() {
            return visit(path);
        }
        // The owner that counts is that of the collection that holds the row, even where the entry
        // is on a collection above it.
        let collection = path.source.start();
        let Some(owner) = self.backer_of(collection) else {
            let miss = lacks_owner(self.search.facts, collection).then_some(NearMiss::NoOwner);
            return self.search.report(GrantPath { miss, ..path }, visit);
        };
        if self.direct_backing(&owner) == Backing::Full {
            return visit(path);
        }
        let backed = match self.total.get_or_init(|| self.total_backing()).get(&owner) {
            Some(backing) => self.narrowed(&path.grant.params, backing),
            None => Vec::new(),
        };
        if backed.is_empty() {
            let miss = Some(NearMiss::Unbacked(owner));
            return self.search.report(GrantPath { miss, ..path }, visit);
        }
        for params in backed {
            let grant = &Grant { grantable: path.grant.grantable, params };
            visit(GrantPath { grant, ..path.clone() })?;
        }
        CONTINUE
    }

    /// The user who must back the right in a collection: its owner, unless the right is contributed.
    fn backer_of(&self, collection: &Ref) -> Option<Ref> {
        let Search { facts, right, with_contributions, .. } = self.search;
        let is_contributed =
            |node: &Node| with_contributions && contributed::is_contributed(facts, node, right);
        facts.node(collection).filter(|node| !is_contributed(node))?.owner.clone()
    }

    /// The parts of `params` that `backing` covers.
    fn narrowed(&self, params: &Params, backing: &Backing) -> Vec<Params> {
        let in_common = |held| {
            ParamRules::for_row(self.search.facts, &self.search.right.name, self.row)
                .intersection(params, held)
        };
        match backing {
            Backing::Full => vec![params.clone()],
            Backing::UpTo(held) => held.iter().filter_map(in_common).collect(),
        }
    }

    fn can_be_passed_on(&self, path: &GrantPath<'_>) -> bool {
        path.grant.grantable || !self.search.right.has_grantable
    }

    /// Adds a grant's parameters to a backing, and says whether that made it grow.
    fn extend(&self, backing: &mut Backing, params: &Params) -> bool {
        let Backing::UpTo(held) = backing else { return false };
        if !params::has_limiting_params(self.search.facts, &self.search.right.name) {
            *backing = Backing::Full;
        } else if held.contains(params) {
            return false;
        } else {
            held.push(params.clone());
        }
        true
    }

    /// What an owner holds without any collection.
    fn direct_backing(&self, owner: &Ref) -> Backing {
        if let Some(known) = self.direct.borrow().get(owner) {
            return known.clone();
        }
        let principals = principals_of(self.search.facts, owner);
        let search = Search { principals: Some(&principals), ..self.search.without_near_misses() };
        let mut backing = Backing::UpTo(Vec::new());
        let mut collect = |path: GrantPath<'_>| {
            if path.is_root() {
                backing = Backing::Full;
            } else if self.can_be_passed_on(&path) {
                self.extend(&mut backing, &path.grant.params);
            }
            if backing == Backing::Full { STOP } else { CONTINUE }
        };
        if search.unmet_requirement(self.row).is_none()
            && direct::paths(search, self.row, &mut collect).is_continue()
        {
            let _ = search.through_root(&mut collect);
        }
        self.direct.borrow_mut().insert(owner.clone(), backing.clone());
        backing
    }

    /// What each owner holds, through the other owners' collections too.
    ///
    /// It starts from what they hold directly, and applies the offers until nothing grows. So two
    /// owners who only share the row with each other have no backing.
    fn total_backing(&self) -> HashMap<Ref, Backing> {
        let facts = self.search.facts;
        let owners = self.collections.iter().filter_map(|collection| facts.owner(collection));
        let mut held: HashMap<Ref, Backing> =
            owners.map(|owner| (owner.clone(), self.direct_backing(&owner))).collect();
        let mut owners: Vec<_> =
            held.keys().map(|owner| (owner.clone(), principals_of(facts, owner))).collect();
        owners.retain(|(_, it)| {
            Search { principals: Some(it), ..self.search }.unmet_requirement(self.row).is_none()
        });
        let offers = self.offers();
        loop {
            let mut has_grown = false;
            for offer in &offers {
                let backing = offer.backer.as_ref().and_then(|owner| held.get(owner));
                let given = self.narrowed(&offer.params, backing.unwrap_or(&Backing::Full));
                for (owner, principals) in &owners {
                    if principals.contains(&offer.who)
                        && let Some(backing) = held.get_mut(owner)
                    {
                        for params in &given {
                            has_grown |= self.extend(backing, params);
                        }
                    }
                }
            }
            if !has_grown {
                return held;
            }
        }
    }

    fn offers(&self) -> Vec<Offer> {
        let for_anybody = Search { principals: None, ..self.search.without_near_misses() };
        let mut offers = Vec::new();
        for collection in self.collections {
            if lacks_owner(self.search.facts, collection) {
                continue;
            }
            let backer = self.backer_of(collection);
            let _ = for_anybody.entries_reaching(collection.clone(), &mut |path| {
                if self.can_be_passed_on(&path) {
                    let (who, params) = (path.who.clone(), path.grant.params.clone());
                    offers.push(Offer { backer: backer.clone(), who, params });
                }
                CONTINUE
            });
        }
        offers
    }
}
