//! What requirements mean for changes, beside that they bind the rights which a change takes.

use std::rc::Rc;

use super::actor::{Actor, denied, unmet};
use crate::engine::models::search::{meets, unmet_requirement};
use crate::engine::{Target, requirements};
use crate::model::right::RIGHTS_MANAGEMENT;
use crate::model::{Entry, Model, Ref, Requirement, Result, Row, Table};

impl Actor<'_> {
    /// Refuses, naming a requirement, if one keeps the actor from holding `right` on a row that they write.
    ///
    /// The needed right may come from the row's parent. So check first that the actor may put the row
    /// there, or the refusal would tell a hidden parent from a missing one.
    pub fn meets_requirements(self, right: &str, row: &Row) -> Result<()> {
        match unmet_requirement(self.facts, self.user, right, row) {
            Some(it) if !self.superuser => Err(unmet(self.user, &it, &row.reference())),
            _ => Ok(()),
        }
    }

    /// An update that takes a row out of a requirement's filter takes what that needs, on the old row.
    pub fn may_leave_requirements(self, old: &Row, new: &Row) -> Result<()> {
        for it in self.facts.catalog().requirements_of(&old.table.name) {
            let is_left = requirements::covers(it, old) && !requirements::covers(it, new);
            if is_left && !self.superuser && !meets(self.facts, self.user, it, old.clone()) {
                return Err(denied(self.user, &it.needs, &old.reference()).hint(format!(
                    "The change would take the row out of {it}. Keep its tags, or leave the change to a user who holds \"{}\".",
                    it.needs
                )));
            }
        }
        Ok(())
    }

    /// `acl` on a row lets its holder grant any right there. A right that a requirement needs takes
    /// holding it too, or the row's owner could grant herself her way past the requirement.
    pub(super) fn may_give_needed_rights(self, entry: &Entry) -> Result<()> {
        let catalog = self.facts.catalog();
        let Some(table) = self.facts.table(&entry.target.kind) else { return Ok(()) };
        let is_given = |it: &&Rc<Requirement>| {
            let needed = catalog.requested(table.model, &it.needs);
            entry.rights.keys().any(|right| needed.is_implied_by(right)) && self.reaches(table, it)
        };
        for it in catalog.requirements().filter(is_given) {
            let holds = |row: Rc<Row>| meets(self.facts, self.user, it, (*row).clone());
            if !self.holds(RIGHTS_MANAGEMENT, &Target::Node(Ref::SYSTEM))
                && !self.facts.row(&entry.target).is_some_and(holds)
            {
                return Err(denied(self.user, &it.needs, &entry.target).hint(format!(
                    "Because of {it}, only a user who holds \"{}\" on the row can grant it there. Leave it out, or ask such a user.",
                    it.needs
                )));
            }
        }
        Ok(())
    }

    /// Whether entries on the rows of `table` can count for the rows that a requirement is about.
    fn reaches(self, table: &Table, requirement: &Requirement) -> bool {
        let Some(bound) = self.facts.table_called(&requirement.table) else { return false };
        let bound = requirements::topmost_parent(self.facts, bound);
        // Links can put a row under a row of any `levels` table.
        (table.model, bound.model) == (Model::Levels, Model::Levels)
            || self.facts.table_and_ancestors(bound).iter().any(|it| it.name == table.name)
    }
}
