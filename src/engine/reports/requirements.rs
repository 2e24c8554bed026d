//! Requirements that close more, or less, than they seem to.

use crate::engine::{Facts, requirements};
use crate::model::{Model, Realm, Requirement, Table};

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Weakness {
    /// No ACL that reaches the table's rows takes the needed right.
    CannotBeMet,
    /// It is on a level. A level implies the rights that the policies ask for, and not the other way
    /// round. The text names those rights.
    BindsNoPolicy(&'static str),
    /// The table cannot give a tag of its filter.
    CoversAllRows,
    /// The needed right can be granted on rows, and so by their owners.
    GivenOnRows,
}

pub fn weaknesses(facts: &dyn Facts, table: &Table, requirement: &Requirement) -> Vec<Weakness> {
    let (catalog, parent) = (facts.catalog(), requirements::topmost_parent(facts, table));
    let realms_giving = |model: Model| {
        let needed = catalog.requested(model, &requirement.needs);
        let implying = catalog.names().filter(|name| needed.is_implied_by(name));
        implying.flat_map(|name| catalog.realms_of(name)).collect::<Vec<_>>()
    };
    let on_rows = realms_giving(parent.model);
    // `gated` has its four permissions and no others.
    let is_permission =
        ["create", "read", "update", "write", "delete"].contains(&&*requirement.needs);
    let can_be_met = realms_giving(Model::WITHOUT_TABLE).contains(&Realm::System)
        || match parent.model {
            Model::Gated => is_permission,
            model => on_rows.iter().any(|it| it.model() == model && it.reaches_rows()),
        };
    let is_given_on_rows = parent.object_acl
        && Realm::of(&parent.kind(), parent.model).is_some_and(|it| on_rows.contains(&it));
    let has_lost_filter =
        requirement.tagfilter.is_some() && requirements::tagfilter(requirement, table).is_none();
    let instead = match (parent.model, requirement.right.as_str()) {
        (Model::Levels, "viewer") => Some("\"read\""),
        (Model::Levels, "editor") => Some("\"write\", and another on \"delete\""),
        _ => None,
    };
    let found = [
        (!can_be_met).then_some(Weakness::CannotBeMet),
        instead.map(Weakness::BindsNoPolicy),
        has_lost_filter.then_some(Weakness::CoversAllRows),
        is_given_on_rows.then_some(Weakness::GivenOnRows),
    ];
    found.into_iter().flatten().collect()
}

impl Weakness {
    /// For `rights.doctor`.
    pub fn code(self) -> &'static str {
        match self {
            Self::CannotBeMet => "requirement_cannot_be_met",
            Self::BindsNoPolicy(_) => "requirement_on_level",
            Self::CoversAllRows => "requirement_without_tag",
            Self::GivenOnRows => "requirement_given_on_rows",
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
            Self::BindsNoPolicy(instead) => (
                format!("no SELECT, UPDATE or DELETE is stopped by {requirement}"),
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
        }
    }
}
