//! What a right on a row of a child table takes.
//!
//! | Right | On the parent | Or, for the row's author | `also_read` |
//! |---|---|---|---|
//! | `read` | `to_read` | | yes |
//! | `create` | `to_insert` | | yes |
//! | `write` | `to_update` and `to_read` | `to_insert` and `to_read` | yes |
//! | `delete` | `to_delete` and `to_read` | `to_read` | yes |
//! | any other | that right | | no |

use crate::engine::Principals;
use crate::model::{Child, Column, ForeignKey, Key, Row, Table, spec};

/// The rights that a child table has rules for. All others are asked of the parent as they are.
pub const OPERATIONS: [&str; 4] = ["create", "delete", "read", "write"];

/// A set of conditions that together give a right.
pub struct Rule<'a> {
    /// The rights that the user must hold on the parent. There is at least one.
    pub on_parent: Vec<&'a str>,
    /// Whether the user must be the row's author.
    pub for_author: bool,
    /// The foreign keys whose rows the user must be able to read, unless they are NULL.
    pub also_read: &'a [ForeignKey],
    pub parent: &'a ForeignKey,
}

/// Says whether the user holds a right on the row that a foreign key points to, given the values of
/// its columns. It is false if there is no such row.
pub type HoldsOn<'f> = &'f mut dyn FnMut(&ForeignKey, &[Key], &str) -> bool;

/// The rules of which any one gives `right` on a row of `table`.
pub fn rules<'a>(table: &'a Table, right: &'a str) -> Vec<Rule<'a>> {
    let Some(child) = &table.child else { return Vec::new() };
    let Child { parent, also_read, to_read, to_insert, to_update, to_delete } = child;
    let rule = |for_author: bool, needed: &[&'a Option<String>]| {
        let on_parent = needed.iter().map(|it| it.as_deref()).collect::<Option<Vec<_>>>()?;
        let can_apply = !for_author || table.has(Column::Author);
        can_apply.then(|| Rule {
            on_parent: spec::distinct(on_parent),
            for_author,
            also_read,
            parent,
        })
    };
    let rules = match right {
        "read" => [rule(false, &[to_read]), None],
        "create" => [rule(false, &[to_insert]), None],
        "write" => [rule(false, &[to_update, to_read]), rule(true, &[to_insert, to_read])],
        "delete" => [rule(false, &[to_delete, to_read]), rule(true, &[to_read])],
        _ => {
            [Some(Rule { on_parent: vec![right], for_author: false, also_read: &[], parent }), None]
        }
    };
    rules.into_iter().flatten().collect()
}

pub fn is_author(user: &Principals, row: &Row) -> bool {
    user.user().is_some_and(|user| row.author.as_ref() == Some(&user.key))
}

/// A condition of a [`Rule`] that a user does not meet.
pub enum Unmet<'a> {
    Author,
    /// The user lacks this right on the parent, or there is no parent.
    OnParent(&'a str),
    AlsoRead(&'a ForeignKey),
}

impl<'a> Rule<'a> {
    /// The first condition that the user does not meet. None if the rule gives them the right.
    pub fn unmet(&self, user: &Principals, row: &Row, holds_on: HoldsOn<'_>) -> Option<Unmet<'a>> {
        if self.for_author && !is_author(user, row) {
            return Some(Unmet::Author);
        }
        let parent = row.points_to(self.parent);
        for &right in &self.on_parent {
            if !parent.as_ref().is_some_and(|values| holds_on(self.parent, values, right)) {
                return Some(Unmet::OnParent(right));
            }
        }
        let is_hidden = |it: &&ForeignKey| {
            row.points_to(it).is_some_and(|values| !holds_on(it, &values, "read"))
        };
        self.also_read.iter().find(is_hidden).map(Unmet::AlsoRead)
    }
}

impl Unmet<'_> {
    /// What the user lacks, as the rest of a sentence that begins with the user. It reads the same
    /// whether the other row is hidden or missing, and does not name that row.
    pub fn describe(&self, rule: &Rule<'_>) -> String {
        match self {
            Self::Author => "is not the row's author".into(),
            Self::OnParent(right) => {
                format!(
                    "lacks the right \"{right}\" on the parent row in \"{}\"",
                    rule.parent.table
                )
            }
            Self::AlsoRead(foreign_key) => {
                format!("cannot read the row of \"{}\" that it points to", foreign_key.table)
            }
        }
    }
}
