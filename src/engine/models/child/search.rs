//! Grant paths to a row of a child table: those to its parent, if a rule's other conditions are met.

use super::rules::{self, OPERATIONS};
use crate::engine::Target;
use crate::engine::search::{GrantPath, Search, VisitPath};
use crate::flow::{CONTINUE, Flow, STOP};
use crate::model::{ForeignKey, Grant, Key};

/// Runs a search for another right on a row of any model, leaving out `system.root`.
pub type SearchOther = fn(Search<'_>, &str, &Target, VisitPath<'_>) -> Flow;

/// A search for everybody's paths cannot tell who meets all conditions of a rule. It finds those who
/// meet the first, and its caller must check each of them.
pub fn paths(
    search: Search<'_>,
    target: &Target,
    search_other: SearchOther,
    visit: VisitPath<'_>,
) -> Flow {
    let (facts, right) = (search.facts, search.right.name.as_str());
    let Some(row) = target.row() else { return CONTINUE };
    let Some(parent) = facts.parent_row(row).map(Target::Row) else { return CONTINUE };
    for rule in rules::rules(&row.table, right) {
        let Some(&first) = rule.on_parent.first() else { continue };
        let mut holds_on = |foreign_key: &ForeignKey, values: &[Key], needed: &str| {
            let holds = |other: &Target| {
                search_other(search.without_near_misses(), needed, other, &mut |_| STOP).is_break()
            };
            if foreign_key == rule.parent {
                // The first right is what the search below looks for.
                return needed == first || holds(&parent);
            }
            facts.referenced_row(foreign_key, values).is_some_and(|it| holds(&Target::Row(it)))
        };
        if search.principals.is_some_and(|user| rule.unmet(user, row, &mut holds_on).is_some()) {
            continue;
        }
        if !OPERATIONS.contains(&right) {
            search_other(search, first, &parent, visit)?;
            continue;
        }
        // The parameters of the right on the parent say nothing about this one.
        let grant = &Grant::default();
        search_other(search, first, &parent, &mut |path| visit(GrantPath { grant, ..path }))?;
    }
    CONTINUE
}
