//! The `gated` model: a system right and the ACL of the objecttype must both pass.

use super::way::{Miss, Search, Visit, Way};
use super::{Flow, GO_ON, STOP, Target, target};

fn system_right(permission: &str) -> Option<&'static str> {
    match permission {
        "create" => Some("base.framework.object.add"),
        "read" => Some("base.framework.object.view"),
        "update" | "write" => Some("base.framework.object.edit"),
        "delete" => Some("base.framework.object.delete"),
        _ => None,
    }
}

/// In a search for everybody's ways, the two conditions may be met by different users.
pub fn ways(search: Search<'_>, target: &Target, visit: Visit<'_>) -> Flow {
    let Some(needed) = system_right(&search.want.name) else { return GO_ON };
    let objecttype = match target {
        Target::Row(row) => target::objecttype_of(search.facts, row),
        Target::Node(node) | Target::About(node, _) => Some(node.clone()),
    };
    let by_system_right = |miss: Option<Miss>, visit: Visit<'_>| {
        search.system(needed, &mut |way| {
            search.report(Way { miss: way.miss.clone().or(miss.clone()), ..way }, visit)
        })
    };
    let Some(objecttype) = objecttype else {
        return by_system_right(Some(Miss::UnknownType), visit);
    };
    if !search.facts.settings(&objecttype).is_some_and(|settings| settings.is_activated()) {
        return by_system_right(None, visit);
    }

    let held = Search { misses: false, ..search }.system(needed, &mut |_| STOP).is_break();
    let mut listed = false;
    search.entries_on(objecttype.clone(), &mut |way| {
        listed |= way.miss.is_none();
        let miss = way.miss.clone().or((!held).then_some(Miss::LacksSystemRight(needed)));
        search.report(Way { miss, ..way }, visit)
    })?;
    if held && listed { GO_ON } else { by_system_right(Some(Miss::NotListed(objecttype)), visit) }
}
