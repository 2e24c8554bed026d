//! The `levels` model: grants that pass down a graph of rows, references, and visibility.

use std::rc::Rc;

use foldhash::{HashMap, HashSet};

use super::way::{Basis, Miss, Search, Visit, Way};
use super::{Facts, Flow, GO_ON, Principals, STOP, answers, reach, target};
use crate::model::{Column, Entry, Kind, Model, Ref, Row, Table, Visibility};

pub const VIEWER: &str = "viewer";
pub const EXPANDER: &str = "expander";
pub const OWNER: &str = "owner";
pub const VIEW_PUBLIC: &str = "view_public";

/// Who sees the public columns of a row by its visibility alone.
pub fn audience(visibility: Visibility) -> Option<Ref> {
    match visibility {
        Visibility::Private => None,
        Visibility::Domain => Some(Ref::AUTHENTICATED),
        Visibility::Public => Some(Ref::EVERYONE),
    }
}

/// The grantor who must own each row that an entry passes to, if one must.
pub fn needed_owner<'a>(facts: &dyn Facts, entry: &'a Entry) -> Option<&'a Ref> {
    entry
        .grantor
        .as_ref()
        .filter(|_| facts.settings(&Ref::SYSTEM).is_some_and(|it| !it.forces_propagation()))
}

/// Whether an entry's grantor is sure to own every row that the entry reaches: by `system.root`,
/// or by a grant that needs no owner itself and reaches at least as far.
pub fn grantor_owns_below(facts: &dyn Facts, entry: &Entry) -> bool {
    let (Some(grantor), Some(row)) =
        (entry.grantor.as_ref().filter(|it| it.kind == Kind::User), facts.row(&entry.target))
    else {
        return false;
    };
    let (grantor, owner) =
        (Principals::of(facts, grantor), facts.catalog().wanted(Model::Levels, OWNER));
    let search = Search {
        facts,
        among: Some(&grantor),
        want: &owner,
        row: Some(&row),
        misses: false,
        clock: facts.clock(),
    };
    let is_sure = |own: &Entry| own.grantor.is_none() && (own.sticky || !entry.sticky);
    answers::is_root(facts, &grantor)
        || climb(search, &row, &|_| true, &mut |way| {
            if way.entry().is_some_and(is_sure) { STOP } else { GO_ON }
        })
        .is_break()
}

/// The columns whose rows give `viewer` on the rows of `table` that they point to.
pub fn referring_columns<'a>(facts: &'a dyn Facts, table: &Table) -> Vec<(&'a Table, usize)> {
    if !facts.settings(&Ref::SYSTEM).is_some_and(|settings| settings.gives_viewer_on_referred()) {
        return Vec::new();
    }
    let columns = facts
        .tables()
        .iter()
        .flat_map(|from| from.refers.iter().enumerate().map(move |it| (&**from, it)));
    columns
        .filter(|(_, (_, to))| to.as_ref() == Some(&table.name))
        .map(|(from, (place, _))| (from, place))
        .collect()
}

pub fn ways(search: Search<'_>, row: &Row, visit: Visit<'_>) -> Flow {
    let facts = search.facts;
    if let Some(audience) = audience(row.visibility()) {
        search.inherent(
            &row.reference(),
            &audience,
            Basis::Visibility,
            &[(VIEW_PUBLIC, false)],
            visit,
        )?;
    }
    granted(search, row, visit)?;
    if let Some(objecttype) = target::objecttype_of(facts, row) {
        search.entries_on(objecttype, visit)?;
    }
    if search.want.follows_from(VIEWER) {
        let viewer = facts.catalog().wanted(Model::Levels, VIEWER);
        for (table, place) in referring_columns(facts, &row.table) {
            facts.rows_with(table, Column::Refers(place), &row.key, &mut |referrer| {
                granted(Search { want: &viewer, row: Some(&referrer), ..search }, &referrer, visit)
            })?;
        }
    }
    GO_ON
}

/// The ways by grants on the row and above it.
fn granted(search: Search<'_>, row: &Row, visit: Visit<'_>) -> Flow {
    let facts = search.facts;
    let needs = |way: &Way<'_>| {
        let inherited = way.miss.is_none() && way.trail.node() != way.trail.start();
        way.entry().filter(|_| inherited).and_then(|entry| needed_owner(facts, entry)).cloned()
    };
    let mut grantors = HashSet::default();
    climb(search, row, &|_| true, &mut |way| match needs(&way) {
        Some(grantor) => {
            grantors.insert(grantor);
            GO_ON
        }
        None => visit(way),
    })?;
    if grantors.is_empty() {
        return GO_ON;
    }
    let owners = Owners::above(search, row, &grantors);
    let mut passed = HashSet::default();
    for grantor in &grantors {
        climb(
            Search { misses: false, ..search },
            row,
            &|row| owners.owns(grantor, row),
            &mut |way| {
                if needs(&way).as_ref() != Some(grantor) {
                    return GO_ON;
                }
                passed.extend(way.entry().map(|entry| entry.id));
                visit(way)
            },
        )?;
    }
    if !search.misses {
        return GO_ON;
    }
    climb(search, row, &|_| true, &mut |way| match way.entry() {
        Some(entry) if needs(&way).is_some() && !passed.contains(&entry.id) => {
            visit(Way { miss: Some(Miss::NotPropagated), ..way })
        }
        _ => GO_ON,
    })
}

fn climb(search: Search<'_>, row: &Row, admits: &dyn Fn(&Ref) -> bool, visit: Visit<'_>) -> Flow {
    reach::climb_rows(search.facts, row, admits, &mut |trail| search.entries(trail, visit))
}

/// All that decides where a grant of `owner` passes to, and whom it makes an owner.
#[derive(Clone, PartialEq, Eq, Hash)]
struct OwnerGrant {
    who: Ref,
    grantor: Option<Ref>,
    sticky: bool,
}

/// Which grantors own which of the rows at and above one row.
#[derive(Default)]
struct Owners {
    /// Each grantor that still exists: what it counts as, and whether it holds `system.root`.
    grantors: HashMap<Ref, (Principals, bool)>,
    held: HashMap<Ref, HashSet<OwnerGrant>>,
}

impl Owners {
    /// Ownership passes down by the very rule that asks for it, so this is a least fixed point.
    fn above(search: Search<'_>, row: &Row, grantors: &HashSet<Ref>) -> Self {
        let facts = search.facts;
        let owner = facts.catalog().wanted(Model::Levels, OWNER);
        let search = Search { among: None, want: &owner, row: Some(row), misses: false, ..search };
        let mut children: HashMap<Ref, Vec<Ref>> = HashMap::default();
        let mut direct: HashMap<Ref, Vec<(Ref, OwnerGrant)>> = HashMap::default();
        let _ = reach::climb_rows(facts, row, &|_| true, &mut |trail| {
            let here = trail.node();
            let by_column =
                if here == trail.start() { row.parent() } else { facts.parent_of(here) };
            for parent in reach::parents(facts, here, by_column, Model::Levels) {
                children.entry(parent).or_default().push(here.clone());
            }
            search.entries_on(here.clone(), &mut |way| {
                if let Some(Entry { who, grantor, sticky, .. }) = way.entry().cloned() {
                    direct
                        .entry(who.clone())
                        .or_default()
                        .push((here.clone(), OwnerGrant { who, grantor, sticky }));
                }
                GO_ON
            })
        });

        let mut owners = Self::default();
        let mut open = Vec::new();
        let mut unseen: Vec<Ref> = grantors.iter().cloned().collect();
        while let Some(grantor) = unseen.pop() {
            if grantor.kind != Kind::User || owners.grantors.contains_key(&grantor) {
                continue;
            }
            let principals = Principals::of(facts, &grantor);
            for (row, grant) in principals.iter().filter_map(|who| direct.remove(who)).flatten() {
                unseen.extend(grant.grantor.clone());
                owners.held.entry(row.clone()).or_default().insert(grant);
                open.push(row);
            }
            let root = answers::is_root(facts, &principals);
            owners.grantors.insert(grantor, (principals, root));
        }
        owners.pass_down(facts, &children, open);
        owners
    }

    fn pass_down(
        &mut self,
        facts: &dyn Facts,
        children: &HashMap<Ref, Vec<Ref>>,
        mut open: Vec<Ref>,
    ) {
        let mut parents: HashMap<&Ref, Vec<&Ref>> = HashMap::default();
        for (parent, child) in
            children.iter().flat_map(|(parent, all)| all.iter().map(move |child| (parent, child)))
        {
            parents.entry(child).or_default().push(parent);
        }
        while let Some(changed) = open.pop() {
            // A row that gained an owner may now admit grants that it turned away before.
            for row in children.get(&changed).into_iter().flatten().chain([&changed]) {
                let private = facts.is_private(row);
                let offered = parents
                    .get(row)
                    .into_iter()
                    .flatten()
                    .filter_map(|it| self.held.get(*it))
                    .flatten();
                let gained: Vec<_> = offered
                    .filter(|grant| !self.held.get(row).is_some_and(|held| held.contains(grant)))
                    .filter(|grant| reach::passes_into(grant.sticky, private))
                    .filter(|grant| {
                        grant.grantor.as_ref().is_none_or(|grantor| self.owns(grantor, row))
                    })
                    .cloned()
                    .collect();
                if !gained.is_empty() {
                    self.held.entry(row.clone()).or_default().extend(gained);
                    open.push(row.clone());
                }
            }
        }
    }

    fn owns(&self, grantor: &Ref, row: &Ref) -> bool {
        self.grantors.get(grantor).is_some_and(|(principals, root)| {
            *root
                || self
                    .held
                    .get(row)
                    .into_iter()
                    .flatten()
                    .any(|grant| principals.contains(&grant.who))
        })
    }
}

/// Whether any table has a visibility column.
pub fn has_visibility(tables: &[Rc<Table>]) -> bool {
    tables.iter().any(|table| table.has(Column::Visibility))
}

/// The strictest visibility among `parents`. A parent that is not there counts for nothing.
pub fn visibility_under(facts: &dyn Facts, parents: &[Ref]) -> Visibility {
    parents
        .iter()
        .filter_map(|parent| facts.row(parent))
        .map(|row| row.visibility())
        .min()
        .unwrap_or(Visibility::Public)
}

/// The most that the rows at and below `top` may have once it is put under `limit`, unless that is anything.
fn limit_below(facts: &dyn Facts, top: &Ref, limit: Visibility) -> Option<Visibility> {
    let row = facts.row(top)?;
    let limit = if row.table.has(Column::Visibility) { limit.min(row.visibility()) } else { limit };
    (limit != Visibility::Public).then_some(limit)
}

/// The rows at and below `top` that would have been [`too_visible`] with their `earlier` visibility.
pub fn restricted_below(
    earlier: &dyn Facts,
    facts: &dyn Facts,
    top: &Ref,
    limit: Visibility,
) -> Vec<Ref> {
    let Some(limit) = limit_below(facts, top, limit) else { return Vec::new() };
    let mut rows = reach::rows_from(facts, top);
    rows.retain(|row| earlier.row(row).is_some_and(|row| row.visibility() > limit));
    rows
}

/// The rows at and below `top` that are more open than they may be once it is put under `limit`,
/// each with the visibility that it must get.
pub fn too_visible(facts: &dyn Facts, top: &Ref, limit: Visibility) -> Vec<(Ref, Visibility)> {
    let Some(limit) = limit_below(facts, top, limit) else { return Vec::new() };
    let rows = reach::rows_from(facts, top).into_iter();
    rows.filter(|row| facts.row(row).is_some_and(|row| row.visibility() > limit))
        .map(|row| (row, limit))
        .collect()
}

/// The rows that a new row is linked under.
pub fn default_parents(facts: &dyn Facts, row: &Row) -> Vec<Ref> {
    let settings =
        target::objecttype_of(facts, row).and_then(|objecttype| facts.settings(&objecttype));
    settings.and_then(|settings| settings.default_parents.clone()).unwrap_or_default()
}
