//! Building a sieve from a user's entries.

use std::collections::BTreeMap;
use std::rc::Rc;

use super::spread::{Budget, Limits, Load, Spread};
use super::{ASK, Arm, Condition, FIRST_CONDITION, KeyMap, Mask, Sieve, YES};
use crate::engine::{
    Facts, Flow, GO_ON, Principals, Target, answers, levels, realms, target, terms, way,
};
use crate::model::catalog::Wanted;
use crate::model::right::{ParameterType, is_bag_right};
use crate::model::{Column, Entry, Grant, Key, Kind, Model, Ref, Table, Visibility};

/// The sieve for `right` on `table`, unless it is beyond the limits.
pub fn compile(
    facts: &dyn Facts,
    user: &Principals,
    right: &str,
    table: &Table,
    limits: Limits,
) -> Option<Sieve> {
    let (want, budget) = (facts.catalog().wanted(table.model, right), Budget::new(limits));
    let (sets, conditions, fences) = Default::default();
    let mut compiler = Compiler {
        facts,
        user,
        table,
        want,
        budget: &budget,
        all: 0,
        sets,
        conditions,
        fences,
        climbs: 64,
    };
    let flow = match table.model {
        _ if answers::is_root(facts, user) => {
            compiler.all = YES;
            GO_ON
        }
        Model::Realms => compiler.realms(),
        Model::Levels => compiler.levels(),
        Model::Gated => compiler.gated(),
    };
    flow.is_continue().then(|| compiler.finish())
}

struct Compiler<'a> {
    facts: &'a dyn Facts,
    user: &'a Principals,
    table: &'a Table,
    want: Rc<Wanted>,
    budget: &'a Budget,
    all: Mask,
    sets: BTreeMap<Column, KeyMap>,
    conditions: Vec<Condition>,
    fences: KeyMap,
    /// How many more grantors may be looked into.
    climbs: usize,
}

impl<'a> Compiler<'a> {
    fn finish(self) -> Sieve {
        let place = |column| self.table.columns.iter().position(|it| *it == column);
        let arm = |(column, keys): (Column, KeyMap)| Some(Arm::new(column, place(column)?, keys));
        let mut arms: Vec<Arm> =
            self.sets.into_iter().filter(|_| self.all & YES == 0).filter_map(arm).collect();
        // The likeliest to say yes come first, and the dearest to read last.
        arms.sort_by_key(|arm| {
            (arm.column == Column::Tags, !matches!(arm.column, Column::Pool | Column::Parent))
        });
        let (first, last) = self.facts.clock().span();
        Sieve {
            all: self.all,
            arms,
            fences: self.fences.sealed(),
            conditions: self.conditions,
            key: place(Column::Key).unwrap_or_default(),
            tags: place(Column::Tags),
            objecttype: place(Column::Type),
            span: (first.0, last.0),
        }
    }

    fn add(&mut self, column: Column, key: &Key, mask: Mask) {
        if mask != 0 && self.table.has(column) {
            self.sets.entry(column).or_default().add(key, mask);
        }
    }

    /// What one right of a valid entry says about the rows that it reaches.
    fn mask(&mut self, entry: &Entry, right: &str, grant: &Grant) -> Mask {
        let mut condition =
            Condition { tagfilter: entry.tagfilter.as_deref().cloned(), objecttypes: None };
        for (form, mut ids) in terms::selectors(self.facts, right, &grant.params) {
            if form == ParameterType::PoolSelect || condition.objecttypes.is_some() {
                return ASK;
            }
            ids.retain(|id| {
                target::is_objecttype_of(self.facts, self.table, &Kind::Objecttype.of(id.clone()))
            });
            if ids.is_empty() {
                return 0;
            }
            condition.objecttypes = self.table.has(Column::Type).then_some(ids);
        }
        if condition == Condition::default() {
            return YES;
        }
        let place =
            self.conditions.iter().position(|it| *it == condition).unwrap_or(self.conditions.len());
        let Some(bit) = YES.checked_shl(FIRST_CONDITION + place as u32) else { return ASK };
        if place == self.conditions.len() {
            self.conditions.push(condition);
        }
        bit
    }

    /// Whether it takes a search to tell which rows a `levels` grant passes to.
    fn is_doubtful(&mut self, entry: &Entry) -> bool {
        let Some(grantor) = levels::needed_owner(self.facts, entry) else { return false };
        // Creators' own grants are many, and each try is a climb.
        if Some(grantor) == self.user.user() || self.climbs == 0 {
            return true;
        }
        self.climbs -= 1;
        !levels::grantor_owns_below(self.facts, entry)
    }

    /// Adds the user's valid entries for `want` on targets of one kind.
    fn gather(&mut self, spread: &mut Spread, kind: &Kind, want: &Wanted) -> Flow {
        let facts = self.facts;
        self.user.iter().try_for_each(|who| {
            facts.entries_for(who, kind, &mut |entry| {
                let rights = entry.rights.iter().filter(|(right, _)| want.follows_from(right));
                let mask =
                    rights.fold(0, |mask, (right, grant)| mask | self.mask(entry, right, grant));
                if mask != 0 && way::lapse(facts.clock(), entry).is_none() {
                    let doubtful = self.table.model == Model::Levels && self.is_doubtful(entry);
                    spread.add(
                        &entry.target,
                        Load::of_entry(mask, if doubtful { ASK } else { mask }, entry.sticky),
                    );
                }
                self.budget.spend(if kind.is_row() { Budget::READ } else { 1 })
            })
        })
    }

    /// The nodes of one kind that the user's entries reach, with their masks.
    fn reached(&mut self, kind: &Kind) -> Flow<Vec<(Ref, Mask)>> {
        let mut spread = Spread::default();
        self.gather(&mut spread, kind, &self.want.clone())?;
        if kind.is_tree() {
            spread.down_tree(self.facts, self.budget)?;
        }
        Flow::Continue(spread.reached.into_iter().map(|(node, load)| (node, load.own)).collect())
    }

    fn add_objecttype(&mut self, objecttype: &Ref, mask: Mask) {
        match target::is_objecttype_of(self.facts, self.table, objecttype) {
            true if self.table.has(Column::Type) => self.add(Column::Type, &objecttype.key, mask),
            true => self.all |= mask,
            false => {}
        }
    }

    fn objecttypes(&mut self) -> Flow {
        self.reached(&Kind::Objecttype)?
            .iter()
            .for_each(|(objecttype, mask)| self.add_objecttype(objecttype, *mask));
        GO_ON
    }

    fn realms(&mut self) -> Flow {
        if is_bag_right(&self.want.name) {
            return GO_ON;
        }
        if realms::gains_from_objecttype(self.table) {
            self.objecttypes()?;
        }
        for (column, kind) in [(Column::Pool, Kind::Pool), (Column::Tags, Kind::Tag)] {
            if self.table.has(column) {
                let nodes = self.reached(&kind)?;
                nodes
                    .iter()
                    .filter(|(node, _)| !node.is_root())
                    .for_each(|(node, mask)| self.add(column, &node.key, *mask));
            }
        }
        if self.all & YES != 0 {
            return GO_ON;
        }
        if realms::ROW_OWNER.iter().any(|(right, _)| self.want.follows_from(right)) {
            self.user.user().into_iter().for_each(|user| self.add(Column::Owner, &user.key, YES));
            self.user.groups().for_each(|group| self.add(Column::OwnerGroup, &group.key, YES));
        }
        if realms::is_on_members(&self.want.name) {
            self.collections()?;
        }
        self.rows(&self.facts.tables_from(self.table))
    }

    fn collections(&mut self) -> Flow {
        let (facts, kind) = (self.facts, self.table.kind());
        for (collection, mask) in self.reached(&Kind::Collection)? {
            let mask = if facts.owner(&collection).is_some() { ASK } else { mask };
            facts.members(&collection, &mut |row| {
                if row.kind == kind {
                    self.add(Column::Key, &row.key, mask);
                }
                self.budget.spend(Budget::READ)
            })?;
        }
        GO_ON
    }

    fn spread_rows(&mut self, tables: &[&Table], listed: &[&Table], want: &Wanted) -> Flow<Spread> {
        let mut spread = Spread::default();
        for table in tables.iter().filter(|table| table.object_acl) {
            self.gather(&mut spread, &table.kind(), want)?;
        }
        spread.down_rows(self.facts, tables, listed, self.budget)?;
        Flow::Continue(spread)
    }

    /// Adds what entries on the rows of `tables` give.
    fn rows(&mut self, tables: &[&Table]) -> Flow {
        for (row, load) in self.spread_rows(tables, &[], &self.want.clone())?.reached {
            if *row.kind.name() == *self.table.name {
                self.add(Column::Key, &row.key, load.own);
            }
            if self.table.parent_table.as_deref() == Some(row.kind.name()) {
                self.add(Column::Parent, &row.key, load.plain | load.sticky);
            }
        }
        if !self.sets.contains_key(&Column::Parent) {
            return GO_ON;
        }
        self.facts.nodes(&self.table.kind(), &mut |row, node| {
            if node.private {
                self.fences.add(&row.key, YES);
            }
            self.budget.spend(Budget::READ)
        })
    }

    fn levels(&mut self) -> Flow {
        let facts = self.facts;
        if self.want.follows_from(levels::VIEW_PUBLIC) {
            for visibility in Visibility::ALL {
                if levels::audience(visibility)
                    .is_some_and(|audience| self.user.contains(&audience))
                {
                    self.add(Column::Visibility, &Key::new(visibility.name()), YES);
                }
            }
        }
        self.objecttypes()?;
        let tables: Vec<&Table> =
            facts.tables().iter().map(Rc::as_ref).filter(|it| it.model == Model::Levels).collect();
        self.rows(&tables)?;

        let referring = levels::referring_columns(facts, self.table);
        if referring.is_empty() || !self.want.follows_from(levels::VIEWER) {
            return GO_ON;
        }
        let listed: Vec<&Table> = referring.iter().map(|(table, _)| *table).collect();
        let viewer = facts.catalog().wanted(Model::Levels, levels::VIEWER);
        for (row, load) in self.spread_rows(&tables, &listed, &viewer)?.reached {
            for (_, place) in referring.iter().filter(|(table, _)| *table.name == *row.kind.name())
            {
                if let Some(key) = facts.row(&row).and_then(|row| row.refers.get(*place)?.clone()) {
                    // A condition is about the row that refers, not the one in the sieve.
                    self.add(Column::Key, &key, if load.stored & YES == 0 { ASK } else { YES });
                }
                self.budget.spend(Budget::READ)?;
            }
        }
        GO_ON
    }

    fn gated(&mut self) -> Flow {
        let own = self.table.objecttype();
        for objecttype in self.facts.children(&own).iter().map(|(child, _)| child).chain([&own]) {
            if answers::holds(
                self.facts,
                self.user,
                &self.want.name,
                &Target::Node(objecttype.clone()),
            ) {
                self.add_objecttype(objecttype, YES);
            }
            self.budget.spend(Budget::READ)?;
        }
        GO_ON
    }
}
