//! Who may change what. Each check returns the refusal that the user is to see.

mod nodes;
mod rows;

pub use self::rows::{Admitted, create_object};
use super::{Facts, Principals, Target, answers};
use crate::model::right::RIGHTS_MANAGEMENT;
use crate::model::{Code, Error, Ref, Result};

/// Someone who asks for a change, in the state before it.
#[derive(Clone, Copy)]
pub struct Actor<'a> {
    pub facts: &'a dyn Facts,
    pub user: &'a Principals,
    /// An administrator by its database role, whatever rights its user has.
    pub superuser: bool,
}

/// The refusal for a lacking right. It reads the same whether or not the target exists.
pub fn denied(user: &Principals, right: &str, target: &Ref) -> Error {
    Error::new(Code::Denied, format!("permission denied for {target}"))
        .detail(format!("{} lacks the right \"{right}\".", user.subject()))
}

impl Actor<'_> {
    pub fn is_administrator(self) -> bool {
        self.superuser || answers::is_root(self.facts, self.user)
    }

    /// `what` is what only an administrator can do, as in "truncate a table".
    pub fn needs_administrator(self, what: &str) -> Result<()> {
        if self.is_administrator() {
            return Ok(());
        }
        Err(Error::new(Code::Denied, format!("permission denied to {what}"))
            .detail("That takes an administrator."))
    }

    pub fn holds(self, right: &str, target: &Target) -> bool {
        self.superuser || answers::holds(self.facts, self.user, right, target)
    }

    pub fn needs(self, right: &str, target: &Target) -> Result<()> {
        if self.holds(right, target) {
            Ok(())
        } else {
            Err(denied(self.user, right, &target.reference()))
        }
    }

    /// As [`Actor::needs`], for a target that may not exist.
    pub fn needs_on(self, right: &str, target: &Ref) -> Result<()> {
        match Target::find(self.facts, target) {
            Some(target) => self.needs(right, &target),
            None if self.is_administrator() => Ok(()),
            None => Err(denied(self.user, right, target)),
        }
    }

    pub fn needs_system(self, right: &str) -> Result<()> {
        self.needs(right, &Target::Node(Ref::SYSTEM))
    }

    pub fn needs_management(self) -> Result<()> {
        self.needs_system(RIGHTS_MANAGEMENT)
    }

    fn refusal(self, target: &Ref, why: String) -> Error {
        Error::new(Code::Denied, format!("permission denied for {target}")).detail(why)
    }
}
