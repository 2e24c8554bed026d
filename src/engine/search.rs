//! The steps that every model's search for grant paths is made of.
//!
//! A model says which ACLs a target gains from. [`Search`] reads those ACLs, tests each entry
//! against the right, the principals and the row, and hands what it finds to a visitor. A check
//! stops at the first path, and a report collects them all.

use std::rc::Rc;

use super::conditions::{self, Invalidity};
use super::inherit::{self, Ancestor};
use super::{Clock, Facts, Principals};
use crate::flow::{CONTINUE, Flow, STOP};
use crate::model::catalog::RequestedRight;
use crate::model::right::{ParameterType, ROOT};
use crate::model::{Entry, Grant, Kind, Model, Ref, Requirement, Row};

/// One reason why a principal holds a right on a target. With a `miss`, one reason why it nearly does.
#[derive(Clone)]
pub struct GrantPath<'a> {
    /// The node that the right comes from, and the chain down from there.
    pub source: Ancestor<'a>,
    pub who: &'a Ref,
    pub basis: Basis<'a>,
    /// The right that was given. It is the requested one, or implies it.
    pub right: &'a str,
    pub grant: &'a Grant,
    pub miss: Option<NearMiss>,
}

/// What a grant path rests on.
#[derive(Clone, Copy)]
pub enum Basis<'a> {
    Entry(&'a Entry),
    /// An entry for `system.root`, which gives every right without any limit.
    Root(&'a Entry),
    Owner,
    /// The user column of that name.
    UserColumn(&'a str),
    Visibility,
}

impl<'a> GrantPath<'a> {
    pub fn entry(&self) -> Option<&'a Entry> {
        match self.basis {
            Basis::Entry(entry) | Basis::Root(entry) => Some(entry),
            Basis::Owner | Basis::UserColumn(_) | Basis::Visibility => None,
        }
    }

    pub fn is_root(&self) -> bool {
        matches!(self.basis, Basis::Root(_))
    }
}

/// Why an entry does not count, although its principal and its right fit.
#[derive(Clone, Debug, PartialEq)]
pub enum NearMiss {
    Invalid(Invalidity),
    /// It is not sticky, and this private node lies between it and the target.
    Cut(Ref),
    OtherObjecttype,
    OtherPool,
    TagFilter,
    /// It is on a collection, and this owner of the collection cannot pass the right on.
    Unbacked(Ref),
    /// It is on a collection that needs an owner, and has none.
    NoOwner,
    /// Its grantor does not own the rows that it would have to pass down through.
    NotPropagated,
    /// The objecttype's ACL lists the user, but the user lacks this system right.
    LacksSystemRight(&'static str),
    /// The user has the system right, but the ACL of this objecttype does not list them.
    NotListed(Ref),
    /// The user has the system right, but the row's type was never created.
    UnknownType,
    /// The user lacks the right that this requirement needs.
    Requirement(Rc<Requirement>),
}

pub type VisitPath<'v> = &'v mut dyn FnMut(GrantPath<'_>) -> Flow;

/// A right that is held without an entry, as an owner's rights are.
#[derive(Clone, Copy)]
pub struct InherentRight<'a> {
    pub name: &'a str,
    pub grantable: bool,
}

impl<'a> InherentRight<'a> {
    pub const fn new(name: &'a str) -> Self {
        Self { name, grantable: false }
    }
}

/// Finds a requirement that binds a search's right on a row, and that its principals do not meet.
pub type FindUnmet = fn(Search<'_>, &Row) -> Option<Rc<Requirement>>;

/// What one search looks for.
#[derive(Clone, Copy)]
pub struct Search<'a> {
    pub facts: &'a dyn Facts,
    /// Whose paths to find. With none, it finds everybody's.
    pub principals: Option<&'a Principals>,
    pub right: &'a RequestedRight,
    /// The row that tag filters and row selectors are tested against.
    pub row: Option<&'a Row>,
    pub with_near_misses: bool,
    /// Whether a collection's setting `contributed` counts.
    pub with_contributions: bool,
    /// The time that entries must be valid at.
    pub clock: &'a Clock,
    /// None if requirements do not count.
    pub find_unmet: Option<FindUnmet>,
}

impl<'a> Search<'a> {
    /// A search at the present time, without near misses and without requirements.
    pub fn new(
        facts: &'a dyn Facts,
        principals: Option<&'a Principals>,
        right: &'a RequestedRight,
        row: Option<&'a Row>,
    ) -> Self {
        let clock = facts.clock();
        Self {
            facts,
            principals,
            right,
            row,
            with_near_misses: false,
            with_contributions: true,
            clock,
            find_unmet: None,
        }
    }

    /// A requirement that keeps the principals from holding the right on `row`. A search for
    /// everybody's paths finds none, so its caller must check each user.
    pub fn unmet_requirement(self, row: &Row) -> Option<Rc<Requirement>> {
        self.principals.and(self.find_unmet)?(self, row)
    }

    pub fn without_near_misses(self) -> Self {
        Self { with_near_misses: false, ..self }
    }

    fn is_for(self, who: &Ref) -> bool {
        self.principals.is_none_or(|principals| principals.contains(who))
    }

    /// If this is false, the search can skip looking up a row's collections or parents of that kind.
    pub fn may_find_entries_on(self, kind: &Kind) -> bool {
        self.principals.is_none_or(|principals| self.facts.may_have_entries(principals, kind))
    }

    /// Hands a path to the visitor, unless it is a near miss and those were not asked for.
    pub fn report(self, path: GrantPath<'_>, visit: VisitPath<'_>) -> Flow {
        if path.miss.is_none() || self.with_near_misses { visit(path) } else { CONTINUE }
    }

    /// Visits the paths that begin with an entry in the ACL of `source`.
    pub fn entries(self, source: Ancestor<'_>, visit: VisitPath<'_>) -> Flow {
        // Entries that are left on the rows of a table with `object_acl => false` do not count.
        if self.facts.table(&source.node().kind).is_some_and(|table| !table.object_acl) {
            return CONTINUE;
        }
        let entries = self.facts.entries(source.node(), self.principals);
        for entry in entries.iter().filter(|entry| self.is_for(&entry.who)) {
            for (right, grant) in entry.rights.iter() {
                if self.right.is_implied_by(right) {
                    let (who, basis) = (&entry.who, Basis::Entry(entry));
                    let miss = self.near_miss(source, entry, right, grant);
                    self.report(GrantPath { source, who, basis, right, grant, miss }, visit)?;
                }
            }
        }
        CONTINUE
    }

    /// Visits the paths from the ACL of one node, and not from those above it.
    pub fn entries_on(self, node: Ref, visit: VisitPath<'_>) -> Flow {
        inherit::without_ancestors(node, &mut |source| self.entries(source, visit))
    }

    /// Visits the paths from the ACLs of a pool or collection and of those above it.
    pub fn entries_reaching(self, node: Ref, visit: VisitPath<'_>) -> Flow {
        inherit::climb_tree(self.facts, node, &mut |source| self.entries(source, visit))
    }

    /// Visits the paths to a system right, in place of the requested one.
    pub fn system_right(self, right: &str, visit: VisitPath<'_>) -> Flow {
        let right = self.facts.catalog().requested(Model::WITHOUT_TABLE, right);
        Search { right: &right, row: None, ..self }.entries_on(Ref::SYSTEM, visit)
    }

    /// Visits the paths through `system.root`, which gives every right, and gives it grantably.
    pub fn through_root(self, visit: VisitPath<'_>) -> Flow {
        self.system_right(ROOT, &mut |path| {
            let Basis::Entry(entry) = path.basis else { return CONTINUE };
            let grant = &Grant { grantable: true, ..Grant::default() };
            visit(GrantPath { basis: Basis::Root(entry), grant, ..path })
        })
    }

    /// Visits the path by which `who` holds the requested right on `node` without an entry, if one
    /// of `rights` implies it.
    pub fn inherent(
        self,
        node: &Ref,
        who: &Ref,
        basis: Basis<'_>,
        rights: &[InherentRight<'_>],
        visit: VisitPath<'_>,
    ) -> Flow {
        match rights.iter().find(|right| self.right.is_implied_by(right.name)) {
            Some(&InherentRight { name, grantable }) if self.is_for(who) => {
                let grant = &Grant { grantable, ..Grant::default() };
                inherit::without_ancestors(node.clone(), &mut |source| {
                    visit(GrantPath { source, who, basis, right: name, grant, miss: None })
                })
            }
            _ => CONTINUE,
        }
    }

    /// Why one right of an entry does not count. None if it does.
    fn near_miss(
        self,
        source: Ancestor<'_>,
        entry: &Entry,
        right: &str,
        grant: &Grant,
    ) -> Option<NearMiss> {
        if let Some(private) = source.cut_by()
            && !inherit::passes_into(entry.sticky, true)
        {
            return Some(NearMiss::Cut(private.clone()));
        }
        for (form, ids) in conditions::row_selectors(self.facts, right, &grant.params) {
            let is_selected = match self.row {
                Some(row) => conditions::selects(self.facts, form, &ids, row),
                // Without a row, the question is whether the right is held for any row.
                None => !ids.is_empty(),
            };
            if !is_selected {
                let by_pool = form == ParameterType::PoolSelect;
                return Some(if by_pool { NearMiss::OtherPool } else { NearMiss::OtherObjecttype });
            }
        }
        if let (Some(filter), Some(row)) = (&entry.tagfilter, self.row)
            && !conditions::passes_tag_filter(filter, |tag| row.tags.contains(tag))
        {
            return Some(NearMiss::TagFilter);
        }
        // Validity comes last, so that "expired" is said only of an entry that would otherwise count.
        conditions::invalidity(self.clock, entry).map(NearMiss::Invalid)
    }
}

/// Whether these principals hold `system.root`.
pub fn is_root(facts: &dyn Facts, principals: &Principals) -> bool {
    let root = facts.catalog().requested(Model::WITHOUT_TABLE, ROOT);
    let search = Search::new(facts, Some(principals), &root, None);
    search.entries_on(Ref::SYSTEM, &mut |_| STOP).is_break()
}
