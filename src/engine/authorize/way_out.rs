//! The hint of a refusal for a missing right: who can give that right, and with which call.
//!
//! For a row it depends only on the row's table, and leaves the key out. So it is the same for a row
//! that is hidden and for one that does not exist.

use crate::engine::{Facts, Principals, integrity, target};
use crate::model::right::{RIGHTS_MANAGEMENT, ROOT};
use crate::model::sql_text::literal;
use crate::model::{Column, Kind, Model, Realm, Ref, Table};

pub const ASK_AN_ADMINISTRATOR: &str =
    "Ask an administrator to do it: a superuser, or a user with \"system.root\".";
const NAME_A_USER: &str =
    "No user is named. A gateway names one with rights.act_as, or in pg_rights.username.";
const EXPLAIN: &str = "rights.explain tells why an entry does not count.";

pub fn to_get(facts: &dyn Facts, user: &Principals, right: &str, target: &Ref) -> String {
    let Some(user) = user.user() else { return NAME_A_USER.into() };
    let table = target::table_of(facts, target);
    let advice = match (&target.kind, table) {
        (Kind::System, _) if right == ROOT => return ASK_AN_ADMINISTRATOR.into(),
        (Kind::System, _) if right == RIGHTS_MANAGEMENT => {
            return "Ask someone who holds it, or an administrator, to do this. \
                    Grant it with care: its holder can give any right on any pool."
                .into();
        }
        (_, Some(table)) if table.model == Model::Gated => return in_gated(right),
        (Kind::Row(_), Some(table)) => on_row(facts, table, right, target, user),
        (Kind::Objecttype, Some(table)) if right == "create" => match missing_column(table, target)
        {
            Some(column) => {
                return format!("Give the row a {column} for which the user holds \"create\".");
            }
            None => on_node(facts, right, target, user),
        },
        _ => on_node(facts, right, target, user),
    };
    match advice {
        Some(advice) => format!("{advice} {EXPLAIN}"),
        None => ASK_AN_ADMINISTRATOR.into(),
    }
}

/// A new row is judged on its table's objecttype if it names no pool and no type. Where the table has
/// a column for either, no entry there would help.
fn missing_column(table: &Table, objecttype: &Ref) -> Option<&'static str> {
    if table.has(Column::Pool) {
        return Some("pool");
    }
    (table.has(Column::Type) && *objecttype == table.objecttype()).then_some("type")
}

fn can_give(giver: &str, right: &str, target: &str, user: &Ref) -> String {
    let arguments = [literal(right), literal(target), literal(user)].join(", ");
    format!("{giver} can give it with rights.grant({arguments}).")
}

fn is_in_realm(facts: &dyn Facts, realm: Realm, right: &str) -> bool {
    facts.catalog().description(realm, right).is_some()
}

fn on_node(facts: &dyn Facts, right: &str, node: &Ref, user: &Ref) -> Option<String> {
    let realm = integrity::realm_for_entries(facts, node).ok()?;
    let giver = if node.kind.is_tree() && !node.is_root() {
        format!("Someone with \"bag_acl\" on the {}", node.kind.noun())
    } else {
        format!("Someone with \"{RIGHTS_MANAGEMENT}\"")
    };
    is_in_realm(facts, realm, right).then(|| can_give(&giver, right, &node.to_string(), user))
}

fn on_row(facts: &dyn Facts, table: &Table, right: &str, row: &Ref, user: &Ref) -> Option<String> {
    let any_row = format!("{}:…", table.name);
    let realm = integrity::realm_for_entries(facts, row).ok();
    let right = match table.model {
        Model::Child => {
            return Some(
                "A row of this table has the rights of its parent row, so ask for them there."
                    .into(),
            );
        }
        Model::Levels => least_level_for(facts, right),
        Model::Realms | Model::Gated => right,
    };
    if realm.is_some_and(|realm| is_in_realm(facts, realm, right)) {
        let giver = match table.model {
            Model::Levels => "If the row exists, an owner of it",
            Model::Realms | Model::Gated | Model::Child => {
                "If the row exists, someone with \"acl\" on it"
            }
        };
        return Some(can_give(giver, right, &any_row, user));
    }
    let advice = if table.has(Column::Pool) {
        let giver = "If the row exists, someone with \"bag_acl\" on its pool";
        is_in_realm(facts, Realm::Pool, right).then(|| can_give(giver, right, "pool:…", user))
    } else if table.has(Column::Type) {
        let giver = format!("Someone with \"{RIGHTS_MANAGEMENT}\"");
        Some(can_give(&giver, right, "objecttype:…", user))
    } else {
        on_node(facts, right, &table.objecttype(), user)
    };
    Some(format!("{} That gives it on all rows there, and not just on this one.", advice?))
}

/// A level also answers to other names, such as `read`, which cannot be granted.
fn least_level_for<'a>(facts: &dyn Facts, right: &'a str) -> &'a str {
    if is_in_realm(facts, Realm::Levels, right) {
        return right;
    }
    let requested = facts.catalog().requested(Model::Levels, right);
    ["viewer", "editor", "owner"]
        .into_iter()
        .find(|it| requested.is_implied_by(it))
        .unwrap_or(right)
}

fn in_gated(right: &str) -> String {
    if right == "acl" {
        return ASK_AN_ADMINISTRATOR.into();
    }
    format!(
        "That takes a system right under base.framework.object and, if the ACL of the objecttype is \
         activated, an entry there for one of the user's groups. Someone with \"{RIGHTS_MANAGEMENT}\" \
         can give both with rights.grant, and rights.explain tells which is missing."
    )
}
