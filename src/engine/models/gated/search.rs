//! Grant paths in the `gated` model.

use crate::engine::search::{GrantPath, NearMiss, Search, VisitPath};
use crate::engine::{Target, target};
use crate::flow::{CONTINUE, Flow, STOP};

/// The system right that goes with a permission.
fn system_right_for(permission: &str) -> Option<&'static str> {
    match permission {
        "create" => Some("base.framework.object.add"),
        "read" => Some("base.framework.object.view"),
        "update" | "write" => Some("base.framework.object.edit"),
        "delete" => Some("base.framework.object.delete"),
        _ => None,
    }
}

/// A search for everybody's paths cannot tell whether one user meets both conditions. Its caller
/// must check each user that it finds.
pub fn paths(search: Search<'_>, target: &Target, visit: VisitPath<'_>) -> Flow {
    let Some(needed) = system_right_for(&search.right.name) else { return CONTINUE };
    let objecttype = match target {
        Target::Row(row) => target::objecttype_of(search.facts, row),
        Target::Node(node) | Target::NodeForRow(node, _) => Some(node.clone()),
    };
    let report_system_right = |miss: Option<NearMiss>, visit: VisitPath<'_>| {
        search.system_right(needed, &mut |path| {
            search.report(GrantPath { miss: path.miss.clone().or(miss.clone()), ..path }, visit)
        })
    };
    let Some(objecttype) = objecttype else {
        return report_system_right(Some(NearMiss::UnknownType), visit);
    };
    if !search.facts.settings(&objecttype).is_some_and(|settings| settings.is_activated()) {
        return report_system_right(None, visit);
    }

    let has_system_right =
        search.without_near_misses().system_right(needed, &mut |_| STOP).is_break();
    let lack = (!has_system_right).then_some(NearMiss::LacksSystemRight(needed));
    let mut is_listed = false;
    search.entries_on(objecttype.clone(), &mut |path| {
        is_listed |= path.miss.is_none();
        search.report(GrantPath { miss: path.miss.clone().or(lack.clone()), ..path }, visit)
    })?;
    if has_system_right && is_listed {
        return CONTINUE;
    }
    report_system_right(Some(NearMiss::NotListed(objecttype)), visit)
}
