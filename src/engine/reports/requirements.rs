//! Requirements that close more, or less, than they seem to.

use std::rc::Rc;

use crate::engine::models::child::rules::OPERATIONS;
use crate::engine::models::realms::rights;
use crate::engine::{Facts, answers, requirements};
use crate::model::{Column, Key, Model, Realm, Requirement, Row, Table};

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Weakness {
    /// Nothing gives the needed right on the table's rows.
    CannotBeMet,
    /// It is on a right that the table's rows do not have, as `update` is outside `gated`.
    BindsNothing,
    /// It is on a level. A level implies the rights that checks ask for, and not the other way round.
    /// `instead` names those rights.
    OnLevel { spared: &'static str, instead: &'static str },
    /// The table cannot give a tag of its filter.
    CoversAllRows,
    /// The needed right can be granted on rows, and so by their owners.
    GivenOnRows,
    /// A user column gives the needed right, and users who do not meet the requirement can write it.
    GivenByColumn,
}

/// `gated` has its four permissions and no others.
const PERMISSIONS: [&str; 5] = ["create", "read", "update", "write", "delete"];

pub fn weaknesses(facts: &dyn Facts, table: &Table, requirement: &Requirement) -> Vec<Weakness> {
    let parent = requirements::topmost_parent(facts, table);
    let (right, needs) = (requirement.right.as_str(), requirement.needs.as_str());
    let is_given_on_rows = parent.object_acl
        && Realm::of(&parent.kind(), parent.model)
            .is_some_and(|it| realms_giving(facts, parent.model, needs).contains(&it));
    // Whoever fails a wall can neither insert nor update. For `create`, user columns do not count.
    let is_wall = right == "read" && requirement.tagfilter.is_none();
    let is_given_by_column = !is_wall
        && requirements::counts_user_columns(right)
        && rights::column_giving(parent, &facts.catalog().requested(parent.model, needs)).is_some();
    let has_lost_filter =
        requirement.tagfilter.is_some() && requirements::tagfilter(requirement, table).is_none();
    let found = [
        (!can_be_met(facts, parent, needs)).then_some(Weakness::CannotBeMet),
        (!is_right_on_rows(facts, parent, right)).then_some(Weakness::BindsNothing),
        on_level(right).filter(|_| parent.model == Model::Levels),
        has_lost_filter.then_some(Weakness::CoversAllRows),
        is_given_on_rows.then_some(Weakness::GivenOnRows),
        is_given_by_column.then_some(Weakness::GivenByColumn),
    ];
    found.into_iter().flatten().collect()
}

/// The realms whose entries can give `right`, or one that implies it.
fn realms_giving(facts: &dyn Facts, model: Model, right: &str) -> Vec<Realm> {
    let catalog = facts.catalog();
    let requested = catalog.requested(model, right);
    let implying = catalog.names().filter(|name| requested.is_implied_by(name));
    implying.flat_map(|name| catalog.realms_of(name)).collect()
}

fn can_be_met(facts: &dyn Facts, table: &Table, needs: &str) -> bool {
    if realms_giving(facts, Model::WITHOUT_TABLE, needs).contains(&Realm::System) {
        return true;
    }
    if table.model == Model::Gated {
        return PERMISSIONS.contains(&needs);
    }
    let reaches_rows = |realm: Realm| match realm {
        _ if realm.model() != table.model => false,
        Realm::Pool => table.has(Column::Pool),
        Realm::Objecttype => rights::gains_from_objecttype(table),
        _ => realm.reaches_rows(),
    };
    let needed = facts.catalog().requested(table.model, needs);
    let is_given_by_binding = rights::row_owners_hold(facts, table, &needed)
        || rights::column_giving(table, &needed).is_some();
    is_right_on_rows(facts, table, needs)
        && (is_given_by_binding
            || realms_giving(facts, table.model, needs).into_iter().any(reaches_rows))
}

fn is_right_on_rows(facts: &dyn Facts, table: &Table, right: &str) -> bool {
    if table.model == Model::Gated {
        return PERMISSIONS.contains(&right);
    }
    let any_row = Row::new(Rc::new(table.clone()), Key::absent()).into();
    OPERATIONS.contains(&right) || answers::rights_on(facts, &any_row).iter().any(|it| it == right)
}

fn on_level(level: &str) -> Option<Weakness> {
    let (spared, instead) = match level {
        "viewer" => ("SELECT", "\"read\""),
        "editor" => ("UPDATE or DELETE", "\"write\", and another on \"delete\""),
        "owner" => ("grant", "\"acl\""),
        _ => return None,
    };
    Some(Weakness::OnLevel { spared, instead })
}

impl Weakness {
    /// For `rights.doctor`.
    pub fn code(self) -> &'static str {
        match self {
            Self::CannotBeMet => "requirement_cannot_be_met",
            Self::BindsNothing => "requirement_unused",
            Self::OnLevel { .. } => "requirement_on_level",
            Self::CoversAllRows => "requirement_without_tag",
            Self::GivenOnRows => "requirement_given_on_rows",
            Self::GivenByColumn => "requirement_given_by_column",
        }
    }

    /// What is wrong, as a clause, and what to do about it, as a sentence.
    pub fn describe(self, requirement: &Requirement) -> (String, String) {
        let needs = &requirement.needs;
        match self {
            Self::CannotBeMet => (
                format!("only system.root meets {requirement}"),
                format!(
                    "No ACL that reaches those rows takes \"{needs}\". Require a right that one does take, or a system right."
                ),
            ),
            Self::BindsNothing => (
                format!("nothing is stopped by {requirement}"),
                format!(
                    "\"{}\" is no right on those rows. SELECT takes \"read\", INSERT \"create\", UPDATE \"write\" and DELETE \"delete\".",
                    requirement.right
                ),
            ),
            Self::OnLevel { spared, instead } => (
                format!("no {spared} is stopped by {requirement}"),
                format!("For that, make a requirement on {instead}."),
            ),
            Self::CoversAllRows => (
                format!("all rows are covered by {requirement}"),
                "The table cannot give one of those tags. Bind its column with rights.protect."
                    .into(),
            ),
            Self::GivenOnRows => (
                format!(
                    "a row's owner who meets {requirement} can let anybody meet it on that row"
                ),
                format!(
                    "If that is not meant, require a right that cannot be granted on rows, in place of \"{needs}\"."
                ),
            ),
            Self::GivenByColumn => (
                format!("writers who name themselves in a user column meet {requirement}"),
                format!(
                    "Whoever inserts a row, or holds \"acl\" on it, can do so. Take \"{needs}\" out of user_columns, and grant it by entries."
                ),
            ),
        }
    }
}
