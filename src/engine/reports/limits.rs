//! What `who_can` and `access` leave out for a caller who does not administer the row, and may ask
//! only by the system's setting `to_see_acl`.

use std::collections::BTreeSet;

use foldhash::HashSet;

use super::Access;
use crate::engine::{Facts, Principals, Target, answers};
use crate::model::{Column, Key, Kind, Ref, Row};

/// Which users, rows and collections the reports on one row may name to one caller.
pub struct Limits<'a> {
    facts: &'a dyn Facts,
    caller: &'a Principals,
    /// Those whom the caller finds in the row or in `rights.entries` anyway.
    named: HashSet<Ref>,
}

impl<'a> Limits<'a> {
    pub fn new(facts: &'a dyn Facts, caller: &'a Principals, target: &Target) -> Self {
        let mut named = HashSet::default();
        if let Some(row) = target.row() {
            add_named(facts, row, &mut named);
        }
        Self { facts, caller, named }
    }

    /// The part of the result of `who_can` that the caller may see.
    pub fn who_can(&self, mut names: BTreeSet<String>) -> BTreeSet<String> {
        names.retain(|name| self.shows(&Kind::User.of(Key::new(name))));
        names
    }

    /// The same for `access`. The row's own entries stay whole, as `rights.entries` shows them. Of the
    /// others, those for a hidden user go, and a hidden grantor or cause is left empty.
    pub fn access(&self, found: BTreeSet<Access>) -> BTreeSet<Access> {
        let limit = |access: Access| {
            if !access.is_secondary {
                return Some(access);
            }
            self.shows(&access.who).then(|| Access {
                grantor: access.grantor.filter(|it| self.shows(it)),
                cause: access.cause.filter(|it| self.shows(it)),
                ..access
            })
        };
        found.into_iter().filter_map(limit).collect()
    }

    fn shows(&self, node: &Ref) -> bool {
        let holds = |right| {
            let target = Target::find(self.facts, node);
            target.is_some_and(|it| answers::holds(self.facts, self.caller, right, &it))
        };
        match node.kind {
            Kind::User => self.named.contains(node) || holds("read"),
            Kind::Row(_) => holds("read"),
            Kind::Collection => holds("bag_read"),
            // A cause of these kinds is a value in the row.
            Kind::Pool | Kind::Tag | Kind::Objecttype => true,
            // A group stands for the users who are left out.
            Kind::Group | Kind::Everyone | Kind::Authenticated | Kind::Anonymous => true,
            Kind::System => true,
        }
    }
}

/// Adds those whom a row's entries are for, and the users in its columns. A caller who may ask about a
/// row of a child table may ask about its parent too, so those of the parent count.
fn add_named(facts: &dyn Facts, row: &Row, named: &mut HashSet<Ref>) {
    let user_columns = row.table.each_user_column().map(|(column, _)| column);
    for column in user_columns.chain([Column::Owner, Column::Author]) {
        named.extend(row.values(column).iter().map(|key| Kind::User.of(key.clone())));
    }
    if row.table.has_key() {
        named.extend(facts.entries(&row.reference(), None).iter().map(|it| it.who.clone()));
    }
    if let Some(parent) = facts.parent_row(row) {
        add_named(facts, &parent, named);
    }
}
