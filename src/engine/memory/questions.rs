//! Asking a world about users and targets by their names.

use std::rc::Rc;

use serde_json::Value;

use super::world::{World, reference};
use crate::engine::authorize::Actor;
use crate::engine::filter::{RowBatch, RowValues};
use crate::engine::{Facts, Principals, Target, answers, membership};
use crate::model::{Column, Key, KeyView, Row, RowSet, Table, json, spec};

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

    pub fn table_named(&self, name: &str) -> &Rc<Table> {
        self.tables().iter().find(|table| *table.name == *name).expect("no such table")
    }

    /// A row that is not stored, with NULL in all columns but its key.
    pub fn new_row(&self, row: &str) -> Row {
        let row = reference(row);
        Row::new(self.table_named(row.kind.name()).clone(), row.key)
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

    /// The keys of a table's rows on which a user holds a right, as in `"1 2 4"`.
    pub fn rows_for(&self, user: &str, right: &str, table: &str) -> String {
        let rows = self.rows_of(self.table_named(table));
        let held = rows.filter(|&row| self.can_on(user, right, &Target::Row(row.clone())));
        held.map(|row| row.key.to_string()).collect::<Vec<_>>().join(" ")
    }

    /// Every right of the catalog that a user holds on a target, in alphabetical order.
    pub fn rights_of(&self, user: &str, target: &str) -> String {
        let catalog = self.catalog();
        let held = catalog.names().filter(|right| self.can(user, right, target));
        held.collect::<Vec<_>>().join(" ")
    }

    /// As `rights.allows`.
    pub fn allows(&self, user: &str, question: Value, target: &str) -> bool {
        let question = spec::read_question(&self.catalog(), &question).unwrap();
        answers::allows(self, &self.user(user), &question, &self.target(target)).unwrap()
    }

    /// As `rights.effective`.
    pub fn effective(&self, user: &str, target: &str) -> Value {
        json::write(&answers::effective(self, &self.user(user), &self.target(target)))
    }

    /// Runs a check of a change that `user` asks for, through a role that is no superuser.
    pub fn as_user<T>(&self, user: &str, check: impl FnOnce(Actor<'_>) -> T) -> T {
        check(Actor { facts: self, user: &self.user(user), superuser: false })
    }

    pub fn as_superuser<T>(&self, check: impl FnOnce(Actor<'_>) -> T) -> T {
        check(Actor { facts: self, user: &self.user("anonymous"), superuser: true })
    }
}

impl Row {
    /// What a table stores in that column: the row's keys without the column's prefix.
    pub fn stored_values(&self, column: Column) -> impl Iterator<Item = KeyView<'_>> {
        let is_stored = move |key: &&Key| column != Column::Tags || !self.table.reserves_tag(key);
        self.values(column).iter().filter(is_stored).map(move |key| {
            match (self.table.prefixes.get(column), key) {
                (None, _) => key.view(),
                (Some(prefix), Key::Text(text)) => {
                    KeyView::new(text.strip_prefix(prefix).unwrap_or(text))
                }
                (Some(_), _) => panic!("a prefix in a world must not make a number"),
            }
        })
    }
}

/// Lets a filter judge a row in memory.
impl<'a> RowValues<'a> for &'a Row {
    fn get(&self, position: usize) -> Option<KeyView<'a>> {
        let column = self.table.columns[position];
        self.stored_values(column).next().filter(|_| !self.table.is_array(column))
    }

    fn is_null(&self, position: usize) -> bool {
        self.get(position).is_none()
    }

    fn each_item(&self, position: usize, visit: impl FnMut(KeyView<'a>)) {
        let column = self.table.columns[position];
        assert!(self.table.is_array(column));
        self.stored_values(column).for_each(visit);
    }
}

impl RowBatch for Vec<&Row> {
    fn each_value(&self, position: usize, rows: RowSet, mut visit: impl FnMut(usize, KeyView<'_>)) {
        for row in rows.iter() {
            if let Some(value) = self[row].get(position) {
                visit(row, value);
            }
        }
    }

    fn each_item(&self, position: usize, rows: RowSet, mut visit: impl FnMut(usize, KeyView<'_>)) {
        for row in rows.iter() {
            self[row].each_item(position, |item| visit(row, item));
        }
    }

    fn not_null(&self, position: usize, rows: RowSet) -> RowSet {
        rows.filter(|row| !self[row].is_null(position))
    }
}
