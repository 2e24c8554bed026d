//! Backing: a collection gives a right on a row only as far as its owner holds that right.

use std::cell::{OnceCell, RefCell};

use foldhash::HashMap;

use super::way::{Miss, Search, Visit, Way};
use super::{Flow, GO_ON, Principals, STOP, realms, terms};
use crate::model::{Grant, Params, Ref, Row};

/// How far an owner can pass the wanted right on.
#[derive(Clone, Debug, PartialEq)]
enum Backing {
    Whole,
    /// As far as any one of these goes. With none, not at all.
    UpTo(Vec<Params>),
}

/// The backing that the owners of a row's collections have, worked out when it is first needed.
pub struct Backers<'a> {
    search: Search<'a>,
    row: &'a Row,
    collections: &'a [Ref],
    direct: RefCell<HashMap<Ref, Backing>>,
    chained: OnceCell<HashMap<Ref, Backing>>,
}

impl<'a> Backers<'a> {
    pub fn new(search: Search<'a>, row: &'a Row, collections: &'a [Ref]) -> Self {
        Self { search, row, collections, direct: RefCell::default(), chained: OnceCell::new() }
    }

    /// Reports a way through a collection, cut down to what that collection's owner backs.
    pub fn limit(&self, way: Way<'_>, visit: Visit<'_>) -> Flow {
        let owner =
            way.miss.is_none().then(|| self.search.facts.owner(way.trail.start())).flatten();
        let Some(owner) = owner else { return visit(way) };
        let backing = match self.direct(&owner) {
            Backing::Whole => return visit(way),
            Backing::UpTo(_) => self.chained.get_or_init(|| self.chain()).get(&owner),
        };
        let backed =
            backing.map(|backing| self.narrowed(&way.grant.params, backing)).unwrap_or_default();
        if backed.is_empty() {
            return self.search.report(Way { miss: Some(Miss::Unbacked(owner)), ..way }, visit);
        }
        let grantable = way.grant.grantable;
        backed.into_iter().try_for_each(|params| {
            visit(Way { grant: &Grant { grantable, params }, ..way.clone() })
        })
    }

    fn narrowed(&self, params: &Params, backing: &Backing) -> Vec<Params> {
        let meet =
            |held| terms::meet(self.search.facts, &self.search.want.name, self.row, params, held);
        match backing {
            Backing::Whole => vec![params.clone()],
            Backing::UpTo(held) => held.iter().filter_map(meet).collect(),
        }
    }

    fn can_back(&self, way: &Way<'_>) -> bool {
        way.grant.grantable || !self.search.want.has_grantable
    }

    /// Adds parameters to a backing, and says whether it grew.
    fn extend(&self, backing: &mut Backing, params: &Params) -> bool {
        match backing {
            Backing::UpTo(_) if !terms::has_terms(self.search.facts, &self.search.want.name) => {
                *backing = Backing::Whole
            }
            Backing::UpTo(held) if !held.contains(params) => held.push(params.clone()),
            _ => return false,
        }
        true
    }

    /// What an owner holds without any collection.
    fn direct(&self, owner: &Ref) -> Backing {
        if let Some(known) = self.direct.borrow().get(owner) {
            return known.clone();
        }
        let principals = Principals::of(self.search.facts, owner);
        let search = Search { among: Some(&principals), misses: false, ..self.search };
        let mut backing = Backing::UpTo(Vec::new());
        let mut gather = |way: Way<'_>| {
            if way.is_root() {
                backing = Backing::Whole;
            } else if self.can_back(&way) {
                self.extend(&mut backing, &way.grant.params);
            }
            if backing == Backing::Whole { STOP } else { GO_ON }
        };
        if realms::ways_without_collections(search, self.row, &mut gather).is_continue() {
            let _ = search.as_root(&mut gather);
        }
        self.direct.borrow_mut().insert(owner.clone(), backing.clone());
        backing
    }

    /// What every owner holds, through each other's collections too. It only ever grows from what
    /// they hold directly, so a circle backs nothing.
    fn chain(&self) -> HashMap<Ref, Backing> {
        let facts = self.search.facts;
        let (mut held, mut offers) = (HashMap::default(), Vec::new());
        for collection in self.collections {
            let owner = facts.owner(collection);
            held.extend(owner.clone().map(|owner| (owner.clone(), self.direct(&owner))));
            let _ = Search { among: None, misses: false, ..self.search }.entries_reaching(
                collection.clone(),
                &mut |way| {
                    offers.extend(
                        self.can_back(&way)
                            .then(|| (owner.clone(), way.who.clone(), way.grant.params.clone())),
                    );
                    GO_ON
                },
            );
        }
        let owners: Vec<_> =
            held.keys().map(|owner| (owner.clone(), Principals::of(facts, owner))).collect();
        let mut grew = true;
        while std::mem::take(&mut grew) {
            for (giver, who, params) in &offers {
                let given = self.narrowed(
                    params,
                    giver.as_ref().and_then(|it| held.get(it)).unwrap_or(&Backing::Whole),
                );
                for (owner, _) in owners.iter().filter(|(_, principals)| principals.contains(who)) {
                    if let Some(backing) = held.get_mut(owner) {
                        given.iter().for_each(|params| grew |= self.extend(backing, params));
                    }
                }
            }
        }
        held
    }
}
