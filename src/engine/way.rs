//! The search for the ways in which a right is held, and what makes an entry count.

use super::reach::{self, Trail};
use super::{Clock, Facts, Flow, GO_ON, Principals, Target, gated, levels, realms, terms};
use crate::model::catalog::Wanted;
use crate::model::right::{ParameterType, ROOT};
use crate::model::{Entry, Grant, Key, Kind, Model, Ref, Row, TagFilter};

/// One way in which a right is held, or nearly so.
#[derive(Clone)]
pub struct Way<'a> {
    /// Where the right comes from, and the path down from there.
    pub trail: Trail<'a>,
    pub who: &'a Ref,
    pub basis: Basis<'a>,
    /// The right that was given, from which the wanted one follows.
    pub right: &'a str,
    pub grant: &'a Grant,
    pub miss: Option<Miss>,
}

#[derive(Clone, Copy)]
pub enum Basis<'a> {
    Entry(&'a Entry),
    /// An entry for `system.root`, which knows no bounds.
    Root(&'a Entry),
    Owner,
    Visibility,
}

impl<'a> Way<'a> {
    pub fn entry(&self) -> Option<&'a Entry> {
        match self.basis {
            Basis::Entry(entry) | Basis::Root(entry) => Some(entry),
            Basis::Owner | Basis::Visibility => None,
        }
    }

    pub fn is_root(&self) -> bool {
        matches!(self.basis, Basis::Root(_))
    }
}

/// Why an entry does not give the right.
#[derive(Clone, Debug, PartialEq)]
pub enum Miss {
    Inactive,
    NotYetValid,
    Expired,
    /// By this private node.
    Cut(Ref),
    OtherObjecttype,
    OtherPool,
    TagFilter,
    /// By this owner of the collection.
    Unbacked(Ref),
    /// Its grantor does not own the rows that it would have to pass.
    NotPropagated,
    LacksSystemRight(&'static str),
    /// The system right is there, but the ACL of this objecttype does not pass.
    NotListed(Ref),
    /// The system right is there, but the row's type was never made.
    UnknownType,
}

pub type Visit<'v> = &'v mut dyn FnMut(Way<'_>) -> Flow;

#[derive(Clone, Copy)]
pub struct Search<'a> {
    pub facts: &'a dyn Facts,
    /// Whose ways to find; everybody's if there is none.
    pub among: Option<&'a Principals>,
    pub want: &'a Wanted,
    /// The row that filters and selectors are judged on.
    pub row: Option<&'a Row>,
    /// Whether to report near misses too.
    pub misses: bool,
    /// What time windows are judged by.
    pub clock: &'a Clock,
}

/// Which ways a search visits.
#[derive(Clone, Copy)]
pub enum Sight<'a> {
    Now,
    WithMisses,
    /// Those that the same state gives at another time.
    At(&'a Clock),
}

/// Visits each way in which `right` is held on `target`.
pub fn search(
    facts: &dyn Facts,
    among: Option<&Principals>,
    right: &str,
    target: &Target,
    sight: Sight<'_>,
    visit: Visit<'_>,
) -> Flow {
    let model = target.model(facts);
    let want = facts.catalog().wanted(model, right);
    let misses = matches!(sight, Sight::WithMisses);
    let clock = if let Sight::At(clock) = sight { clock } else { facts.clock() };
    let search = Search { facts, among, want: &want, row: target.row(), misses, clock };
    if right != ROOT || target.reference() != Ref::SYSTEM {
        search.as_root(visit)?;
    }
    match (model, target) {
        (Model::Gated, _) => gated::ways(search, target, visit),
        (Model::Levels, Target::Row(row)) => levels::ways(search, row, visit),
        (_, Target::Row(row)) => realms::ways_on_row(search, row, visit),
        (_, Target::Node(node) | Target::About(node, _)) => {
            realms::ways_on_node(search, node, visit)
        }
    }
}

impl Search<'_> {
    pub fn is_for(self, who: &Ref) -> bool {
        self.among.is_none_or(|among| among.contains(who))
    }

    /// Whether it is worth finding out which targets of that kind a row gains from.
    pub fn may_find_entries_on(self, kind: &Kind) -> bool {
        self.among.is_none_or(|among| self.facts.may_have_entries(among, kind))
    }

    /// Passes a way on, unless it is a miss and those are not asked for.
    pub fn report(self, way: Way<'_>, visit: Visit<'_>) -> Flow {
        if way.miss.is_none() || self.misses { visit(way) } else { GO_ON }
    }

    /// The ways that the entries at the top of `trail` offer.
    pub fn entries(self, trail: Trail<'_>, visit: Visit<'_>) -> Flow {
        if self.facts.table(&trail.node().kind).is_some_and(|table| !table.object_acl) {
            return GO_ON;
        }
        for entry in self
            .facts
            .entries(trail.node(), self.among)
            .iter()
            .filter(|entry| self.is_for(&entry.who))
        {
            for (right, grant) in
                entry.rights.iter().filter(|(right, _)| self.want.follows_from(right))
            {
                let cut = || {
                    trail
                        .cut()
                        .filter(|_| !reach::passes_into(entry.sticky, true))
                        .cloned()
                        .map(Miss::Cut)
                };
                // A lapse comes last, so that it is reported only for an entry that would otherwise count.
                let miss = cut()
                    .or_else(|| self.misfit(entry, right, grant))
                    .or_else(|| lapse(self.clock, entry));
                self.report(
                    Way { trail, who: &entry.who, basis: Basis::Entry(entry), right, grant, miss },
                    visit,
                )?;
            }
        }
        GO_ON
    }

    /// The ways that the entries on a node which inherits nothing offer.
    pub fn entries_on(self, node: Ref, visit: Visit<'_>) -> Flow {
        reach::alone(node, &mut |trail| self.entries(trail, visit))
    }

    /// The ways that the entries which reach a pool or collection offer.
    pub fn entries_reaching(self, node: Ref, visit: Visit<'_>) -> Flow {
        reach::climb_tree(self.facts, node, &mut |trail| self.entries(trail, visit))
    }

    /// The ways in which a system right is held.
    pub fn system(self, right: &str, visit: Visit<'_>) -> Flow {
        let want = self.facts.catalog().wanted(Model::Realms, right);
        Search { want: &want, row: None, ..self }.entries_on(Ref::SYSTEM, visit)
    }

    /// `system.root` holds every right, grantably.
    pub fn as_root(self, visit: Visit<'_>) -> Flow {
        self.system(ROOT, &mut |way| {
            let Basis::Entry(entry) = way.basis else { return GO_ON };
            visit(Way {
                basis: Basis::Root(entry),
                grant: &Grant { grantable: true, ..Grant::default() },
                ..way
            })
        })
    }

    /// The way that `who` has without an entry, if it is by one of `rights`, each with its grantable flag.
    pub fn inherent(
        self,
        on: &Ref,
        who: &Ref,
        basis: Basis<'_>,
        rights: &[(&str, bool)],
        visit: Visit<'_>,
    ) -> Flow {
        match rights.iter().find(|(right, _)| self.want.follows_from(right)) {
            Some(&(right, grantable)) if self.is_for(who) => {
                reach::alone(on.clone(), &mut |trail| {
                    visit(Way {
                        trail,
                        who,
                        basis,
                        right,
                        grant: &Grant { grantable, ..Grant::default() },
                        miss: None,
                    })
                })
            }
            _ => GO_ON,
        }
    }

    /// Why a valid entry's right is not for the row concerned, or with no such row, for any.
    fn misfit(self, entry: &Entry, right: &str, grant: &Grant) -> Option<Miss> {
        let unselected =
            terms::selectors(self.facts, right, &grant.params).into_iter().find(|(form, ids)| {
                !self.row.map_or(!ids.is_empty(), |row| terms::selects(self.facts, *form, ids, row))
            });
        match (unselected, &entry.tagfilter, self.row) {
            (Some((ParameterType::PoolSelect, _)), ..) => Some(Miss::OtherPool),
            (Some(_), ..) => Some(Miss::OtherObjecttype),
            (_, Some(filter), Some(row)) if !passes(filter, |tag| row.tags.contains(tag)) => {
                Some(Miss::TagFilter)
            }
            _ => None,
        }
    }
}

/// Why an entry is not valid by that clock.
pub fn lapse(clock: &Clock, entry: &Entry) -> Option<Miss> {
    if !entry.active {
        Some(Miss::Inactive)
    } else if entry.from.is_some_and(|from| !clock.has_reached(from)) {
        Some(Miss::NotYetValid)
    } else if entry.to.is_some_and(|to| clock.has_passed(to)) {
        Some(Miss::Expired)
    } else {
        None
    }
}

/// Whether a tag filter passes a row that `has` certain tags.
pub fn passes(filter: &TagFilter, has: impl Fn(&Key) -> bool) -> bool {
    filter.all.iter().all(&has)
        && (filter.any.is_empty() || filter.any.iter().any(&has))
        && !filter.not.iter().any(&has)
}
