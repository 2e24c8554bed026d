//! Asking a world about users and targets by their names.

use super::world::{World, reference, values};
use crate::engine::authorize::Actor;
use crate::engine::filter::RowValues;
use crate::engine::{Facts, Principals, Target, answers, membership};
use crate::model::{Column, Key, KeyView, Row};

impl World {
    /// The principals of a user, who need not be stored. `anonymous` stands for a visitor.
    pub fn user(&self, name: &str) -> Principals {
        match name {
            "anonymous" => membership::principals_with(self, None, &[]),
            _ => membership::principals_of(self, &reference(&format!("user:{name}"))),
        }
    }

    pub fn target(&self, target: &str) -> Target {
        Target::find(self, &reference(target)).unwrap_or_else(|| panic!("{target} does not exist"))
    }

    /// A row that is not stored, with NULL in all columns but its key.
    pub fn new_row(&self, row: &str) -> Row {
        let row = reference(row);
        let table = (self as &dyn Facts).table(&row.kind).expect("no such table");
        Row::new(table.clone(), row.key)
    }

    /// A copy of a stored row.
    pub fn stored_row(&self, row: &str) -> Row {
        self.target(row).row().expect("not a row").clone()
    }

    pub fn can(&self, user: &str, right: &str, target: &str) -> bool {
        self.can_on(user, right, &self.target(target))
    }

    pub fn can_on(&self, user: &str, right: &str, target: &Target) -> bool {
        answers::holds(self, &self.user(user), self.catalog().known(right).unwrap(), target)
    }

    /// Runs a check of a change that `user` asks for, through a role that is no superuser.
    pub fn as_user<T>(&self, user: &str, check: impl FnOnce(Actor<'_>) -> T) -> T {
        check(Actor { facts: self, user: &self.user(user), superuser: false })
    }

    pub fn as_superuser<T>(&self, check: impl FnOnce(Actor<'_>) -> T) -> T {
        check(Actor { facts: self, user: &self.user("anonymous"), superuser: true })
    }
}

/// Lets a filter judge a row in memory.
impl<'a> RowValues<'a> for &'a Row {
    fn get(&self, position: usize) -> Option<KeyView<'a>> {
        match self.table.columns[position] {
            Column::Tags => None,
            column => values(self, column).first().map(Key::view),
        }
    }

    fn each_item(&self, position: usize, visit: impl FnMut(KeyView<'a>)) {
        assert_eq!(self.table.columns[position], Column::Tags);
        self.tags.iter().map(Key::view).for_each(visit);
    }
}
