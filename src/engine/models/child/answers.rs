//! Checking many rows of a child table without a filter. Rows that share a parent share its search.

use foldhash::HashMap;

use super::rules;
use crate::engine::models::search::unmet_requirement;
use crate::engine::{Facts, Principals, Target, answers, search};
use crate::model::{Column, ForeignKey, Key, Row};

/// All answers are forgotten once there are this many.
const MAX_KNOWN: usize = 65_536;

/// Each right that was asked about one row, and whether it is held.
type Answers = Vec<(String, bool)>;

/// What one user holds on the rows that one child table points to, in one state.
#[derive(Default)]
pub struct KnownAnswers {
    /// By the first column of a foreign key and the values of all its columns.
    known: HashMap<(Option<Column>, Vec<Key>), Answers>,
    is_root: Option<bool>,
}

impl KnownAnswers {
    /// As [`answers::holds`]. The facts, the user and the row's table must be the same for each call.
    pub fn holds(&mut self, facts: &dyn Facts, user: &Principals, right: &str, row: &Row) -> bool {
        if *self.is_root.get_or_insert_with(|| search::is_root(facts, user)) {
            return true;
        }
        if self.known.len() >= MAX_KNOWN {
            self.known.clear();
        }
        let mut holds_on = |foreign_key: &ForeignKey, values: &[Key], needed: &str| {
            let key = (foreign_key.own_columns().next(), values.to_vec());
            let known = self.known.entry(key).or_default();
            if let Some((_, is_held)) = known.iter().find(|(asked, _)| asked == needed) {
                return *is_held;
            }
            let is_held = holds_on_referenced(facts, user, foreign_key, values, needed);
            known.push((needed.to_owned(), is_held));
            is_held
        };
        let rules = rules::rules(&row.table, right);
        rules.iter().any(|rule| rule.unmet(user, row, &mut holds_on).is_none())
            && unmet_requirement(facts, user, right, row).is_none()
    }
}

/// Whether the row that a foreign key with these values points to exists, and gives the user a right.
pub fn holds_on_referenced(
    facts: &dyn Facts,
    user: &Principals,
    foreign_key: &ForeignKey,
    values: &[Key],
    right: &str,
) -> bool {
    let row = facts.referenced_row(foreign_key, values);
    row.is_some_and(|row| answers::holds(facts, user, right, &Target::Row(row)))
}
