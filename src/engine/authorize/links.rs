//! Who may put users in groups, rows in collections and rows under rows, and take them out again.
//!
//! The ACL of a group or collection gives rights on its members. So a link is refused if the actor
//! would gain a right by it: otherwise `link` would be a means to gain rights on any user or row.

use super::{Actor, denied_because};
use crate::engine::answers::{self, Situation};
use crate::engine::models::levels;
use crate::engine::{Facts, Principals, Target, membership};
use crate::model::{Kind, Ref, Result, Row};

impl Actor<'_> {
    pub fn may_link(self, container: &Target, member: &Target) -> Result<()> {
        if self.superuser {
            return Ok(());
        }
        let node = container.reference();
        if node.kind == Kind::Collection {
            self.needs("read", member)?;
        }
        self.may_change_link("link", container, member)?;
        match (&node.kind, member) {
            (Kind::Collection, Target::Row(row)) => {
                self.may_contribute(&node, member)?;
                let linked = Row { entering: Some(node.clone()), ..(**row).clone() }.into();
                let after = Situation { facts: self.facts, user: self.user, target: &linked };
                self.gains_nothing(member, after)
            }
            (Kind::Group, _) => self.may_give_system_rights_of(node),
            _ => Ok(()),
        }
    }

    /// Who may share a row may also take it out of any collection.
    pub fn may_unlink(self, container: &Target, member: &Target) -> Result<()> {
        match self.may_change_link("unlink", container, member) {
            Err(refusal) if container.reference().kind == Kind::Collection => {
                self.needs("acl", member).map_err(|_| {
                    refusal.hint("Ask the collection's owner or the row's: taking a row out takes \"unlink\" on the collection, or \"acl\" on the row.")
                })
            }
            outcome => outcome,
        }
    }

    /// The second half of [`Self::may_link`] for a group, run once the link is stored: the actor must
    /// not have gained a right on any user who joined. `user` is the actor's principals in `after`.
    pub fn may_have_linked(self, member: &Ref, after: &dyn Facts, user: &Principals) -> Result<()> {
        if self.is_administrator() {
            return Ok(());
        }
        let joined = membership::users_among(self.facts, [member.clone()]);
        for target in &joined {
            let target = &Target::Node(target.clone());
            self.gains_nothing(target, Situation { facts: after, user, target })?;
        }
        self.gains_nothing_by_joining_later(&joined, after)
    }

    /// `right` is `link` or `unlink`.
    fn may_change_link(self, right: &str, container: &Target, member: &Target) -> Result<()> {
        match (container, member) {
            (Target::Row(_), _) => levels::writes::may_change_link(self, container, member),
            (_, Target::Row(row)) => {
                self.needs(right, &Target::NodeForRow(container.reference(), row.clone()))
            }
            _ => self
                .needs(right, container)
                .map_err(|error| self.hint_to_group_owner(error, right, &container.reference())),
        }
    }

    /// A new member gets the system rights of the group and of the groups that it is in, so the
    /// actor must be able to give those. Entries that are not valid now count too: they may be later.
    pub(super) fn may_give_system_rights_of(self, group: Ref) -> Result<()> {
        let groups = membership::principals_with(self.facts, None, &[group]);
        for entry in self.facts.entries(&Ref::SYSTEM, Some(&groups)).iter() {
            if entry.who.kind == Kind::Group && groups.contains(&entry.who) {
                self.may_give(entry)?;
            }
        }
        Ok(())
    }

    pub(super) fn gains_nothing(self, target: &Target, after: Situation<'_>) -> Result<()> {
        let before = Situation { facts: self.facts, user: self.user, target };
        let Some(right) = answers::gain(before, after) else { return Ok(()) };
        let why = format!("{} would gain \"{right}\" by the link.", self.user.subject());
        Err(denied_because(&target.reference(), why)
            .hint("Ask someone who would gain nothing to make the link, or get that right first."))
    }
}
