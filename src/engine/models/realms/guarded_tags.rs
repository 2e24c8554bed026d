//! Guarded tags: those with the setting `to_add`, which names a right that it takes to give a row the
//! tag. It makes no difference whether the tag comes from the row's array or from a tag column.

use std::collections::{BTreeMap, BTreeSet};

use super::rights;
use crate::engine::authorize::{Actor, denied, denied_because};
use crate::engine::{Facts, Target, target};
use crate::flow::CONTINUE;
use crate::model::right::is_bag_right;
use crate::model::{
    Catalog, Column, Entry, Error, Key, Kind, Model, Realm, Ref, Result, Row, Table,
};

#[derive(Clone, Debug, PartialEq)]
pub struct GuardedTag {
    pub tag: Ref,
    pub to_add: String,
}

impl GuardedTag {
    /// None if the tag has no such setting.
    pub fn find(facts: &dyn Facts, tag: &Ref) -> Option<Self> {
        Some(Self { to_add: facts.settings(tag)?.to_add.clone()?, tag: tag.clone() })
    }

    pub fn all(facts: &dyn Facts) -> Vec<Self> {
        let mut all = Vec::new();
        let _ = facts.nodes(&Kind::Tag, &mut |tag, node| {
            let to_add = node.settings.as_ref().and_then(|it| it.to_add.clone());
            all.extend(to_add.map(|to_add| Self { tag, to_add }));
            CONTINUE
        });
        all
    }

    /// Each once, however often the row has it.
    fn among<'k>(facts: &dyn Facts, tags: impl Iterator<Item = &'k Key>) -> Vec<Self> {
        let guarded =
            |tag: &Key| Some((tag.clone(), Self::find(facts, &Kind::Tag.of(tag.clone()))?));
        BTreeMap::from_iter(tags.filter_map(guarded)).into_values().collect()
    }

    fn lets_pass(&self, actor: Actor<'_>, row: &Row) -> bool {
        actor.holds(&self.to_add, &row.clone().into())
            || is_system_right(&actor.facts.catalog(), &self.to_add)
                && actor.holds(&self.to_add, &Target::Node(Ref::SYSTEM))
    }

    fn refusal(&self, actor: Actor<'_>, row: &Row) -> Error {
        let (Self { tag, to_add }, user) = (self, actor.user.subject());
        let why =
            format!("{user} lacks the right \"{to_add}\", which it takes to give a row {tag}.");
        denied_because(&row.reference(), why).hint(format!(
            "Write the row without that tag, and let a user who holds \"{to_add}\" add it."
        ))
    }
}

fn is_system_right(catalog: &Catalog, right: &str) -> bool {
    catalog.realms_of(right).any(|realm| realm == Realm::System)
}

/// An update is judged on the row as it was, so nothing else that it changes can give the right.
pub(super) fn may_add(actor: Actor<'_>, old: &Row, new: &Row) -> Result<()> {
    let had: BTreeSet<&Key> = old.tags.iter().collect();
    let added = GuardedTag::among(actor.facts, new.tags.iter().filter(|it| !had.contains(it)));
    match added.iter().find(|guarded| !guarded.lets_pass(actor, old)) {
        Some(guarded) => Err(guarded.refusal(actor, old)),
        None => Ok(()),
    }
}

/// A new row must not authorise itself. So each of its guarded tags is judged without that tag, and
/// without the user columns, in which the inserter may name anybody.
pub(super) fn may_insert_with(actor: Actor<'_>, row: &Row) -> Result<()> {
    let mut waiting = GuardedTag::among(actor.facts, row.tags.iter());
    let without = |left_out: &[GuardedTag]| {
        let mut row = Row { users: Vec::new(), ..row.clone() };
        row.tags.retain(|tag| left_out.iter().all(|it| it.tag.key != *tag));
        row
    };
    for guarded in &waiting {
        if !guarded.lets_pass(actor, &without(std::slice::from_ref(guarded))) {
            return Err(guarded.refusal(actor, row));
        }
    }
    // Nor may two tags vouch for each other: there must be an order in which they could be added.
    while let [first, _, ..] = &waiting[..] {
        let (so_far, refusal, count) =
            (without(&waiting), first.refusal(actor, row), waiting.len());
        waiting.retain(|guarded| !guarded.lets_pass(actor, &so_far));
        if waiting.len() == count {
            return Err(refusal);
        }
    }
    Ok(())
}

/// `acl` on a row lets its holder grant any right there. One that guards a tag takes holding it too, or
/// the row's owner could grant it to themselves, and approve their own row.
pub fn may_give(actor: Actor<'_>, entry: &Entry) -> Result<()> {
    let facts = actor.facts;
    let Some(table) = facts.table(&entry.target.kind).filter(|it| it.model == Model::Realms) else {
        return Ok(());
    };
    let row = facts.row(&entry.target).map(Target::Row);
    let holds = |right: &str| row.as_ref().is_some_and(|row| actor.holds(right, row));
    // Most grantors hold what they give, which spares a look at all tags.
    if entry.rights.keys().all(|right| holds(right)) || actor.needs_management().is_ok() {
        return Ok(());
    }
    let is_at_or_below =
        |other: &Table| facts.table_and_ancestors(other).iter().any(|it| it.name == table.name);
    for guarded in GuardedTag::all(facts) {
        let GuardedTag { tag, to_add } = &guarded;
        let needed = facts.catalog().requested(Model::Realms, to_add);
        if entry.rights.keys().any(|right| needed.is_implied_by(right))
            && facts.tables().iter().any(|it| guarded.can_be_in(it) && is_at_or_below(it))
            && !holds(to_add)
        {
            return Err(denied(actor.user, to_add, &entry.target).hint(format!(
                "Adding {tag} takes \"{to_add}\", so only a user who holds that on the row can grant it there. Leave it out, or ask such a user."
            )));
        }
    }
    Ok(())
}

/// The catalog's spelling of a value of `to_add`. Refuses a right that nobody can hold on a row with tags.
pub fn check_right(catalog: &Catalog, name: &str) -> Result<String> {
    let right = catalog.known(name)?;
    let reaches_tagged_rows = |realm: Realm| realm.reaches_rows() && realm.model() == Model::Realms;
    let is_on_rows = catalog.realms_of(right).any(reaches_tagged_rows)
        && !is_bag_right(right)
        && right != "create_in_collection";
    if is_on_rows || is_system_right(catalog, right) {
        return Ok(right.to_owned());
    }
    Err(Error::invalid(format!("nobody can hold \"{right}\" on a row that has tags")).hint(
        "Name a right on the rows of realms tables, or a system right. rights.define_right makes one.",
    ))
}

/// Why a setting `to_add` may not do what it was meant to.
#[derive(Debug, PartialEq)]
pub enum Mistake {
    /// No protected table's rows can have the tag.
    NoTable,
    /// Nothing gives the right on a row that lacks the tag.
    NobodyHolds,
    /// A user column gives the right. Writers can name themselves in a new row, and then add the tag.
    GivenByColumn,
}

impl Mistake {
    /// For `rights.doctor`.
    pub fn code(&self) -> &'static str {
        match self {
            Self::NoTable => "to_add_unused",
            Self::NobodyHolds => "to_add_not_held",
            Self::GivenByColumn => "to_add_given_by_column",
        }
    }
}

impl GuardedTag {
    /// `entries` must include all that give the right.
    pub fn mistake(&self, facts: &dyn Facts, entries: &[Entry]) -> Option<Mistake> {
        let tables: Vec<_> = facts.tables().iter().filter(|it| self.can_be_in(it)).collect();
        if tables.is_empty() {
            return Some(Mistake::NoTable);
        }
        let right = facts.catalog().requested(Model::Realms, &self.to_add);
        if tables.iter().any(|it| rights::column_giving(it, &right).is_some()) {
            return Some(Mistake::GivenByColumn);
        }
        let is_given = tables.iter().any(|it| self.is_given_in(facts, it, entries));
        (!is_given).then_some(Mistake::NobodyHolds)
    }

    fn can_be_in(&self, table: &Table) -> bool {
        table.source_of_tag(&self.tag.key).is_some()
    }

    fn is_given_in(&self, facts: &dyn Facts, table: &Table, entries: &[Entry]) -> bool {
        let right = facts.catalog().requested(Model::Realms, &self.to_add);
        let reaches_rows = |target: &Ref| match &target.kind {
            Kind::Pool => table.has(Column::Pool),
            Kind::Objecttype => {
                rights::gains_from_objecttype(table)
                    && target::is_objecttype_of(facts, table, target)
            }
            Kind::Tag => *target != self.tag && table.source_of_tag(&target.key).is_some(),
            Kind::Row(_) => {
                facts.table_and_ancestors(table).iter().any(|it| it.kind() == target.kind)
            }
            kind => matches!(kind, Kind::Collection | Kind::System),
        };
        let gives = |entry: &Entry| {
            entry.active
                && entry.rights.keys().any(|it| right.is_implied_by(it))
                && !entry.tagfilter.as_ref().is_some_and(|it| it.all.contains(&self.tag.key))
                && reaches_rows(&entry.target)
        };
        rights::row_owners_hold(facts, table, &right) || entries.iter().any(gives)
    }
}
