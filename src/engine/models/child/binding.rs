//! What the binding of a child table must be like, given the other tables and the rights catalog.

use std::rc::Rc;

use crate::engine::{Facts, answers};
use crate::model::{Child, Code, Error, Key, Result, Row, Table};

use super::rules::OPERATIONS;

/// Refuses a table that would be its own ancestor, through parents or `also_read`. No check on its rows
/// could ever end.
pub fn check_no_cycle(facts: &dyn Facts, table: &Table) -> Result<()> {
    let pointed_to = |table: &Table| -> Vec<String> {
        table.child.iter().flat_map(Child::foreign_keys).map(|it| it.table.clone()).collect()
    };
    let mut chains: Vec<Vec<String>> = pointed_to(table).into_iter().map(|it| vec![it]).collect();
    let mut seen = Vec::new();
    while let Some(chain) = chains.pop() {
        let Some(last) = chain.last().filter(|last| !seen.contains(*last)) else { continue };
        if **last == *table.name {
            return Err(Error::new(Code::Violation, "child tables cannot form a cycle")
                .detail(format!("The cycle is {} > {}.", table.name, chain.join(" > ")))
                .hint("For rows under rows of the same table, call rights.protect with parent => '…'."));
        }
        seen.push(last.clone());
        for next in facts.table_called(last).map(|it| pointed_to(it)).unwrap_or_default() {
            chains.push([&chain[..], &[next]].concat());
        }
    }
    Ok(())
}

/// Refuses a `to_` argument that names an unknown right, or one that no parent row can give.
pub fn check_rights(facts: &dyn Facts, table: &Table) -> Result<()> {
    let Some(child) = &table.child else { return Ok(()) };
    let Some(parent) = facts.table_called(&child.parent.table) else { return Ok(()) };
    let possible = rights_on_rows_of(facts, parent);
    for (argument, right) in child.rights() {
        let Some(right) = right else { continue };
        facts.catalog().known(right)?;
        if !possible.iter().any(|it| it == right) {
            let message = format!("nobody can hold \"{right}\" on the rows of \"{}\"", parent.name);
            return Err(Error::invalid(message)
                .hint(format!("\"{argument}\" can be '' or one of: {}.", possible.join(", "))));
        }
    }
    Ok(())
}

fn rights_on_rows_of(facts: &dyn Facts, table: &Rc<Table>) -> Vec<String> {
    let Some(child) = &table.child else {
        return answers::rights_on(facts, &Row::new(table.clone(), Key::absent()).into());
    };
    let parent = facts.table_called(&child.parent.table);
    let mut rights = parent.map(|it| rights_on_rows_of(facts, it)).unwrap_or_default();
    rights.retain(|right| !OPERATIONS.contains(&right.as_str()));
    rights.extend(OPERATIONS.map(str::to_owned));
    rights
}
