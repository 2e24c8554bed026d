//! The settings that say which parents a `levels` row gets, and which children it takes.

use crate::engine::{Facts, Target, target};
use crate::model::{Code, Error, Ref, Result, Row, json};

/// The rows that a new row is linked under, by the setting `default_parents` of its objecttype.
pub fn default_parents(facts: &dyn Facts, row: &Row) -> Vec<Ref> {
    let settings =
        target::objecttype_of(facts, row).and_then(|objecttype| facts.settings(&objecttype));
    settings.and_then(|settings| settings.default_parents.clone()).unwrap_or_default()
}

/// Checks a child against the setting `allowed_children` of the parent, or else of the parent's
/// objecttype. This binds administrators too.
pub fn check_child(facts: &dyn Facts, parent: &Ref, child: &Row) -> Result<()> {
    let set_on = |holder: &Ref| facts.settings(holder)?.allowed_children.clone();
    let set_on_objecttype = || match Target::find(facts, parent)? {
        Target::Row(row) => set_on(&target::objecttype_of(facts, &row)?),
        _ => None,
    };
    let Some(allowed) = set_on(parent).or_else(set_on_objecttype) else { return Ok(()) };
    if target::objecttype_of(facts, child).is_some_and(|its| allowed.contains(&its.key)) {
        return Ok(());
    }
    let message = format!("{} is not an allowed child of {parent}", child.reference());
    Err(Error::new(Code::Violation, message)
        .detail(format!("The setting allowed_children is {}.", json::write(&allowed))).hint("Choose another parent, or add the row's objecttype to that setting with rights.configure, on the parent or on its objecttype."))
}
