//! The user who asks for a change, and the checks that every write rule is made of.

use std::rc::Rc;

use super::way_out;
use crate::engine::models::search::unmet_requirement;
use crate::engine::{Facts, Principals, Target, answers, search};
use crate::model::right::RIGHTS_MANAGEMENT;
use crate::model::{Code, Error, Kind, Ref, Requirement, Result, Row, Unhinted};

/// Someone who asks for a change, in the state before it.
#[derive(Clone, Copy)]
pub struct Actor<'a> {
    pub facts: &'a dyn Facts,
    pub user: &'a Principals,
    /// Whether the database role makes them an administrator, whatever rights the user has.
    pub superuser: bool,
}

/// How to tell whether the writer of a row that may be written can also read it.
///
/// PostgreSQL checks `RETURNING` against the read policy before the AFTER triggers have stored the
/// row's entries and links.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Readability {
    /// The rights that are stored already give the answer.
    ByStoredRights,
    /// The writer will be able to read it, by entries or links that are stored after the write.
    AfterWrite,
    /// An update leaves the writer unable to read it. Only that update's `RETURNING` shows it.
    Lost,
}

/// The error for a missing right. It reads the same whether or not the target exists. It has no
/// hint yet: [`Actor::lacks`] adds the usual one.
pub fn denied(user: &Principals, right: &str, target: &Ref) -> Unhinted {
    denied_because(target, format!("{} lacks the right \"{right}\".", user.subject()))
}

/// The error for a change that is refused for another reason, which `why` gives as a sentence.
pub fn denied_because(target: &Ref, why: String) -> Unhinted {
    Error::new(Code::Denied, format!("permission denied for {target}")).detail(why)
}

/// The error for a user who does not meet a requirement.
pub(super) fn unmet(user: &Principals, requirement: &Requirement, target: &Ref) -> Error {
    denied(user, &requirement.needs, target).hint(format!(
        "There is {requirement}. Ask an administrator to grant \"{}\".",
        requirement.needs
    ))
}

impl Actor<'_> {
    /// The error for a missing right, with a hint at who can give it.
    pub fn lacks(self, right: &str, target: &Ref) -> Error {
        denied(self.user, right, target).hint(way_out::to_get(self.facts, self.user, right, target))
    }

    pub fn is_administrator(self) -> bool {
        self.superuser || search::is_root(self.facts, self.user)
    }

    /// `action` is what only an administrator can do, as in "truncate a table".
    pub fn needs_administrator(self, action: &str) -> Result<()> {
        if self.is_administrator() {
            return Ok(());
        }
        Err(Error::new(Code::Denied, format!("permission denied to {action}"))
            .detail("That takes an administrator.")
            .hint(way_out::ASK_AN_ADMINISTRATOR))
    }

    pub fn holds(self, right: &str, target: &Target) -> bool {
        self.superuser || answers::holds(self.facts, self.user, right, target)
    }

    pub fn needs(self, right: &str, target: &Target) -> Result<()> {
        if self.holds(right, target) {
            return Ok(());
        }
        // To name a requirement would tell that a hidden row exists.
        if let Target::Row(row) = target
            && let Some(requirement) = unmet_requirement(self.facts, self.user, right, row)
            && self.holds("read", target)
        {
            return Err(unmet(self.user, &requirement, &row.reference()));
        }
        Err(self.lacks(right, &target.reference()))
    }

    /// As [`Actor::needs`], for a target that may not exist. Only an administrator may name one that
    /// does not. Others get the same error as for a hidden target, so they cannot tell the two apart.
    pub fn needs_on(self, right: &str, target: &Ref) -> Result<()> {
        match Target::find(self.facts, target) {
            Some(target) => self.needs(right, &target),
            None if self.is_administrator() => Ok(()),
            None => Err(self.lacks(right, target)),
        }
    }

    pub fn needs_system(self, right: &str) -> Result<()> {
        self.needs(right, &Target::Node(Ref::SYSTEM))
    }

    /// Needs the system right `system.rightsmanagement`.
    pub fn needs_management(self) -> Result<()> {
        self.needs_system(RIGHTS_MANAGEMENT)
    }

    /// Needs `create` on a new row. The error names the pool or objecttype to grant it on, or a
    /// requirement: see [`Self::meets_requirements`].
    pub fn needs_create(self, row: &Rc<Row>) -> Result<()> {
        if self.holds("create", &Target::Row(row.clone())) {
            return Ok(());
        }
        let where_to_grant = match (&row.pool, &row.objecttype) {
            (Some(pool), _) => Kind::Pool.of(pool.clone()),
            (None, Some(objecttype)) => Kind::Objecttype.of(objecttype.clone()),
            (None, None) => row.table.objecttype(),
        };
        let refusal = self.lacks("create", &where_to_grant);
        // The names of pools and objecttypes are no secret, and this is how a mistyped one shows.
        if Target::find(self.facts, &where_to_grant).is_none() {
            let hint = format!(
                "{where_to_grant} does not exist. Check the key, or first make it with rights.create."
            );
            return Err(refusal.hint(hint));
        }
        self.meets_requirements("create", row)?;
        Err(refusal)
    }

    /// Giving a row a key that other rows already name as their parent. Those rows would inherit the
    /// new row's entries, so its creator would gain rights on them.
    pub fn may_adopt(self) -> Result<()> {
        self.needs_management()
            .map_err(|error| error.hint("Other rows already name this key as their parent. Choose another key, or ask someone with that right to insert the row, which takes them over."))
    }
}
