//! How far an entry passes down when the system's setting `forced_propagation` is off.
//!
//! Then an entry passes into a row only if its grantor is an owner of that row. An entry without a
//! grantor, which a superuser made, always passes. The grantor's own level `owner` may be inherited
//! too, under this same rule, so who owns what has to be worked out for a whole graph at once.

use foldhash::{HashMap, HashSet};

use super::OWNER;
use crate::engine::membership::principals_of;
use crate::engine::search::{self, Search};
use crate::engine::{Facts, Principals, inherit};
use crate::flow::{CONTINUE, STOP};
use crate::model::{Entry, Kind, Model, Ref, Row};

/// The user who must own each row that an entry passes into. None if it passes regardless.
pub fn required_owner<'a>(facts: &dyn Facts, entry: &'a Entry) -> Option<&'a Ref> {
    let grantor = entry.grantor.as_ref()?;
    let is_forced = facts.settings(&Ref::SYSTEM).is_none_or(|it| it.forces_propagation());
    (!is_forced).then_some(grantor)
}

/// Whether an entry's grantor is sure to own every row that the entry can reach.
///
/// That is so if they hold `system.root`. It is also so if they own the entry's row by an entry that
/// has no grantor, and that passes private rows wherever this one does.
pub fn grantor_owns_all_below(facts: &dyn Facts, entry: &Entry) -> bool {
    let grantor = entry.grantor.as_ref().filter(|it| it.kind == Kind::User);
    let (Some(grantor), Some(row)) = (grantor, facts.row(&entry.target)) else { return false };
    let grantor = principals_of(facts, grantor);
    if search::is_root(facts, &grantor) {
        return true;
    }
    let owner = facts.catalog().requested(Model::Levels, OWNER);
    let search = Search::new(facts, Some(&grantor), &owner, Some(&row));
    let reaches_as_far = |own: &Entry| own.grantor.is_none() && (own.sticky || !entry.sticky);
    let flow = inherit::climb_rows(facts, &row, &|_| true, &mut |source| {
        search.entries(source, &mut |path| {
            if path.entry().is_some_and(reaches_as_far) { STOP } else { CONTINUE }
        })
    });
    flow.is_break()
}

/// The parts of an entry for `owner` that decide where it passes, and whom it makes an owner.
#[derive(Clone, PartialEq, Eq, Hash)]
struct OwnerGrant {
    who: Ref,
    grantor: Option<Ref>,
    sticky: bool,
}

struct Grantor {
    principals: Principals,
    is_root: bool,
}

/// The rows at and above one row, and the entries for `owner` on them.
#[derive(Default)]
struct Graph {
    children: HashMap<Ref, Vec<Ref>>,
    parents: HashMap<Ref, Vec<Ref>>,
    /// By the principal that it is for, each entry with the row that it is on.
    grants: HashMap<Ref, Vec<(Ref, OwnerGrant)>>,
}

impl Graph {
    fn read(search: Search<'_>, row: &Row) -> Self {
        let facts = search.facts;
        let owner = facts.catalog().requested(Model::Levels, OWNER);
        let search = Search { clock: search.clock, ..Search::new(facts, None, &owner, Some(row)) };
        let mut graph = Self::default();
        let _ = inherit::climb_rows(facts, row, &|_| true, &mut |ancestor| {
            let here = ancestor.node();
            let by_column =
                if here == ancestor.start() { row.parent() } else { facts.parent_of(here) };
            let parents = inherit::parents(facts, here, by_column, Model::Levels);
            for parent in &parents {
                graph.children.entry(parent.clone()).or_default().push(here.clone());
            }
            graph.parents.insert(here.clone(), parents);
            search.entries_on(here.clone(), &mut |path| {
                if let Some(Entry { who, grantor, sticky, .. }) = path.entry().cloned() {
                    let theirs = graph.grants.entry(who.clone()).or_default();
                    theirs.push((here.clone(), OwnerGrant { who, grantor, sticky }));
                }
                CONTINUE
            })
        });
        graph
    }
}

/// Which grantors own which of the rows at and above one row.
#[derive(Default)]
pub struct Owners {
    /// The grantors that still exist. An entry whose grantor was dropped passes nowhere.
    grantors: HashMap<Ref, Grantor>,
    /// By row, the entries for `owner` that are on it or have passed into it.
    held: HashMap<Ref, HashSet<OwnerGrant>>,
}

impl Owners {
    /// Starts from the entries on the rows themselves, and passes them down until nothing changes.
    /// So grantors who only make each other owners own nothing below.
    pub fn at_and_above(search: Search<'_>, row: &Row, grantors: &HashSet<Ref>) -> Self {
        let (facts, mut graph) = (search.facts, Graph::read(search, row));
        let (mut owners, mut rows_with_grants) = (Self::default(), Vec::new());
        // Only these grantors matter, and those who made them owners, and so on.
        let mut to_visit: Vec<Ref> = grantors.iter().cloned().collect();
        while let Some(grantor) = to_visit.pop() {
            if grantor.kind != Kind::User || owners.grantors.contains_key(&grantor) {
                continue;
            }
            let principals = principals_of(facts, &grantor);
            for who in principals.iter() {
                for (row, grant) in graph.grants.remove(who).unwrap_or_default() {
                    to_visit.extend(grant.grantor.clone());
                    owners.held.entry(row.clone()).or_default().insert(grant);
                    rows_with_grants.push(row);
                }
            }
            let is_root = search::is_root(facts, &principals);
            owners.grantors.insert(grantor, Grantor { principals, is_root });
        }
        owners.pass_down(facts, &graph, rows_with_grants);
        owners
    }

    fn pass_down(&mut self, facts: &dyn Facts, graph: &Graph, mut changed_rows: Vec<Ref>) {
        while let Some(changed) = changed_rows.pop() {
            // The row itself is looked at again: with a new owner, it may take that user's entries.
            for row in graph.children.get(&changed).into_iter().flatten().chain([&changed]) {
                let gained = self.new_from_parents(facts, graph, row);
                if !gained.is_empty() {
                    self.held.entry(row.clone()).or_default().extend(gained);
                    changed_rows.push(row.clone());
                }
            }
        }
    }

    /// The entries that can now pass from a row's parents into it, and have not done so yet.
    fn new_from_parents(&self, facts: &dyn Facts, graph: &Graph, row: &Ref) -> Vec<OwnerGrant> {
        let (is_private, held) = (facts.is_private(row), self.held.get(row));
        let parents = graph.parents.get(row).into_iter().flatten();
        parents
            .filter_map(|parent| self.held.get(parent))
            .flatten()
            .filter(|grant| held.is_none_or(|held| !held.contains(grant)))
            .filter(|grant| inherit::passes_into(grant.sticky, is_private))
            .filter(|grant| grant.grantor.as_ref().is_none_or(|grantor| self.owns(grantor, row)))
            .cloned()
            .collect()
    }

    pub fn owns(&self, grantor: &Ref, row: &Ref) -> bool {
        let Some(Grantor { principals, is_root }) = self.grantors.get(grantor) else {
            return false;
        };
        let mut held = self.held.get(row).into_iter().flatten();
        *is_root || held.any(|grant| principals.contains(&grant.who))
    }
}
