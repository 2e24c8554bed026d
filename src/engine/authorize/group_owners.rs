//! The system's setting `group_owner_rights`: the refusals that point to it, and what follows for links
//! when it lets owners add members.

use super::Actor;
use crate::engine::answers::Situation;
use crate::engine::models::realms::rights;
use crate::engine::{Facts, Principals, Target, directory, membership};
use crate::model::{Error, Kind, Ref, Result};

impl Actor<'_> {
    fn owns_group(self, node: &Ref) -> bool {
        node.kind == Kind::Group && self.facts.owner(node).is_some_and(|it| self.user.contains(&it))
    }

    /// An owner who is refused the ACL of their group has most likely tried to grant `link`.
    pub(super) fn hint_at_group_acl(self, refusal: Error, group: &Ref) -> Error {
        if !self.owns_group(group) {
            return refusal;
        }
        refusal.hint(
            "Owning a group gives no say over its ACL, so ask an administrator to change that. \
             The system's setting group_owner_rights says what the owners of all groups hold.",
        )
    }

    /// Adds the way out to the refusal of a group's owner who lacks `link` or `unlink` on it.
    pub(super) fn hint_to_group_owner(self, refusal: Error, right: &str, group: &Ref) -> Error {
        if !self.owns_group(group) {
            return refusal;
        }
        refusal.hint(format!(
            "Owning a group does not give \"{right}\". An administrator can grant it on this group, \
             or give it to the owners of all groups with the system's setting group_owner_rights, \
             as in [\"bag_delete\", \"link\", \"unlink\"]."
        ))
    }

    /// The actor must not have gained a right on the users who `joined`, even as a member of a group
    /// that the actor is free to join. Otherwise an owner could add a user to a group whose members
    /// see or change each other, and then join it.
    ///
    /// Without the setting, every `link` on a group was granted by somebody who could see that
    /// group's ACL, and this check does not apply.
    pub(super) fn gains_nothing_by_joining_later(
        self,
        joined: &[Ref],
        after: &dyn Facts,
    ) -> Result<()> {
        if !rights::group_owners_hold(self.facts, "link") {
            return Ok(());
        }
        // Few groups give rights on their members, and this spares the others the search below.
        let gives_rights = |group: &Ref| {
            let entries = after.entries(group, None);
            entries.iter().flat_map(|it| it.rights.keys()).any(|it| rights::is_on_members(it))
        };
        let groups_of_joined = membership::principals_with(after, None, joined);
        if !groups_of_joined.groups().any(gives_rights) {
            return Ok(());
        }
        let user_before = &self.in_all_joinable_groups();
        let groups: Vec<Ref> = user_before.groups().cloned().collect();
        let user = &membership::principals_with(after, self.user.user(), &groups);
        for member in joined {
            let target = &Target::Node(member.clone());
            Actor { user: user_before, ..self }
                .gains_nothing(target, Situation { facts: after, user, target })
                .map_err(|error| {
                    error.hint(
                        "A group that you can join has that right on this group's members. Ask an \
                         administrator to add the member, or to grant you the right on that user.",
                    )
                })?;
        }
        Ok(())
    }

    /// The actor's principals after joining each group that they may link into, and each that this
    /// opens to them.
    fn in_all_joinable_groups(self) -> Principals {
        let mut user = self.user.clone();
        loop {
            let mut groups = directory::held_by(self.facts, &user, &Kind::Group, "link");
            groups.retain(|it| {
                !user.contains(it) && self.may_give_system_rights_of(it.clone()).is_ok()
            });
            if groups.is_empty() {
                return user;
            }
            let groups: Vec<Ref> = groups.into_iter().chain(user.groups().cloned()).collect();
            user = membership::principals_with(self.facts, self.user.user(), &groups);
        }
    }
}
